"""The load that the strategies' battery is to cover."""

from gateway.der.control.view import BatteryView
from gateway.der.modes.filters import Lag


class StrategyLoad:
    def __init__(self, meter_number: int, smoothing_s: float) -> None:
        self.meter_number, self._smoothing_s = meter_number, smoothing_s
        self._lag = Lag()

    def load_w(self, view: BatteryView) -> float | None:
        """None while the meter is lost, or the battery."""
        connection = view.meters.connection(self.meter_number)
        load_w = None if connection is None else connection.watts.to_answer(view.battery, first=True)
        if load_w is None or view.battery.status.stale:
            self._lag = Lag()
            return None
        return self._lag.step(load_w, view.now.monotonic_s, self._smoothing_s)

    def last_load_w(self, view: BatteryView) -> float | None:
        """From when the meter was last good."""
        connection = view.meters.connection(self.meter_number)
        return None if connection is None else connection.watts.last_without(view.battery)
