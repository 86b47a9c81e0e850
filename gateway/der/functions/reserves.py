"""State-of-charge reserves, in per cent of the usable capacity. They hold whichever mode runs, and bind an owner."""

from gateway.der.basics.roles import ORIGIN_CODEC
from gateway.der.signals.signal import Hold, internal
from gateway.der.signals.writable import setting

MINIMUM, MAXIMUM = "reserve.min_pct", "reserve.max_pct"
_HOLD = Hold(
    internal("reserve.held_by", codec=ORIGIN_CODEC).name, lambda draft: draft[MINIMUM] > 0 or draft[MAXIMUM] < 100
)
setting(MINIMUM, "%", "No discharge below this usable charge", 0.0, minimum=-100, maximum=100, hold=_HOLD, tighter=1)
setting(MAXIMUM, "%", "No charge above this usable charge", 100.0, minimum=-100, maximum=100, hold=_HOLD, tighter=-1)
