"""What one battery tells the others behind the same meters, so that no two answer the same load."""

from collections.abc import Sequence

from gateway.bal.battery import Battery
from gateway.der.control.arbiter import Outcomes
from gateway.der.control.connection import Connections, MeterLoad, expected_flow
from gateway.der.control.site_meter import SiteMeter


class Coordination:
    __slots__ = ("_battery", "_connections", "_meters", "answering")

    def __init__(self, battery: Battery, meters: Sequence[SiteMeter], connections: Connections) -> None:
        self._battery, self._meters, self._connections = battery, meters, connections
        self.answering: list[MeterLoad] = []
        """The loads that its setpoint answers."""

    def announce(self, power_w: float, reactive_var: float) -> None:
        """What it is about to give. That stands until the setpoints of this pass are sent."""
        self._connections.decide(self._battery, power_w, reactive_var)

    def note_answers(self, outcomes: Outcomes) -> None:
        """After the setpoints: tell each meter's other followers how much of this battery's answers that meter."""
        battery = self._battery
        while self.answering:
            self.answering.pop().answer(battery, 0.0)
        for outcome, sent in zip((outcomes.ordinary, outcomes.ordinary_var), expected_flow(battery), strict=True):
            winner = None if battery.owned else outcome.winner
            if winner is None or not 0 < winner.answers_meter <= len(self._meters):
                continue
            if winner.target is None and winner.adjustment:  # only what it added, as far as that got through
                low, high = sorted((0.0, winner.adjustment))
                sent = min(max(sent - outcome.requested + winner.adjustment, low), high)
            connection = self._meters[winner.answers_meter - 1].connection
            self.answering.append(connection.vars if winner.reactive else connection.watts)
            self.answering[-1].answer(battery, sent)
