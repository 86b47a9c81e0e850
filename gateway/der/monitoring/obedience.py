"""Whether a battery takes commands, and whether its stop and its switch have been seen to work."""

from gateway.der.basics.section import State
from gateway.der.der import Der
from gateway.der.signals.signal import Group


def is_local(der: Der) -> bool:
    """What the protocols call local: remote commands are refused."""
    return der.battery.status.local_control or der.state is State.MAINTENANCE


_CONTROL_SOURCE: Group[tuple[bool, bool]] = Group(
    lambda der: (der.battery.status.local_control, is_local(der)), steady=True
)
_CONTROL_SOURCE.flag("battery.local_control", "The device is switched to local control", lambda local: local[0])
_CONTROL_SOURCE.flag("state.local", "In maintenance, or the device is in local control", lambda local: local[1])

Group(lambda der: der.confirmation.stop_failure is not None, steady=True).flag(
    "run.stop_not_delivered", "A stop or a disconnect has not been carried out by the device", bool
)
Group(lambda der: der.confirmation.switch_failed, supported=lambda der: der.capabilities.has_switch, steady=True).flag(
    "switch.failed", "The switch is not where it was told to go", bool
)
