"""Time windows, which keep many batteries that get one command from all moving at once."""

import random

from gateway.der.signals.unit import Unit


def random_delay_s(unit: Unit, purpose: str, now_s: float, window_s: float) -> float:
    """Between zero and the window. It is seeded by the place and the time, so that a simulation repeats."""
    if not window_s:
        return 0.0
    return window_s * random.Random(f"{unit.context.rules.name}/{unit.name}/{purpose}/{now_s}").random()
