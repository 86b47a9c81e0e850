"""Pricing (MESA-ESS Table 11, row 24). It moves no power itself: the site's strategies read the price."""

from gateway.der.modes.mode import Mode, Stage, always
from gateway.der.modes.run import Run

_PER_MWH = 10
"""Hundredths for each kWh, to whole units for each MWh."""


class Pricing(Run):
    def starting_point(self, wanted: float) -> float:
        return wanted  # there is no price to ramp from, and zero would be a false one

    def prepare(self) -> None:
        if self.suspended:
            self.restart()
        self.show(
            "price_per_mwh", None if self.suspended else self.shaped(self.settings.price_cents_per_kwh) * _PER_MWH
        )

    def end(self) -> None:
        super().end()
        self.show("price_per_mwh", None)


MODE = Mode("pricing", 20, "Pricing", Stage.PREPARE, always, is_direct=True)
Pricing.carries_out(MODE)
MODE.target("price_cents_per_kwh", "1/100 per kWh", "Price, in hundredths of the currency", 0.0)
MODE.response_times()
MODE.reading("price_per_mwh", "per MWh", "The price in force")
