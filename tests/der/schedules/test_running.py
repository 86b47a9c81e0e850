"""Schedules on a running battery."""

import asyncio
from contextlib import closing, contextmanager

import pytest

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin, Role
from gateway.der.catalog import SIGNALS
from gateway.der.commands import booking
from gateway.der.curves.curve import Curve, CurveType, X, Y
from gateway.der.curves.references import REFERENCES
from gateway.der.schedules.schedule import CHARGE_DISCHARGE, DISCHARGE_LIMIT, TYPES, Repeat, Schedule
from gateway.der.signals.signal import Quality
from gateway.runtime.saving import Saver
from gateway.store.folder import StateFolder
from tests.der.modes.rig import HERTZ_WATT, START_S, VOLT_VAR, VOLT_WATT, WATT_VAR, Rig, mode, target, timed_curve
from tests.support.site import BANK, LOCAL_OPERATOR, OPERATOR, VirtualSite

SCHEDULER = Origin(Role.SCHEDULER, "planner", "web")
STEPS = [(10, 20), (20, -40), (30, 60)]


def ready(entries=STEPS, schedule_type=CHARGE_DISCHARGE, slot=1, start_s=START_S, **fields):
    schedule = Schedule.of(schedule_type, start_s, entries, **fields)
    return {write.signal: write.value for write in booking.submit("ess", slot, schedule)}


def refusal_of(rig, writes, **options):
    before = dict(rig.der.settings)
    with pytest.raises(Refusal) as refusal:
        rig.set(writes, **options)
    assert rig.der.settings == before
    return refusal.value


def status(rig, slot=1):
    return rig[f"schedule.{slot}.status"], rig[f"schedule.{slot}.entry"], rig["schedule.running"]


def test_a_schedule_from_ready_to_its_end():
    rig = Rig()
    assert status(rig) == (1, 0, 0)
    assert (rig.set(ready(), origin=SCHEDULER).after(9).kw, status(rig), rig["schedule.1.validated"]) == (
        0,
        (3, 0, 0),
        True,
    )
    assert (rig.after(1).kw, status(rig), rig["control.holder"]) == (20, (4, 1, 1), "planner")
    assert (rig["charge_discharge.active"], rig["charge_discharge.enabled"]) == (True, False)
    assert rig.der.read("charge_discharge.target_pct") == (0, Quality.GOOD)
    assert [rig.after(10).kw, rig.after(10).kw, rig.after(9).kw, status(rig)] == [-20, 60, 60, (4, 3, 1)]
    assert (rig.after(1).kw, status(rig), rig["schedule.1.ready"]) == (0, (2, 0, 0), False)


def test_the_faces_hear_of_each_change():
    rig, heard = Rig(ready()), set()
    rig.der.watch(lambda change: heard.update(change.names))
    rig.after(10)
    assert {"schedule.1.status", "schedule.1.entry", "charge_discharge.active", "charge_discharge.priority"} <= heard


def test_a_direct_write_holds_until_the_next_entry_and_applies_again_afterwards():
    rig = Rig(target(5), ready()).after(12)
    assert [rig.kw, rig.set({"charge_discharge.target_pct": 7}).after(7).kw, rig.after(1).kw] == [20, 7, -20]
    assert rig.after(20).kw == 7


def test_a_direct_write_between_an_entry_and_the_next_pass_holds():
    rig = Rig(ready()).after(19)
    rig.clock.advance(1.5)
    assert rig.set(target(7)).after(5).kw == 7


def test_the_schedule_takes_over_when_the_direct_command_ends():
    rig = Rig(ready([(0, 20)])).set(target(7), lasts_s=5)
    assert [rig.kw, rig.after(5).kw, rig.set(target(8)).kw, rig.set({"charge_discharge.enabled": False}).kw] == [
        7,
        20,
        8,
        20,
    ]


def test_of_two_limits_the_tighter_holds():
    rig = Rig(target(100), mode("power_limit", discharge_pct=40), ready([(0, 70), (10, 10)], DISCHARGE_LIMIT))
    assert [rig.kw, rig.after(10).kw, rig.set({"power_limit.discharge_pct": 90}).kw, rig.after(10).kw] == [
        40,
        10,
        10,
        90,
    ]


