"""Connected masters and clients, and their decoded traffic."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response
from typing_extensions import TypedDict

from gateway.base.errors import nearest
from gateway.der.basics.refusal import Cause, Refusal
from gateway.web.context import Web
from gateway.web.encoding import Json, attachment, json_list, paced
from gateway.web.parameters import Caller, Face, object_of
from gateway.web.ports import Message, Peer, ProtocolFace, Unserved

router = APIRouter(tags=["commissioning"])


ListedPeer: Any = object_of("ListedPeer", Peer)
ListedUnserved: Any = object_of("ListedUnserved", Unserved)
ListedMessage: Any = object_of("ListedMessage", Message, data=str)


class Connections(TypedDict):
    protocol: str
    title: str
    peers: list[ListedPeer]
    unserved: list[ListedUnserved]


class Capture(Response):
    media_type = "application/vnd.tcpdump.pcap"


def _face(web: Web, protocol: str) -> ProtocolFace:
    if protocol not in web.views.protocols:
        raise Refusal(
            Cause.UNKNOWN, f"'{protocol[:60]}' is not served here; {nearest(protocol[:60], web.views.protocols)}"
        )
    return web.views.protocols[protocol]


@router.get("/connections", response_model=list[Connections])
async def list_connections(web: Face) -> Json:
    return Json(
        [
            {
                "protocol": name,
                "title": face.title,
                "peers": [peer._asdict() async for peer in paced(face.peers())],
                "unserved": [each._asdict() for each in face.unserved()],
            }
            for name, face in web.views.protocols.items()
        ]
    )


@router.get("/connections/{protocol}/traffic", response_model=list[ListedMessage])
async def read_traffic(
    protocol: str,
    web: Face,
    after: Annotated[int, Query(ge=-1, description="The last number seen")] = -1,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Json:
    """The newest messages, oldest first. `data` is in hex."""
    messages = _face(web, protocol).traffic(after, limit)
    return await json_list(message._asdict() | {"data": message.data.hex(" ")} for message in messages)


@router.get("/connections/{protocol}/capture.pcap", response_class=Capture)
async def download_capture(protocol: str, web: Face, caller: Caller) -> Capture:
    """The recent traffic, for Wireshark."""
    web.require_staff(caller, "capture")
    if (capture := _face(web, protocol).capture()) is None:
        raise Refusal(Cause.NOT_SUPPORTED, f"{protocol} keeps no capture; record one with tcpdump")
    return Capture(capture, headers=attachment(f"{protocol}.pcap"))
