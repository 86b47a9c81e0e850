"""Makes the `jbd` driver from its entry in the site file."""

from gateway.drivers.context import DriverContext
from gateway.drivers.hardware import BatteryHardware
from gateway.drivers.jbd.keys import JbdKeys


class JbdSection(JbdKeys):
    def hardware(self, context: DriverContext) -> BatteryHardware:
        from gateway.drivers.jbd.battery import JbdBattery

        return JbdBattery(self)
