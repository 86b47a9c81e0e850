"""Traffic as pcap. Every channel appears as plain TCP to port 20000, which Wireshark decodes without being told."""

from pathlib import Path

from py1815.master.capture import Capture, CaptureFile, Stream

from gateway.base.errors import GatewayError

MAX_FILE_BYTES = 20 * 2**20


class Recorder:
    def __init__(self, path: Path | None = None) -> None:
        """Without a path, the capture stays in memory. A full file becomes NAME.1.pcap."""
        try:
            self.capture = Capture() if path is None else CaptureFile(path, max_bytes=MAX_FILE_BYTES, keep=1)
        except OSError as error:
            raise GatewayError(f"cannot write the DNP3 capture {path}: {error.strerror}; change `capture`") from None
        self._streams: dict[str, Stream] = {}
        self._opened = 0

    def add(self, peer: str, utc_s: float, inbound: bool, data: bytes) -> None:
        self.capture.boundary()
        stream = self._streams.get(peer)
        if stream is None:
            self._opened += 1
            host, _, port = peer.rpartition(":")
            over_ipv4 = host.replace(".", "").isdigit() and port.isdigit()
            client = (host, int(port)) if over_ipv4 else ("127.0.0.1", 50000 + self._opened % 10000)
            stream = self._streams[peer] = self.capture.stream(client=client)
            stream.open(utc_s)
        (stream.sent if inbound else stream.received)(data, utc_s)

    def forget(self, peer: str) -> None:
        self._streams.pop(peer, None)

    def close(self) -> None:
        if isinstance(self.capture, CaptureFile):
            self.capture.close()
