"""Run simulated devices on loopback. While they run, type `help` to see how to switch faults on and off."""

import argparse
import asyncio
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from tools.simulators.acuvim2 import Acuvim
from tools.simulators.faults import DESCRIPTIONS, Fault, Faulty
from tools.simulators.jbd import JbdBoard
from tools.simulators.modbus import ModbusDevice, ModbusServer
from tools.simulators.powerpack import PowerPack
from tools.simulators.sunspec import SunSpecBattery
from tools.simulators.terminal import Terminal

PHYSICS_STEP_S = 0.5
HELP = "\n".join(
    [
        "[DEVICE] FAULT on|off, or [DEVICE] restart. DEVICE is needed where there are several. Faults:",
        *(f"  {fault:12} {text}" for fault, text in DESCRIPTIONS.items()),
    ]
)


class Rack:
    """The devices of one run, by name."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.devices: dict[str, Faulty] = {}
        self.restarts: dict[str, Callable[[], None]] = {}
        self.places: list[str] = []
        self._stack = stack

    async def serve(self, name: str, device: ModbusDevice, place: int | Path, unit: int = 1, rtu: bool = False) -> None:
        server = ModbusServer({unit: device}, rtu=rtu)
        self._stack.callback(server.close)
        where = place if isinstance(place, Path) else f"127.0.0.1:{(await server.listen(place)).port}"
        if isinstance(place, Path):
            server.plug(place)
        self.devices[name], self.restarts[name] = device, server.restart
        self.places.append(f"{name}={where}")

    def plug(self, name: str, board: JbdBoard, path: Path) -> None:
        terminal = Terminal(path, board.receive)
        board.send = terminal.send
        terminal.plug()
        self._stack.callback(terminal.unplug)
        self.devices[name], self.restarts[name] = board, board.restart
        self.places.append(f"{name}={path}")


def obey(line: str, devices: Mapping[str, Faulty], restarts: Mapping[str, Callable[[], None]]) -> str:
    words = line.lower().split()
    if len(devices) == 1 and not devices.keys() & words[:1]:
        words = [*devices, *words]
    match words:
        case [name, "restart"] if name in devices:
            restarts[name]()
        case [name, fault, "on"] if name in devices and fault in DESCRIPTIONS:
            devices[name].faults.add(Fault(fault))
        case [name, fault, "off"] if name in devices and fault in DESCRIPTIONS:
            devices[name].faults.discard(Fault(fault))
        case _:
            return f"{HELP}\nDevices: {', '.join(devices)}"
    return f"done: {' '.join(words)}"


async def _build(args: argparse.Namespace, rack: Rack) -> None:
    if args.device == "jbd":
        rack.plug("jbd", JbdBoard(soc_pct=args.soc), args.serial)
    elif args.device == "site":
        powerpack, sunspec = PowerPack(soc_pct=args.soc), SunSpecBattery(soc_pct=args.soc)
        devices = {
            "powerpack": powerpack,
            "powerpack_meter": Acuvim(lambda: -powerpack.power_w),
            "sunspec": sunspec,
            "grid": Acuvim(lambda: args.load_w - powerpack.power_w - sunspec.power_w),
        }
        for offset, (name, each) in enumerate(devices.items()):
            await rack.serve(name, each, args.port and args.port + offset)
        rack.plug("jbd", JbdBoard(soc_pct=args.soc), args.serial)
    else:
        device: ModbusDevice
        if args.device == "powerpack":
            device = PowerPack(soc_pct=args.soc)
        elif args.device == "sunspec":
            device = SunSpecBattery(args.control, soc_pct=args.soc)
        else:
            device = Acuvim(lambda: float(args.load_w))
        await rack.serve(args.device, device, args.serial or args.port, args.unit, args.rtu)


async def _run(args: argparse.Namespace) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    with contextlib.ExitStack() as stack:
        rack = Rack(stack)
        await _build(args, rack)
        for device in rack.devices.values():
            device.faults.update(args.fault)

        def listen() -> None:
            # Unbuffered, since a thread that holds the lock of sys.stdin aborts the interpreter at exit.
            with contextlib.suppress(OSError), open(0, "rb", buffering=0, closefd=False) as keyboard:
                for line in keyboard:
                    loop.call_soon_threadsafe(answer, line.decode(errors="replace"))

        def answer(line: str) -> None:
            print(obey(line, rack.devices, rack.restarts), flush=True)

        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # or reading would suspend it when run in the background
        threading.Thread(target=listen, daemon=True).start()
        print("ready", *rack.places, flush=True)
        while not stop.is_set():
            for device in rack.devices.values():
                device.run()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), PHYSICS_STEP_S)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.simulators", description=__doc__)
    commands = parser.add_subparsers(dest="device", required=True)
    for name, summary, port in (
        ("powerpack", "a 200 kW, 400 kWh Tesla PowerPack", 5020),
        ("acuvim2", "an Acuvim II meter", 5021),
        ("sunspec", "a 100 kW, 200 kWh SunSpec battery", 5022),
        ("jbd", "a 12.8 V, 100 Ah JBD board on a pseudo-terminal", None),
        ("site", "all the devices of examples/hardware.yaml, wired together", 5020),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("--fault", type=Fault, choices=list(Fault), action="append", default=[])
        link = Path("jbd.tty") if name in ("jbd", "site") else None
        command.add_argument("--serial", type=Path, default=link, metavar="PATH", help="link a pseudo-terminal here")
        if port:
            command.add_argument("--port", type=int, default=port, help=f"default {port}; 0 takes a free one")
        if port and name != "site":
            command.add_argument("--unit", type=int, default=1)
            command.add_argument("--rtu", action="store_true", help="RTU framing over TCP")
        if name != "acuvim2":
            command.add_argument("--soc", type=float, default=50, help="state of charge, in percent")
        if name in ("acuvim2", "site"):
            command.add_argument("--load-w", type=float, default=30_000)
        if name == "sunspec":
            command.add_argument("--control", choices=["watts", "percent", "storage"], default="watts")
    return parser


def main() -> int:
    try:
        asyncio.run(_run(_parser().parse_args()))
    except (OSError, OverflowError) as error:
        print(f"cannot start: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
