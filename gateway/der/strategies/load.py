"""The load that the strategies' battery is to cover."""

from gateway.der.der import Der
from gateway.der.modes.filters import Lag


class StrategyLoad:
    def __init__(self, meter_number: int, smoothing_s: float) -> None:
        self._meter_number, self._smoothing_s = meter_number, smoothing_s
        self._lag = Lag()

    def load_w(self, der: Der) -> float | None:
        """None while the meter is lost, or the battery."""
        connection = der.connection(self._meter_number)
        load_w = None if connection is None else connection.watts.to_answer(der.battery, first=True)
        if load_w is None or der.battery.status.stale:
            self._lag = Lag()
            return None
        return self._lag.step(load_w, der.plant.now.monotonic_s, self._smoothing_s)

    def last_load_w(self, der: Der) -> float | None:
        """From when the meter was last good."""
        connection = der.connection(self._meter_number)
        return None if connection is None else connection.watts.last_without(der.battery)
