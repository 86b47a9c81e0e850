"""Runs a whole site for a Python program, whose battery objects then stand for the site's batteries."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from functools import partial
from typing import Any, Self, TypeVar

from gateway.bal.battery import UNRESTRICTED, Battery, Restriction
from gateway.bal.ledger import VirtualMeter
from gateway.bal.partition import Partition
from gateway.bal.status import Status
from gateway.base.errors import GatewayError, nearest
from gateway.config.site_file import SiteFile
from gateway.der.basics.moment import Moment
from gateway.der.basics.refusal import Cause, Refusal
from gateway.der.basics.roles import Origin
from gateway.der.commands.request import Write
from gateway.runtime.library.program_commands import ProgramCommands
from gateway.runtime.library.standalone import check_not_running, check_not_served
from gateway.runtime.realtime import run_loop, running_site
from gateway.runtime.site import Site

log = logging.getLogger(__name__)
T = TypeVar("T")
_NOT_RUNNING = "the site is not running: `serve` has not been entered, has been left, or was stopped by a fault"


class Serving:
    """`async with` runs the site on the caller's event loop, and `with` on a thread. Any thread may make calls."""

    def __init__(self, config: SiteFile, batteries: Sequence[Battery], origin: Origin) -> None:
        self._config, self._batteries, self._origin = config, batteries, origin
        self.endpoints: dict[str, str] = {}
        """Where each face listens, as HOST:PORT, by its key."""
        self._site: Site | None = None
        self._site_lock = threading.Lock()
        self._commands: dict[str, ProgramCommands] = {}

    def read(self, unit: str, signal: str) -> tuple[Any, str]:
        """A signal's value and its quality, as the HTTP API gives them."""

        def read(site: Site) -> tuple[Any, str]:
            found = site.plant.unit(unit)
            if signal not in (names := found.signal_names()):
                raise Refusal(Cause.UNKNOWN, f"{unit} has no signal '{signal}'; {nearest(signal, names)}")
            value, quality = found.read(signal)
            return value, quality.name.lower()

        return self._on_loop(read)

    def write(self, unit: str, values: Mapping[str, Any], *, lasts_s: float | None = None) -> None:
        """Write any signals as one command, in order, all or none. Raises Refusal."""
        writes = [Write(unit, signal, value) for signal, value in values.items()]
        self._on_loop(lambda site: site.plant.apply(writes, self._origin, lasts_s))

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.enter_context(self._standing_in())
            await stack.enter_async_context(self._running())
            self._async_stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._async_stack.aclose()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self._standing_in())
            stack.enter_context(self._on_a_thread())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @contextmanager
    def _on_a_thread(self) -> Iterator[None]:
        started: Future[None] = Future()
        leave: Future[None] = Future()
        faults: list[BaseException] = []

        async def run() -> None:
            async with self._running():
                started.set_result(None)
                await asyncio.wait([asyncio.wrap_future(leave)])

        def run_thread() -> None:
            try:
                run_loop(run())
            except BaseException as error:
                if started.done():
                    faults.append(error)
                else:
                    started.set_exception(error)

        thread = threading.Thread(target=run_thread, name="gateway", daemon=True)
        thread.start()
        try:
            started.result()
            yield
        finally:
            leave.cancel()
            thread.join()
        if faults:
            raise GatewayError("a fault stopped the site; see the log") from faults[0]

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[None]:
        for warning in self._config.warnings():
            log.warning("%s", warning)
        self._loop, self._loop_thread = asyncio.get_running_loop(), threading.current_thread()
        async with running_site(self._config, self._take_over) as site:
            self.endpoints = dict(site.endpoints)
            try:
                yield
            finally:
                self._let_go()

    @contextmanager
    def _standing_in(self) -> Iterator[None]:
        """It outlasts the site, so that after a fault has stopped the site, the program's calls fail."""
        check_not_served(self._batteries)
        check_not_running(self._batteries)
        for battery in self._batteries:
            battery.served = _ServedBattery(self, battery.name)
        try:
            yield
        finally:
            for battery in self._batteries:
                battery.served = None

    def _take_over(self, site: Site) -> None:
        """Before power may flow. What the program asked before it entered becomes its first commands."""
        self._site = site
        try:
            for battery in self._batteries:
                if battery.name in site.plant.ders:
                    self._commands_of(site, battery.name)  # so that a target of its last run is ended on leaving
                rule = battery.restriction
                if rule != UNRESTRICTED and not self._commands_of(site, battery.name).holds(rule):
                    battery.restrict(rule)
            for battery in self._batteries:
                battery.hand_over_request()
        except BaseException:
            self._let_go()
            raise
        site.plant.tick_hooks.append(self._warn_of_lost_targets)

    def _let_go(self) -> None:
        with self._site_lock:
            self._site = None
        while self._commands:
            self._commands.popitem()[1].end()

    def _warn_of_lost_targets(self, now: Moment) -> None:
        for commands in self._commands.values():
            commands.warn_of_lost_targets()

    def _commands_of(self, site: Site, name: str) -> ProgramCommands:
        """An operator may have removed the battery, or made another of the same name."""
        der = site.plant.ders[site.plant.unit(name).name]
        if name not in self._commands or self._commands[name].der is not der:
            self._commands[name] = ProgramCommands(site.plant, der, self._origin)
        return self._commands[name]

    def _command(self, name: str, work: Callable[[ProgramCommands], T]) -> T:
        return self._on_loop(lambda site: work(self._commands_of(site, name)))

    def _on_loop(self, work: Callable[[Site], T]) -> T:
        def call() -> T:
            if (site := self._site) is None:
                raise GatewayError(_NOT_RUNNING)
            site.catch_up()
            return work(site)

        def call_into(result: Future[T]) -> None:
            try:
                result.set_result(call())
            except Exception as error:
                result.set_exception(error)

        result: Future[T] = Future()
        with self._site_lock:  # so that the loop cannot end between the check and the hand-over
            hand_over = self._site is not None and threading.current_thread() is not self._loop_thread
            if hand_over:
                self._loop.call_soon_threadsafe(call_into, result)
            elif self._site is None:
                raise GatewayError(_NOT_RUNNING)
        return result.result() if hand_over else call()


class _ServedBattery:
    """Implements `bal.battery.Served`."""

    def __init__(self, serving: Serving, name: str) -> None:
        self._name, self._command = name, partial(serving._command, name)

    def status(self) -> Status:
        return self._command(lambda commands: commands.der.battery.status)

    def virtual_meter(self) -> VirtualMeter:
        battery = self._command(lambda commands: commands.der.battery)
        if not isinstance(battery, Partition):
            raise Refusal(Cause.NOT_SUPPORTED, f"{self._name} has been regrouped, and is not a partition")
        return battery.virtual_meter

    def aim(self, power_w: float | None, current_a: float | None, reactive_var: float | None) -> None:
        self._command(lambda commands: commands.aim(power_w, current_a, reactive_var))

    def release(self) -> None:
        self._command(ProgramCommands.release)

    def restrict(self, restriction: Restriction) -> None:
        self._command(lambda commands: commands.restrict(restriction))
