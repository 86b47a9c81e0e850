"""ISO transport over TCP: TPKT frames (RFC 1006) that carry class 0 TPDUs (ISO 8073). Bytes in, bytes out."""

from collections.abc import Callable

from gateway.iec61850.data.errors import MalformedError

_CONNECT_REQUEST = 0xE0
_CONNECT_CONFIRM = 0xD0
_DISCONNECT_REQUEST = 0x80
_LAST_DATA = b"\x02\xf0\x80"
_MORE_DATA = b"\x02\xf0\x00"
_TPDU_SIZE = 0xC0
_SELECTORS = (0xC1, 0xC2)
_SMALLEST_SIZE_CODE, _LARGEST_SIZE_CODE = 7, 13  # 128 and 8,192 bytes
_HEADER_BYTES = 7
_LONGEST_CONNECT_BYTES = 4 + 255


class DisconnectError(Exception):
    """The peer ended the transport connection."""


class Transport:
    def __init__(self, send: Callable[[bytes], None], max_message_bytes: int) -> None:
        self._send = send
        self._max_message_bytes = max_message_bytes
        self._input = b""
        self._at = 0
        self._partial = bytearray()
        self.payload_bytes = 0
        """Of one TPDU. Zero until connected."""

    def feed(self, data: bytes) -> None:
        self._input, self._at = self._input[self._at :] + data, 0

    @property
    def has_input(self) -> bool:
        return self._at < len(self._input)

    def next_message(self) -> bytes | None:
        """The next whole message, or None until more is fed."""
        while frame := self._next_frame():
            header = frame[4:_HEADER_BYTES]
            if not self.payload_bytes:
                self._confirm(frame[4:])
            elif header == _LAST_DATA and not self._partial:
                return frame[_HEADER_BYTES:]
            elif header in (_LAST_DATA, _MORE_DATA):
                self._partial += frame[_HEADER_BYTES:]
                if len(self._partial) > self._max_message_bytes:
                    raise MalformedError(f"a message of more than {self._max_message_bytes} bytes")
                if header == _LAST_DATA:
                    message, self._partial = bytes(self._partial), bytearray()
                    return message
            elif frame[5] == _DISCONNECT_REQUEST:
                raise DisconnectError
            else:
                raise MalformedError(f"TPDU {header.hex()} where data belongs")
        return None

    def frames(self, message: bytes) -> bytes:
        step = self.payload_bytes
        if len(message) <= step:
            return single_frame(message)
        return b"".join(
            _frame((_MORE_DATA if at + step < len(message) else _LAST_DATA) + message[at : at + step])
            for at in range(0, len(message), step)
        )

    def _next_frame(self) -> bytes | None:
        data, at = self._input, self._at
        if at < len(data) and data[at] != 3:
            raise MalformedError("not a TPKT frame")
        if len(data) - at < 4:
            return None
        length = data[at + 2] << 8 | data[at + 3]
        if length < _HEADER_BYTES or (length > _LONGEST_CONNECT_BYTES and not self.payload_bytes):
            raise MalformedError(f"a TPKT frame of {length} bytes")
        if at + length > len(data):
            return None
        self._at = at + length
        return data[at : at + length]

    def _confirm(self, request: bytes) -> None:
        if len(request) < 7 or request[1] & 0xF0 != _CONNECT_REQUEST or request[0] >= len(request):
            raise MalformedError("the first TPDU is not a connection request")
        size_code, selectors, rest = _LARGEST_SIZE_CODE, b"", request[7 : request[0] + 1]
        while rest:
            if len(rest) < 2 or len(rest) < 2 + rest[1]:
                raise MalformedError("a transport parameter is cut short")
            parameter, rest = rest[: 2 + rest[1]], rest[2 + rest[1] :]
            if parameter[0] == _TPDU_SIZE and len(parameter) == 3:
                size_code = min(max(parameter[2], _SMALLEST_SIZE_CODE), _LARGEST_SIZE_CODE)
            elif parameter[0] in _SELECTORS:
                selectors += parameter
        body = bytes([_CONNECT_CONFIRM, *request[4:6], 0, 1, 0, _TPDU_SIZE, 1, size_code]) + selectors
        if len(body) > 254:
            raise MalformedError("the transport selectors are too long")
        self.payload_bytes = (1 << size_code) - len(_LAST_DATA)
        self._send(_frame(bytes([len(body)]) + body))


def single_frame(message: bytes) -> bytes:
    return _frame(_LAST_DATA + message)


def _frame(tpdu: bytes) -> bytes:
    return b"\x03\x00" + (len(tpdu) + 4).to_bytes(2) + tpdu
