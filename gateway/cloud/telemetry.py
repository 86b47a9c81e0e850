"""Readings as rows of the data platform's tables, in kW, kvar, kVA and kWh."""

import json
import math
from collections.abc import Mapping
from uuid import NAMESPACE_URL, UUID, uuid5

from gateway.bal.meter import MeterReading
from gateway.base.utc import utc_text
from gateway.der.plant import Plant

BATTERY_TABLE, METER_TABLE = "mg_bess_readings", "mg_meter_readings"
_SAME_READING_S = 0.01
Values = Mapping[str, float | None]


def default_device_id(site_name: str, name: str) -> UUID:
    return uuid5(NAMESPACE_URL, f"bal-gateway:{site_name}/{name}")


class Telemetry:
    def __init__(self, plant: Plant, device_ids: Mapping[str, UUID]) -> None:
        self._plant, self._device_ids = plant, device_ids
        self._taken_at_s: dict[str, float] = {}

    def take(self) -> list[tuple[str, str]]:
        """A table and a JSON object for each device's newest reading, unless that is stale or was taken before."""
        plant, readings = self._plant, list[tuple[str, str, float, Values]]()
        for name, der in plant.ders.items():
            status = der.battery.status
            if not status.stale and (self._device_ids or der.battery.owner is None):
                values = {"soe": status.energy_wh / 1000, "target_power": der.decision.power_w / 1000}
                readings.append((BATTERY_TABLE, name, status.measured_to_s, values))
        for meter in plant.meters:
            if meter.fresh is not None:
                utc_s = plant.now.utc_s - plant.now.monotonic_s + meter.fresh.at_s
                readings.append((METER_TABLE, meter.name, utc_s, _meter_values(meter.fresh)))
        return [(reading[0], row) for reading in readings if (row := self._row(*reading[1:]))]

    def _row(self, name: str, utc_s: float, values: Values) -> str | None:
        device_id = self._device_ids.get(name) if self._device_ids else default_device_id(self._plant.rules.name, name)
        if device_id is None or abs(utc_s - self._taken_at_s.get(name, 0.0)) < _SAME_READING_S:
            return None
        self._taken_at_s[name], time = utc_s, utc_text(utc_s, "milliseconds")
        figures = {key: None if v is None or not math.isfinite(v) else round(v, 4) for key, v in values.items()}
        keys = {"id": str(uuid5(device_id, time)), "device_id": str(device_id), "time": time}
        return json.dumps(keys | figures, separators=(",", ":"))


def _meter_values(reading: MeterReading) -> Values:
    """Always the same keys: PostgREST requires that of the rows of one request."""
    power_w, apparent_va = reading.power_w, reading.apparent_va
    if apparent_va is None and power_w is not None and reading.reactive_var is not None:
        apparent_va = math.hypot(power_w, reading.reactive_var)
    currents_a = [current_a for current_a in reading.phase_current_a if current_a is not None]
    in_base_units = {
        "power_total_active": power_w,
        "power_total_reactive": reading.reactive_var,
        "power_total_apparent": apparent_va,
        "energy_imported_active": reading.imported_wh,
        "energy_exported_active": reading.exported_wh,
        **{f"power_phase_{phase}_active": w for phase, w in zip("abc", reading.phase_power_w, strict=True)},
    }
    return {
        "frequency": reading.frequency_hz,
        "voltage_line_average": reading.voltage_v,
        **{f"current_phase_{phase}": a for phase, a in zip("abc", reading.phase_current_a, strict=True)},
        "current_phase_average": sum(currents_a) / len(currents_a) if currents_a else None,
        "power_factor_total": power_w / apparent_va if power_w is not None and apparent_va else None,
        **{key: None if value is None else value / 1000 for key, value in in_base_units.items()},
    }
