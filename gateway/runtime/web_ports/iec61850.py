"""What the console shows of the IEC 61850 face."""

from gateway.base.section import Address
from gateway.iec61850.face import Iec61850Face
from gateway.iec61850.model.objects import DataObject
from gateway.runtime.site import Site
from gateway.web.ports import Message, Peer, Point


class Iec61850View:
    title = "IEC 61850"

    def __init__(self, face: Iec61850Face) -> None:
        self._face = face

    def points(self, battery: str) -> list[Point]:
        found = self._face.layout.objects_by_signal(battery)
        return [Point(battery, signal, reference, _detail(each)) for signal, reference, each in found]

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

    def traffic(self, after: int, limit: int) -> list[Message]:
        return [
            Message(each.number, each.utc_s, str(Address(*each.peer[:2])), each.inbound, *each.words(), each.pdu)
            for each in self._face.traffic.after(after)[::-1][:limit][::-1]
        ]

    def capture(self) -> None:
        return None


def _detail(data_object: DataObject) -> str:
    model, unit = data_object.type.control_model, data_object.binding.unit
    return ", ".join(filter(None, (data_object.type.cdc, unit, model.name.lower() if model else "")))


def provide(site: Site) -> Iec61850View:
    face = site.services["iec61850"]
    assert isinstance(face, Iec61850Face)
    return Iec61850View(face)
