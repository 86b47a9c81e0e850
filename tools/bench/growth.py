"""How the cost of a command, a topology change and a binding limit grows with the site.

Each case is run in virtual time on 300 simulated batteries and on 3,000, and gives the best of five CPU times with
the garbage collector off. The tests run the same cases on small sites, and count lines run in place of time.
"""

import gc
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from gateway.base.clock import ManualClock
from gateway.der.basics.roles import Origin, Role
from gateway.der.commands.request import Write
from gateway.der.plant import SITE
from gateway.drivers.simulated import SimulatedMeter
from gateway.runtime.assembly import attach_services, parse_site_file
from gateway.runtime.realtime import DERS_PER_SLICE
from gateway.runtime.reconfiguring.topology import LiveTopology
from gateway.runtime.site import Site
from tools.bench.figure import Figure

Work = Callable[[], object]
_OPERATOR = Origin(Role.FACILITY_OPERATOR, "bench", "web", local=True)
_RATING_W = 10_000
_SMALL, _LARGE, _LIMITED = 300, 3000, 1000
_ROUNDS, _TICKS = 5, 3


def _names(size: int) -> list[str]:
    return [f"b{number}" for number in range(size)]


def _site(size: int, *, grouped: bool = False, export_limit_w: float | None = None) -> Site:
    """Each battery has a connection point of its own."""
    rated = f"voltage_v: 800, capacity_wh: 200000, max_charge_w: {_RATING_W}, max_discharge_w: {_RATING_W}"
    lines = [
        f"site: {{initial_state: normal, export_limit_w: {'null' if export_limit_w is None else export_limit_w}}}",
        "meters: {grid: {driver: simulated}}",
        "batteries:",
        *(f"  {name}: {{driver: simulated, {rated}, connection_point: at_{name}}}" for name in _names(size)),
        f"  all: {{aggregate: [{', '.join(_names(size))}]}}" if grouped else "",
    ]
    site = Site(parse_site_file("\n".join(lines), Path("site.yaml"), {}), ManualClock(), virtual=True)
    attach_services(site)
    site.start()
    return site


def _share_out(site: Site, size: int) -> None:
    shares_pct = {f"p{number}": 100 / size for number in range(size)}
    LiveTopology(site).change("partitions", "all", {"shares_pct": shares_pct}, _OPERATOR, confirm=True)


def _ticks_under_a_limit(size: int, limit_pct: float) -> Work:
    """In slices, as in real time. The load moves on every tick, and every battery is told its full power."""
    site = _site(size, export_limit_w=size * _RATING_W * limit_pct / 100)
    plant, clock, meter = site.plant, site.clock, site.meters["grid"]
    assert isinstance(clock, ManualClock) and isinstance(meter, SimulatedMeter)
    settings = {"charge_discharge.target_pct": 100, "charge_discharge.enabled": True}
    plant.apply([Write(name, *setting) for name in _names(size) for setting in settings.items()], _OPERATOR)

    def work() -> None:
        for _ in range(_TICKS):
            clock.advance(1)
            meter.load_w = size * _RATING_W * 0.1 * math.sin(clock.monotonic_s())
            plant.begin_tick()
            for first in range(0, size, DERS_PER_SLICE):
                plant.run_pass(plant.branches[first : first + DERS_PER_SLICE])

    work()
    return work


def binding_limit(size: int) -> Work:
    return _ticks_under_a_limit(size, 50)


def idle_limit(size: int) -> Work:
    return _ticks_under_a_limit(size, 200)


def partitioning(size: int) -> Work:
    site = _site(size, grouped=True)
    return lambda: _share_out(site, size)


def writes_to_the_site(size: int) -> Work:
    site = _site(size)
    writes = [Write(SITE, "state", "lockout" if number % 2 else "normal") for number in range(size)]
    return lambda: site.plant.apply(writes, _OPERATOR)


def writes_to_the_site_and_each_battery(size: int) -> Work:
    site = _site(size)
    writes = [Write(unit, "state.lockout", True) for name in _names(size) for unit in (name, SITE)]
    return lambda: site.plant.apply(writes, _OPERATOR)


def controls_with_a_status_each(size: int) -> Work:
    site = _site(size)

    def work() -> None:
        request = site.plant.begin(_OPERATOR)
        for name in _names(size):
            request.add([Write(name, "charge_discharge.target_pct", 10)])
        request.commit()

    return work


def opting_each_member_out(size: int) -> Work:
    site = _site(size, grouped=True)
    return lambda: site.plant.apply([Write(name, "lease.opt_out", True) for name in _names(size)], _OPERATOR)


def commanding_and_reading_each_partition(size: int) -> Work:
    site = _site(size, grouped=True)
    _share_out(site, size)
    partitions = [site.plant.ders[f"p{number}"] for number in range(size)]
    settings = {"charge_discharge.target_pct": 10, "charge_discharge.enabled": True}

    def work() -> None:
        site.plant.apply([Write(der.name, *setting) for der in partitions for setting in settings.items()], _OPERATOR)
        for der in partitions:
            for signal in der.signal_names():
                if not signal.startswith(("curve.", "schedule.")):
                    der.read(signal)

    return work


def starting(size: int) -> Work:
    return lambda: _site(size, grouped=True)


_WITH_A_TARGET = (binding_limit, partitioning, writes_to_the_site)
CASES = (
    *_WITH_A_TARGET,
    writes_to_the_site_and_each_battery,
    controls_with_a_status_each,
    opting_each_member_out,
    commanding_and_reading_each_partition,
    starting,
)


def _cpu_s(case: Callable[[int], Work], size: int) -> float:
    work = case(size)
    gc.collect()
    gc.disable()
    try:
        began_s = time.process_time()
        work()
        return time.process_time() - began_s
    finally:
        gc.enable()


def _ratio(dear: Callable[[], float], cheap: Callable[[], float]) -> float:
    """In turns, so that both meet the same spells of a busy machine."""
    rounds = [(dear(), cheap()) for _ in range(_ROUNDS)]
    return min(each[0] for each in rounds) / min(each[1] for each in rounds)


def run() -> list[Figure]:
    ratio = _ratio(partial(_cpu_s, binding_limit, _LIMITED), partial(_cpu_s, idle_limit, _LIMITED))
    figures = [Figure("a binding limit at 1,000 batteries", ratio, "x an idle one", at_most=2)]
    for case in CASES:
        ratio = _ratio(partial(_cpu_s, case, _LARGE), partial(_cpu_s, case, _SMALL))
        name = f"{case.__name__.replace('_', ' ')}, 3,000 against 300"
        figures.append(Figure(name, ratio, "x", at_most=12 if case in _WITH_A_TARGET else None))
    return figures
