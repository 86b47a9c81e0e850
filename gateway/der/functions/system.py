"""Settings that several modes and measurements share."""

from gateway.der.signals import setting

IEC, IEEE = 1, 2
setting("grid.reference_voltage_v", "V", "Reference voltage", lambda site: site.nominal_voltage_v, minimum=0)
setting(
    "grid.nominal_frequency_hz",
    "Hz",
    "Nominal frequency",
    lambda site: site.nominal_frequency_hz,
    minimum=0,
    maximum=70,
)
setting(
    "system.power_factor_sign",
    "",
    "Power factor sign convention",
    IEC,
    choices={IEC: "IEC: the sign of active power", IEEE: "IEEE: positive when leading"},
)
setting("system.capacity_in_wh", "", "Report capacities in Wh, not Ah", False)
