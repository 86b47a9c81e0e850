"""A SunSpec battery's alarms, cells and temperatures, in the BAL's terms."""

from gateway.bal.detail import Detail, Fault
from gateway.bal.meter import MeterReading
from gateway.drivers.modbus.sunspec.definitions import INVERTER_MODELS
from gateway.drivers.modbus.sunspec.models import Chain

_INVERTER_FAULTS = {
    "GROUND_FAULT": Fault.INVERTER_GROUND_FAULT,
    "DC_OVER_VOLT": Fault.INVERTER_DC_OVER_VOLTAGE,
    "AC_DISCONNECT": Fault.INVERTER_AC_DISCONNECT_WARNING,
    "DC_DISCONNECT": Fault.INVERTER_DC_DISCONNECT_WARNING,
    "GRID_DISCONNECT": Fault.INVERTER_GRID_DISCONNECT_WARNING,
    "CABINET_OPEN": Fault.INVERTER_CABINET_OPEN_WARNING,
    "MANUAL_SHUTDOWN": Fault.INVERTER_MANUAL_SHUTDOWN_WARNING,
    "OVER_TEMP": Fault.INVERTER_OVER_TEMPERATURE,
    "OVER_FREQUENCY": Fault.INVERTER_OVER_FREQUENCY,
    "UNDER_FREQUENCY": Fault.INVERTER_UNDER_FREQUENCY,
    "AC_OVER_VOLT": Fault.INVERTER_AC_OVER_VOLTAGE,
    "AC_UNDER_VOLT": Fault.INVERTER_AC_UNDER_VOLTAGE,
    "BLOWN_STRING_FUSE": Fault.INVERTER_BLOWN_FUSE,
    "UNDER_TEMP": Fault.INVERTER_UNDER_TEMPERATURE,
    "MEMORY_LOSS": Fault.INVERTER_MEMORY_LOSS,
    "HW_TEST_FAILURE": Fault.INVERTER_HARDWARE_TEST_FAILURE,
    "MANUFACTURER_ALRM": Fault.INVERTER_OTHER_ALARM,
}
_BATTERY_FAULTS = {
    "COMMUNICATION_ERROR": Fault.COMMUNICATION_ERROR,
    "OVER_TEMP_ALARM": Fault.OVER_TEMPERATURE,
    "OVER_TEMP_WARNING": Fault.OVER_TEMPERATURE_WARNING,
    "UNDER_TEMP_ALARM": Fault.UNDER_TEMPERATURE,
    "UNDER_TEMP_WARNING": Fault.UNDER_TEMPERATURE_WARNING,
    "OVER_CHARGE_CURRENT_ALARM": Fault.OVER_CHARGE_CURRENT,
    "OVER_CHARGE_CURRENT_WARNING": Fault.OVER_CHARGE_CURRENT_WARNING,
    "OVER_DISCHARGE_CURRENT_ALARM": Fault.OVER_DISCHARGE_CURRENT,
    "OVER_DISCHARGE_CURRENT_WARNING": Fault.OVER_DISCHARGE_CURRENT_WARNING,
    "OVER_VOLT_ALARM": Fault.OVER_VOLTAGE,
    "OVER_VOLT_WARNING": Fault.OVER_VOLTAGE_WARNING,
    "UNDER_VOLT_ALARM": Fault.UNDER_VOLTAGE,
    "UNDER_VOLT_WARNING": Fault.UNDER_VOLTAGE_WARNING,
    "UNDER_SOC_MIN_ALARM": Fault.UNDER_SOC,
    "UNDER_SOC_MIN_WARNING": Fault.UNDER_SOC_WARNING,
    "OVER_SOC_MAX_ALARM": Fault.OVER_SOC,
    "OVER_SOC_MAX_WARNING": Fault.OVER_SOC_WARNING,
    "VOLTAGE_IMBALANCE_WARNING": Fault.VOLTAGE_IMBALANCE_WARNING,
    "TEMPERATURE_IMBALANCE_ALARM": Fault.TEMPERATURE_IMBALANCE,
    "TEMPERATURE_IMBALANCE_WARNING": Fault.TEMPERATURE_IMBALANCE_WARNING,
    "CONTACTOR_ERROR": Fault.CONTACTOR_FAILURE,
    "FAN_ERROR": Fault.FAN_ERROR,
    "GROUND_FAULT": Fault.GROUND_FAULT,
    "OPEN_DOOR_ERROR": Fault.DOOR_OPEN,
    "CURRENT_IMBALANCE_WARNING": Fault.CURRENT_IMBALANCE_WARNING,
    "OTHER_ALARM": Fault.OTHER_ALARM,
    "OTHER_WARNING": Fault.OTHER_WARNING,
    "CONFIGURATION_ALARM": Fault.CONFIGURATION_ERROR,
    "CONFIGURATION_WARNING": Fault.CONFIGURATION_WARNING,
}
_BATTERY_MODELS = (802, 803, 804, 805)

