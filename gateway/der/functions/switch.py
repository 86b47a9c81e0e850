"""Connect and disconnect, where the battery has a switch."""

from gateway.der.roles import ORIGIN_CODEC
from gateway.der.signals import Hold, internal, setting

CLOSE = "switch.close"
_OPEN = Hold(internal("switch.held_by", codec=ORIGIN_CODEC).name, lambda draft: not draft[CLOSE])
setting(CLOSE, "", "Close the switch", True, hold=_OPEN, tighter=-1, supported=lambda der: der.capabilities.has_switch)
