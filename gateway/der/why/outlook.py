"""What is set to move a battery, but will not: modes, schedules, leases and strategies, and why."""

from collections.abc import Iterator
from typing import NamedTuple

from gateway.der.basics.section import State
from gateway.der.commands.masters import LAPSED
from gateway.der.der import Der
from gateway.der.functions.lease import lease_of
from gateway.der.modes.run import Run
from gateway.der.modes.timetable import mode_of
from gateway.der.schedules.overrides import OVERRIDES
from gateway.der.schedules.schedule import TYPES
from gateway.der.schedules.spans import in_force, span_from
from gateway.der.why import demands, restrictions
from gateway.der.why.reason import Factor, Reason
from gateway.der.why.restrictions import because_of, title_of
from gateway.der.why.shortfall import standstill

_ROUNDING_PCT = 1e-6


class Outlook(NamedTuple):
    acts: bool
    """False if it has no effect now or, where its time is yet to come, would have none as things stand."""
    reasons: list[Reason]
    """Why not; or, while it acts, why it gets less than it asks."""


def of_schedule(der: Der, slot: int) -> Outlook:
    """For a schedule that is ready."""
    schedule = der.schedules.ready[slot]
    mode = mode_of(schedule)
    if obstacle := _not_run(der, slot) or _displaced(der, slot):
        return Outlook(False, [obstacle])
    if not mode.gives_target:
        return Outlook(True, [])
    run = der.modes.runs.get(mode.name) if slot in der.schedules.overview.entries else None
    if run is not None and (obstacle := _mode_obstacle(der, run)):
        return Outlook(False, [obstacle])
    if halted := standstill(der):
        return Outlook(False, halted)
    if run is None or run.asked is not der.outcomes.ordinary.winner:
        return Outlook(True, [])
    cuts = demands.cuts(der)
    return Outlook(not cuts or der.decision.power_w != 0.0, cuts)


def of_winning_mode(der: Der) -> list[Reason]:
    """Why the mode that sets the power asks for less than it would: it has lost its input, or its charge is used up."""
    winner = der.outcomes.ordinary.winner
    if der.battery.owned or winner is None or (run := der.modes.runs.get(winner.source)) is None:
        return []
    if (obstacle := _mode_obstacle(der, run)) is not None:
        return [obstacle]
    if "min_soc_pct" not in run.mode.settings or der.wanted.requested_w:
        return []
    title, settings, soc_pct = title_of(winner.source), run.settings, der.battery.status.usable_soc_pct
    if settings.min_soc_pct > 0 and soc_pct <= settings.min_soc_pct + _ROUNDING_PCT:
        return [because_of(der, Factor.BOUND, f"{title} does not discharge below {settings.min_soc_pct:g} %")]
    if settings.max_soc_pct < 100 and soc_pct >= settings.max_soc_pct - _ROUNDING_PCT:
        return [because_of(der, Factor.BOUND, f"{title} does not charge above {settings.max_soc_pct:g} %")]
    return []


def idle_demands(der: Der) -> Iterator[Reason]:
    """Each mode, due schedule, lease and strategy that has no effect now."""
    for run in der.modes.runs.values():
        if run.mode.gives_target and (obstacle := _mode_obstacle(der, run)):
            yield obstacle
    now_s = der.context.now.utc_s
    for slot, schedule in der.schedules.ready.items():
        if (obstacle := _not_run(der, slot)) and (span := span_from(schedule, now_s)) and in_force(span, now_s):
            yield obstacle
    if lease_of(der) and (obstacle := _suspended(der, "the lease")):
        yield obstacle
    has_strategies = bool(der.controllers)
    if has_strategies and (obstacle := _suspended(der, "its strategy") or _clock_in_doubt(der, "its strategy")):
        yield obstacle
    if der[LAPSED]:
        yield because_of(der, Factor.LAPSED, der[LAPSED][0].lower() + der[LAPSED][1:])
    if "strategy_meter" in der.alarms:
        yield because_of(der, Factor.NO_INPUT, der.alarms["strategy_meter"].message)


def _mode_obstacle(der: Der, run: Run) -> Reason | None:
    mode, title = run.mode, title_of(run.mode.name)
    if run.suspended:
        if run.starts_at_s is not None and der.context.now.utc_s < run.starts_at_s:
            return because_of(der, Factor.TIME_WINDOW, f"{title} waits for its time window", run.origin)
        return _suspended(der, title)
    for name, alarm in der.alarms.items():
        if name.startswith(f"{mode.name}."):
            return because_of(der, Factor.NO_INPUT, alarm.message[0].lower() + alarm.message[1:])
    if (winner := demands.outranked_by(der, run)) is not None:
        return because_of(der, Factor.OUTRANKED, f"{title} is outranked by {title_of(winner.source)}", winner.origin)
    return None


def _not_run(der: Der, slot: int) -> Reason | None:
    mode, what = mode_of(der.schedules.ready[slot]), f"schedule {slot}"
    if der.schedules.may_run(mode):
        return None
    return _clock_in_doubt(der, what) if mode.is_limit else _barred(der, what, mode.gives_target)


def _barred(der: Der, what: str, gives_target: bool) -> Reason | None:
    owner = der.battery.owner
    if obstacle := _suspended(der, what) or _clock_in_doubt(der, what):
        return obstacle
    if gives_target and owner is not None and der.battery.owned:
        return because_of(der, Factor.OWNER, f"{what} is suspended: the battery takes its target from {owner.name}")
    return None


def _displaced(der: Der, slot: int) -> Reason | None:
    """For a schedule that runs: what has taken the place of its value."""
    timetable = der.schedules
    schedule = timetable.ready[slot]
    signal = TYPES[schedule.type].signals[0]
    if slot not in timetable.overview.entries or (winner := timetable.values.get(signal)) is None:
        return None
    if winner.span.slot != slot:
        own = span_from(schedule, der.context.now.utc_s)
        if own is not None and own.value == winner.value != winner.span.value:
            return None  # a higher rank's limit, which a better priority does not lift
        return because_of(der, Factor.OUTRANKED, f"outranked by schedule {winner.span.slot}", winner.origin)
    mode = mode_of(schedule)
    if mode.gives_target and signal in (der[OVERRIDES] or ()):
        return because_of(der, Factor.OUTRANKED, "replaced until its next step by a direct command", der[mode.set_by])
    return None


def _suspended(der: Der, what: str) -> Reason | None:
    if der.state is State.MAINTENANCE:
        return restrictions.maintenance(der, f"{what} is suspended")
    if not der.commissioned:
        return restrictions.lockout(der, f"{what} is suspended: the battery has not left lockout since the start")
    return None


def _clock_in_doubt(der: Der, what: str) -> Reason | None:
    if der.time.suspect_until_s is None:
        return None
    return because_of(der, Factor.CLOCK, f"{what} is suspended: the gateway's clock is in doubt")
