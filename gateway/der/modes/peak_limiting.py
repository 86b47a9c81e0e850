"""Peak power limiting (MESA-ESS Table 11, row 12): P >= ratio x (load - threshold).

It is a bound, so other modes run beside it. Below the threshold they may charge only as far as the threshold.
"""

import math

from gateway.der.control.demand import Demand
from gateway.der.control.meter_limit import IMPORT, most_without_meter_w
from gateway.der.modes.filters import Pace
from gateway.der.modes.power_response import declare, respond, response_pace
from gateway.der.modes.run import Run


class PeakLimiting(Run):
    order = -1  # so that it bounds the modes of its own priority
    follows_load = True

    def pace(self) -> Pace:
        return response_pace(self)

    def demand(self, power_w: float) -> Demand | None:
        if (response := respond(self)) is None:
            if (last_load_w := self.last_load_w()) is None:
                return None
            most_charge_w = most_without_meter_w(IMPORT, self.settings.threshold_w, last_load_w)
            return self.bounding(min(-most_charge_w, 0.0), math.inf)
        output_w, excess_w = response
        return self.bounding(output_w or min(excess_w, 0.0), math.inf)


MODE = declare("peak_limiting", 8, "Peak power limiting", PeakLimiting)
