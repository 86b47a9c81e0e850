"""What the site's batteries do together, and why."""

from dataclasses import dataclass, field

from gateway.der.der import Der
from gateway.der.why import wording
from gateway.der.why.explanation import NOTHING_ASKS, Explanation
from gateway.der.why.reason import Reason

_MAX_REASONS = 20


@dataclass
class SiteTotals:
    """Only devices are counted, since aggregates and partitions are other views of the same power."""

    power_w: float = 0.0
    reactive_var: float = 0.0
    remote_w: float = 0.0
    """The part of `power_w` that flows at other sites."""
    measured: int = 0
    unmeasured: int = 0
    _reasons: list[tuple[float, tuple[Reason, ...]]] = field(default_factory=list)

    def add(self, der: Der, explanation: Explanation) -> None:
        battery, status = der.battery, der.battery.status
        if not battery.owned and (reasons := explanation.decides or explanation.asks):
            self._reasons.append((max(abs(status.power_w), abs(der.decision.requested_w)), reasons))
        if battery.device is None:
            return
        if status.stale or not status.power_measured:
            self.unmeasured += 1
            return
        self.measured += 1
        self.power_w += status.power_w
        self.reactive_var += status.reactive_var or 0.0
        self.remote_w += 0.0 if status.expected.local else status.power_w

    @property
    def summary(self) -> str:
        """The reasons of the batteries that have no owner, the most powerful first."""
        weightiest = sorted(self._reasons, key=lambda each: -each[0])[:_MAX_REASONS]
        reasons = [reason for _, its_reasons in weightiest for reason in its_reasons]
        return wording.sentence(wording.summary(reasons, most=2)) or NOTHING_ASKS
