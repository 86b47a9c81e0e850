"""Writes XML as lines of text, so that the same model always gives the same bytes."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from gateway.iec61850.model.datatypes import DataType, Kind, Option, Trigger

NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
TRIGGER_NAMES = {
    "dchg": Trigger.DATA_CHANGE,
    "qchg": Trigger.QUALITY_CHANGE,
    "dupd": Trigger.DATA_UPDATE,
    "period": Trigger.INTEGRITY,
    "gi": Trigger.INTERROGATION,
}
OPTION_NAMES = {
    "seqNum": Option.SEQUENCE_NUMBER,
    "timeStamp": Option.TIME,
    "dataSet": Option.DATA_SET,
    "reasonCode": Option.REASON,
    "dataRef": Option.REFERENCE,
    "entryID": Option.ENTRY_ID,
    "configRef": Option.REVISION,
    "bufOvfl": Option.OVERFLOW,
}

_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"})
_NOT_TEXT = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def _escaped(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return _NOT_TEXT.sub(" ", text).translate(_ESCAPES)


def start_tag(tag: str, /, **attributes: object) -> str:
    """An attribute that is None is left out."""
    written = "".join(f' {name}="{_escaped(value)}"' for name, value in attributes.items() if value is not None)
    return f"<{tag}{written}>"


def element(tag: str, content: Iterable[str] | str = (), /, **attributes: object) -> list[str]:
    """`content` is text, or the lines of the children."""
    start = start_tag(tag, **attributes)
    if isinstance(content, str):
        return [f"{start}{_escaped(content)}</{tag}>"]
    children = ["  " + line for line in content]
    return [start, *children, f"</{tag}>"] if children else [start[:-1] + "/>"]


def value_element(data_type: DataType, value: Any) -> list[str]:
    if data_type.literals is not None:
        return element("Val", literal) if (literal := data_type.literals[value]) else []  # "no multiplier" has no text
    if data_type.kind is Kind.FLOAT:
        return element("Val", format(Decimal(f"{value:.7g}"), "f"))
    if data_type.kind is Kind.BOOLEAN:
        return element("Val", "true" if value else "false")
    return element("Val", value if isinstance(value, str) else str(round(value)))
