"""Makes each battery's model from the tables in `models/iec61850`. Batteries that can do the same share one model."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from gateway.base.errors import nearest
from gateway.der.catalog import SIGNALS
from gateway.der.der import Der
from gateway.iec61850.bindings import curves, plain, states
from gateway.iec61850.bindings.binding import Binding
from gateway.iec61850.model.classes import CONTROLS, SETTINGS, UNITS, Row, object_type, read_table
from gateway.iec61850.model.datatypes import ControlModel, Option, Trigger
from gateway.iec61850.model.objects import BlockPlan, DataObject, DataSetPlan, DeviceModel, Member, Node
from gateway.iec61850.scl.export import PRODUCT

__all__ = ["Catalogue", "curves", "plain", "states"]  # importing the views registers them

CORE_NAMESPACE = "IEC 61850-7-4:2007B"
OWN_NAMESPACE = "bal-gateway:2026A"
EDITION_1, AC_MEASUREMENT, DISCHARGE_CURVE = FEATURES = "edition1", "ac_measurement", "discharge_curve"
"""What a row can need besides a signal."""

_TRIGGERS = Trigger.DATA_CHANGE | Trigger.QUALITY_CHANGE | Trigger.INTEGRITY | Trigger.INTERROGATION
_OPTIONS = Option.SEQUENCE_NUMBER | Option.TIME | Option.REASON | Option.DATA_SET | Option.REVISION


class Catalogue:
    def __init__(self, version: str, control_model: str, control_models: Mapping[str, str]) -> None:
        self._version = version
        self._control_model, self._control_models = control_model, control_models
        self._rows = _rows_by_node()
        needs = {need for node, objects in self._rows for row in (node, *objects) for need in _needs(row)}
        tests = {need: SIGNALS[need].supported for need in sorted(needs) if need not in FEATURES}
        self._tests: list[Callable[[Der], bool]] = list(dict.fromkeys(filter(None, tests.values())))
        self._models: dict[tuple[Any, ...], DeviceModel] = {}
        self._nodes: dict[tuple[str, ...], Node] = {}

    def unknown_controls(self) -> Iterator[tuple[str, str]]:
        """Each key of `control_models` that names no control, and a remedy."""
        if self._control_models:
            rows = ((_name(node), row) for node, objects in self._rows for row in objects)
            known = [
                f"{node}.{row['object']}" for node, row in rows if row["class"] in CONTROLS and _binding(row).targets
            ]
            for name in self._control_models.keys() - set(known):
                meant = {each.lower(): each for each in known}
                close = nearest(name, meant).split("'")
                yield name, f"did you mean '{meant[close[1]]}'?" if len(close) > 1 else "write it as in DWGC1.WSpt"

    def model_of(self, der: Der, features: frozenset[str]) -> DeviceModel:
        key = (features, *[test(der) for test in self._tests])
        if key not in self._models:

            def is_served(row: Row) -> bool:
                return all(need in features if need in FEATURES else der.supports(need) for need in _needs(row))

            nodes = tuple(self._node(node, [*filter(is_served, rows)]) for node, rows in self._rows if is_served(node))
            model = _with_reports(nodes)
            self._models[key] = next((each for each in self._models.values() if each.nodes == nodes), model)
        return self._models[key]

    def _node(self, node: Row, rows: list[Row]) -> Node:
        key = (_name(node), *(row["object"] for row in rows))
        if key not in self._nodes:
            objects = tuple(self._object(node, row) for row in rows)
            self._nodes[key] = Node(node["prefix"], node["class"], node["instance"], node["description"], objects)
        return self._nodes[key]

    def _object(self, node: Row, row: Row) -> DataObject:
        binding, node_name = _binding(row), _name(node)
        group, _, cdc = row["class"].rpartition(".")
        writable = bool(binding.targets) and (cdc in CONTROLS or cdc in SETTINGS)
        control_model = ControlModel.STATUS_ONLY
        if writable and cdc in CONTROLS:
            chosen = self._control_models.get(f"{node_name}.{row['object']}", self._control_model)
            control_model = ControlModel[chosen.upper()]
        given: dict[str, Any] = {"dataNs": OWN_NAMESPACE} if row["extension"] else {}
        if binding.unit in UNITS:
            given["units"] = UNITS[binding.unit]
        if cdc in ("LPL", "DPL"):
            given |= {"vendor": PRODUCT, "swRev": self._version, "model": PRODUCT, "d": node["description"]}
            given |= {"ldNs": CORE_NAMESPACE} if node["class"] == "LLN0" else {}
            given |= {"lnNs": node["namespace"]} if node["namespace"] else {}
        description = row["description"] or (SIGNALS[row["signal"]].description if row["signal"] else "")
        return DataObject(
            node_name,
            row["object"],
            object_type(cdc, row["enum"], control_model, **given),
            binding,
            binding.signals,
            writable,
            nameplate=binding.nameplate and (cdc in SETTINGS or cdc in ("LPL", "DPL")),
            group=group,
            description=description + (f" ({binding.unit})" if binding.unit and binding.unit not in UNITS else ""),
        )


def _name(node: Row) -> str:
    return node["prefix"] + node["class"] + node["instance"]


def _needs(row: Row) -> list[str]:
    return [need for need in (row["needs"], row.get("signal")) if need]


def _binding(row: Row) -> Binding:
    name, *arguments = row["view"].split() or [""]
    return Binding.views[name](row["signal"], *arguments)


@cache
def _rows_by_node() -> list[tuple[Row, list[Row]]]:
    """A node has the objects of each of its `parts`. In them, `{}` stands for the node's `subject`.

    A later row replaces an earlier one of the same name. A row for a setting that this subject lacks is left out.
    """
    parts = defaultdict(list)
    for row in read_table("objects.csv"):
        parts[row["part"]].append(row)
    found = []
    for node in read_table("nodes.csv"):
        rows = {}
        for row in (row for part in node["parts"].split() for row in parts[part]):
            filled = row | {column: row[column].replace("{}", node["subject"]) for column in ("signal", "view")}
            if "{}" not in row["signal"] or filled["signal"] in SIGNALS:
                rows[row["object"]] = filled
        found.append((node, list(rows.values())))
    return found


def _with_reports(nodes: tuple[Node, ...]) -> DeviceModel:
    """A set's confRev is its revision in the table, plus a weight for each of its nodes that this battery lacks.

    So no two sets of the same name and different members have the same confRev.
    """
    served = {each.reference for node in nodes for each in node.objects}
    data_sets, blocks = [], []
    for row in read_table("data_sets.csv"):
        members, absent_nodes, listed_nodes = [], set(), []
        for reference, constraint in (each.split(":") for each in row["members"].split()):
            node, _, name = reference.partition(".")
            listed_nodes.append(node)
            if reference in served:
                members.append(Member(f"{node}${constraint}${name.replace('.', '$')}"))
            else:
                absent_nodes.add(node)
        if members:
            weights = (100 << at for at, node in enumerate(dict.fromkeys(listed_nodes)) if node in absent_nodes)
            revision, name = int(row["revision"]) + sum(weights), row["name"]
            data_sets.append(DataSetPlan("LLN0", name, tuple(members), row["description"]))
            blocks.append(
                BlockPlan(
                    "LLN0", f"urcb{name}", False, name, revision, _TRIGGERS, _OPTIONS, instances=int(row["urcbs"])
                )
            )
            options = _OPTIONS | Option.ENTRY_ID | Option.OVERFLOW
            blocks.append(
                BlockPlan("LLN0", f"brcb{name}", True, name, revision, _TRIGGERS, options, instances=int(row["brcbs"]))
            )
    return DeviceModel(nodes, tuple(data_sets), tuple(block for block in blocks if block.instances))
