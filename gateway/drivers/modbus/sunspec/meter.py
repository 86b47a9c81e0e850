"""AC measurements from SunSpec's meter and inverter models."""

import math
from collections.abc import Iterable

from gateway.bal.meter import MeterReading, Phases
from gateway.drivers.errors import DeviceError
from gateway.drivers.hardware import Hardware, RawValue
from gateway.drivers.modbus.meter import inverted
from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS, METER_MODELS
from gateway.drivers.modbus.sunspec.models import Chain, Model
from gateway.drivers.modbus.unit import ModbusUnit

_PHASES = (("A", "L1"), ("B", "L2"), ("C", "L3"))
_LINES = (("AB", "L1L2"), ("BC", "L2L3"), ("CA", "L3L1"))


def _phases(model: Model, *patterns: str, suffixes: tuple[tuple[str, str], ...] = _PHASES) -> Phases:
    """In `patterns`, {0} is the older models' name for a phase, and {1} that of model 701."""
    a, b, c = (model.number(*(pattern.format(*suffix) for pattern in patterns)) for suffix in suffixes)
    return a, b, c


def _mean(phases: Phases) -> float | None:
    known = [value for value in phases if value is not None]
    return sum(known) / len(known) if known else None


def _mean_voltage_v(model: Model, phase_v: Phases, line_v: Phases) -> float | None:
    """Line to line, unless there is only one phase."""
    if model.id == 701:
        to_line = {"SINGLE_PHASE": 1, "SPLIT_PHASE": 2}.get(model.symbol("ACType") or "", math.sqrt(3))
    else:
        to_line = {1: 1, 2: 2}.get(model.id % 10, math.sqrt(3))  # 101 and 201 have one phase, 102 and 202 a split one
    between_lines_v = model.number("PPV", "LLV") or _mean(line_v)
    to_neutral_v = model.number("PhV", "LNV") or (phase_v[0] if to_line in (1, 2) else _mean(phase_v))
    if to_neutral_v is None or (between_lines_v and to_line != 1):
        return between_lines_v
    return to_neutral_v * to_line


def measurements(model: Model, at_s: float) -> MeterReading:
    """Signs are the model's own: an inverter's power is positive when it generates."""
    phase_v = _phases(model, "PhVph{0}", "V{1}")
    line_v = _phases(model, "PPVph{0}", "PhVph{0}", "V{1}", suffixes=_LINES)
    return MeterReading(
        at_s=at_s,
        power_w=model.number("W"),
        reactive_var=model.number("VAR", "VAr", "Var"),
        voltage_v=_mean_voltage_v(model, phase_v, line_v),
        frequency_hz=model.number("Hz"),
        apparent_va=model.number("VA"),
        phase_power_w=_phases(model, "Wph{0}", "W{1}"),
        phase_reactive_var=_phases(model, "VARph{0}", "Var{1}"),
        phase_voltage_v=phase_v,
        phase_current_a=_phases(model, "Aph{0}", "A{1}"),
        line_voltage_v=line_v,
        imported_wh=model.number("TotWhImp", "TotWhInj", "WH"),
        exported_wh=model.number("TotWhExp", "TotWhAbs"),
    )


class SunSpecMeter(Hardware[MeterReading]):
    _model: Model

    def __init__(self, unit: ModbusUnit, base_address: int | None, model_id: int | None, invert: bool) -> None:
        self._chain = Chain(unit, base_address)
        self._model_ids = (model_id,) if model_id else (*METER_MODELS, *INVERTER_MODELS)
        self._invert = invert

    async def open(self) -> None:
        await self._chain.discover((1, *self._model_ids))
        if (model := self._chain.first(*self._model_ids)) is None:
            raise DeviceError(f"{self._chain.unit} has no such meter model; its models are {self._chain.ids}")
        self._model = model

    async def close(self) -> None:
        await self._chain.unit.close()

    async def read(self, at_s: float) -> MeterReading:
        await self._model.refresh()
        reading = measurements(self._model, at_s)
        generates = self._model.id in INVERTER_MODELS
        return inverted(reading) if generates != self._invert else reading

    async def inspect(self) -> Iterable[RawValue]:
        if common := self._chain.first(1):
            await common.refresh()
        return self._chain.raw_values()
