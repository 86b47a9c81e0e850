"""The computer under the gateway: its clocks, threads, ports and disk. Only these are replaced, not the gateway."""

import asyncio
import errno
import gc
import logging
import math
import os
import resource
import selectors
import signal
import socket
import stat
import sys
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, TypeVarTuple
from unittest import mock

T = TypeVar("T")
Ts = TypeVarTuple("Ts")
FIRST_UTC_S = 1_800_000_000.0
_MAX_TURNS_IN_NO_TIME = 10_000


class Machine:
    def __init__(self, folder: Path) -> None:
        self.site_file = folder / "site.yaml"
        self.state_dir = folder / "state"
        self.now_s = 1000.0
        """The true time, which is also the monotonic clock."""
        self.clock_error_s = 0.0
        self.ran_s = 0.0
        """How long a gateway has run. It stands still in a pause and in an outage."""
        self.taken_ports: set[int] = set()
        """Those of other programs."""
        self.disk_is_full = False
        self._bound: weakref.WeakKeyDictionary[socket.socket, tuple[str, int]] = weakref.WeakKeyDictionary()
        self._file_size_limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def utc_s(self) -> float:
        return FIRST_UTC_S + self.now_s + self.clock_error_s

    def port_is_free(self, port: int) -> bool:
        ours = (address[1] for each, address in self._bound.items() if each.fileno() != -1)
        return port not in self.taken_ports and port not in ours

    def free_our_ports(self) -> None:
        for listener in list(self._bound):
            listener.close()

    def fill_disk(self, full: bool, room_bytes: int = 0) -> None:
        """The kernel then refuses to write past `room_bytes` of any file, but for `_overwrite`."""
        self.disk_is_full = full
        limits = (room_bytes, self._file_size_limits[1]) if full else self._file_size_limits
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    @contextmanager
    def room_on_disk(self) -> Iterator[None]:
        """For the simulation's own writes."""
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, self._file_size_limits)
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    @contextmanager
    def files_frozen(self) -> Iterator[None]:
        """Undo whatever is written meanwhile."""
        folder = self.site_file.parent
        files = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        with self.room_on_disk():
            yield
            for path in [path for path in folder.rglob("*") if path.is_file()]:
                path.unlink()
            for path, content in files.items():
                path.write_bytes(content)

    @contextmanager
    def installed(self) -> Iterator[None]:
        """Put it in the place of the real machine, for this whole process."""
        replacements: list[tuple[object, str, object]] = [
            (time, "monotonic", lambda: self.now_s),
            (time, "time", self.utc_s),
            (os, "write", partial(self._overwrite, os.write)),
            (os, "pwrite", partial(self._overwrite, os.pwrite)),
            (ThreadPoolExecutor, "submit", _run_at_once),
            (socket.socket, "bind", lambda each, address: self._bind(each, address)),
            (socket.socket, "getsockname", lambda each: self._bound.get(each, ("", 0))),
            (socket.socket, "listen", _nothing),
            (socket.socket, "connect", _refuse_connection),
            (signal, "getsignal", lambda number: signal.SIG_DFL),  # even under nohup
            (sys, "dont_write_bytecode", True),  # a full disk would cut it short
            (sys, "setswitchinterval", _nothing),
            *((gc, name, _nothing) for name in ("freeze", "unfreeze", "collect", "set_threshold")),
        ]
        with ExitStack() as stack:
            for owner, name, replacement in replacements:
                stack.enter_context(mock.patch.object(owner, name, replacement))
            stack.enter_context(mock.patch.object(os, "environ", {}))  # or it might report to a real systemd
            stack.callback(logging.disable, logging.root.manager.disable)
            stack.callback(gc.enable)
            stack.callback(self.fill_disk, False)
            logging.disable(logging.CRITICAL)
            yield

    def _overwrite(self, write: Callable[..., int], file: int, data: bytes, *offset: int) -> int:
        """A full disk still takes a write to space that the file already has."""
        if self.disk_is_full and stat.S_ISREG((status := os.fstat(file)).st_mode):
            at = offset[0] if offset else os.lseek(file, 0, os.SEEK_CUR)
            if at + len(data) <= status.st_size:
                with self.room_on_disk():
                    return write(file, data, *offset)
        return write(file, data, *offset)

    def _bind(self, listener: socket.socket, address: tuple[str, int]) -> None:
        if address[1] and not self.port_is_free(address[1]):
            raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
        self._bound[listener] = address


class VirtualLoop(asyncio.SelectorEventLoop):
    """An event loop that moves the machine's time where a real one would wait."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._until_s = self._turns_left = 0.0
        self._turns_in_no_time = 0
        self.signal_handlers: dict[int, Callable[[], object]] = {}
        super().__init__(_Selector(self._wait))

    def run_for(self, seconds: float, turns: float = math.inf) -> None:
        """Run all that is due in this time, unless the loop has gone round `turns` times before."""
        self._until_s, self._turns_left, self._turns_in_no_time = self._machine.now_s + seconds, turns, 0
        self.run_forever()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For a call that a face would make from one of the loop's callbacks."""
        asyncio._set_running_loop(self)
        try:
            yield
        finally:
            asyncio._set_running_loop(None)

    def time(self) -> float:
        return self._machine.now_s

    def run_in_executor(self, executor: object, func: Callable[[*Ts], T], *args: *Ts) -> asyncio.Future[T]:
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def add_signal_handler(self, sig: int, callback: Callable[[*Ts], object], *args: *Ts) -> None:
        self.signal_handlers[sig] = lambda: callback(*args)

    def remove_signal_handler(self, sig: int) -> bool:
        return self.signal_handlers.pop(sig, None) is not None

    def _wait(self, timeout_s: float | None) -> None:
        machine = self._machine
        self._turns_left -= 1
        if self._turns_left <= 0:
            self.stop()
        elif timeout_s == 0:
            self._turns_in_no_time += 1
            if self._turns_in_no_time > _MAX_TURNS_IN_NO_TIME:
                raise RuntimeError("the event loop spins without waiting")
        elif machine.now_s >= self._until_s:
            self.stop()
        else:
            next_s = self._until_s if timeout_s is None else min(self._until_s, machine.now_s + timeout_s)
            machine.ran_s += next_s - machine.now_s
            machine.now_s, self._turns_in_no_time = next_s, 0


class _Selector(selectors.SelectSelector):
    def __init__(self, wait: Callable[[float | None], None]) -> None:
        super().__init__()
        self._wait = wait

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        self._wait(timeout)
        return []


def _run_at_once(_: ThreadPoolExecutor, job: Callable[..., Any], *args: Any, **keywords: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(job(*args, **keywords))
    except Exception as error:
        future.set_exception(error)
    return future


def _nothing(*_: object) -> None:
    pass


def _refuse_connection(*_: object) -> None:
    raise ConnectionRefusedError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
