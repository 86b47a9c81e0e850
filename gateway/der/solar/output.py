"""What one solar inverter is expected to give, which is the lesser of its cap and a sun that nobody measures.

It is in one of two states. While it is *free*, the sun sets its output, and we expect what it last reported. While it
is *held*, the cap sets its output: we expect the cap, just as we expect a battery's setpoint. A reading that stays
short of the cap shows that it is free again.
"""

import math
from typing import NamedTuple

from gateway.der.control.bracket import Bracket
from gateway.der.control.load_estimate import LoadEstimate

INEXACT_OF_CAP, INEXACT_OF_RATING = 0.06, 0.02
"""An inverter may miss its cap by these two fractions together, and still be taken as held by it."""
_BACK_AT_CAP = 0.945
"""A free inverter is held again at this fraction of its cap. It is nearer than the above, so that it cannot chatter."""
PROBE_OF_RATING = 0.05
"""A held inverter hides how much sun there is. It is credited with this much more than it has shown."""


class Pace(NamedTuple):
    response_s: float
    """As for a battery."""
    reading_age_s: float
    """How old its own reading may be."""
    settle_s: float
    """How long it may stay above its cap."""


class SolarOutput:
    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self.estimates: list[LoadEstimate] = []
        """Those of the meters that see it."""
        self.max_w = 0.0
        self.cap_w = math.inf
        self.ceiling_w = math.inf
        """What its stop, its own limit and the interlocks allow. The cap is never above it."""
        self.expected_w = 0.0
        self.is_held = False
        self.is_stuck = False
        """It has stayed above its cap."""
        self.can_be_cut = False
        """It answers, takes limits and is not stuck."""
        self.free_since_s = -math.inf
        self._sun_w = 0.0
        """What it gave when it was last free."""
        self._reached_w = 0.0
        """How much of its cap it has last been seen to use."""
        self._rise_w, self._rose_at_s = 0.0, -math.inf
        self._unreported_w, self._held_at_s = 0.0, -math.inf
        self._highest_cap_w = 0.0
        """Since it was last free."""
        self._reported_w = 0.0
        self._shown = self._new_bracket(0.0)
        """The range in which its own reading may lie while it is held."""
        self._taken_at_s = -math.inf
        self._over_since_s = math.inf

    def join(self, estimate: LoadEstimate, is_steered: bool) -> None:
        estimate.add_solar(self, self._pace.response_s if is_steered else None, self._pace.reading_age_s)
        self.estimates.append(estimate)

    @property
    def hoped_w(self) -> float:
        """What it would give if only its ceiling held it, as far as we can tell."""
        if not (self.is_held and self.can_be_cut):
            return self.expected_w
        probed_w = min(self._reported_w / (1.0 - INEXACT_OF_CAP), self.expected_w) + PROBE_OF_RATING * self.max_w
        return min(max(self._sun_w, probed_w, self.expected_w), self.most_w)

    @property
    def most_w(self) -> float:
        """The same, if the sun were as strong as it could be."""
        return min(self.ceiling_w, self.max_w) if self.is_held and self.can_be_cut else self.expected_w

    def most_unreported_w(self, now_s: float) -> float:
        """How much new sun it could be giving that its reading has yet to show. A cap hides none, unless it is new."""
        if not self.is_held:
            return max(min(self.cap_w, self.max_w) - self.expected_w, 0.0)
        return self._unreported_w if now_s - self._held_at_s < self._pace.reading_age_s else 0.0

    def rate(self, max_w: float) -> None:
        if max_w != self.max_w:
            self.max_w = max_w
            for estimate in self.estimates:
                estimate.rate(self, max_w)

    def lose(self) -> None:
        """It is silent. Whatever it does from now on counts as load."""
        self.can_be_cut = self.is_held = False
        self._over_since_s, self._taken_at_s = math.inf, -math.inf

    def take(self, power_w: float, can_limit: bool, now_s: float) -> None:
        """Its fresh reading, which may be the same as before."""
        for estimate in self.estimates:
            estimate.reported += power_w - self._reported_w
        self._reported_w = power_w
        is_over = power_w > self.cap_w + self._inexact_w(self.cap_w)
        self._over_since_s = min(self._over_since_s, now_s) if is_over else math.inf
        self.is_stuck = is_over and (self.is_stuck or now_s - self._over_since_s >= self._pace.settle_s)
        self.can_be_cut = can_limit and not self.is_stuck
        elapsed_s, self._taken_at_s = now_s - self._taken_at_s, now_s
        was_free = not self.is_held and elapsed_s < math.inf
        if self.is_held:
            self._check_held(power_w, elapsed_s, now_s)
        if not self.is_held:
            self._sun_w = power_w
            at_cap = self.can_be_cut and self.cap_w < self.max_w and power_w >= _BACK_AT_CAP * self.cap_w
            if was_free:
                self._observe(power_w, now_s)
            else:
                self._restate(power_w)
            if at_cap:
                self.hold(self.cap_w, now_s)

    def hold(self, cap_w: float, now_s: float) -> None:
        """Give it a cap that is expected to bind."""
        if not self.is_held:
            self._unreported_w, self._held_at_s = self.most_unreported_w(now_s), now_s
            self.is_held, self._shown = True, self._new_bracket(self.expected_w)
            if now_s - self._rose_at_s <= self._pace.reading_age_s:  # it may have risen as far again, unreported
                self._expect(min(self.expected_w + self._rise_w, max(min(self.cap_w, self.max_w), cap_w)), now_s)
            self._highest_cap_w = 0.0
        self.cap_w, self._highest_cap_w = cap_w, max(self._highest_cap_w, cap_w)
        self._expect(min(cap_w, self.max_w), now_s)

    def allow(self, cap_w: float, now_s: float) -> None:
        """Give it a cap, without knowing whether it will reach it."""
        if self.can_be_cut and (cap_w < self.expected_w or (self.is_held and cap_w == self.cap_w < self.max_w)):
            self.hold(cap_w, now_s)
            return
        self.cap_w = cap_w
        if self.is_held:
            self.is_held, self.free_since_s = False, now_s

    def _check_held(self, power_w: float, elapsed_s: float, now_s: float) -> None:
        shown = self._shown
        shown.narrow(now_s, elapsed_s, self.max_w)
        is_short = power_w < shown.lowest - self._inexact_w(shown.lowest)
        if is_short or not self.can_be_cut or (self.cap_w >= self.max_w and not shown.is_open):
            self.is_held, self.free_since_s = False, now_s
            if is_short and self.cap_w < min(self.ceiling_w, self.max_w):
                # The meter may have shown the cloud first, as room. The cap gives back what it took of that.
                clear_w = (power_w + self._inexact_w(power_w)) / _BACK_AT_CAP
                self.cap_w = min(self.cap_w, max(self._reached_w, clear_w))
            return
        self._reached_w = min(self.cap_w, power_w)
        known_w = min(shown.highest, max(self._sun_w, self._highest_cap_w))
        if power_w > known_w + self._inexact_w(known_w):
            # The sun had come out before the cut, and the meter showed that first. So the cut starts from here.
            cap_w, self._sun_w = self.cap_w, max(self._sun_w, power_w)
            self._observe(power_w, now_s)
            self._shown = self._new_bracket(power_w)
            self.hold(cap_w, now_s)

    def _observe(self, power_w: float, now_s: float) -> None:
        if (rise_w := power_w - self.expected_w) > self._inexact_w(0.0) and self._pace.reading_age_s:
            self._rise_w, self._rose_at_s = rise_w, now_s
        self.expected_w = power_w
        for estimate in self.estimates:
            estimate.observe(self, power_w, now_s)

    def _restate(self, power_w: float) -> None:
        self.expected_w = power_w
        for estimate in self.estimates:
            estimate.restate(self, power_w)

    def _expect(self, power_w: float, now_s: float) -> None:
        if power_w != self.expected_w:
            self.expected_w = power_w
            self._shown.move_to(power_w, now_s)
            for estimate in self.estimates:
                estimate.expect(self, power_w, now_s)

    def _inexact_w(self, cap_w: float) -> float:
        return INEXACT_OF_CAP * cap_w + INEXACT_OF_RATING * self.max_w

    def _new_bracket(self, power_w: float) -> Bracket:
        bracket = Bracket(self._pace.response_s, self._pace.reading_age_s)
        bracket.settle_at(power_w)
        return bracket
