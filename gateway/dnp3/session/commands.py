"""Select, operate and direct operate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from py1815.application import SEQ_MASK
from py1815.control import CommandStatus

from gateway.dnp3.controls import Controls, WireWrite
from gateway.dnp3.objects import ParameterError
from gateway.dnp3.session.owner import Owner
from gateway.dnp3.session.requests import Request
from gateway.dnp3.session.responses import BODY_BYTES


class _Selection(NamedTuple):
    objects: bytes
    sequence: int
    at_s: float


class Commands:
    """An operate must be the very next request after its select, with the same objects, and in time."""

    __slots__ = ("_interrupted", "_owner", "_selection", "_timeout_s")

    def __init__(self, owner: Owner, select_timeout_s: float) -> None:
        self._owner, self._timeout_s = owner, select_timeout_s
        self._selection: _Selection | None = None
        self._interrupted: _Selection | None = None

    def interrupt(self) -> None:
        """Something else than an operate has come."""
        self._interrupted, self._selection = self._selection, None

    def select(self, request: Request, sequence: int, now_s: float) -> Sequence[CommandStatus]:
        statuses = _statuses(self._owner.select, controls_of(request))
        if CommandStatus.SUCCESS in statuses:
            earlier = self._interrupted
            if earlier is not None and (earlier.objects, earlier.sequence) == (request.objects, sequence):
                now_s = earlier.at_s  # a repeat gains no time
            self._selection = _Selection(objects=request.objects, sequence=sequence, at_s=now_s)
        return statuses

    def operate(self, request: Request, sequence: int, now_s: float) -> Sequence[CommandStatus]:
        controls = controls_of(request)
        selection, self._selection = self._selection, None
        status = CommandStatus.NO_SELECT
        if selection is not None and now_s - selection.at_s > self._timeout_s:
            status = CommandStatus.TIMEOUT
        elif selection is not None and sequence == selection.sequence + 1 & SEQ_MASK:
            if selection.objects == request.objects:
                return _statuses(self._owner.operate, controls)
            self._selection = selection
        return [status] * len(controls.writes)

    def direct_operate(self, request: Request) -> Sequence[CommandStatus]:
        return _statuses(self._owner.operate, controls_of(request))


def controls_of(request: Request) -> Controls:
    if request.controls is None:
        raise ParameterError("its objects are not controls (g12v1 or g41) with their indexes")
    if len(request.objects) > BODY_BYTES:
        raise ParameterError("its answer would not fit a fragment")
    return request.controls


def echo(request: Request, statuses: Sequence[CommandStatus]) -> bytearray:
    objects = bytearray(request.objects)
    for at, status in zip(controls_of(request).status_offsets, statuses, strict=True):
        objects[at] = status
    return objects


def _statuses(act: Callable[[Sequence[WireWrite]], list[CommandStatus]], controls: Controls) -> list[CommandStatus]:
    """A control that comes with a status already set is not passed on."""
    if not controls.preset:
        return act(controls.writes)
    sound = [write for position, write in enumerate(controls.writes) if position not in controls.preset]
    statuses = act(sound) if sound else []
    for position in controls.preset:
        statuses.insert(position, CommandStatus.FORMAT_ERROR)
    return statuses
