"""Cease to energize and return to service, and the two switches that each block one direction."""

from gateway.der.draft import Draft
from gateway.der.refusal import Cause, Refusal
from gateway.der.roles import ORIGIN_CODEC
from gateway.der.signals import Access, Group, Hold, command, internal, setting

STOPPED = internal("run.stop_commanded", False).name
_STOP = Hold(internal("run.held_by", codec=ORIGIN_CODEC).name, lambda draft: draft[STOPPED])


def _start(draft: Draft, start: bool) -> None:
    if start:
        if not draft["run.start_permitted"]:
            raise Refusal(Cause.NO_PERMISSION, f"{draft.unit.name} has no permission to start; grant it first")
        draft[STOPPED] = False


def _stop(draft: Draft, stop: bool) -> None:
    if stop:
        if not draft["run.stop_permitted"]:
            raise Refusal(Cause.NO_PERMISSION, f"{draft.unit.name} has no permission to stop; grant it first")
        draft[STOPPED] = True


def _direction_switch(direction: str) -> None:
    name = f"run.may_{direction}"
    hold = Hold(internal(f"{name}.held_by", codec=ORIGIN_CODEC).name, lambda draft: not draft[name])
    setting(name, "", f"The battery may {direction}", True, hold=hold, tighter=-1)


command("run.start", "Return to service", _start, hold=_STOP)
command("run.stop", "Cease to energize", _stop, hold=_STOP, tighter=1, access=Access.STOP)
setting("run.start_permitted", "", "Permission to start", True)
setting("run.stop_permitted", "", "Permission to stop", True)
_direction_switch("charge")
_direction_switch("discharge")

_RUN = Group(lambda der: bool(der[STOPPED]))
_RUN.flag("run.started", "In service", lambda stopped: not stopped)
_RUN.flag("run.stopped", "Stopped", lambda stopped: stopped)
