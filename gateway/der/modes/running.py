"""The modes that are enabled on one DER, and what ends them."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from gateway.bal.battery import Restriction
from gateway.der.demand import Demand, Moment
from gateway.der.modes.mode import MODES, Mode
from gateway.der.section import State

if TYPE_CHECKING:
    from gateway.der.der import Der


class RunningModes:
    def __init__(self, der: Der) -> None:
        self._der = der
        self._enabled: list[Mode] = []

    def settings_changed(self, names: Collection[str]) -> None:
        if not MODES.keys().isdisjoint(names):
            self._enabled = [mode for enabled, mode in MODES.items() if self._der[enabled]]

    def restarted(self, down_too_long: bool, clock_went_back: bool) -> None:
        for mode in self._enabled:
            if not mode.is_limit and (down_too_long or (clock_went_back and self._der[mode.reverts_at])):
                self._end(mode, "its target is too old to resume")

    def prepare(self, now: Moment, restriction: Restriction) -> Restriction:
        der = self._der
        for mode in self._enabled:
            reverts_at_s = der[mode.reverts_at]
            if reverts_at_s is not None and now.utc_s >= reverts_at_s:
                self._end(mode, "its time is up")
            elif mode.is_limit:
                limit = mode.demand(der, now)
                restriction = restriction._replace(max_charge_w=-limit.lower, max_discharge_w=limit.upper)
            elif der.battery.owned:
                self._end(mode, "the battery has an owner")
            elif der.plant.is_silent(der[mode.set_by]):
                self._end(mode, "its master fell silent")
        return restriction

    def demands(self, now: Moment) -> list[Demand]:
        der = self._der
        local_only = bool(self._enabled) and der.state is State.MAINTENANCE
        return [m.demand(der, now) for m in self._enabled if m.is_limit or not local_only or der[m.set_by].local]

    def _end(self, mode: Mode, why: str) -> None:
        self._der.amend({mode.enabled: False, mode.reverts_at: None}, f"{mode.name} ended: {why}")
