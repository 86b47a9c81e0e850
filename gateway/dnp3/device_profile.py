"""The DNP3 Device Profile (XML, schema 2.12). py1815 writes the frame of it, and what differs here is put right."""

from collections.abc import Iterable
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any, cast
from xml.etree.ElementTree import Element, SubElement

from py1815.profile import device_profile, model
from py1815.session import SessionFacts

from gateway.dnp3 import implementation_table
from gateway.dnp3.attributes import PRODUCT
from gateway.dnp3.controls import STATUS_OF
from gateway.dnp3.events import Form
from gateway.dnp3.image import usual_fields
from gateway.dnp3.objects import EVENT_GROUP, FRAGMENT_BYTES, STATIC_GROUP, variation_with
from gateway.dnp3.outstation import Outstation
from gateway.dnp3.profile import BINARY_KINDS, VENDOR_START, Point
from gateway.dnp3.section import Dnp3Section, MasterSection
from gateway.dnp3.session.event_blocks import variation_for
from gateway.dnp3.session.responses import MOST_EVENT_FRAGMENTS

_IN = {"": device_profile.NAMESPACE}

# py1815 fills these in for its own server. Each is optional, and `_additions` says in words what ours does.
_UNTRUE = (
    "multipleMasterConnections",
    "tcpKeepAliveTimer",
    "tcpConnectionEstablishment",
    "deviceTroubleBit",
    "configurationMethods",
    "countersFrozen",
    "analogDeadbandAssignments",
    "reportValueChangeCounterEvents",
)
_NUMBERS = ("none", "one", "two", "three", "four", "five", "six", "seven")
_DOUBLE_BIT_STATES = ("in transit", "off", "on", "indeterminate")
_ELEMENTS = {"AI": "analogInput", "AO": "analogOutput", "CTR": "counter"}


class _Served:
    """What py1815's generator asks of an outstation."""

    read_only = level2 = False

    def __init__(self, outstation: Outstation) -> None:
        self._points = outstation.points

    def served(self, kind: model.Kind) -> list[model.Point]:
        points = (point for point in self._points.map.served if point.kind == kind)
        frozen = self._points.map.points.keys()
        ordered = sorted(points, key=lambda point: point.position)
        return [_described(kind, point, f"F{point.name}" in frozen) for point in ordered]

    def event_class(self, kind: model.Kind, index: int) -> int:
        return self._points.map.points[f"{'FCTR' if kind is model.Kind.CTR else kind}{index}"].event_class

    def deadband(self, index: int) -> float:
        return self._points.deadband(self._points.map.points[f"AI{index}"])

    def default_variation(self, group: int) -> int:
        return 2 if group in (1, 10) else 1


def render_device_profile(outstation: Outstation, master: MasterSection) -> str:
    """As this master sees the outstation."""
    section, points = outstation.context.section, outstation.points
    sets_time = outstation.context.time.may_set(master)
    host, port = section.tcp_address or (None, None)
    identity = device_profile.Identity(
        vendor=PRODUCT,
        device=f"{PRODUCT} {outstation.name}",
        software_version=version(PRODUCT),
        author=PRODUCT,
        host=host,
        port=port or None,
    )
    session = cast(Any, SimpleNamespace(facts=_facts(outstation, master, sets_time)))
    root = device_profile.build(cast(Any, _Served(outstation)), session, identity, statuses=list(STATUS_OF.values()))
    untrue = [*_UNTRUE, *["timeSyncRequired"] * sets_time, *["connectionsSupported"] * bool(section.serial)]
    untrue += ["typeOfEndPoint"] * bool(section.udp or master.dial)
    additions = [*_additions(outstation, sets_time), *_channels(section, master)]
    _correct(root, untrue if host else [*untrue, "networkConfig"], additions)
    _replace_table(root, implementation_table.rows(points, master, sets_time))
    _add_double_bits(root, [point for point in points.map.served if point.kind == "DBI"])
    for kind in _ELEMENTS:
        own = {point.position: point for point in points.map.served if point.kind == kind}
        _describe_numbers(root, kind, own, master.analog_event_variation)
    return device_profile.render(root)


