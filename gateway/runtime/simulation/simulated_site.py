"""What joins a site's simulated devices: the wires from batteries to meters, and virtual time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from gateway.bal.battery import Battery
from gateway.bal.device import Device
from gateway.bal.meter import Meter
from gateway.base.clock import Clock, ManualClock
from gateway.drivers.dynamics import SAME_INSTANT_S
from gateway.drivers.simulated_battery import SimulatedBattery
from gateway.drivers.simulated_meter import Feeder, PolledSimulatedMeter, SimulatedMeter


def wire_meters(
    meters: Mapping[str, Meter],
    batteries: Sequence[Battery],
    own_devices: Mapping[str, Device],
    measured_total: Callable[[], tuple[float, float]],
    clock: Clock,
) -> None:
    """A simulated meter sees every local battery, unless `own_devices` has one under its name.

    It sees a simulated battery's true power, and any other's as the gateway measures it.
    """
    simulated = {name: meter for name, meter in meters.items() if isinstance(meter, SimulatedMeter)}
    shared = []
    for name, meter in simulated.items():
        if (device := own_devices.get(name)) is None:
            shared.append(meter)
        elif isinstance(device, SimulatedBattery):
            meter.connect(Feeder(clock, [device], meter.memory_s))
        else:
            meter.connect(Feeder(clock, others=partial(_device_power, device)))
    if not shared:
        return
    batteries = [battery for battery in batteries if battery.status.expected.local]
    behind = [battery.device for battery in batteries if isinstance(battery.device, SimulatedBattery)]
    rest = [battery for battery in batteries if not isinstance(battery.device, SimulatedBattery)]
    others = None if not rest else partial(_measured_power, rest) if behind else measured_total
    feeder = Feeder(clock, behind, max(meter.memory_s for meter in shared), others)
    for meter in shared:
        meter.connect(feeder)


class VirtualTime:
    """Moves a manual clock, and stops on the way for each poll of a simulated meter."""

    def __init__(self, clock: ManualClock, meters: Iterable[Meter]) -> None:
        self._clock = clock
        self._meters = [meter for meter in meters if isinstance(meter, PolledSimulatedMeter)]

    def advance(self, seconds: float) -> None:
        """A poll at the very end is left to the tick that follows."""
        while self._meters:
            now_s, polls_s = self._clock.monotonic_s(), [meter.next_poll_s for meter in self._meters]
            if (wait_s := min(polls_s) - now_s) >= seconds - SAME_INSTANT_S:
                break
            self._clock.advance(wait_s)
            seconds -= wait_s
            for meter, poll_s in zip(self._meters, polls_s, strict=True):
                if poll_s - now_s <= wait_s + SAME_INSTANT_S:
                    meter.poll()
        self._clock.advance(seconds)


def _device_power(device: Device) -> tuple[float, float]:
    reading = device.latest()
    return (0.0, 0.0) if reading is None else (reading.power_w or 0.0, reading.reactive_var or 0.0)


def _measured_power(batteries: Iterable[Battery]) -> tuple[float, float]:
    statuses = [battery.status for battery in batteries if battery.status.expected.local]
    return (
        sum(status.power_w for status in statuses),
        sum(status.reactive_var or 0.0 for status in statuses if not status.stale),
    )