def test_a_lower_role_cannot_lift_a_scheduled_limit():
    rig = Rig(target(100), ready([(0, 30)], DISCHARGE_LIMIT, priority=5))
    assert refusal_of(rig, {"schedule.1.ready": False}, origin=SCHEDULER).cause is Cause.NOT_AUTHORIZED
    assert rig.set(ready([(0, 90)], DISCHARGE_LIMIT, slot=2, priority=1), origin=SCHEDULER).kw == 30


@pytest.mark.parametrize("preset", [{"power_limit.ramp_s": 1e6}, {"power_limit.meter": 1}])
def test_a_lower_role_cannot_undo_a_scheduled_limit_by_its_ramp_or_its_meter(preset):
    aggregator = Origin(Role.AGGREGATOR, "dispatch", "web")
    rig = Rig(target(100)).grid(load_w=60_000).set(preset, origin=aggregator).set(ready([(5, 30)], DISCHARGE_LIMIT))
    assert refusal_of(rig, preset, origin=aggregator).cause is Cause.NOT_AUTHORIZED
    assert rig.after(10).kw == 30
    assert rig.set(mode("power_limit", discharge_pct=20), origin=aggregator).kw == 20


def test_an_on_off_schedule_also_turns_its_mode_off():
    rig = Rig(mode("response_3", meter=1), ready([(0, 0), (10, 1), (20, 0)], 18)).grid(load_w=5000)
    assert [rig.kw, rig.set(mode("response_3")).kw, rig.after(20).kw, rig.after(10).kw] == [0, 5, 0, 5]


def test_an_outranked_schedule_runs_on_beneath_the_winner():
    rig = Rig(ready(priority=2), ready([(12, 1), (14, 2)], slot=7, priority=1)).after(12)
    assert (rig.kw, status(rig), status(rig, 7)) == (1, (4, 1, 7), (4, 1, 7))
    assert (rig.after(4).kw, status(rig)) == (20, (4, 1, 1))


def test_the_last_slot_runs_a_hundred_entries():
    rig = Rig(ready([(second, second) for second in range(100)], slot=20))
    assert [rig.after(1).kw for _ in range(100)] == [*range(1, 100), 0]


BACK = Curve.of(CurveType.FREQUENCY_WATT, X.HERTZ, Y.MAX_WATTS_PCT, [(49.9, 100), (50, 0), (50.1, -100)])
SHAPES = {each.type: each for each in (VOLT_VAR, VOLT_WATT, WATT_VAR, HERTZ_WATT)}
TRIP_LEVELS = {"HIGH_VOLTAGE": 105, "LOW_VOLTAGE": 95, "HIGH_FREQUENCY": 50.5, "LOW_FREQUENCY": 49.5}
VALUES = {12: 10, 13: 10, 14: -35, 15: 90, 19: 12_000, 25: 40, 26: 0.9, 30: 8.25}


@pytest.mark.parametrize("schedule_type", TYPES)
def test_each_type_does_what_its_direct_writes_do(schedule_type):
    signals = TYPES[schedule_type].signals
    name, value = signals[0].partition(".")[0], VALUES.get(schedule_type, 1)
    writes = {
        "dynamic_reactive_current.sag_gradient": 1,
        "dynamic_volt_watt.gradient": 1,
        "charge_discharge.priority": 9,
    }
    if f"{name}.meter" in SIGNALS and name != "power_limit":
        writes[f"{name}.meter"] = 1
    if signals[0] in REFERENCES:
        curve_type = REFERENCES[signals[0]].type
        level = TRIP_LEVELS.get(curve_type.name.rpartition("_")[0])
        writes["curve.1"] = timed_curve(curve_type, [(0, level)]) if level else SHAPES[curve_type]
    if "hysteresis" in signals[0]:
        writes |= {"curve.1": BACK, "curve.2": HERTZ_WATT} | mode(name, curve=2, hysteresis=True)

    def trace(extra):
        rig, seen = Rig(writes, target(-80 if schedule_type in (12, 16) else 80), extra), []
        for load_w, voltage_v, frequency_hz in [(50e3, 360, 49), (9e3, 390, 49.7), (-40e3, 440, 51), (0, 400, 50.3)]:
            rig.grid(load_w=load_w, load_var=20e3, voltage_v=voltage_v, frequency_hz=frequency_hz).after(1)
            seen.append((rig.kw, rig.kvar, rig["pricing.price_per_mwh"]))
        return seen

    assert trace(ready([(0, value)], schedule_type)) == trace(dict.fromkeys(signals, value) | mode(name)) != trace({})


