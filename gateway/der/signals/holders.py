"""A protocol serves one battery at a time, and with it the signals that belong to the whole site."""

from gateway.der.signals.signal import SIGNALS, Scope
from gateway.der.signals.unit import Unit


def is_of_the_site(name: str) -> bool:
    return name in SIGNALS and SIGNALS[name].scope is Scope.SITE


def holder_of(battery: Unit, name: str) -> Unit:
    """The unit that this signal is read from and written to."""
    return battery.context.site if is_of_the_site(name) else battery