# States in which the battery gives no power: model, point, symbol, and the fault that it is shown as.
_OUT_OF_SERVICE = (
    (701, "InvSt", "FAULT", Fault.INVERTER_OTHER_ALARM),
    *((model_id, "St", "FAULT", Fault.INVERTER_OTHER_ALARM) for model_id in INVERTER_MODELS if model_id != 701),
    (703, "ES", "DISABLED", Fault.INVERTER_MANUAL_SHUTDOWN_WARNING),
    (713, "Sta", "ERROR", Fault.OTHER_ALARM),
    (802, "State", "FAULT", Fault.OTHER_ALARM),
)
_STATES = (*_OUT_OF_SERVICE, (713, "Sta", "WARNING", Fault.OTHER_WARNING))
_SHOWN_STATES = {
    "inverter_state": (701, "InvSt"),
    "grid_connection": (701, "ConnSt"),
    "enter_service": (703, "ES"),
    "control_source": (715, "LocRemCtl"),
    "battery_state": (802, "State"),
}
_SHOWN_NUMBERS = {
    "ambient_c": [(701, "TmpAmb")],
    "cabinet_c": [(model_id, "TmpCab") for model_id in INVERTER_MODELS],
    "heat_sink_c": [(model_id, "TmpSnk") for model_id in INVERTER_MODELS],
    "transformer_c": [(model_id, "TmpTrns") for model_id in INVERTER_MODELS],
    "min_voltage_v": [(802, "VMin")],
    "max_voltage_v": [(802, "VMax")],
    "connected_strings": [(803, "NStrCon")],
}
_IDENTITY = {"manufacturer": "Mn", "model": "Md", "firmware": "Vr", "serial_number": "SN"}


def is_out_of_service(chain: Chain) -> bool:
    return any(chain.symbol(model_id, name) == symbol for model_id, name, symbol, _ in _OUT_OF_SERVICE)


def is_in_local_control(chain: Chain) -> bool:
    return "LOCAL" in (chain.symbol(715, "LocRemCtl"), chain.symbol(802, "LocRemCtl"))


def battery_detail(chain: Chain, ac: MeterReading | None) -> Detail:
    conditions: list[tuple[Fault, bool]] = []
    cells_v: list[float] = []
    temperatures_c: list[float] = []
    for model in chain.models:
        if model.id in INVERTER_MODELS:
            flags, faults = model.flags("Alrm") | model.flags("Evt1"), _INVERTER_FAULTS
        elif model.id in _BATTERY_MODELS:
            flags, faults = model.flags("Evt1") | model.flags("StrEvt1"), _BATTERY_FAULTS
            cells_v += model.numbers("CellV") or model.numbers("CellVMin", "CellVMax", "StrCellVMin", "StrCellVMax")
            temperatures_c += model.numbers("CellTmp") or model.numbers(
                "ModTmpMin", "ModTmpMax", "CellTmpMin", "CellTmpMax"
            )
        else:
            continue
        conditions += [(faults[symbol], is_set) for symbol, is_set in flags.items() if symbol in faults]
    for model_id, name, symbol, fault in _STATES:
        if (state := chain.symbol(model_id, name)) is not None:
            conditions.append((fault, state == symbol))
    extra: dict[str, float | str] = {
        key: number for key, points in _SHOWN_NUMBERS.items() if (number := chain.number(*points)) is not None
    }
    extra |= {key: state.lower() for key, point in _SHOWN_STATES.items() if (state := chain.symbol(*point))}
    if common := chain.first(1):
        extra |= {key: text for key, name in _IDENTITY.items() if (text := common.text(name))}
    cycles = chain.number((802, "NCyc"))
    return Detail(
        faults=frozenset(fault for fault, present in conditions if present),
        watched=frozenset(fault for fault, _ in conditions),
        cell_voltages_v=tuple(cells_v),
        temperatures_c=tuple(temperatures_c),
        health_pct=chain.number((713, "SoH"), (802, "SoH")),
        cycles=None if cycles is None else int(cycles),
        ac=ac,
        extra=extra,
        local_control=is_in_local_control(chain),
    )