def test_a_scheduled_charge_target_is_due_at_the_end_of_its_entry():
    assert Rig(ready([(0, 60), (3600, 60)], 15)).kw == -20


@pytest.mark.parametrize(
    ("schedule", "validation", "why"),
    [
        (Schedule(), 0, "it is empty"),
        (Schedule(length=1), 2, "needs a type"),
        (Schedule(type=14), 2, "no entries"),
        (Schedule.of(14, START_S, [(5, 0), (5, 0)]), 3, "entry 2 is not later"),
        (Schedule(type=14, length=1, start_day=2**31 - 1), 3, "beyond the calendar"),
        (Schedule.of(14, START_S, [(0, 0), (5, 100.1)]), 4, "entry 2 does not fit"),
        (Schedule.of(11, START_S, [(0, 2)]), 4, "either on (1) or off (0)"),
        (Schedule.of(14, START_S - 41, STEPS), 1, "nothing left to run"),
        (Schedule.of(14, START_S, STEPS, identity=77), 1, "schedule 2 has the same identity"),
        (Schedule.of(27, START_S, [(0, 3)]), 1, "curve 3 has type 0, not 2 (volt var)"),
    ],
)
def test_validation(schedule, validation, why):
    rig = Rig(ready(slot=2, identity=77), {"schedule.1": schedule})
    refusal = refusal_of(rig, {"schedule.1.ready": True})
    assert (refusal.cause, rig["schedule.1.validation"], rig["schedule.1.validated"]) == (
        Cause.OUT_OF_RANGE,
        validation,
        False,
    )
    assert why in str(refusal)


@pytest.mark.parametrize(
    "value", [[], {"type": 31}, {"start_ms": 86_400_001}, {"repeat_unit": 9}, {"weekdays": [7]}, {"entries": [[-1, 0]]}]
)
def test_what_is_no_schedule_is_refused(value):
    assert refusal_of(Rig(), {"schedule.1": value}).cause is Cause.OUT_OF_RANGE


def test_a_ready_schedule_locks_itself_and_its_curves():
    rig = Rig({"curve.3": VOLT_VAR}, ready([(60, 3)], 27))
    assert rig["curve.3.referenced"]
    for writes in ({"schedule.1": Schedule()}, {"curve.3": VOLT_VAR}):
        assert refusal_of(rig, writes).cause is Cause.IN_USE
    assert not rig.set({"schedule.1.ready": False, "schedule.1": Schedule(), "curve.3": Curve()})["curve.3.referenced"]


def test_only_an_operator_schedules_ride_through():
    assert refusal_of(Rig(), ready([(0, 0)], 1), origin=SCHEDULER).cause is Cause.NOT_AUTHORIZED


def test_a_stop_and_maintenance_hold_a_schedule():
    rig = Rig(ready([(0, 20)]))
    assert [rig.set({"run.stop": True}).kw, rig.set({"run.start": True}).kw] == [0, 20]
    assert (rig.set({"state": "maintenance"}, origin=LOCAL_OPERATOR).kw, status(rig)) == (0, (3, 0, 0))
    assert rig.set({"state": "normal"}, origin=LOCAL_OPERATOR).kw == 20


def test_a_schedule_outlasts_its_masters_silence():
    assert Rig(ready([(0, 20)]), rules="master_timeout_s: 5").after(20).kw == 20


