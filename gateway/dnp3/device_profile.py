"""The DNP3 Device Profile (XML, schema 2.12), written by py1815 from our rows and session options."""

from importlib.metadata import version
from typing import Any, cast
from xml.etree.ElementTree import Element, SubElement

from py1815.events import EventBuffers
from py1815.objects import AnalogEventVariation
from py1815.profile import device_profile, model
from py1815.session import Session

from gateway.dnp3.controls import STATUS_OF
from gateway.dnp3.outstation import Outstation
from gateway.dnp3.profile import BINARY_KINDS, Point
from gateway.dnp3.section import MasterSection

_IN = {"": device_profile.NAMESPACE}

# py1815 fills these in for its own server. Each is optional, and `_additions` says in words what ours does.
_UNTRUE = (
    "multipleMasterConnections",
    "tcpKeepAliveTimer",
    "tcpConnectionEstablishment",
    "deviceTroubleBit",
    "configurationMethods",
    "countersFrozen",
)


class _Served:
    """What py1815's generator asks of an outstation."""

    read_only = level2 = False

    def __init__(self, outstation: Outstation) -> None:
        self._points = outstation.points

    def served(self, kind: model.Kind) -> list[model.Point]:
        points = (point for point in self._points.map.served if point.kind == kind)
        return [_described(kind, point) for point in sorted(points, key=lambda point: point.position)]

    def event_class(self, kind: model.Kind, index: int) -> int:
        return self._points.map.points[f"{'FCTR' if kind is model.Kind.CTR else kind}{index}"].event_class

    def deadband(self, index: int) -> float:
        return self._points.deadband(self._points.map.points[f"AI{index}"])

    def default_variation(self, group: int) -> int:
        return 2 if group in (1, 10) else 1


def render_device_profile(outstation: Outstation, master: MasterSection) -> str:
    """As this master sees the outstation."""
    section, unused = outstation.context.section, cast(Any, object())
    sets_time = outstation.context.time.may_set(master)
    session = Session(
        unused,
        control_provider=unused,
        freeze_provider=unused,
        restart_handler=unused,
        time_sink=unused if sets_time else None,
        need_time=sets_time,
        events=EventBuffers(capacity=section.event_capacity),
        outstation_address=outstation.address,
        master_address=master.address,
        select_timeout=section.select_timeout_s,
        confirm_timeout=section.confirm_timeout_s,
        analog_event_variation=AnalogEventVariation(master.analog_event_variation),
        broadcast_controls=section.broadcast_controls,
        unsolicited=master.unsolicited != "never",
        unsolicited_confirm_timeout=section.unsolicited_timeout_s,
        unsolicited_retries=section.unsolicited_retries,
    )
    host, port = section.tcp_address or (None, None)
    identity = device_profile.Identity(
        vendor="bal-gateway",
        device=f"bal-gateway {outstation.name}",
        software_version=version("bal-gateway"),
        author="bal-gateway",
        host=host,
        port=port or None,
    )
    root = device_profile.build(cast(Any, _Served(outstation)), session, identity, statuses=list(STATUS_OF.values()))
    untrue = [*_UNTRUE, *["timeSyncRequired"] * sets_time, *["connectionsSupported"] * bool(section.serial)]
    _correct(root, untrue if host else [*untrue, "networkConfig"], _additions(outstation, sets_time))
    return device_profile.render(root)


def _described(kind: model.Kind, point: Point) -> model.Point:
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
        frozen=kind is model.Kind.CTR,
    )


def _additions(outstation: Outstation, sets_time: bool) -> list[str]:
    section = outstation.context.section
    return [
        f"{outstation.points.profile}, with vendor points from index 50000",
        "32-bit analog outputs (g40v1, g41v1), analog events with time, and frozen counter events (g23v5)",
        "Several masters on one port, each with its own role, events and selectors",
        f"A link status request after {section.keep_alive_s:g} s of silence on a TCP connection",
        "IIN1.5 in the maintenance state; IIN1.6 while the battery does not answer or settings cannot be stored",
        "Counters freeze on request, and at the interval in AO20 and AO21",
        *[f"The time is asked for every {section.time_sync_interval_s:g} s"] * sets_time,
        *["Mutual TLS"] * (section.tls is not None),
        *(f"Serial port {each.port}: {each.baud} baud, parity {each.parity}" for each in section.serial),
    ]


def _correct(root: Element, untrue: list[str], additions: list[str]) -> None:
    for name in untrue:
        for parent in root.findall(f".//{name}/..", _IN):
            parent[:] = [child for child in parent if child is not parent.find(name, _IN)]
    for listed in root.findall(".//notableAdditions/*", _IN):
        listed.clear()
        for text in additions:
            SubElement(listed, f"{{{device_profile.NAMESPACE}}}notableAddition").text = text
    for output in ("binaryOutput", "analogOutput"):  # our class 0 holds the outputs' status
        for never in root.findall(f".//{output}Group//class0ResponseMode/*/never", _IN):
            never.tag = f"{{{device_profile.NAMESPACE}}}always"
        for included in root.findall(f".//{output}/includedInClass0Response", _IN):
            included.text = "always"
    for table in root.findall(".//implementationTable/table", _IN):
        table[:] = [row for row in table if not _is_float_command(row)]


def _is_float_command(row: Element) -> bool:
    return row.findtext("objectGroup", None, _IN) == "41" and row.findtext("variation", None, _IN) in ("3", "4")
