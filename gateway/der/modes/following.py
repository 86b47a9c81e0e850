"""Generation and load following (MESA-ESS Table 11, rows 13 and 14).

Load following:        P =  ratio x (load - threshold), above the threshold.
Generation following:  P = -ratio x (generation - threshold), likewise, where generation is export.

The sources disagree on which is response 2 and which is 3, so the signals go by number and the site file can swap them.
"""

from gateway.der.demand import Demand, Rule
from gateway.der.modes.filters import Pace
from gateway.der.modes.power_response import declare, response_pace
from gateway.der.modes.run import TargetRun


class Following(TargetRun):
    rule = Rule.ADDS

    def begin(self) -> None:
        follows_load = (self.mode is RESPONSE_3) != self.der.plant.rules.swap_following_modes
        self.asked.source, self._sign = ("load_following", 1) if follows_load else ("generation_following", -1)

    def pace(self) -> Pace:
        return response_pace(self)

    def demand(self, power_w: float) -> Demand | None:
        settings, load_w = self.settings, self.load_w()
        if load_w is None:
            self.show("output_w", 0.0)
            return None
        excess_w = max(self._sign * load_w - settings.threshold_w, 0.0)
        output_w = self.shaped(self._sign * excess_w * settings.ratio_pct / 100) + 0.0
        self.show("output_w", output_w)
        return self.targeting(output_w)


RESPONSE_2 = declare("response_2", 9, "Active power response 2", Following)
RESPONSE_3 = declare("response_3", 10, "Active power response 3", Following)
