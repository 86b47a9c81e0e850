"""AC meters."""

from typing import NamedTuple, Protocol

Phases = tuple[float | None, float | None, float | None]
NO_PHASES: Phases = (None, None, None)
DEAD_BUS_V = 10.0


class MeterReading(NamedTuple):
    """A site meter's watts and vars are positive on import. None is a quantity that the meter does not give."""

    at_s: float
    """When it was measured, on the monotonic clock."""
    power_w: float | None = None
    reactive_var: float | None = None
    voltage_v: float | None = None
    """The mean voltage: line to line on a three-phase meter."""
    frequency_hz: float | None = None
    apparent_va: float | None = None
    phase_power_w: Phases = NO_PHASES
    phase_reactive_var: Phases = NO_PHASES
    phase_voltage_v: Phases = NO_PHASES
    """Line to neutral."""
    phase_angle_deg: Phases = NO_PHASES
    phase_current_a: Phases = NO_PHASES
    line_voltage_v: Phases = NO_PHASES
    """A to B, B to C, C to A."""
    imported_wh: float | None = None
    exported_wh: float | None = None
    imported_varh: float | None = None
    exported_varh: float | None = None

    def grid_only(self) -> "MeterReading":
        """The quantities that are the same for everything on this connection."""
        return MeterReading(
            self.at_s,
            voltage_v=self.voltage_v,
            frequency_hz=self.frequency_hz,
            phase_voltage_v=self.phase_voltage_v,
            phase_angle_deg=self.phase_angle_deg,
            line_voltage_v=self.line_voltage_v,
        )


class Meter(Protocol):
    @property
    def stale_after_s(self) -> float: ...

    def latest(self) -> MeterReading | None:
        """The newest reading, however old. Never waits."""


def is_dead_bus(reading: MeterReading) -> bool:
    return reading.voltage_v is not None and abs(reading.voltage_v) < DEAD_BUS_V


def fresh_reading(meter: Meter, now_s: float) -> MeterReading | None:
    reading = meter.latest()
    return reading if reading is not None and now_s - reading.at_s <= meter.stale_after_s else None
