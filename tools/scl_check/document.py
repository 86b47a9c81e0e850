"""An SCL file, with each logical node's types and instance values worked out into one tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lxml import etree

Element = etree._Element


def parse(source: Path | bytes) -> Element:
    """The root, with namespaces taken off the tags."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    root = etree.fromstring(source if isinstance(source, bytes) else source.read_bytes(), parser)
    for element in root.iter(etree.Element):
        element.tag = etree.QName(element).localname
    return root


@dataclass
class Item:
    """A logical node, a data object or an attribute. `kind` is its lnClass, its cdc or its bType."""

    name: str
    kind: str
    declaration: Element
    constraint: str = ""
    count: int = 0
    text: str | None = None
    literals: dict[str, int] = field(default_factory=dict)
    children: dict[str, "Item"] = field(default_factory=dict)
    has_own_values: bool = False
    faults: list[str] = field(default_factory=list)

    def find(self, dotted: str) -> "Item | None":
        item: Item | None = self
        for name in filter(None, dotted.split(".")):
            item = item.children.get(name.partition("(")[0]) if item else None
        return item

    def under(self, constraint: str) -> bool:
        """Whether it is, or holds, an attribute of this functional constraint."""
        return self.constraint == constraint or any(child.under(constraint) for child in self.children.values())


class Document:
    def __init__(self, source: Path | bytes) -> None:
        self.root = parse(source)
        self._types = {(each.tag, each.get("id")): each for each in self.root.iterfind("DataTypeTemplates/*")}

    def devices(self) -> Iterator[tuple[str, Element]]:
        for ied in self.root.iterfind("IED"):
            for device in ied.iterfind(".//LDevice"):
                yield device.get("ldName") or f"{ied.get('name')}{device.get('inst')}", device

    def nodes(self, device: Element) -> dict[str, Item]:
        nodes = [self._node(each) for each in device if each.tag in ("LN0", "LN")]
        return {node.name: node for node in nodes}

    def _node(self, element: Element) -> Item:
        node_class = element.get("lnClass", "")
        node = Item(f"{element.get('prefix', '')}{node_class}{element.get('inst', '')}", node_class, element)
        self._fill(node, self._type("LNodeType", element.get("lnType")))
        node.faults += _take_values(node, element)
        return node

    def _type(self, section: str, type_id: str | None) -> Element:
        if (section, type_id) not in self._types:
            raise LookupError(f"there is no {section} {type_id}")
        return self._types[section, type_id]

    def _fill(self, parent: Item, template: Element) -> None:
        for member in template:
            name, type_id = member.get("name", ""), member.get("type")
            if member.tag in ("DO", "SDO"):
                object_type = self._type("DOType", type_id)
                item = parent.children[name] = Item(name, object_type.get("cdc", ""), member)
                self._fill(item, object_type)
            elif member.tag in ("DA", "BDA"):
                constraint, count = member.get("fc", parent.constraint), member.get("count", "0")
                item = Item(name, member.get("bType", ""), member, constraint, int(count) if count.isdecimal() else 1)
                item.text, parent.children[name] = member.findtext("Val"), item
                if item.kind == "Struct":
                    self._fill(item, self._type("DAType", type_id))
                elif item.kind == "Enum":
                    item.literals = {
                        each.text or "": int(each.get("ord", "")) for each in self._type("EnumType", type_id)
                    }


def _take_values(item: Item, instance: Element) -> Iterator[str]:
    for each in instance:
        if each.tag in ("DOI", "SDI", "DAI") and each.get("ix") is None:
            if (child := item.children.get(each.get("name", ""))) is None:
                yield f": there is a value for {each.get('name')}, which the type lacks"
                continue
            child.text, child.has_own_values = each.findtext("Val", child.text), True
            yield from _take_values(child, each)


def block_names(control: Element) -> list[str]:
    """The names under which a ReportControl is served."""
    enabled = control.find("RptEnabled")
    count = 1 if enabled is None else int(enabled.get("max", "1"))
    name = control.get("name", "")
    return [f"{name}{number:02}" for number in range(1, count + 1)] if control.get("indexed") != "false" else [name]


def member_path(member: Element) -> tuple[str, str]:
    """An FCDA's logical node, and the dotted path within it."""
    node = "".join(member.get(part, "") for part in ("prefix", "lnClass", "lnInst"))
    return node, ".".join(filter(None, (member.get("doName"), member.get("daName"))))
