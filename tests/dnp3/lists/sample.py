"""A utility's list for the tests' site, and the bytes of its formats."""

import struct

from tests.dnp3.wire import DIRECT_OPERATE, READ, span

HEADER = "point,signal,multiplier,format,class,deadband,also,name\n"
LIST = f"""{HEADER}\
AI0,grid.meter.power_w,-1000,int16,2,2,,Export (kW)
AI1,grid.meter.frequency_hz,1,float,2,0.01,,Grid frequency
AI2,container.battery.soc_pct,0.1,int16,3,5,,Charge (0.1 %)
AI3,container.battery.power_w,1000,float,2,1,,Discharge (kW)
AI4,container.battery.power_w,-1,int32,0,,,Charge in watts
AI5,container.grid_target.export_w,1000,float,1,,,Target in force (kW)
AI6,@heartbeat,,int16,0,,,Watchdog echo
AI7,,,int16,0,,,Reserved
AI9,=5,,int16,0,,,Version of the list
BI0,not container.battery.stale,,,1,,,Link to the battery is up
BI2,container.run.stopped,,,1,,,Halted
DBI0,container.switch.closed,,,1,,,Breaker
CTR0,container.energy.delivered_wh,100,,3,,,Energy out
AO0,container.grid_target.export_w,1000,float,,,container.grid_target.enabled=on,Target (kW)
AO1,@site.limits.export_w,1000,int16,,,,Cap (kW)
AO2,@heartbeat,,int16,,,,Watchdog
AO3,container.charge_discharge.target_w,-1000,int16,,,container.charge_discharge.enabled=on,Charge at (kW)
BO0,container.run.stop,,,,,,Halt
BO1,container.run.start,,,,,,Run
"""
_STATIC = {
    (30, 1): "<Bi",
    (30, 2): "<Bh",
    (30, 5): "<Bf",
    (40, 1): "<Bi",
    (40, 2): "<Bh",
    (40, 3): "<Bf",
    (20, 1): "<BI",
}
_GROUP = {"BI": 1, "DBI": 3, "BO": 10, "CTR": 20, "AI": 30, "AO": 40}


def entry(folder, text=LIST, **keys):
    """`dnp3.point_lists`, with the list in `folder`."""
    (folder / "list.csv").write_text(text, encoding="utf-8")
    return {"rtu": {"address": 20, "file": str(folder / "list.csv"), **keys}}


def read(wire, name):
    """The value, the flags and the variation, as the outstation chooses to send them."""
    kind = name.rstrip("0123456789")
    index = int(name.removeprefix(kind))
    body = wire.ask(READ, span(_GROUP[kind], 0, index, index)).body
    if layout := _STATIC.get((body[0], body[1])):
        flags, value = struct.unpack(layout, body[-struct.calcsize(layout) :])
        return value, flags, body[1]
    state_bits = 2 if kind == "DBI" else 1
    return body[-1] >> (8 - state_bits), body[-1] & (0xFF >> state_bits), body[1]


def control(index, value, variation=None):
    variation = variation or (3 if isinstance(value, float) else 2)
    return struct.pack(f"<BBBHH{' ihfd'[variation]}B", 41, variation, 0x28, 1, index, value, 0)


def write(wire, index, value, variation=None):
    """Returns the status."""
    return wire.ask(DIRECT_OPERATE, control(index, value, variation)).body[-1]
