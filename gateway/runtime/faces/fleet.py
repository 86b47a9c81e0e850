"""Wires a fleet's site, or its head-end, to the plant."""

from functools import partial

from gateway.der.plant import Plant
from gateway.der.signals.alarms import Priority
from gateway.der.why.demands import share_of_order_w
from gateway.fleet.keys import FleetSection
from gateway.runtime.site import Site


def build(site: Site, section: FleetSection) -> None:
    if not site.virtual:
        (_attach_site if section.site else _attach_head_end)(site, section)


def _attach_site(site: Site, section: FleetSection) -> None:
    from gateway.fleet.site_face import SiteFace
    from gateway.fleet.upload import Uploader
    from gateway.store.history.reader import History

    uploader = None
    if section.site and section.upload_s and site.state is not None:
        uploader = Uploader(section.site, History(site.state.path), section.upload_s)
        site.keep("fleet/upload", uploader)
    site.services["fleet"] = site.views.fleet = SiteFace(section, site.plant, site.lease_server, uploader)


def _attach_head_end(site: Site, section: FleetSection) -> None:
    from gateway.fleet.battery import FleetBattery
    from gateway.fleet.head_end import head_end_of
    from gateway.fleet.overview import HeadEndView

    plant, head_end = site.plant, head_end_of(site.context)
    head_end.state_dir = site.state.path if site.state else None
    head_end.on_problem = partial(_set_alarm, plant)
    head_end.claimants = {name: head_end.claimants[name] for name in site.batteries if name in head_end.claimants}
    batteries = {name: device for name, device in site.devices.items() if isinstance(device, FleetBattery)}
    for name, device in batteries.items():
        device.order = partial(_order, plant, name)
        device.ordered_w = partial(share_of_order_w, plant.ders[name])
        device.request_pass = partial(plant.run_pass_for, [plant.ders[name]])
    site.services["fleet"] = head_end
    site.views.fleet = site.views.head_end = HeadEndView(head_end, batteries)


def _set_alarm(plant: Plant, alarm: str, message: str | None) -> None:
    priority = Priority.URGENT if alarm in ("fleet_link", "fleet_rival") else Priority.WARNING
    plant.site.set_alarm(alarm, message is not None, priority, message or "")


def _order(plant: Plant, name: str) -> object:
    """What is asked of the battery, or of those that own it, and by whom."""
    battery = plant.ders[name].battery
    ders = (plant.ders.get(node.name) for node in battery.tree.nodes)
    asked = [der.wanted for der in ders if der is not None and not der.battery.owned]
    return battery.setpoint.stopped, [(round(each.requested_w), each.origin) for each in asked]
