"""Turns the plant's live state into what the optimisation needs."""

import math
from collections.abc import Mapping

from gateway.bal.battery import Battery
from gateway.der.basics.section import State
from gateway.der.commands.states import LOCKOUT
from gateway.der.der import Der
from gateway.der.plant import Plant
from gateway.der.why import wording
from gateway.der.why.shortfall import standstill
from gateway.drivers.section import LogicalBatterySection
from gateway.offers.model import Asset

_OUTSIDE_WINDOW = 1e-3  # as a share of the capacity


def assets_of(plant: Plant, terms: Mapping[str, LogicalBatterySection]) -> list[Asset]:
    """Every battery that names a location. One that cannot be offered now says why."""
    return [_asset(plant.ders[name], entry) for name, entry in terms.items() if entry.locations and name in plant.ders]


def site_headroom_kw(plant: Plant) -> tuple[float, float]:
    """What the site's import and export limits leave for the batteries, if its load stays as it is now."""
    limits = plant.limits
    load_w = (plant.meters[0].connection.watts.estimate.last_load if plant.meters else None) or 0.0
    import_w = math.inf if limits.import_w is None else max(limits.import_w - load_w, 0.0)
    export_w = math.inf if limits.export_w is None else max(limits.export_w + load_w, 0.0)
    return import_w / 1000, export_w / 1000


def _asset(der: Der, terms: LogicalBatterySection) -> Asset:
    status = der.battery.status
    rated = status.expected
    # A cycle takes the whole capacity in and out again.
    lifetime_kwh = 2 * (terms.lifetime_cycles or 0.0) * rated.capacity_wh / 1000
    max_charge_w, max_discharge_w = _power_limits_w(der.battery)
    return Asset(
        name=der.name,
        locations=frozenset(terms.locations),
        max_charge_kw=max_charge_w / 1000,
        max_discharge_kw=max_discharge_w / 1000,
        stored_kwh=status.dischargeable_wh / 1000,
        room_kwh=status.chargeable_wh / 1000,
        charge_efficiency=rated.charge_efficiency,
        discharge_efficiency=rated.discharge_efficiency,
        wear_per_kwh=(terms.cost or 0.0) / lifetime_kwh if lifetime_kwh else 0.0,
        unavailable=_why_unavailable(der),
        local=rated.local,
    )


def _power_limits_w(battery: Battery) -> tuple[float, float]:
    status, rule, sustainable_w = battery.status, battery.restriction, battery.tree.sustainable_w
    rated, usable_wh = status.expected, status.ceiling_wh - status.floor_wh
    charge_w, discharge_w = status.max_charge_w, status.max_discharge_w
    # A full battery reports no charging power, though it will have some once it has discharged; an empty one likewise.
    online = status.members_online / max(status.members_total, 1)
    inverter_w = status.max_va or math.inf
    if rule.may_charge and sustainable_w(status.chargeable_wh) <= rated.max_charge_w * rated.charge_efficiency:
        charge_w = min(online * rated.max_charge_w, rule.max_charge_w, inverter_w)
    if (
        rule.may_discharge
        and sustainable_w(status.dischargeable_wh) * rated.discharge_efficiency <= rated.max_discharge_w
    ):
        discharge_w = min(online * rated.max_discharge_w, rule.max_discharge_w, inverter_w)
    # Outside its window, what a battery moves toward the window cannot be had back.
    slack_wh = _OUTSIDE_WINDOW * status.capacity_wh
    if status.energy_wh > status.floor_wh + usable_wh * rule.max_reserve_pct / 100 + slack_wh:
        charge_w = 0.0
    if status.energy_wh < status.floor_wh + usable_wh * rule.min_reserve_pct / 100 - slack_wh:
        discharge_w = 0.0
    return charge_w, discharge_w


def _why_unavailable(der: Der) -> str | None:
    battery = der.battery
    rule = battery.restriction
    if battery.owner is not None:
        return f"belongs to {battery.owner.name}"
    if battery.status.stale:
        return "is not answering"
    if der.state is State.MAINTENANCE:
        return "is in maintenance"
    if locked := next((each for each in battery.descendants()[1:] if der.site_ders[each.name][LOCKOUT]), None):
        return f"is made of {locked.name}, which is in lockout"
    if not rule.connected or battery.status.connected is False:
        return "is disconnected"
    if not (rule.may_charge or rule.may_discharge):
        return "is stopped"
    if not battery.status.expected.regulates:
        return "cannot regulate its power"
    if held := standstill(der):
        return f"can move no power ({wording.summary(held, der.name, for_outsider=True)})"
    return None
