"""The DataTypeTemplates section. A type's id ends in a digest of its content, so that merged files cannot clash."""

import zlib
from itertools import groupby
from typing import Any

from gateway.iec61850.model.classes import COMMAND_TYPES, TRIGGERS
from gateway.iec61850.model.datatypes import DataType, Kind
from gateway.iec61850.model.objects import Attribute, AttributeOrigin, DataObject, Node, ObjectType
from gateway.iec61850.scl.markup import element, value_element

_SECTIONS = ("LNodeType", "DOType", "DAType", "EnumType")
_MMS_NAMESPACE = element("ProtNs", "IEC 61850-8-1:2003", type="8-MMS")
_CLASSES_BEFORE_B4 = {"ORS": "VSS", "TCS": "INS"}
"""The 2007B schema has a closed list of classes that lacks these two. Their attributes stay as they are served."""


class Templates:
    def __init__(self, before_b4: bool) -> None:
        self._renamed = _CLASSES_BEFORE_B4 if before_b4 else {}
        self._sections: dict[str, dict[str, list[str]]] = {section: {} for section in _SECTIONS}
        self._nodes: dict[Node, str] = {}
        self._objects: dict[tuple[ObjectType, bool], str] = {}

    def lines(self) -> list[str]:
        types = (lines for section in self._sections.values() for _, lines in sorted(section.items()))
        return element("DataTypeTemplates", (line for lines in types for line in lines))

    def node_type(self, node: Node) -> str:
        if node not in self._nodes:
            lines = []
            for name, parts in groupby(node.objects, lambda each: each.name.partition(".")[0]):
                first, *rest = parts
                type_id = self._group_type([first, *rest]) if first.group else self._object_type(first)
                lines += element("DO", name=name, type=type_id, desc=None if first.group else first.description or None)
            self._nodes[node] = self._add("LNodeType", node.node_class, lines, lnClass=node.node_class)
        return self._nodes[node]

    def _add(self, section: str, label: str, lines: list[str], **attributes: object) -> str:
        type_id = f"BAL_{label}_{zlib.crc32(''.join(lines).encode()):08x}"
        self._sections[section][type_id] = element(section, lines, id=type_id, **attributes)
        return type_id

    def _group_type(self, parts: list[DataObject]) -> str:
        lines = [element("SDO", name=part.name.partition(".")[2], type=self._object_type(part))[0] for part in parts]
        return self._add("DOType", parts[0].group, lines, cdc=parts[0].group)

    def _object_type(self, data_object: DataObject) -> str:
        key = data_object.type, data_object.writable
        if key not in self._objects:
            cdc = data_object.type.cdc
            lines = [line for each in data_object.type.attributes for line in self._attribute(each, key[1])]
            self._objects[key] = self._add("DOType", cdc, lines, cdc=self._renamed.get(cdc, cdc))
        return self._objects[key]

    def _attribute(self, attribute: Attribute, writable: bool) -> list[str]:
        configures = attribute.constraint in ("SP", "CF", "DC", "EX")
        settable = attribute.origin is AttributeOrigin.KEPT or (writable and attribute.constraint == "SP")
        return self._member(
            "DA",
            attribute.name,
            attribute.type,
            attribute.initial
            if configures and attribute.origin in (AttributeOrigin.FIXED, AttributeOrigin.KEPT)
            else None,
            fc=attribute.constraint,
            **{name: True for name, bit in TRIGGERS.items() if attribute.triggers & bit},
            valKind="RO" if configures and not settable else None,
        )

    def _member(self, tag: str, name: str, data_type: DataType, value: Any, /, **attributes: object) -> list[str]:
        count = data_type.size if data_type.kind is Kind.ARRAY else None
        data_type = data_type.element if count else data_type
        if data_type.kind is Kind.STRUCTURE:
            type_id = self._structure_type(data_type, value)
            return element(tag, name=name, bType="Struct", type=type_id, count=count, **attributes)
        content = _MMS_NAMESPACE if name == "SBO" else [] if value is None else value_element(data_type, value)
        if data_type.literals is None:
            return element(tag, content, name=name, bType=data_type.name, **attributes)
        literals = [element("EnumVal", text, ord=ordinal)[0] for ordinal, text in sorted(data_type.literals.items())]
        type_id = self._add("EnumType", data_type.name, literals)
        return element(tag, content, name=name, bType="Enum", type=type_id, **attributes)

    def _structure_type(self, data_type: DataType, value: Any) -> str:
        members = ((*each, None) for each in data_type.members) if value is None else data_type.split(value)
        lines = [line for member in members for line in self._member("BDA", *member)]
        return self._add("DAType", data_type.name, lines + (_MMS_NAMESPACE if data_type.name in COMMAND_TYPES else []))
