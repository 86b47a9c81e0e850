"""The model of one air conditioner or water heater."""

from dataclasses import dataclass
from enum import StrEnum

WATER_KWH_PER_L_K = 4.186 / 3600
HOURS_PER_DAY = 24


class LoadKind(StrEnum):
    AIR_CONDITIONER = "air_conditioner"
    WATER_HEATER = "water_heater"


@dataclass(frozen=True, slots=True)
class ThermalLoad:
    """A first-order thermal load that is either fully on or off.

    C dT/dt = (ambient - T) / R + draw * c_water * (inlet - T) +/- cop * power * on
    """

    name: str
    kind: LoadKind
    power_kw: float
    cop: float
    resistance_k_per_kw: float
    capacitance_kwh_per_k: float
    setpoint_c: float
    band_k: float
    ambient_c: float
    initial_c: float
    initially_on: bool | None = None
    """None: as many devices start on as their duty cycles suggest."""
    inlet_c: float = 15.0
    draw_l_per_h: tuple[float, ...] = (0.0,) * HOURS_PER_DAY
    min_switch_s: float = 0.0
    link: tuple[tuple[str, str | float], ...] = ()
    """Where a real device is: the Modbus keys in which it differs from the rest."""
    line: int | None = None

    @property
    def heating_sign(self) -> int:
        """Which way running moves the temperature."""
        return 1 if self.kind is LoadKind.WATER_HEATER else -1

    @property
    def empty_c(self) -> float:
        """The edge of the band at which the thermostat switches on."""
        return self.setpoint_c - self.heating_sign * self.band_k / 2

    @property
    def band_kwh(self) -> float:
        """The electrical energy that takes the device from one edge of its band to the other."""
        return self.band_k * self.capacitance_kwh_per_k / self.cop

    def loss_kw_per_k(self, hour: int) -> float:
        return 1 / self.resistance_k_per_kw + self.draw_l_per_h[hour] * WATER_KWH_PER_L_K

    def resting_c(self, hour: int) -> float:
        """Where the temperature settles with the device off."""
        through_walls = self.ambient_c / self.resistance_k_per_kw
        with_water = self.inlet_c * self.draw_l_per_h[hour] * WATER_KWH_PER_L_K
        return (through_walls + with_water) / self.loss_kw_per_k(hour)

    def holding_kw(self, hour: int) -> float:
        """The mean power that the thermostat draws."""
        heat_kw = self.heating_sign * (self.setpoint_c - self.resting_c(hour)) * self.loss_kw_per_k(hour)
        return min(max(heat_kw / self.cop, 0.0), self.power_kw)
