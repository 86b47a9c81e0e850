"""One master's session with one outstation. `_FUNCTIONS` says what each function code does."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from py1815.application import SEQ_MASK, UNS_MASK, FunctionCode, IIN2Bit, RequestError, parse_header_list
from py1815.control import CommandStatus

from gateway.dnp3.events import EventQueue
from gateway.dnp3.frames import Frame
from gateway.dnp3.objects import ParameterError
from gateway.dnp3.session import requests
from gateway.dnp3.session.commands import Commands, echo
from gateway.dnp3.session.link import BROADCASTS, Link
from gateway.dnp3.session.owner import Options, Owner
from gateway.dnp3.session.reports import Reports
from gateway.dnp3.session.requests import WHOLE, Request
from gateway.dnp3.session.responses import Responses
from gateway.dnp3.session.status import SessionStatus
from gateway.dnp3.session.writes import Writes

_CONFIRM, _OPERATE = int(FunctionCode.CONFIRM), int(FunctionCode.OPERATE)
_NOT_SUPPORTED = int(CommandStatus.NOT_SUPPORTED)
_NO_DELAY = bytes.fromhex("3402 07 01 0000")  # g52v2: 0 ms


class Session:
    def __init__(self, owner: Owner, events: EventQueue, options: Options) -> None:
        self._owner, self._options = owner, options
        self._link = Link(options.outstation_address, options.master_address, owner.note)
        self._status = SessionStatus(owner, events)
        self._responses, self._reports = Responses(self._status, options), Reports(self._status, options)
        self._commands = Commands(owner, options.select_timeout_s)
        self._writes = Writes(owner, self._status, options.sets_time)
        self._done = b"", b""
        """The last request, if it must not be carried out twice, and its answer."""
        self._held_read = b""
        """A read waits while a report does, or both would carry the same events."""

    @property
    def unsolicited_classes(self) -> frozenset[int]:
        return self._reports.classes

    def receive(self, frame: Frame, now_s: float, need_time: bool = False) -> bytes:
        """The frames to send in answer. The frame is from this master, to this outstation or to all."""
        self._status.need_time = need_time
        reply, fragment = self._link.receive(frame)
        if fragment is None:
            return reply
        if frame.destination in BROADCASTS:
            self._hear_broadcast(fragment, frame.destination, now_s)
            return b""
        return reply + self._link.framed(self._answer(fragment, now_s))

    def initiate(self, now_s: float) -> tuple[bytes, float | None]:
        """The frames that are due unasked, and the seconds after which to ask again even if nothing happens."""
        frames, wait_s = b"", self._wait_s(now_s)
        if wait_s == 0 and self._held_read:
            self._reports.withdraw()
            frames = self._link.framed(self._answer(self._held_read, now_s))
            wait_s = self._wait_s(now_s)
        if wait_s != 0:
            return frames, wait_s
        if self._reports.gives_up(now_s):
            self._owner.note("an unsolicited response was not confirmed after its retries; its events are kept")
        elif report := self._reports.send(now_s):
            self._responses.abandon()
            frames += self._link.framed(report)
        return frames, self._wait_s(now_s)

    def connection_reset(self) -> None:
        """All that was under way is forgotten. The events, the enabled classes and the indications stay."""
        self._link.forget()
        self._commands.interrupt()
        self._reports.withdraw()
        self._abandon()
        self._done = b"", b""

    def _wait_s(self, now_s: float) -> float | None:
        return self._reports.wait_s(now_s, self._responses.wait_s(now_s))

    def _abandon(self) -> None:
        self._responses.abandon()
        self._reports.master_heard()
        self._held_read = b""

    def _answer(self, fragment: bytes, now_s: float) -> bytes:
        if len(fragment) < 2 or fragment[0] & WHOLE != WHOLE or (fragment[0] & UNS_MASK and fragment[1] != _CONFIRM):
            self._owner.note(f"a fragment that is not a request was dropped: {fragment[:2].hex()}")
            self._commands.interrupt()
            return b""
        response = self._confirm(fragment, now_s) if fragment[1] == _CONFIRM else self._request(fragment, now_s)
        if response and self._status.broadcast is not None:
            return self._responses.tell_of_broadcast(response, fragment, now_s)
        return response

    def _confirm(self, fragment: bytes, now_s: float) -> bytes:
        sequence = fragment[0] & SEQ_MASK
        if len(fragment) > 2:
            return self._refusal(fragment, ParameterError("a confirm takes no objects"))
        if fragment[0] & UNS_MASK:
            released = self._reports.confirm(sequence) and self._held_read
            return self._request(released, now_s) if released else b""
        if self._responses.is_too_late(sequence, now_s):
            self._abandon()
        return self._responses.confirm(sequence, now_s)

    def _request(self, fragment: bytes, now_s: float) -> bytes:
        function = _FUNCTIONS.get(fragment[1], _UNSUPPORTED)
        if fragment[1] != _OPERATE:
            self._commands.interrupt()
        if not function.answered:
            self._abandon()
            self._carry_out_in_silence(function, fragment, now_s)
            return b""
        try:
            request = requests.parse(fragment)
        except RequestError as error:
            return self._refusal(fragment, error)
        if fragment == self._done[0]:
            return self._done[1]
        self._done = b"", b""
        if self._responses.awaited is not None and fragment == self._responses.request:
            return self._responses.awaited.fragment
        self._abandon()
        if request.controls is None:  # a control does not wait for that
            self._owner.catch_up()
        try:
            response = function.handler(self, request, fragment, now_s)
        except RequestError as error:
            response = self._refusal(fragment, error)
        if function.only_once:
            self._done = fragment, response
        return response

    def _hear_broadcast(self, fragment: bytes, address: int, now_s: float) -> None:
        self._status.broadcast, self._held_read = address, b""
        self._commands.interrupt()
        self._reports.master_heard()
        if len(fragment) < 2:
            return
        function = _FUNCTIONS.get(fragment[1], _UNSUPPORTED)
        if not function.by_broadcast:
            self._owner.note(f"function {fragment[1]} is not carried out when it is broadcast")
        elif function.handler is Session._direct_operate and not self._options.broadcast_controls:
            self._owner.note("a broadcast control was not carried out: `broadcast_controls` is off")
        else:
            self._carry_out_in_silence(function, fragment, now_s)

    def _carry_out_in_silence(self, function: "_Function", fragment: bytes, now_s: float) -> None:
        try:
            function.handler(self, requests.parse(fragment), fragment, now_s)
        except RequestError as error:
            self._refusal(fragment, error)

    def _refusal(self, fragment: bytes, error: RequestError) -> bytes:
        self._owner.note(f"{_FUNCTIONS.get(fragment[1], _UNSUPPORTED).title} was refused: {error}")
        return self._reply(fragment, error.bit)

    def _reply(self, fragment: bytes, errors: int = 0) -> bytes:
        return self._status.header(WHOLE | fragment[0] & SEQ_MASK, errors)

    # The handlers.

    def _read(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        if self._reports.awaited is not None:
            self._held_read = fragment
            return b""
        requests.check_read(request)
        blocks = self._owner.read_blocks(request.static_headers) if request.static_headers else []
        return self._responses.begin(fragment, request.event_headers, blocks, now_s)

    def _write(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        self._writes.write(request, now_s)
        return self._reply(fragment)

    def _select(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        return self._echo(request, fragment, self._commands.select(request, fragment[0] & SEQ_MASK, now_s))

    def _operate(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        return self._echo(request, fragment, self._commands.operate(request, fragment[0] & SEQ_MASK, now_s))

    def _direct_operate(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        return self._echo(request, fragment, self._commands.direct_operate(request))

    def _echo(self, request: Request, fragment: bytes, statuses: Sequence[CommandStatus]) -> bytes:
        return self._reply(fragment, IIN2Bit.PARAM_ERROR if _NOT_SUPPORTED in statuses else 0) + echo(request, statuses)

    def _freeze(self, request: Request, fragment: bytes, now_s: float, clear: bool = False) -> bytes:
        if not request.objects:
            raise ParameterError("it names no counters")
        self._owner.freeze(parse_header_list(request.objects), clear=clear)
        return self._reply(fragment)

    def _cold_restart(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        requests.check_empty(request)
        self._owner.restart()
        response = self._reply(fragment) + _NO_DELAY
        self.connection_reset()
        self._reports.restart()
        self._status.restart()
        self._writes.recorded_at_s = None
        return response

    def _switch_reports(self, request: Request, fragment: bytes, now_s: float, on: bool = True) -> bytes:
        if not self._options.unsolicited:
            raise RequestError("this master has `unsolicited: never`", IIN2Bit.FUNC_NOT_SUPPORTED)
        enabled, named = self._reports.classes, frozenset(requests.event_classes(request))
        self._reports.enable(enabled | named if on else enabled - named)
        return self._reply(fragment)

    def _assign_class(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        self._owner.assign_classes(requests.class_assignments(request))
        return self._reply(fragment)

    def _measure_delay(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        requests.check_empty(request)
        return self._reply(fragment) + _NO_DELAY

    def _record_time(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        if not self._options.sets_time:
            raise RequestError("this master does not set the time", IIN2Bit.FUNC_NOT_SUPPORTED)
        requests.check_empty(request)
        self._writes.recorded_at_s = now_s
        return self._reply(fragment)

    def _unsupported(self, request: Request, fragment: bytes, now_s: float) -> bytes:
        raise RequestError(f"function {fragment[1]} is not supported", IIN2Bit.FUNC_NOT_SUPPORTED)


class _Function(NamedTuple):
    title: str
    handler: Callable[[Session, Request, bytes, float], bytes]
    answered: bool = True
    only_once: bool = False
    """A repeat of the request gets the same answer again, and is not carried out."""
    by_broadcast: bool = False


_UNSUPPORTED = _Function("a request", Session._unsupported)
_DIRECT_OPERATE = _Function("an operate", Session._direct_operate, only_once=True, by_broadcast=True)
_FREEZE = _Function("a freeze", Session._freeze, only_once=True, by_broadcast=True)
_FREEZE_AND_CLEAR = _FREEZE._replace(handler=partial(Session._freeze, clear=True))
_FUNCTIONS: dict[int, _Function] = {
    FunctionCode.READ: _Function("a read", Session._read),
    FunctionCode.WRITE: _Function("a write", Session._write, by_broadcast=True),
    FunctionCode.SELECT: _Function("a select", Session._select),
    FunctionCode.OPERATE: _Function("an operate", Session._operate, only_once=True),
    FunctionCode.DIRECT_OPERATE: _DIRECT_OPERATE,
    FunctionCode.DIRECT_OPERATE_NR: _DIRECT_OPERATE._replace(answered=False),
    FunctionCode.IMMED_FREEZE: _FREEZE,
    FunctionCode.IMMED_FREEZE_NR: _FREEZE._replace(answered=False),
    FunctionCode.FREEZE_CLEAR: _FREEZE_AND_CLEAR,
    FunctionCode.FREEZE_CLEAR_NR: _FREEZE_AND_CLEAR._replace(answered=False),
    FunctionCode.FREEZE_AT_TIME_NR: _UNSUPPORTED._replace(answered=False),
    FunctionCode.COLD_RESTART: _Function("a cold restart", Session._cold_restart),
    FunctionCode.ENABLE_UNSOLICITED: _Function("enabling reports", Session._switch_reports),
    FunctionCode.DISABLE_UNSOLICITED: _Function("disabling reports", partial(Session._switch_reports, on=False)),
    FunctionCode.ASSIGN_CLASS: _Function("a class assignment", Session._assign_class),
    FunctionCode.DELAY_MEASURE: _Function("a delay measurement", Session._measure_delay),
    FunctionCode.RECORD_CURRENT_TIME: _Function("recording the time", Session._record_time, by_broadcast=True),
    FunctionCode.AUTH_REQUEST_NO_ACK: _UNSUPPORTED._replace(answered=False),
}
