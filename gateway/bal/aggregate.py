"""Several batteries as one, by the C-rate rule."""

import math
from collections.abc import Iterable, Sequence
from enum import StrEnum

from gateway.bal.battery import Battery, active_room_w
from gateway.bal.detail import merge_details
from gateway.bal.device import Setpoint
from gateway.bal.errors import TopologyError
from gateway.bal.sharing import fill
from gateway.bal.status import Ratings, Status
from gateway.bal.tree import Tree, next_serial


class Dispatch(StrEnum):
    BALANCED = "balanced"
    """Offer only the power at which all members run empty, or full, together."""
    MAX_POWER = "max_power"
    """Offer the sum of the members' limits, and balance as far as the request allows."""


class Aggregate(Battery):
    def __init__(
        self,
        name: str,
        members: Sequence[Battery],
        dispatch: Dispatch = Dispatch.BALANCED,
        voltage_v: float | None = None,
    ) -> None:
        """Amps are reported at `voltage_v`. By default that is the voltage at which the members' Ah add up."""
        super().__init__(name, Ratings(1.0, 0.0, 0.0, 0.0))
        self._last_fresh = self.status
        self.regroup(members, dispatch, voltage_v)

    def regroup(self, members: Sequence[Battery], dispatch: Dispatch, voltage_v: float | None) -> None:
        """Take other members, after the tree has been dissolved."""
        if not members:
            raise TopologyError(f"aggregate '{self.name}' has no members")
        if len(set(members)) < len(members):
            raise TopologyError(f"aggregate '{self.name}' names a member twice")
        for member in members:
            member.check_unowned()
        self.members = tuple(members)
        self.rule = Dispatch(dispatch)
        self.voltage_v = voltage_v
        self._member_ratings = [member.status.expected for member in members]
        expected = _combined_ratings(self._member_ratings, self.rule, voltage_v)
        self.status = self.status._replace(expected=expected, conversion_voltage_v=expected.voltage_v)
        self._last_fresh = self._last_fresh._replace(
            conversion_voltage_v=expected.voltage_v, members_total=len(members)
        )
        self.serial = next_serial()
        Tree.join((member.tree for member in members), [self])
        for member in members:
            member.owner = self

    def below(self) -> Sequence[Battery]:
        return self.members

    def dispatch(self) -> None:
        super().dispatch()
        own = self.setpoint
        members = [member for member in self.members if not member.in_maintenance]
        statuses = [member.status for member in members]
        vars_ = [0.0] * len(members)
        if own.reactive_var:
            limits_var = [status.max_var for status in statuses]
            vars_ = [
                math.copysign(part, own.reactive_var) for part in fill(abs(own.reactive_var), limits_var, limits_var)
            ]
        powers_w = _divide_power(own.power_w, statuses, vars_) if own.power_w else [0.0] * len(members)
        flags = own[2:]
        for member, power_w, reactive_var in zip(members, powers_w, vars_, strict=True):
            member.grant(Setpoint(power_w + 0.0, reactive_var + 0.0, *flags))

    def _expected(self) -> Ratings:
        ratings = [member.status.expected for member in self.members]
        if ratings == self._member_ratings:
            return self.status.expected
        self._member_ratings = ratings
        return _combined_ratings(ratings, self.rule, self.voltage_v)

    def _measure(self, now_s: float, monotonic_to_utc_s: float) -> Status:
        expected = self._expected()
        serving = [member for member in self.members if not member.in_maintenance]
        online = [member for member in serving if not member.status.stale]
        power_w = drain_w = held_w = 0.0
        unguarded = estimated = False
        for member in serving:
            status = member.status
            power_w += status.power_w
            drain_w += status.drain_w
            held_w += status.held_w
            unguarded |= status.unguarded
            estimated |= status.estimated
        if not online:
            return self._last_fresh.gone_stale(expected, held_w, unguarded)

        energy_wh = capacity_wh = floor_wh = ceiling_wh = max_var = max_va = weighted_voltage = weight = 0.0
        from_s, to_s = math.inf, 0.0
        reactive_var: float | None = None
        dc_measured = following = True
        connected = False
        details = []
        for member in online:
            status = member.status
            energy_wh += status.energy_wh
            capacity_wh += status.capacity_wh
            floor_wh += status.floor_wh
            ceiling_wh += status.ceiling_wh
            max_var += status.max_var
            max_va += status.max_va or max(status.max_charge_w, status.max_discharge_w)
            weighted_voltage += status.voltage_v * status.expected.capacity_ah
            weight += status.expected.capacity_wh
            from_s, to_s = min(from_s, status.measured_from_s), max(to_s, status.measured_to_s)
            dc_measured &= status.dc_measured
            following &= status.following
            connected |= bool(status.connected)
            if status.reactive_var is not None:
                reactive_var = (reactive_var or 0.0) + status.reactive_var
            if status.detail is not None:
                details.append(status.detail)
        max_discharge_w, dischargeable_wh, discharge_limited_by = _joint_limit(
            self.rule, ((m.name, m.status.dischargeable_wh, m.status.max_discharge_w) for m in online)
        )
        max_charge_w, chargeable_wh, charge_limited_by = _joint_limit(
            self.rule, ((m.name, m.status.chargeable_wh, m.status.max_charge_w) for m in online)
        )
        self._last_fresh = Status(
            expected=expected,
            measured_from_s=from_s,
            measured_to_s=to_s,
            stale=False,
            voltage_v=expected.voltage_v * (weighted_voltage / weight if weight else 1),
            conversion_voltage_v=expected.voltage_v,
            current_a=sum(m.status.current_a * m.status.conversion_voltage_v for m in serving) / expected.voltage_v,
            power_w=power_w,
            drain_w=drain_w,
            energy_wh=energy_wh,
            expected_energy_wh=sum(member.status.expected_energy_wh for member in self.members),
            capacity_wh=capacity_wh,
            floor_wh=floor_wh,
            ceiling_wh=ceiling_wh,
            dischargeable_wh=dischargeable_wh,
            chargeable_wh=chargeable_wh,
            max_charge_w=max_charge_w,
            max_discharge_w=max_discharge_w,
            max_var=max_var,
            max_va=max_va if expected.max_va else 0.0,
            reactive_var=reactive_var,
            connected=connected if expected.has_switch else None,
            detail=merge_details(details) if details else None,
            dc_measured=dc_measured,
            estimated=estimated,
            held_w=held_w,
            unguarded=unguarded,
            following=following,
            members_online=len(online),
            members_total=len(self.members),
            charge_limited_by=charge_limited_by,
            discharge_limited_by=discharge_limited_by,
            power_measured=any(member.status.power_measured for member in online),
        )
        return self._last_fresh


