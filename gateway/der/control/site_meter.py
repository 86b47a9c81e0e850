"""One of the site's meters, as the plant sees it."""

from gateway.bal.meter import Meter, MeterReading
from gateway.bal.meter_judge import Doubt, MeterJudge
from gateway.der.control.connection import Connection, Wiring
from gateway.der.control.counters import Counters
from gateway.der.signals.alarms import Priority
from gateway.der.signals.equipment import Equipment
from gateway.der.signals.signal import Scope
from gateway.der.signals.unit import SiteContext


class SiteMeter(Equipment):
    scope = Scope.METER

    def __init__(self, name: str, context: SiteContext, device: Meter, wiring: Wiring) -> None:
        super().__init__(name, context)
        self.device = device
        self.connection = Connection(wiring)
        self.judge = MeterJudge(context.rules.nominal_voltage_v, context.rules.nominal_frequency_hz)
        self.last: MeterReading | None = None
        """The newest reading that could be true, however old."""
        self.fresh: MeterReading | None = None
        """The newest reading, or None if it is stale or cannot be true."""
        self.doubt: Doubt | None = None
        """Why there is no fresh reading although the meter answers."""
        self.voltage_is_fresh = False
        """The voltage in `last` can be true when the rest is not, as on a dead bus."""
        self.counters: Counters | None = None
        """None until `Metering` has seen it."""

    def sample(self, now_s: float) -> None:
        self.fresh, self.voltage_is_fresh = None, False
        try:
            self._take_reading(now_s)
        finally:  # a driver that raises has lost the meter
            self.connection.take(self.fresh, now_s, frozen=self.doubt is Doubt.FROZEN)

    def _take_reading(self, now_s: float) -> None:
        reading, judge = self.device.latest(), self.judge
        if reading is not None:
            judge.examine(reading, now_s)
        answers = reading is not None and now_s - reading.at_s <= self.device.stale_after_s
        self.last, self.doubt = judge.believed, judge.verdict.doubt if answers else None
        self.fresh = self.last if answers and self.doubt is None else None
        self.voltage_is_fresh = answers and judge.verdict.voltage_is_true
        if self.fresh is None or self.alarms or judge.registers_in_doubt:
            self.set_alarm("stale", not answers, Priority.WARNING, "the meter does not answer")
            for doubt in Doubt:
                self.set_alarm(doubt.value, doubt is self.doubt, Priority.URGENT, judge.verdict.why)
            message = "one of the meter's energy registers has jumped"
            self.set_alarm("implausible_energy", judge.registers_in_doubt, Priority.NOTICE, message)
