"""DNP3's control objects as point writes, and refusals as its status codes."""

import struct

from py1815.control import AnalogOutput, CommandStatus
from py1815.session import Control

from gateway.der.basics.refusal import Cause, Refusal
from gateway.dnp3.writer import WireWrite

STATUS_OF = {
    Cause.UNKNOWN: CommandStatus.NOT_SUPPORTED,
    Cause.NOT_SUPPORTED: CommandStatus.NOT_SUPPORTED,
    Cause.OUT_OF_RANGE: CommandStatus.OUT_OF_RANGE,
    Cause.NOT_AUTHORIZED: CommandStatus.NOT_AUTHORIZED,
    Cause.LOCKOUT: CommandStatus.BLOCKED,
    Cause.OWNED: CommandStatus.BLOCKED,
    Cause.NO_PERMISSION: CommandStatus.BLOCKED,
    Cause.MAINTENANCE: CommandStatus.LOCAL,
    Cause.LOCAL_CONTROL: CommandStatus.LOCAL,
    Cause.IN_USE: CommandStatus.AUTOMATION_INHIBIT,
    Cause.STORAGE: CommandStatus.HARDWARE_ERROR,
}

# Every output latches. The codes that contradict themselves, such as trip with latch on, are not here.
_STATE_OF_CODE = {
    0x01: 1,  # pulse on
    0x02: 0,  # pulse off
    0x03: 1,  # latch on
    0x04: 0,  # latch off
    0x40: 1,  # close
    0x41: 1,  # close, pulse on
    0x43: 1,  # close, latch on
    0x80: 0,  # trip
    0x81: 0,  # trip, pulse on
    0x84: 0,  # trip, latch off
}

CONTROL_GROUPS = (12, 41)

# By the group, variation and qualifier of an object header: the count, the index, the control's fields and its status.
_LONE = {
    bytes([group, variation, qualifier]): struct.Struct(f"<{prefixes}{fields}B")
    for group, variation, fields in ((12, 1, "BB8x"), (41, 1, "i"), (41, 2, "h"))
    for qualifier, prefixes in ((0x17, "BB"), (0x28, "HH"))
}


def wire_write(control: Control) -> WireWrite:
    command = control.command
    if not isinstance(command, AnalogOutput):
        return _latch(control.index, command.control_code, command.count)
    if isinstance(command.value, int):
        return f"AO{control.index}", command.value
    # 50.0 could mean 50 % or 50 tenths of one.
    return f"AO{control.index}", Refusal(Cause.NOT_SUPPORTED, "send a scaled integer (g41v1 or g41v2), not a float")


def lone_write(objects: bytes) -> WireWrite | None:
    """The write, if a request's objects are one well-formed control of a usual kind."""
    layout = _LONE.get(objects[:3])
    if layout is None or len(objects) != 3 + layout.size:
        return None
    count, index, *fields, status = layout.unpack_from(objects, 3)
    if count != 1 or status:
        return None
    return (f"AO{index}", fields[0]) if len(fields) == 1 else _latch(index, *fields)


def _latch(index: int, code: int, count: int) -> WireWrite:
    state = _STATE_OF_CODE.get(code)
    if state is None or count != 1:
        problem = f"control code {code:#04x} with count {count}; send one latch on or latch off"
        return f"BO{index}", Refusal(Cause.NOT_SUPPORTED, problem)
    return f"BO{index}", state