def _joint_limit(rule: Dispatch, members: Iterable[tuple[str, float, float]]) -> tuple[float, float, str | None]:
    """From each member's name, energy and power in one direction: the joint power, energy and slowest member."""
    total_wh = total_w = longest_h = 0.0
    slowest = None
    for name, energy_wh, limit_w in members:
        if energy_wh > 0 and limit_w > 0:
            total_wh += energy_wh
            total_w += limit_w
            if energy_wh / limit_w > longest_h:
                longest_h, slowest = energy_wh / limit_w, name
    return total_wh / longest_h if longest_h and rule is Dispatch.BALANCED else total_w, total_wh, slowest


def _divide_power(target_w: float, statuses: Sequence[Status], vars_: Sequence[float]) -> list[float]:
    """Each member's part of the target. No member is sent against the target's direction to cancel another."""
    sign = math.copysign(1.0, target_w)
    weights = [status.dischargeable_wh if sign > 0 else status.chargeable_wh for status in statuses]
    caps = [
        min(status.max_discharge_w if sign > 0 else status.max_charge_w, active_room_w(status, reactive_var))
        for status, reactive_var in zip(statuses, vars_, strict=True)
    ]
    steerable_w = max(sign * (target_w - sum(status.held_w for status in statuses)), 0.0)
    parts = fill(steerable_w, weights, caps)
    if strays := {i for i, status in enumerate(statuses) if not status.following}:
        # A stray keeps its share, so that it can be seen to recover. The others make up what it really delivers.
        stray_w = sum(sign * (statuses[i].power_w - statuses[i].held_w) for i in strays)
        made_up = fill(
            max(steerable_w - stray_w, 0.0), [0.0 if i in strays else w for i, w in enumerate(weights)], caps
        )
        parts = [parts[i] if i in strays else part for i, part in enumerate(made_up)]
    return [0.0 if status.stale else sign * part + status.held_w for part, status in zip(parts, statuses, strict=True)]


def _combined_ratings(members: Sequence[Ratings], rule: Dispatch, voltage_v: float | None) -> Ratings:
    capacity_wh = sum(member.capacity_wh for member in members)

    def mean(values: Iterable[float]) -> float:
        """Weighted by capacity. Equal values come back exactly."""
        each = list(values)
        if not capacity_wh or len(set(each)) == 1:
            return each[0]
        return sum(value * member.capacity_wh for value, member in zip(each, members, strict=True)) / capacity_wh

    def limit_w(limits_w: Iterable[float]) -> float:
        usable_wh = (member.capacity_wh * (member.max_soc_pct - member.min_soc_pct) for member in members)
        return _joint_limit(rule, (("", wh, w) for wh, w in zip(usable_wh, limits_w, strict=True)))[0]

    voltages_v = [member.voltage_v for member in members]
    if voltage_v is None:
        voltage_v = voltages_v[0] if len(set(voltages_v)) == 1 else 1 / mean(1 / volts for volts in voltages_v)
    max_va = sum(member.max_va or max(member.max_charge_w, member.max_discharge_w) for member in members)
    return Ratings(
        voltage_v=voltage_v,
        capacity_wh=capacity_wh,
        max_charge_w=limit_w(member.max_charge_w for member in members),
        max_discharge_w=limit_w(member.max_discharge_w for member in members),
        max_va=max_va if any(member.max_va for member in members) else 0.0,
        max_var=sum(member.max_var for member in members),
        min_soc_pct=mean(member.min_soc_pct for member in members),
        max_soc_pct=mean(member.max_soc_pct for member in members),
        charge_efficiency=mean(member.charge_efficiency for member in members),
        discharge_efficiency=mean(member.discharge_efficiency for member in members),
        has_switch=all(member.has_switch for member in members),
        regulates=all(member.regulates for member in members),
        rides_through=all(member.rides_through for member in members),
        local=any(member.local for member in members),
        simulated=any(member.simulated for member in members),
    )
