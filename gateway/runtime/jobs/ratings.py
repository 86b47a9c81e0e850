"""Remembers the power ratings that devices report, for the exports, which touch no device."""

from contextlib import suppress

from gateway.bal.status import Ratings
from gateway.der.basics.moment import Moment
from gateway.der.commands.ports import StorageError
from gateway.drivers.section import PolledBatterySection
from gateway.runtime.site import Site

KIND = "ratings"


def build(site: Site) -> None:
    reporting = {
        name: site.devices[name]
        for name, section in site.config.batteries.items()
        if isinstance(section, PolledBatterySection)
        and not (section.ratings().max_charge_w and section.ratings().max_discharge_w)
    }
    seen: dict[str, Ratings] = {}

    def remember(now: Moment) -> None:
        for name, device in reporting.items():
            if (rated := device.ratings) is not seen.get(name) and rated.rated_w:
                seen[name] = rated
                reported = {"max_charge_w": rated.max_charge_w, "max_discharge_w": rated.max_discharge_w}
                with suppress(StorageError):  # control does not need them
                    if site.records(KIND).get(name) != reported:
                        site.records(KIND).put(name, reported)

    if reporting and site.state is not None and not site.virtual:
        site.plant.tick_hooks.append(remember)
