"""The two ways to command a SunSpec battery: the setpoints of model 704, or the rate limits of model 124."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from gateway.bal.device import Setpoint
from gateway.drivers.errors import DeviceRefused
from gateway.drivers.modbus.sunspec.keys import SunSpecBatteryKeys
from gateway.drivers.modbus.sunspec.models import Chain, Model

ENABLED, DISABLED = 1, 0
W_MAX_PCT, WATTS = 0, 1
VAR_MAX_PCT, VARS = 1, 4
REACTIVE_FIRST = 1
BOTH_RATES = 0b11
FROM_GRID = 1


def _percent(value: float, full: float | None, of_what: str) -> float:
    if not value:
        return 0.0
    if not full:
        raise DeviceRefused(f"it takes setpoints in percent, and does not report {of_what}")
    return max(-100.0, min(100.0, 100 * value / full))


class Control(ABC):
    def __init__(self, model: Model, timer: str, section: SunSpecBatteryKeys) -> None:
        self.model = model
        self.watchdog_s = section.reversion_s if section.reversion_s and model.has(timer) else None
        self.sets_vars = False
        self._reversion_s = section.reversion_s
        self._sign = -1 if section.invert_setpoint else 1
        self._prepared: set[str] = set()

    def start_again(self) -> None:
        """Have the next write set everything up."""
        self._prepared.clear()
        self.model.forget_writes()

    @abstractmethod
    async def write(self, setpoint: Setpoint) -> None: ...

    @abstractmethod
    async def let_go(self) -> None:
        """Hand the device back to its own control. Zero has just been written."""

    def _require(self, *names: str) -> None:
        """A busy device can blank a point or its scale factor for a while, and then it would be left unwritten."""
        for name in names:
            if not self.model.has(name):
                raise DeviceRefused(f"{self.model.id}.{name} reads as not implemented")

    async def _put(self, values: Mapping[str, float]) -> None:
        await self.model.write(values)
        await self.model.confirm(values)


class Setpoints(Control):
    """Model 704. The timer is always written, even as 0, since one left by an earlier controller would run on."""

    def __init__(self, chain: Chain, model: Model, in_watts: bool, section: SunSpecBatteryKeys) -> None:
        super().__init__(model, "WSetRvrtTms", section)
        self.sets_vars = model.has("VarSet") or model.has("VarSetPct")
        self._owns_vars = self.sets_vars and bool(section.max_var)
        self._chain = chain
        self._in_watts = in_watts

    async def write(self, setpoint: Setpoint) -> None:
        power_w, var = self._sign * setpoint.power_w, setpoint.reactive_var
        if self._in_watts:
            await self._set("WSet", WATTS, "", power_w)
        else:
            full_w = self._chain.number((702, "WMax"), (702, "WMaxRtg"), zero=False)
            await self._set("WSet", W_MAX_PCT, "Pct", _percent(power_w, full_w, "WMax or WMaxRtg"))
        # Until vars are asked for, the inverter keeps its own power factor or volt-var settings.
        if not (self._owns_vars and (var or "VarSet" in self._prepared or self.model.raw("VarSetEna") == ENABLED)):
            return
        if self.model.has("VarSet"):
            await self._set("VarSet", VARS, "", var)
        else:
            rating = "VarMaxInj" if var > 0 else "VarMaxAbs"
            full_var = self._chain.number((702, rating), (702, f"{rating}Rtg"), zero=False)
            await self._set("VarSet", VAR_MAX_PCT, "Pct", _percent(var, full_var, rating))

    async def let_go(self) -> None:
        for function in sorted(self._prepared, reverse=True):
            await self._put({f"{function}Ena": DISABLED})

    async def _set(self, function: str, mode: int, form: str, value: float) -> None:
        model, enable = self.model, {f"{function}Ena": ENABLED}
        self._require(f"{function}{form}")
        if function in self._prepared:
            # Enabling restarts the timer, so it waits until the value is known to hold.
            await self._put({f"{function}{form}": value})
            await model.write(enable)
            return
        if model.raw(f"{function}Ena") == ENABLED:
            # First, or the timer would keep an old value alive, and a change of mode would bring one to life.
            await self._put({f"{function}{form}": value})
        reversion = {f"{function}{form}Rvrt": 0, f"{function}EnaRvrt": ENABLED} if self._reversion_s else {}
        if not model.has(f"{function}{form}Rvrt") and reversion:
            reversion[f"{function}EnaRvrt"] = DISABLED  # with no value to revert to, it must let go instead
        await self._put({**reversion, f"{function}RvrtTms": self._reversion_s})
        if function == "VarSet":
            await self._put({"VarSetPri": REACTIVE_FIRST})
        await self._put({f"{function}Mod": mode, f"{function}{form}": value})
        await self._put(enable)
        self._prepared.add(function)


class RateLimits(Control):
    """Model 124. A negative limit forces the other direction, and the two limits together leave just one rate."""

    def __init__(self, model: Model, section: SunSpecBatteryKeys) -> None:
        super().__init__(model, "InOutWRte_RvrtTms", section)

    async def write(self, setpoint: Setpoint) -> None:
        self._require("OutWRte", "InWRte")
        rate_pct = _percent(self._sign * setpoint.power_w, self.model.number("WChaMax"), "WChaMax")
        rates = {"OutWRte": rate_pct, "InWRte": -rate_pct}
        if not self._prepared:
            if self.model.raw("StorCtl_Mod"):
                await self._put(rates)  # first, or the timer would keep the old rates alive
            # A time window left by an earlier controller would put off every command, a stop too.
            window = {"InOutWRte_WinTms": 0} if self.model.raw("InOutWRte_WinTms") else {}
            await self._put({**window, "InOutWRte_RvrtTms": self._reversion_s})
        if rate_pct < 0 and self.model.raw("ChaGriSet") != FROM_GRID:
            await self._put({"ChaGriSet": FROM_GRID})
        await self._put(rates)
        await self.model.write({"StorCtl_Mod": BOTH_RATES})
        if not self._prepared:
            await self.model.confirm(["StorCtl_Mod"])
            self._prepared.add("rates")

    async def let_go(self) -> None:
        """Leave it at zero until its own timer runs out. Handed back at once, it would start to follow the load."""


def choose_control(chain: Chain, section: SunSpecBatteryKeys) -> Control | None:
    wanted = section.control
    if model := chain.first(704):
        if wanted in ("auto", "watts") and model.has("WSet"):
            return Setpoints(chain, model, True, section)
        if wanted in ("auto", "percent") and model.has("WSetPct"):
            return Setpoints(chain, model, False, section)
    model = chain.first(124)
    if wanted in ("auto", "storage") and model and all(map(model.has, ("StorCtl_Mod", "OutWRte", "InWRte"))):
        return RateLimits(model, section)
    return None
