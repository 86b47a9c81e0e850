"""Curtails the site's solar for the export limit and for `grid_target`, after the batteries have done what they can.

The batteries decide first, and see the solar as if it were not curtailed. So one that discharges is cut, and one that
follows the meter charges, before any sun is given up. What is still too much is then shared among the inverters.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gateway.der.control.demand import Tier
from gateway.der.control.load_estimate import LoadEstimate
from gateway.der.control.meter_limit import BACKSTOP_FRACTION, backstop_after_s
from gateway.der.control.site_limits import SiteLimits
from gateway.der.control.site_meter import SiteMeter
from gateway.der.der import Der
from gateway.der.modes import grid_target
from gateway.der.solar.output import SolarOutput
from gateway.der.solar.unit import SolarUnit

LEAST_CUT_OF_RATING = 0.001
"""A smaller excess starts no curtailment."""
CAP_LINGERS_S = 300.0
"""A cap stays this long under a cloud, so that the sun cannot pass the limit when it returns."""
_ROUNDING_W = 1e-3
_BY_EXPORT_LIMIT = "export_limit"


class _Room(NamedTuple):
    """How much more than now the solar may give. Negative where it must be cut."""

    size_w: float
    cause: str


_NO_BOUND = _Room(math.inf, "")


class Curtailment:
    def __init__(self, limits: SiteLimits[Any], meters: Sequence[SiteMeter]) -> None:
        self._limits, self._meters = limits, meters
        self.units: list[SolarUnit] = []
        self._outputs_at: dict[LoadEstimate, list[SolarOutput]] = {}
        self._followers: dict[Der, None] = {}
        self._is_bound = True
        self._excess_since_s = self._passed_since_s = math.inf
        self._prompted_at_s = -math.inf

    def add(self, unit: SolarUnit, meters: Iterable[SiteMeter], is_steered: bool) -> None:
        """`meters` are those that its power passes."""
        self.units.append(unit)
        estimates = [meter.connection.watts.estimate for meter in meters] if self._meters else [self._limits.estimate]
        for estimate in estimates:
            unit.output.join(estimate, is_steered)
            self._outputs_at.setdefault(estimate, []).append(unit.output)

    def regroup(self) -> None:
        self._followers = {}

    def prepare(self, now_s: float) -> None:
        """Before the batteries decide."""
        self._prompt_followers(now_s)
        for estimate, outputs in self._outputs_at.items():
            estimate.solar = sum(output.expected_w for output in outputs)
            bound = outputs if self._is_bound else ()
            estimate.withheld = sum(output.hoped_w - output.expected_w for output in bound)
            estimate.headroom = sum(output.most_w - output.expected_w for output in bound)

    def curtail(self, decided: Iterable[Der], is_whole_site: bool, now_s: float) -> bool:
        """After the batteries in `decided` have their setpoints. Returns whether an inverter has a new command."""
        for der in decided:
            if (winner := der.outcomes.ordinary.winner) is not None and winner.answers_meter:
                self._followers[der] = None
            else:
                self._followers.pop(der, None)
        outputs = [unit.output for unit in self.units if unit.output.estimates]
        room = min(self._export_room(now_s), self._target_room())
        self._is_bound = room.size_w < math.inf
        if self._is_bound:
            self._share(outputs, self._confirmed(outputs, room.size_w, is_whole_site, now_s), now_s)
        changed = False
        for unit in self.units:
            if not (self._is_bound and unit.output.estimates):
                unit.output.allow(unit.output.ceiling_w, now_s)
            changed |= unit.send(room.cause, self._safe_pct(unit.output))
        return changed

    def _prompt_followers(self, now_s: float) -> None:
        """Their own backstop: where the export limit stays passed, they get to take the excess before solar is cut."""
        estimate, limit_w = self._limits.estimate, self._limits.export_w
        is_passed = limit_w is not None and -estimate.measured - limit_w > BACKSTOP_FRACTION * estimate.rating
        if not (is_passed and self._followers and estimate.load is not None) or estimate.headroom:
            self._passed_since_s = math.inf
        elif now_s - self._passed_since_s >= backstop_after_s(estimate):
            estimate.lower_to_meter()
            self._passed_since_s = self._prompted_at_s = now_s
        else:
            self._passed_since_s = min(self._passed_since_s, now_s)

    def _export_room(self, now_s: float) -> _Room:
        estimate = self._limits.estimate
        if estimate not in self._outputs_at:
            return _NO_BOUND
        # Batteries that were just prompted are on their way. Cutting the solar too would swing the site into import.
        have_had_time = now_s - self._prompted_at_s >= backstop_after_s(estimate)
        with_backstop = not self._followers or (estimate.headroom > 0.0 and have_had_time)
        return _Room(self._limits.room_for_solar_w(with_backstop), _BY_EXPORT_LIMIT)

    def _target_room(self) -> _Room:
        holders: dict[LoadEstimate, list[Der]] = {}
        for der in self._followers:
            winner = der.outcomes.ordinary.winner
            if winner is None or winner.source != grid_target.MODE.name or der.battery.owned:
                continue
            if (connection := der.meters.connection(winner.answers_meter)) is not None:
                holders.setdefault(connection.watts.estimate, []).append(der)
        rooms_w = [self._room_at_target_w(each, ders) for each, ders in holders.items() if each in self._outputs_at]
        return _Room(min(rooms_w), grid_target.MODE.name) if rooms_w else _NO_BOUND

    def _room_at_target_w(self, estimate: LoadEstimate, ders: list[Der]) -> float:
        if estimate.load is None:  # losing the meter never raises power
            return 0.0
        runs = [der.modes.runs.get(grid_target.MODE.name) for der in ders]
        targets_w = [run.settings.export_w if run.output is None else run.output for run in runs if run is not None]
        target_w = min(targets_w, default=math.inf)
        if estimate is self._limits.estimate and (import_w := self._limits.import_w) is not None:
            target_w = max(target_w, -import_w)
        room_w = target_w + estimate.load - estimate.expected + sum(map(_added_in_emergency_w, ders))
        return room_w if all(map(_absorbs_no_more, ders)) else max(room_w, estimate.withheld)

    def _confirmed(self, outputs: list[SolarOutput], room_w: float, is_whole_site: bool, now_s: float) -> float:
        """The room, without any excess that is too new to be sure of."""
        if not self._may_cut(outputs, room_w, is_whole_site, now_s):
            return max(room_w, 0.0)
        # If the excess is new sun that the inverters have yet to report, a cut from their old readings goes too deep.
        unreported_w = sum(each.most_unreported_w(now_s) for each in outputs)
        fall_w = max(estimate.recent_fall(now_s) for estimate in self._outputs_at)
        return min(room_w + min(unreported_w, fall_w), 0.0)

    def _may_cut(self, outputs: list[SolarOutput], room_w: float, is_whole_site: bool, now_s: float) -> bool:
        """A first cut waits until every battery has had its turn, as one of them may yet take the excess."""
        if room_w >= 0.0 or any(each.is_held and each.cap_w < min(each.ceiling_w, each.max_w) for each in outputs):
            self._excess_since_s = math.inf
            return room_w < 0.0
        self._excess_since_s = min(self._excess_since_s, now_s)
        all_have_decided = is_whole_site or now_s - self._excess_since_s > self.units[0].context.rules.tick_s
        return all_have_decided and -room_w > LEAST_CUT_OF_RATING * sum(each.max_w for each in outputs)

    def _share(self, outputs: list[SolarOutput], room_w: float, now_s: float) -> None:
        """Each inverter gets the same fraction of its rating. What one has no sun for goes to the others."""
        wants_w = {each: each.most_w for each in outputs if each.can_be_cut}
        shares_w = _fill(wants_w, sum(each.expected_w for each in wants_w) + room_w)
        rise_w = sum(max(share_w - each.expected_w, 0.0) for each, share_w in shares_w.items())
        most_rise_w = self._limits.most_solar_rise_w() if self._limits.estimate in self._outputs_at else math.inf
        granted = min(most_rise_w / rise_w, 1.0) if rise_w else 1.0
        spare_w = max(min(room_w, most_rise_w) - rise_w, 0.0)
        # A battery that follows the meter, or that discharges, is to make room for the sun as soon as it returns.
        estimate = self._limits.estimate
        batteries_give_way = bool(self._followers) or estimate.expected - sum(each.expected_w for each in outputs) > 1.0
        for each in outputs:
            share_w = shares_w.get(each, each.expected_w)
            if share_w > each.expected_w and granted < 1.0:
                each.hold(each.expected_w + granted * (share_w - each.expected_w), now_s)
            elif each.is_held or share_w < each.expected_w - _ROUNDING_W:
                each.hold(share_w, now_s)
            elif each.can_be_cut:
                lingers = not batteries_give_way and now_s - each.free_since_s < CAP_LINGERS_S
                each.allow(min(each.cap_w, each.ceiling_w) if lingers else each.ceiling_w, now_s)
            else:
                cap_w = max(each.cap_w, each.expected_w + spare_w) if spare_w else each.cap_w
                each.allow(min(cap_w, each.ceiling_w), now_s)

    def _safe_pct(self, output: SolarOutput) -> float:
        """The limit with which the solar alone could not pass the export limit, whatever the load did."""
        limit_w, estimate = self._limits.export_w, self._limits.estimate
        if limit_w is None or estimate not in output.estimates:
            return 100.0
        rating_w = sum(each.max_w for each in self._outputs_at[estimate])
        return 100.0 * limit_w / rating_w if limit_w < rating_w else 100.0


def _fill(wants_w: dict[SolarOutput, float], total_w: float) -> dict[SolarOutput, float]:
    shares_w, rating_w = {}, sum(each.max_w for each in wants_w)
    for each in sorted(wants_w, key=lambda each: wants_w[each] / each.max_w):
        shares_w[each] = min(wants_w[each], max(total_w, 0.0) * each.max_w / rating_w)
        total_w, rating_w = total_w - shares_w[each], rating_w - each.max_w
    return shares_w


def _added_in_emergency_w(der: Der) -> float:
    """Curtailing the solar by as much would undo the emergency mode."""
    return der.wanted.power_w - der.outcomes.ordinary.value if der.wanted.tier is Tier.EMERGENCY else 0.0


def _absorbs_no_more(der: Der) -> bool:
    """A battery that a limit on import holds back could absorb more, if there were more to absorb."""
    ordinary, limit = der.outcomes.ordinary, der.modes.limit
    if limit is not None and limit.settings.meter and ordinary.value <= limit.asked.lower + _ROUNDING_W < 0.0:
        return False
    return der.wanted.power_w - _added_in_emergency_w(der) > ordinary.requested + _ROUNDING_W
