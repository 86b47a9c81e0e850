"""An ensemble of simulated devices. It has no task: it catches up with the clock whenever it is read."""

import math
from collections.abc import Callable

import numpy as np

from gateway.bal.device import PASSIVE, Reading, Setpoint
from gateway.bal.status import Ratings
from gateway.base.clock import Clock
from gateway.thermal.control import thermostats
from gateway.thermal.ensemble import Ensemble
from gateway.thermal.steering import Steering


class SimulatedEnsemble:
    stale_after_s = math.inf
    settle_s = None
    coasts_until_s = -math.inf

    def __init__(
        self, ensemble: Ensemble, ratings: Ratings, clock: Clock, step_s: float, local_hour: Callable[[float], int]
    ) -> None:
        """`local_hour` gives the hour of the day at a time on the monotonic clock."""
        self.ensemble = ensemble
        self.ratings = ratings
        self._clock = clock
        self._local_hour = local_hour
        self._steering = Steering(ensemble)
        self._everyone = np.ones(len(ensemble.devices), dtype=bool)
        self._step = ensemble.step(local_hour(clock.monotonic_s()), step_s)
        self._state = ensemble.initial_state(self._step.hour)
        self._setpoint = PASSIVE
        self._online = True
        self._at_s = clock.monotonic_s()
        self._switch()

    @property
    def temperatures_c(self) -> list[float]:
        self._catch_up()
        return [float(degrees) for degrees in self.ensemble.temperature_c(self._state.level)]

    @property
    def online(self) -> bool:
        """Offline, it is stale at once, and the devices are back on their thermostats."""
        return self._online

    @online.setter
    def online(self, online: bool) -> None:
        self._catch_up()
        self._online = online
        self._switch()

    @property
    def soc_pct(self) -> float:
        return self.latest().soc_pct

    @soc_pct.setter
    def soc_pct(self, soc_pct: float) -> None:
        """Spread the devices evenly about this level."""
        self._catch_up()
        middle = soc_pct / 100
        spread = np.linspace(-1, 1, len(self._everyone) + 2)[1:-1] * min(middle, 1 - middle)
        spread -= np.average(spread, weights=self.ensemble.band_kwh)
        self._state = self._state._replace(level=middle + spread)
        self._steering = Steering(self.ensemble)
        self._switch()

    def latest(self) -> Reading:
        self._catch_up()
        reading = self._steering.reading(self._at_s, self._state, self._everyone, self._step)
        return reading._replace(stale=not self._online)

    def command(self, setpoint: Setpoint) -> None:
        self._catch_up()
        self._setpoint = setpoint
        self._switch()

    def when_written(self, callback: Callable[[bool], None]) -> None:
        callback(self._online)

    def _switch(self) -> None:
        """Decide the switches, which are then safe for one step."""
        setpoint = self._setpoint if self._online else PASSIVE
        on = self._steering.switches(self._state, self._everyone, self._step, setpoint)
        self._state = self.ensemble.switched(self._state, thermostats(self._state, self._step) if on is None else on)
        self._switch_at_s = self._at_s + self._step.seconds

    def _catch_up(self) -> None:
        now_s = self._clock.monotonic_s()
        while self._at_s < now_s:
            until_s = min(now_s, self._switch_at_s)
            whole = math.isclose(until_s - self._at_s, self._step.seconds)
            step = self._step if whole else self.ensemble.step(self._step.hour, until_s - self._at_s)
            self._state = self.ensemble.advance(self._state, self._state.on, step)
            self._steering.elapse(step)
            self._at_s = until_s
            if until_s == self._switch_at_s:
                if (hour := self._local_hour(until_s)) != self._step.hour:
                    self._step = self.ensemble.step(hour, self._step.seconds)
                self._switch()