def _facts(outstation: Outstation, master: MasterSection, sets_time: bool) -> SessionFacts:
    section = outstation.context.section
    return SessionFacts(
        outstation_address=outstation.address,
        master_address=master.address,
        max_request=FRAGMENT_BYTES,
        max_response=FRAGMENT_BYTES,
        select_timeout=section.select_timeout_s,
        max_event_fragments=MOST_EVENT_FRAGMENTS,
        controls=True,
        freezes=True,
        time_write=sets_time,
        asks_for_time=sets_time,
        events=True,
        event_capacity=section.event_capacity,
        analog_latest_only=False,
        binary_event_variation=variation_for(Form(kind="BI"), 0, master.analog_event_variation),
        analog_event_variation=master.analog_event_variation,
        confirm_timeout=section.confirm_timeout_s,
        cold_restart=True,
        broadcast_controls=section.broadcast_controls,
        unsolicited=master.unsolicited != "never",
        unsolicited_confirm_timeout=section.unsolicited_timeout_s,
        unsolicited_retries=section.unsolicited_retries,
    )


def _described(kind: model.Kind, point: Point, frozen: bool) -> model.Point:
    analog = kind.is_analog
    states = [each.partition("=")[2] for each in point.values.split("; ")] if point.values else ["no", "yes"]
    return model.Point(
        kind,
        point.position,
        point.title,
        event_class=point.event_class,
        multiplier=point.multiplier if analog else None,
        minimum=point.low if analog else None,
        maximum=point.high if analog else None,
        units=point.unit,
        states=(states[0], states[1]) if point.kind in BINARY_KINDS else None,
        frozen=frozen,
    )


def _additions(outstation: Outstation, sets_time: bool) -> list[str]:
    section, points = outstation.context.section, outstation.points
    is_mesa = any(point.kind == "FCTR" for point in points.map.served) and not points.takes_floats
    has_vendor_points = is_mesa and any(point.function == "vendor" for point in points.map.served)
    return [
        points.profile + f", with vendor points from index {VENDOR_START}" * has_vendor_points,
        "32-bit analog outputs (g40v1, g41v1), and analog events with time",
        "Analog inputs and their events in single and double precision (g30v5, g30v6, g32v5 to g32v8)",
        "Device attributes (g0), which cannot be written",
        "Assign class and analog deadband writes (g34), for each master apart and until a restart; not for a guest",
        "Several masters on one port, each with its own role, events and selectors",
        f"A link status request after {section.keep_alive_s:g} s of silence on a network connection",
        "IIN1.5 in the maintenance state; IIN1.6 while the battery does not answer or settings cannot be stored",
        *["Counters freeze on request, and at the interval in AO20 and AO21, with events (g23v5)"] * is_mesa,
        *[f"The time is asked for every {section.time_sync_interval_s:g} s"] * sets_time,
    ]


def _channels(section: Dnp3Section, master: MasterSection) -> list[str]:
    return [
        *["Mutual TLS"] * (section.tls is not None),
        *[f"UDP on {section.udp}, answering to the sender's port"] * (section.udp is not None),
        *[f"It opens a TCP connection to the master at {master.dial}"] * (master.dial is not None),
        *(f"Serial port {each.port}: {each.baud} baud, parity {each.parity}" for each in section.serial),
    ]


def _correct(root: Element, untrue: list[str], additions: list[str]) -> None:
    for name in untrue:
        for parent in root.findall(f".//{name}/..", _IN):
            parent[:] = [child for child in parent if child is not parent.find(name, _IN)]
    for listed in root.findall(".//notableAdditions/*", _IN):
        listed.clear()
        for text in additions:
            _add(listed, "notableAddition", text)
    for output in ("binaryOutput", "analogOutput"):  # our class 0 holds the outputs' status
        for never in root.findall(f".//{output}Group//class0ResponseMode/*/never", _IN):
            never.tag = f"{{{device_profile.NAMESPACE}}}always"
        for included in root.findall(f".//{output}/includedInClass0Response", _IN):
            included.text = "always"


