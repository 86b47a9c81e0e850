"""The IEC's namespace definitions (NSD files) for edition 2.1 and for 7-420 edition 2."""

from collections.abc import Mapping
from pathlib import Path

from tools.scl_check.document import Element, parse

CORE, DER = "IEC 61850-7-4:2007B", "IEC 61850-7-420:2019A"
_FILES = ("7-2_2007B5", "7-3_2007B5", "7-4_2007B5", "7-420_2019A4", "8-1_2003A2")


class Namespaces:
    def __init__(self, folder: Path) -> None:
        roots = {name: parse(folder / f"IEC_61850-{name}.nsd") for name in _FILES}
        self._named: dict[tuple[str, str], Element] = {}
        self.der_classes = set[str]()
        """The node classes that 7-420 defines, as opposed to extends."""
        for file, root in roots.items():
            for each in root.iter("LNClass", "AbstractLNClass", "CDC", "Enumeration", "ConstructedAttribute"):
                if each.get("isExtension") != "true" and each.get("variant", "SP") == "SP":
                    self._named[str(each.tag).removeprefix("Abstract"), each.get("name", "")] = each
                    if file.startswith("7-420") and each.tag == "LNClass":
                        self.der_classes.add(each.get("name", ""))
        for each in roots["8-1_2003A2"].iter("ServiceConstructedAttribute"):
            self._named["ConstructedAttribute", each.get("name", "")] = each
        self._services = {each.get("cdc"): each for each in roots["8-1_2003A2"].iter("ServiceCDC")}

    def objects(self, node_class: str) -> list[tuple[str, Element]] | None:
        """Each data object of a class, inherited ones too, with the name of the class that defines it."""
        definition = self._named.get(("LNClass", node_class))
        if definition is None:
            return None
        inherited = self.objects(definition.get("base", "")) or []
        return inherited + [(node_class, each) for each in definition.iterfind("DataObject")]

    def attributes(self, cdc: str) -> list[Element] | None:
        definition = self._named.get(("CDC", cdc))
        return None if definition is None else [each for each in definition if each.tag != "ServiceParameter"]

    def control_attributes(self, cdc: str) -> list[Element]:
        return list(self._services.get(cdc, ()))

    def members(self, structure: str) -> list[Element]:
        return list(self._named["ConstructedAttribute", structure])

    def literals(self, enumeration: str) -> dict[str, int]:
        definition = self._named.get(("Enumeration", enumeration))
        if definition is None:
            return {}
        own = {each.get("name", ""): int(each.get("literalVal", "")) for each in definition}
        return self.literals(definition.get("inheritedFrom", "")) | own


def standard_name(name: str, definitions: Mapping[str, Element]) -> str | None:
    """An object that may occur many times takes a number after its name."""
    for candidate, numbered in ((name, False), (name.rstrip("0123456789"), True)):
        if candidate in definitions and numbered == ("multi" in definitions[candidate].get("presCond", "")):
            return None if numbered and candidate == name else candidate
    return None
