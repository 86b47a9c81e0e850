"""Makes the `remote` driver from its entry in the site file."""

from gateway.bal.device import Device
from gateway.base.errors import BadInput
from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware
from gateway.drivers.remote.keys import RemoteKeys


def _names(context: DriverContext) -> dict[tuple[str, str], str]:
    """The name here of each remote battery, by its owner's URL and its name there."""
    return {}


class RemoteSection(RemoteKeys):
    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.remote.battery import RemoteLink

        return RemoteLink(self, context)

    def create(self, name: str, context: DriverContext) -> Device:
        from gateway.drivers.remote.battery import RemoteBattery

        if (first := context.one_per_site(_names).setdefault((self.url, self.battery), name)) != name:
            raise BadInput(f"'{first}' is the same remote battery, which would count twice; remove one")
        return RemoteBattery(name, self, context)
