"""What the web face needs from the rest of the gateway. `gateway.runtime` provides it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from typing_extensions import TypedDict

from gateway.der.basics.roles import Origin

if TYPE_CHECKING:
    from gateway.offers.service import OfferService

Key = Literal["batteries", "partitions"]
Record = dict[str, Any]


class Point(NamedTuple):
    """Where one signal appears on a protocol."""

    unit: str
    """The battery or the meter that holds the signal."""
    signal: str
    """For a point that carries none, such as a heartbeat, a name that no signal has."""
    address: str
    """Such as "AI537" or "GWbank/ZBAT1.Amp"."""
    detail: str = ""
    """All else that the far end must agree on, such as the link address and the multiplier."""
    title: str = ""
    """What the protocol's own point list calls it."""
    force_caveat: str = ""
    """How it falls short of showing a forced value with a flag. Empty if it does not."""


class Peer(NamedTuple):
    """A master or a client that is connected now."""

    name: str
    address: str
    role: str
    connected_s: float
    """UTC."""
    detail: str = ""


class Unserved(NamedTuple):
    """Someone who has reached the port, but gets no service."""

    address: str
    why: str


class Message(NamedTuple):
    number: int
    """Rises by one with each message."""
    utc_s: float
    peer: str
    inbound: bool
    summary: str
    detail: str = ""
    """The decoded content, in lines."""
    data: bytes = b""
    note: bool = False
    """It is the gateway's own explanation, and never crossed the wire."""


class ProtocolFace(Protocol):
    title: str

    def points(self, battery: str) -> Sequence[Point]:
        """Empty if the battery is not served. It must work on a site that has not been started."""

    def peers(self) -> Sequence[Peer]: ...

    def unserved(self) -> Sequence[Unserved]: ...

    def traffic(self, after: int, limit: int) -> Iterable[Message]:
        """The newest `limit` messages with a number above `after`, oldest first. Each is decoded as it is taken."""

    def capture(self) -> bytes | None:
        """The recent traffic as a pcap file, or None where the face cannot make one."""


class Retest(NamedTuple):
    signal: str
    """A star stands for all of the battery's points."""
    addresses: list[str]
    why: str


class Preview(NamedTuple):
    """What a changed site file would do."""

    warnings: list[str]
    changed_keys: list[str]
    added: list[str]
    removed: list[str]
    retest: Mapping[str, Sequence[Retest]]
    """By battery."""


class LastApply(TypedDict):
    """The latest change of the site file, and how it went."""

    state: Literal["applying", "applied", "failed"]
    action: str
    sha256: str
    by: str
    utc_s: float
    message: str


class SiteFileEditor(Protocol):
    """The site file. All but `running`, `basis` and the last three may block, and so run on a thread."""

    def running(self) -> str:
        """The text that the gateway was started from."""

    def on_disk(self) -> str: ...

    def previous(self) -> str | None:
        """The text before the last change."""

    def redacted(self) -> str:
        """The running file, without comments or secrets."""

    def scrubber(self) -> Callable[[str], str]:
        """A function that takes the site file's secrets out of a text."""

    def warnings(self) -> list[str]: ...

    def point_lists(self) -> dict[str, str]:
        """The DNP3 point lists that the gateway was started from, as CSV, by name."""

    def basis(self, unit: str) -> str:
        """A digest of all in the site file that a battery's or a meter's values depend on."""

    def check(self, text: str) -> list[str]:
        """The keys that differ from the running file. Raises BadInput."""

    def preview(self, text: str) -> Preview:
        """Raises BadInput."""

    def prepare(self, text: str) -> None:
        """Make this the file that `restart` starts from. Raises GatewayError if it could not be saved afterwards."""

    def last_apply(self) -> LastApply | None: ...

    def record_apply(self, begun: LastApply) -> None:
        """The next start adds the result."""

    def restart(self) -> None: ...


class StrategyChange(NamedTuple):
    battery: str
    strategy: str
    utc_s: float
    starts: bool
    """Otherwise its window ends."""


class Strategies(Protocol):
    def changes(self, now_s: float) -> Sequence[StrategyChange]:
        """The next opening or closing of each strategy's window."""


class Topology(Protocol):
    def describe(self) -> dict[str, Any]: ...

    def change(
        self, key: Key, name: str, entry: dict[str, Any] | None, origin: Origin, confirm: bool, dry_run: bool
    ) -> list[str]: ...


class Fleet(Protocol):
    """On the head-end, and on each of its sites."""

    def overview(self) -> Mapping[str, object]: ...


class HeadEnd(Protocol):
    def sites(self) -> list[Record]: ...

    def site(self, name: str) -> Record: ...

    def dispatches(self) -> list[Record]: ...

    async def dispatch(self, identifier: str) -> Record: ...

    async def history(self, site: str, from_s: float, to_s: float, limit: int) -> list[Record]: ...


@dataclass
class Views:
    """The optional parts of a site, as the web face sees them. Each part's builder puts its own here."""

    protocols: dict[str, ProtocolFace] = field(default_factory=dict)
    """By the key of the face's section."""
    strategies: Strategies | None = None
    offers: "OfferService | None" = None
    fleet: Fleet | None = None
    head_end: HeadEnd | None = None
