"""What the console shows of the IEC 61850 face."""

from collections.abc import Iterable

from gateway.base.section import Address
from gateway.der.plant import SITE
from gateway.der.signals.holders import is_of_the_site
from gateway.iec61850.face import Iec61850Face
from gateway.iec61850.mms.traffic import Note, Passage
from gateway.iec61850.model.objects import DataObject
from gateway.runtime.site import Site
from gateway.web.ports import Message, Peer, Point, Unserved

_REFUSAL_LISTED_S = 300


class Iec61850View:
    title = "IEC 61850"

    def __init__(self, face: Iec61850Face) -> None:
        self._face = face

    def points(self, battery: str) -> list[Point]:
        found = self._face.layout.objects_by_signal(battery)
        return [
            Point(
                SITE if is_of_the_site(signal) else battery,
                signal,
                reference,
                _detail(each),
                each.description,
                _force_caveat(each, signal),
            )
            for signal, reference, each in found
        ]

    def peers(self) -> list[Peer]:
        return [
            Peer(
                each.name,
                each.address,
                each.role,
                each.connected_s,
                f"{'TLS, ' if each.tls else ''}{each.requests} requests, {len(each.reports)} report blocks enabled",
            )
            for each in self._face.clients()
        ]

    def unserved(self) -> list[Unserved]:
        """A refused client is disconnected, so these are the latest reasons, one for each host."""
        since_s = self._face.layout.plant.clock.utc_s() - _REFUSAL_LISTED_S
        latest = {note.address.rpartition(":")[0]: note for note in self._face.traffic.notes if note.utc_s > since_s}
        return [Unserved(note.address, note.text) for note in latest.values()]

    def traffic(self, after: int, limit: int) -> Iterable[Message]:
        traffic = self._face.traffic
        kept: list[Passage | Note] = [*traffic.after(after), *(note for note in traffic.notes if note.number > after)]
        return map(_message, sorted(kept, key=lambda each: each.number)[-limit:])

    def capture(self) -> None:
        return None


def _message(kept: Passage | Note) -> Message:
    if isinstance(kept, Note):
        return Message(kept.number, kept.utc_s, kept.address, inbound=True, summary=kept.text, note=True)
    return Message(kept.number, kept.utc_s, str(Address(*kept.peer[:2])), kept.inbound, *kept.words(), kept.pdu)


def _force_caveat(data_object: DataObject, signal: str) -> str:
    if not data_object.binding.shows_forced(signal):
        return "cannot show a forced value"
    return "" if "q" in data_object.type.by_name else "shows a forced value without a flag, as it has no quality"


def _detail(data_object: DataObject) -> str:
    model, unit = data_object.type.control_model, data_object.binding.unit
    return ", ".join(filter(None, (data_object.type.cdc, unit, model.name.lower() if model else "")))


def provide(site: Site) -> Iec61850View:
    face = site.services["iec61850"]
    assert isinstance(face, Iec61850Face)
    return Iec61850View(face)
