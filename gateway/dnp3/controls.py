"""DNP3's control objects as point writes, and refusals as its status codes."""

from py1815.control import AnalogOutput, CommandStatus
from py1815.session import Control

from gateway.der.refusal import Cause, Refusal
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


def wire_write(control: Control) -> WireWrite:
    command = control.command
    if isinstance(command, AnalogOutput):
        if isinstance(command.value, int):
            return f"AO{control.index}", command.value
        # 50.0 could mean 50 % or 50 tenths of one.
        return f"AO{control.index}", Refusal(Cause.NOT_SUPPORTED, "send a scaled integer (g41v1 or g41v2), not a float")
    state = _STATE_OF_CODE.get(command.control_code)
    if state is None or command.count != 1:
        problem = f"control code {command.control_code:#04x} with count {command.count}; send one latch on or latch off"
        return f"BO{control.index}", Refusal(Cause.NOT_SUPPORTED, problem)
    return f"BO{control.index}", state