def test_a_member_runs_scheduled_limits_only():
    site = VirtualSite()
    with pytest.raises(Refusal) as refusal:
        site.write("rack_a", ready())
    assert refusal.value.cause is Cause.OWNED
    site.write("rack_a", ready([(0, 25)], DISCHARGE_LIMIT))
    assert site.value("rack_a", "battery.max_discharge_w") == 720


def test_making_a_schedule_ready_commissions_the_battery():
    site = VirtualSite(BANK.replace("normal", "lockout"))
    site.write("container", ready([(0, 20)]), LOCAL_OPERATOR)
    assert site.power_w("container") == 20e3


def test_across_midnight_into_a_leap_day():
    leap_day_s = 1_835_395_200  # 2028-02-29
    daily = ready(
        [(0, 10), (20, -10)], start_s=leap_day_s - 30 * 86_400 - 10, repeat_interval=1, repeat_unit=Repeat.DAYS
    )
    rig = Rig(daily, start_s=leap_day_s - 20)
    assert [rig.after(10).kw for _ in range(5)] == [10, 10, -5, -5, 0]
    assert (status(rig), rig.after(86_400 - 40, 3600).kw) == ((3, 0, 0), 10)


def test_a_schedule_follows_a_step_of_the_clock_and_a_timer_does_not():
    rig = Rig(ready([(0, 10), (600, 20), (1200, 30)]), mode("constant_var", reversion_s=60, target_pct=50))
    for offset_s, kw in [(1300, 30), (700, 20), (-50, 0), (5, 10)]:
        rig.plant.set_time(START_S + offset_s)
        assert (rig.after(1).kw, rig.kvar) == (kw, 22)


@contextmanager
def restarted(folder, at_s):
    with closing(StateFolder(folder)) as state:
        rig = Rig(start_s=START_S + at_s, state=state)
        yield rig
        asyncio.run(Saver(rig, state).close())


def test_a_restart_finds_the_entry_in_force(tmp_path):
    with restarted(tmp_path, 0) as rig:
        rig.set({"curve.1": VOLT_VAR}, mode("volt_var", curve=1), ready([(0, 10.05), (1000, 20), (2000, 30)]))
        rig.set({"charge_discharge.target_pct": 7})
    for at_s, kw, expected in [(100, 7, 4), (500, 10.05, 4), (1500, 20, 4), (3000, 0, 2)]:
        with restarted(tmp_path, at_s) as rig:
            assert (rig.kw, status(rig)[0], rig.grid(voltage_v=380).kvar) == (kw, expected, 22)


def test_a_clock_that_went_back_holds_schedules_until_it_is_set(tmp_path):
    with restarted(tmp_path, 500) as rig:
        rig.set(ready([(0, 10)]))
    with restarted(tmp_path, 100) as rig:
        assert (rig.kw, status(rig)) == (0, (3, 0, 0))
        rig.plant.set_time(START_S + 110)
        assert rig.after(1).kw == 10


def test_a_trip_and_a_waiting_start_outlast_a_restart(tmp_path):
    with restarted(tmp_path, 0) as rig:
        rig.set({"curve.1": timed_curve(CurveType.LOW_VOLTAGE_TRIP, [(0, 80)]), "run.start_delay_s": 20}, target(10))
        rig.set(mode("voltage_ride_through", low_trip_curve=1)).grid(voltage_v=100)
    with restarted(tmp_path, 5) as rig:
        assert [rig.after(19).kw, rig.after(1).kw] == [0, 10]


def test_booking():
    rig = Rig(ready(slot=20), ready([(0, 0), (50, 1)], 18, slot=19), {"schedule.18": Schedule(type=14)})
    assert booking.free_slots(rig.der) == list(range(17, 0, -1))
    spans = booking.active_power_spans(rig.der, START_S, START_S + 500)
    assert [(span.start_s - START_S, span.slot) for span in spans] == [(10, 20), (20, 20), (30, 20), (50, 19)]
    rig.plant.apply(booking.withdraw("ess", 19, erase=True), OPERATOR)
    assert booking.free_slots(rig.after(40).der) == [19, *range(17, 0, -1), 20]
