"""Generation and load following (MESA-ESS Table 11, rows 13 and 14).

Load following:        P =  ratio x (load - threshold), above the threshold.
Generation following:  P = -ratio x (generation - threshold), likewise, where generation is export.

The sources disagree on which is response 2 and which is 3, so the signals go by number and the site file can swap them.
"""

from gateway.der.control.demand import Demand, Rule
from gateway.der.modes.filters import Pace
from gateway.der.modes.power_response import declare, respond, response_pace
from gateway.der.modes.run import TargetRun


class Following(TargetRun):
    rule = Rule.ADDS
    follows_load = True

    def begin(self) -> None:
        follows_load = (self.mode is RESPONSE_3) != self.view.rules.swap_following_modes
        self.asked.source, self._sign = ("load_following", 1) if follows_load else ("generation_following", -1)

    def pace(self) -> Pace:
        return response_pace(self)

    def demand(self, power_w: float) -> Demand | None:
        response = respond(self, self._sign)
        return self.without_meter() if response is None else self.targeting(response[0])


RESPONSE_2 = declare("response_2", 9, "Active power response 2", Following)
RESPONSE_3 = declare("response_3", 10, "Active power response 3", Following)
