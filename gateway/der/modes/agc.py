"""Automatic generation control (MESA-ESS Table 11, row 15): P = target, in watts, within its own charge window."""

from gateway.der.control.demand import Demand
from gateway.der.modes.filters import Pace
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import TargetRun

FORECAST_S = 900.0


class Agc(TargetRun):
    def pace(self) -> Pace:
        return Pace(0.0, 0.0, *self.ramp_rates()) if self.settings.use_ramp_rates else Pace(*self.time_constants())

    def demand(self, power_w: float) -> Demand:
        self._forecast()
        return self.targeting(self.within_soc_window(self.shaped(self.settings.target_w)))

    def _forecast(self) -> None:
        """What it can offer now, and where the charge will be if the target holds."""
        status, settings = self.view.battery.status, self.settings
        self.show("expected_after_s", FORECAST_S)
        usable_wh = status.ceiling_wh - status.floor_wh
        if status.stale or usable_wh <= 0:
            for name in ("highest_w", "lowest_w", "expected_soc_pct", "expected_usable_soc_pct"):
                self.show(name, None)
            return
        lowest_w, highest_w = self.within_soc_window(status.lowest_w), self.within_soc_window(status.highest_w)
        drained_wh = status.expected.dc_power_w(min(max(settings.target_w, lowest_w), highest_w)) * FORECAST_S / 3600
        stored_wh = status.energy_wh - status.floor_wh
        if drained_wh > 0:
            stored_wh -= min(drained_wh, status.dischargeable_wh, stored_wh - usable_wh * settings.min_soc_pct / 100)
        elif drained_wh < 0:
            stored_wh += min(-drained_wh, status.chargeable_wh, usable_wh * settings.max_soc_pct / 100 - stored_wh)
        self.show("highest_w", highest_w)
        self.show("lowest_w", lowest_w)
        self.show("expected_soc_pct", 100 * (stored_wh + status.floor_wh) / status.capacity_wh)
        self.show("expected_usable_soc_pct", min(max(100 * stored_wh / usable_wh, 0.0), 100.0))


MODE = Mode("agc", 11, "Automatic generation control", Stage.ACTIVE, regulates, is_direct=True)
Agc.carries_out(MODE)
MODE.target("target_w", "W", "Target", 0.0)
MODE.setting("use_ramp_rates", "", "Use the ramp rates, not the response times", False)
MODE.response_times()
MODE.ramp_rates()
MODE.soc_window()
MODE.reading("highest_w", "W", "The highest target that can be met now")
MODE.reading("lowest_w", "W", "The lowest target that can be met now")
MODE.reading("expected_soc_pct", "%", "Actual state of charge, if the target holds")
MODE.reading("expected_usable_soc_pct", "%", "Usable state of charge, if the target holds")
MODE.reading("expected_after_s", "s", "How far ahead those two look")
