"""Translates a Python program's calls on one battery into commands, as a face translates a master's controls."""

import logging
import math
from typing import Any

from gateway.bal.battery import Restriction
from gateway.bal.errors import OwnedError
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import GATEWAY, Origin
from gateway.der.commands.request import Write
from gateway.der.control.limit_settings import NO_LIMIT_W
from gateway.der.der import Der
from gateway.der.functions.system import OF_MAX_WATTS
from gateway.der.plant import Plant

log = logging.getLogger(__name__)
_WATTS, _VARS = "charge_discharge", "constant_var"
_LIMITS = ("power_limit.charge_pct", "power_limit.discharge_pct")
_NO_LIMITS_IN_WATTS = dict.fromkeys(("power_limit.charge_w", "power_limit.discharge_w"), NO_LIMIT_W)
_LIFTED: dict[str, tuple[Any, str]] = {
    "run.may_charge": (True, "run.may_charge.held_by"),
    "run.may_discharge": (True, "run.may_discharge.held_by"),
    "switch.close": (True, "switch.held_by"),
    "reserve.min_pct": (0.0, "reserve.held_by"),
    "reserve.max_pct": (100.0, "reserve.held_by"),
    **dict.fromkeys(_LIMITS, (100.0, "power_limit.held_by")),
}
"""For each signal that a `Restriction` sets: the value that restricts nothing, and where its holder is kept."""


class OwnedRefusal(Refusal, OwnedError):
    """A program can catch it as either."""


