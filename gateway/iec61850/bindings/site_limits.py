"""Views of the site's import and export limits, which every logical device shows."""

from typing import Any

from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.iec61850.bindings.binding import QUALITY_BITS, Binding, Subject, Writes, view
from gateway.iec61850.bindings.plain import Direct
from gateway.iec61850.model.datatypes import QualityBits

_ON, _OFF = 1, 5


@view("site")
class OfSite(Direct):
    """A number of the site's. With a `sign` of -1 it is negated: an import is a negative export."""

    def __init__(self, signal: str, sign: str = "1") -> None:
        super().__init__(signal)
        self._sign = int(sign)

    def read(self, subject: Subject) -> tuple[Any, int]:
        value, quality = subject.der.context.site.read(self._signal)
        return self._sign * (value or 0) + 0.0, QUALITY_BITS[quality]

    def writes(self, subject: Subject, value: Any) -> Writes:
        return super().writes(subject, self._sign * value + 0.0)


@view("site_limit")
class LimitMode(Direct):
    """On while the signal holds a limit. Writing off lifts it; only writing watts sets one."""

    def __init__(self, signal: str) -> None:
        super().__init__(signal)
        self.unit = ""

    def shows_forced(self, signal: str) -> bool:
        return False

    def read(self, subject: Subject) -> tuple[Any, int]:
        limit_w = subject.der.context.site.value(self._signal)
        return _OFF if limit_w is None or limit_w >= NO_LIMIT_W else _ON, QualityBits.GOOD

    def writes(self, subject: Subject, value: Any) -> Writes:
        if value == _OFF:
            return super().writes(subject, NO_LIMIT_W)
        if value != _ON:
            raise Refusal(Cause.NOT_SUPPORTED, f"it takes {_OFF} for off and {_ON} for on")
        if (limit_w := subject.der.context.site[self._signal]) >= NO_LIMIT_W:
            raise Refusal(Cause.OUT_OF_RANGE, "no limit has been written; operate the setpoint, which also turns it on")
        return super().writes(subject, limit_w)


@view("site_name")
class SiteName(Binding):
    nameplate = True

    def __init__(self, _: str) -> None:
        pass

    def read(self, subject: Subject) -> tuple[Any, int]:
        return subject.der.context.rules.name, QualityBits.GOOD
