"""Builds the type of a data object from the common data classes in `classes.csv` and the literals in `enums.csv`."""

import csv
from collections import defaultdict
from functools import cache
from importlib.resources import files
from typing import Any

from gateway.iec61850.model.datatypes import BASIC, ControlModel, DataType, Trigger, array, enumeration, structure
from gateway.iec61850.model.objects import OPERATE_TIMEOUT_S, SELECT_TIMEOUT_S, Attribute, AttributeOrigin, ObjectType

CURVE_POINTS = 100
CONTROLS = frozenset({"SPC", "DPC", "INC", "ENC", "APC"})
SETTINGS = frozenset({"SPG", "ING", "ENG", "VSG", "ORG", "TSG", "ASG", "CSG"})
TRIGGERS = {"dchg": Trigger.DATA_CHANGE, "qchg": Trigger.QUALITY_CHANGE, "dupd": Trigger.DATA_UPDATE}
COMMAND_TYPES = ("SBOw", "Oper", "Cancel")

# SIUnit and multiplier. IEC 61850 has neither ampere-hours nor per cent, so objects in those have no `units`.
UNITS = {
    "s": (4, 0),
    "ms": (4, -3),
    "A": (5, 0),
    "degC": (23, 0),
    "V": (29, 0),
    "Hz": (33, 0),
    "W": (38, 0),
    "VA": (61, 0),
    "var": (63, 0),
    "Wh": (72, 0),
    "%/s": (87, 0),
}
NO_UNIT = (1, 0)

Row = dict[str, str]


def read_table(name: str) -> list[Row]:
    return list(csv.DictReader((files("gateway.models") / "iec61850" / name).read_text("utf-8").splitlines()))


@cache
def _rows_by_class() -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in read_table("classes.csv"):
        for name in row["classes"].split():
            rows[name].append(row)
    return dict(rows)


@cache
def _enumerations() -> dict[str, DataType]:
    literals: dict[str, dict[int, str]] = defaultdict(dict)
    for row in read_table("enums.csv"):
        literals[row["enum"]][int(row["ordinal"])] = row["literal"]
    return {name: enumeration(name, each) for name, each in literals.items()}


@cache
def data_type(name: str) -> DataType:
    if name == "Points":
        return array(data_type("Point"), CURVE_POINTS)
    if known := BASIC.get(name) or _enumerations().get(name):
        return known
    return structure(name, {row["attribute"]: data_type(row["type"]) for row in _rows_by_class()[name]})


@cache
def _command_type(service: str, value: DataType) -> DataType:
    """IEC 61850-8-1 annex E. Clients fill it by position, so the order is part of the protocol."""
    members = {
        "ctlVal": value,
        "origin": data_type("Originator"),
        "ctlNum": BASIC["INT8U"],
        "T": BASIC["Timestamp"],
        "Test": BASIC["BOOLEAN"],
    }
    return structure(service, members if service == "Cancel" else members | {"Check": BASIC["Check"]})


@cache
def object_type(
    cdc: str, enum: str = "", control_model: ControlModel = ControlModel.STATUS_ONLY, **given: Any
) -> ObjectType:
    """`given` holds the values of fixed attributes, such as `units` or `lnNs`."""
    presets = given | {
        "ctlModel": int(control_model),
        "sboTimeout": SELECT_TIMEOUT_S * 1000,
        "operTimeout": OPERATE_TIMEOUT_S * 1000,
        "maxPts": CURVE_POINTS,
    }
    conditions = {
        "": True,
        "control": control_model is not ControlModel.STATUS_ONLY,
        "sbo": control_model.selects,
        "sbo_normal": control_model is ControlModel.SBO_NORMAL,
        "sbo_enhanced": control_model is ControlModel.SBO_ENHANCED,
        "enhanced": control_model.terminates,
        "ldNs": "ldNs" in given,
    }
    rows = {row["attribute"]: row for row in _rows_by_class()[cdc]}

    def type_of(row: Row) -> DataType:
        if row["type"] in COMMAND_TYPES:
            return _command_type(row["type"], type_of(rows["ctlVal"]))
        return data_type(enum if row["type"] == "Enum" else row["type"])

    attributes = tuple(
        Attribute(
            name=name,
            type=type_of(row),
            constraint=row["constraint"],
            triggers=sum(TRIGGERS[trigger] for trigger in row["triggers"].split()),
            origin=AttributeOrigin(row["origin"]),
            preset=presets.get(name),
        )
        for name, row in rows.items()
        if row["constraint"] and (name in given if row["when"] == "given" else conditions[row["when"]])
    )
    return ObjectType(cdc, attributes, control_model)