class ProgramCommands:
    def __init__(self, plant: Plant, der: Der, origin: Origin) -> None:
        self._plant, self.der, self._origin = plant, der, origin
        self._aimed = {mode for mode in (_WATTS, _VARS) if self._is_ours(mode)}
        """The modes that carry the program's targets, which may come from its last run."""
        self._restricted = {
            name for name, (lifted, holder) in _LIFTED.items() if der[name] != lifted and der[holder] == origin
        }

    def aim(self, power_w: float | None, current_a: float | None, reactive_var: float | None) -> None:
        """Positive is discharge. What is None stays as it is."""
        values: dict[str, Any] = {}
        status = self.der.battery.status
        rated = status.expected
        if current_a is not None:
            power_w = rated.ac_power_w(current_a * status.conversion_voltage_v)
        if power_w is not None:
            if rated.rated_w:  # until the device has given its ratings, any power is refused as out of range
                power_w = min(max(power_w, -rated.max_charge_w), rated.max_discharge_w)
            values |= {f"{_WATTS}.target_w": power_w, f"{_WATTS}.enabled": True}
        if reactive_var or (reactive_var is not None and rated.has_inverter):
            whole = rated.max_discharge_w if self.der["system.var_reference"] == OF_MAX_WATTS else rated.max_var
            usable = whole and math.isfinite(reactive_var)  # otherwise the plant refuses it, and names the cause
            target_pct = min(max(100 * reactive_var / whole, -100.0), 100.0) if usable else math.nan
            values |= {f"{_VARS}.target_pct": target_pct, f"{_VARS}.enabled": True}
        self._apply(values, self._origin)
        self._aimed |= {mode for mode in (_WATTS, _VARS) if f"{mode}.enabled" in values}

    def release(self, origin: Origin | None = None) -> None:
        """A target that someone else has given since is theirs, and stays."""
        self.warn_of_lost_targets()
        self._apply({f"{mode}.enabled": False for mode in sorted(self._aimed)}, origin or self._origin)
        self._aimed.clear()

    def end(self) -> None:
        """Or the next start would take the targets up again. The gateway does it, so that a lockout is no obstacle."""
        try:
            self.release(GATEWAY)
        except Refusal as refusal:
            log.warning("%s: the program's target could not be ended: %s", self.der.name, refusal)

    def restrict(self, restriction: Restriction) -> None:
        """Replace the program's last restriction. What someone else holds stays."""
        der = self.der
        wanted = self._settings_for(restriction)
        restricted = {name for name, value in wanted.items() if value != _LIFTED[name][0]}
        holders = {name: der[_LIFTED[name][1]] for name in self._restricted - restricted}
        lifted = {name for name, holder in holders.items() if holder == self._origin}
        values = {name: value for name, value in wanted.items() if name in restricted | lifted}
        if not values.keys().isdisjoint(_LIMITS):
            values = self._with_power_limit(values, sets_limit=not restricted.isdisjoint(_LIMITS))
        self._apply(values, self._origin)
        self._restricted = restricted
        for name, holder in holders.items():
            if holder not in (None, self._origin) and der[name] != _LIFTED[name][0]:
                log.warning("%s: %s stays as it is, because %s holds it", der.name, name, holder)

    def holds(self, restriction: Restriction) -> bool:
        """Whether the program has this very restriction in force already."""
        wanted = {name: value for name, value in self._settings_for(restriction).items() if value != _LIFTED[name][0]}
        return wanted == {name: self.der[name] for name in self._restricted}

    def warn_of_lost_targets(self) -> None:
        for mode in sorted(mode for mode in self._aimed if not self._is_ours(mode)):
            self._aimed.remove(mode)
            other = self.der[f"{mode}.set_by"]
            what = "has ended; see the audit trail" if other in (None, self._origin) else f"was replaced by {other}"
            log.warning("%s: the program's %s target %s", self.der.name, mode, what)

    def _settings_for(self, restriction: Restriction) -> dict[str, Any]:
        rated = self.der.battery.status.expected
        return {
            "run.may_charge": restriction.may_charge,
            "run.may_discharge": restriction.may_discharge,
            "switch.close": restriction.connected,
            "reserve.min_pct": restriction.min_reserve_pct,
            "reserve.max_pct": restriction.max_reserve_pct,
            "power_limit.charge_pct": _limit_pct(restriction.max_charge_w, rated.max_charge_w),
            "power_limit.discharge_pct": _limit_pct(restriction.max_discharge_w, rated.max_discharge_w),
        }

    def _is_ours(self, mode: str) -> bool:
        return bool(self.der[f"{mode}.enabled"]) and self.der[f"{mode}.set_by"] == self._origin

    def _with_power_limit(self, values: dict[str, Any], sets_limit: bool) -> dict[str, Any]:
        """One mode holds the limits of both directions, and has one meter for them."""
        der = self.der
        no_limits = dict.fromkeys(_LIMITS, 100.0) | _NO_LIMITS_IN_WATTS
        if not sets_limit:
            is_empty = all(values.get(name, der[name]) == lifted for name, lifted in no_limits.items())
            return values | ({"power_limit.enabled": False} if is_empty else {})
        if not der.value("power_limit.active"):  # what an earlier limit left behind must not come back with this one
            fresh = no_limits | {"power_limit.meter": 0}
            values = {name: value for name, value in fresh.items() if der[name] != value} | values
        elif der["power_limit.meter"]:
            refusal = Refusal(Cause.IN_USE, f"{der.name}'s power limit is in use at a site meter; end that one first")
            self._plant.begin(self._origin).refuse(Write(der.name, "power_limit.meter", 0), refusal)
            raise refusal
        return values | {"power_limit.enabled": True}

    def _apply(self, values: dict[str, Any], origin: Origin) -> None:
        try:
            self._plant.apply([Write(self.der.name, name, value) for name, value in values.items()], origin)
        except Refusal as refusal:
            if refusal.cause is Cause.OWNED:
                raise OwnedRefusal(refusal.cause, str(refusal)) from None
            raise


def _limit_pct(limit_w: float, rated_w: float) -> float:
    """Zero while the rating is unknown, since any other percentage might turn out to be more than the limit."""
    if limit_w == math.inf:
        return 100.0
    return min(100 * limit_w / rated_w, 100.0) if rated_w else 0.0
