"""The DNP3 outstations, and what the console shows of them."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from gateway.base.errors import BadInput
from gateway.der.plant import SITE, Plant
from gateway.dnp3 import traffic
from gateway.dnp3.section import Dnp3Section
from gateway.dnp3.server import Dnp3Server, MasterStatus
from gateway.dnp3.stations import battery_stations
from gateway.runtime.site import Site
from gateway.web.ports import Message, Peer, Point, Unserved

if TYPE_CHECKING:
    from gateway.dnp3.point_list import ListedPoint

_SUMMARY_CHARS = 120
_BATTERIES_SHOWN = 8


def build(site: Site, section: Dnp3Section) -> None:
    stations = list(battery_stations(section, site.plant))
    if section.point_lists:
        from gateway.runtime.faces.point_lists import list_station

        stations += (list_station(site, section, name) for name in section.point_lists)
    try:
        server = Dnp3Server(section, stations, site.plant, partial(site.endpoints.__setitem__, "dnp3"))
    except BadInput as error:
        raise site.config.error(("dnp3", "outstations"), error.problem) from None
    for name in section.points:
        if not any(name in server.outstations[address].points.map.points for address in section.outstations.values()):
            raise site.config.error(("dnp3", "points", name), f"no outstation has {name}; see `export points`")
    if site.config.site.time_source != "dnp3":
        for position, master in enumerate(section.masters):
            if master.sets_time:
                problem = "the host sets the time; remove this, or set `time_source: dnp3` under `site`"
                raise site.config.error(("dnp3", "masters", position, "sets_time"), problem)
    elif not any(map(server.time.may_set, section.masters)):
        raise site.config.error(
            ("dnp3",), "`site.time_source` is dnp3, but no master may set it; give one `sets_time: true`"
        )
    site.services["dnp3"], site.views.protocols["dnp3"] = server, Dnp3View(server, site.plant)
    if section.tcp_address is not None:
        site.listens_on["dnp3", "listen"] = section.tcp_address


class Dnp3View:
    title = "DNP3"

    def __init__(self, server: Dnp3Server, plant: Plant) -> None:
        self._server, self._plant = server, plant

    def points(self, battery: str) -> Sequence[Point]:
        """The points that stand for one signal each. The curve and schedule editing points do not, and are left out."""
        listed = [_shown(point) for point in self._server.points(battery) if self._is_one_signal(point)]
        for name in self._server.section.point_lists:
            points = [point for point in self._server.points(name) if self._is_one_signal(point) or _is_own(point)]
            # The points of a meter or of the site show with each battery of their list.
            batteries = {point.source for point in points} & self._plant.ders.keys() or {next(iter(self._plant.ders))}
            if battery in batteries:
                own = (point for point in points if point.source == battery or point.source not in batteries)
                listed += (_shown(point, in_list=True) for point in own)
        return listed

    def _is_one_signal(self, point: "ListedPoint") -> bool:
        return point.supported and point.signal in self._plant.unit(point.source or SITE).signals

    def peers(self) -> Sequence[Peer]:
        """One for each master on each connection, however many outstations it talks to."""
        grouped: dict[tuple[str, int], list[MasterStatus]] = {}
        for status in self._server.masters():
            if status.peer is not None:
                grouped.setdefault((status.peer, status.address), []).append(status)
        return [
            Peer(
                name=each[0].name,
                address=peer,
                role=each[0].role,
                connected_s=min(status.connected_s or 0.0 for status in each),
                detail=_detail(each),
            )
            for (peer, _), each in grouped.items()
        ]

    def unserved(self) -> list[Unserved]:
        return [Unserved(address, why) for address, why in self._server.unserved()]

    def traffic(self, after: int, limit: int) -> Iterable[Message]:
        return map(_message, list(self._server.traffic.recent(after=after))[-limit:])

    def capture(self) -> bytes:
        return self._server.traffic.recent_as_pcap()


def _is_own(point: "ListedPoint") -> bool:
    """A list's heartbeat or constant, which is signed off under the point's own name."""
    return point.signal.startswith(("@", "="))


def _shown(point: "ListedPoint", in_list: bool = False) -> Point:
    """A sign-off holds for as long as the address and the detail stay the same."""
    facts = {"outstation": point.outstation, "multiplier": point.multiplier, "class": point.event_class}
    details = [f"{name} {value:{'.12g' if in_list else 'g'}}" for name, value in facts.items() if value is not None]
    if in_list:
        details += filter(None, (point.format, "inverted" * point.inverted, point.also and f"also {point.also}"))
    if _is_own(point):
        details.append(point.signal)
    return Point(
        unit=point.source or SITE,
        signal=f"{point.battery}.{point.point}" if _is_own(point) else point.signal,
        address=f"{point.battery}:{point.point}" if in_list else point.point,
        detail=", ".join(details),
        title=point.name,
    )


def _message(kept: traffic.Message) -> Message:
    text, data = kept.text, kept.content if isinstance(kept.content, bytes) else b""
    return Message(
        number=kept.serial,
        utc_s=kept.utc_s,
        peer=kept.peer,
        inbound=kept.direction != "out",
        summary=text if len(text) <= _SUMMARY_CHARS or not data else f"{text[:_SUMMARY_CHARS]}...",
        detail=text,
        data=data,
        note=kept.direction == "note",
    )


def _detail(statuses: Sequence[MasterStatus]) -> str:
    names = ", ".join(status.battery for status in statuses[:_BATTERIES_SHOWN])
    more = f" and {len(statuses) - _BATTERIES_SHOWN} more" if len(statuses) > _BATTERIES_SHOWN else ""
    lost = ", and some were lost" if any(status.events_lost for status in statuses) else ""
    waiting = sum(status.events_waiting for status in statuses)
    return f"link address {statuses[0].address} to {names}{more}; events waiting: {waiting}{lost}"