def _replace_table(root: Element, rows: Iterable[implementation_table.Row]) -> None:
    for table in root.findall(".//implementationTable/table", _IN):
        function_codes = table.findall("supportedFunctionCode", _IN)
        table.clear()
        for row in rows:
            entry = _add(table, "supportedVariation")
            for name, text in zip(("objectGroup", "variation", "description"), row, strict=False):
                _add(entry, name, text)
            for name, use in (("request", row.request), ("response", row.response)):
                if use is not None:
                    _add(part := _add(entry, name), "functionCode", int(use[0]))
                    for qualifier in use[1]:
                        _add(part, "qualifierCode", qualifier)
        table.extend(function_codes)


def _add_double_bits(root: Element, points: list[Point]) -> None:
    """py1815 does not know them. They follow the binary inputs."""
    database, lists = root.find(".//database", _IN), root.find(".//dataPointsList", _IN)
    if not points or database is None or lists is None:
        return
    settings = _add(_add(database, "doubleBitInputGroup"), "configuration")
    usual = {"defaultStaticVariation": "two", "defaultEventVariation": "two"}
    for name, choice in (usual | {"eventReportingMode": "allEvents", "class0ResponseMode": "always"}).items():
        setting = _add(settings, name)
        for side in ("capabilities", "currentValue"):
            _add(_add(setting, side), choice)
    listed = _add(lists, "doubleBitInputPoints")
    _add(_add(_add(listed, "configuration"), "pointListDefinition"), "fixed")
    entries = _add(listed, "dataPoints")
    for point in sorted(points, key=lambda each: each.position):
        entry = _add(entries, "doubleBitInput")
        facts = {"index": point.position, "name": point.title, "changeEventClass": _NUMBERS[point.event_class]}
        facts |= {"includedInClass0Response": "always"}
        for name, text in (facts | {f"nameState{n}": each for n, each in enumerate(_DOUBLE_BIT_STATES)}).items():
            _add(entry, name, text)
    for parent in (database, lists):
        added = parent[-1]
        parent.remove(added)
        parent.insert("}binaryInput" in parent[0].tag if len(parent) else 0, added)


def _describe_numbers(root: Element, kind: str, points: dict[int, Point], analog_variation: int) -> None:
    """What py1815 cannot say: a counter's own events, and variations that differ from point to point."""
    element, infix = _ELEMENTS[kind], "Counter" * (kind == "CTR")
    varied = any(point.format != "int32" for point in points.values())
    for entry in root.findall(f".//dataPoints/{element}", _IN):
        point = points[int(entry.findtext("index", "", _IN))]
        for own_class in entry.findall("counterEventClass", _IN):
            own_class.text = _NUMBERS[point.event_class]
        if point.format == "float":
            entry[:] = [child for child in entry if not child.tag.endswith("IntegerTransmittedValue")]
        if varied:
            variations = {"Static": variation_with(STATIC_GROUP[kind], usual_fields(point))}
            if kind in EVENT_GROUP:
                variations["Event"] = variation_for(Form(kind=kind, format=point.format), 0, analog_variation)
            named = 2 + (entry.find("description", _IN) is not None)
            for position, (name, variation) in enumerate(variations.items(), named):
                entry.insert(position, _add(Element(""), f"default{infix}{name}Variation", _NUMBERS[variation]))
    for name in ("Static", "Event") if varied else ():
        for side in root.findall(f".//{element}Group//default{infix}{name}Variation/*", _IN):
            side.clear()
            _add(side, "basedOnPointIndex")


def _add(parent: Element, name: str, text: object = None) -> Element:
    child = SubElement(parent, f"{{{device_profile.NAMESPACE}}}{name}")
    child.text = None if text is None else str(text)
    return child
