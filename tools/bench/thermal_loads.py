"""Seeded ensembles of household loads, no two alike, and a stand-in for a regulation signal."""

import random

from gateway.thermal.devices import HOURS_PER_DAY, WATER_KWH_PER_L_K, LoadKind, ThermalLoad


def air_conditioners(count: int, seed: int = 7) -> list[ThermalLoad]:
    """Central units on a 32 C day, in houses with time constants of 2 to 6 hours."""
    between = random.Random(seed).uniform
    devices = []
    for index in range(count):
        setpoint_c, band_k = between(21, 24), between(0.8, 1.2)
        device = ThermalLoad(
            name=f"ac{index + 1}",
            kind=LoadKind.AIR_CONDITIONER,
            power_kw=between(4, 7.2),
            cop=2.5,
            resistance_k_per_kw=between(1.5, 2.5),
            capacitance_kwh_per_k=between(1.5, 2.5),
            setpoint_c=setpoint_c,
            band_k=band_k,
            ambient_c=32,
            initial_c=setpoint_c + band_k * between(-0.5, 0.5),
        )
        devices.append(device)
    return devices


def water_heaters(count: int, seed: int = 8) -> list[ThermalLoad]:
    """Tanks of 150 to 230 litres that each give about 200 litres a day."""
    between = random.Random(seed).uniform
    devices = []
    for index in range(count):
        setpoint_c, band_k = between(49, 55), between(4, 6)
        device = ThermalLoad(
            name=f"tank{index + 1}",
            kind=LoadKind.WATER_HEATER,
            power_kw=between(4, 5),
            cop=1,
            resistance_k_per_kw=between(400, 700),
            capacitance_kwh_per_k=between(150, 230) * WATER_KWH_PER_L_K,
            setpoint_c=setpoint_c,
            band_k=band_k,
            ambient_c=20,
            initial_c=setpoint_c + band_k * between(-0.5, 0.5),
            draw_l_per_h=(between(6, 11),) * HOURS_PER_DAY,
        )
        devices.append(device)
    return devices


def wandering_signal(samples: int, step_s: float, seed: int) -> list[float]:
    """Between -1 and 1, and on one side for some ten minutes at a time."""
    noise, memory = random.Random(seed), 1 - step_s / 600
    value, values = 0.0, []
    for _ in range(samples):
        value = memory * value + noise.gauss(0, 0.6 * (1 - memory**2) ** 0.5)
        values.append(min(max(value, -1.0), 1.0))
    return values
