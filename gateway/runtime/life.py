"""The steps of one run of a site. None of them waits, so real time and virtual time take the same ones."""

from gateway.runtime.saving import Saver
from gateway.runtime.site import Site

LATE_S = 0.5
"""A pass that is this far overdue runs before anything is written to a device."""
PAUSE_S = 3.0
"""When a pass is this far overdue, nobody knows what flowed meanwhile."""


class Life:
    """Call `start`, `ready`, then `tick` and `save` while it runs, then `stop` and `finish`.

    A start that fails skips `ready`.
    """

    def __init__(self, site: Site) -> None:
        assert site.state is not None
        self._site, self._plant = site, site.plant
        self.saver = Saver(site, site.state)
        self.was_ready = False
        self._passed_at_s = site.clock.monotonic_s()
        self._plant.time.pause_s = self._plant.rules.tick_s + PAUSE_S
        site.catch_up = self.catch_up
        self._tell_ledgers()
        self._plant.topology_listeners.append(self._tell_ledgers)

    def start(self) -> None:
        """Take up the stored settings. Until `ready`, only zero and stops reach the devices, and nothing is stored."""
        self._plant.time.starting_up = self._plant.journal.deferring = True
        self._site.start()
        self._passed_at_s = self._site.clock.monotonic_s()

    def ready(self) -> None:
        """The whole site is up, so power may flow."""
        self.catch_up()
        self._plant.journal.deferring = False
        self._plant.journal.flush()
        self._site.ready()
        self._plant.time.starting_up, self.was_ready = False, True
        self._run_pass()

    def tick(self) -> None:
        if not self.catch_up():
            self._run_pass()

    def catch_up(self) -> bool:
        """Run a pass if one is overdue, as after a pause of the process. Return whether it was."""
        gap_s = self._site.clock.monotonic_s() - self._passed_at_s
        if gap_s <= self._plant.rules.tick_s + LATE_S or not self._site.started:
            return False
        self._plant.time.paused(gap_s)
        self._run_pass()
        return True

    def passing(self) -> None:
        """Call this before each slice of a tick that is run in slices."""
        self.catch_up()
        self._passed_at_s = self._site.clock.monotonic_s()

    def save(self) -> None:
        """Save only once the site has been ready. Or else repeated failed starts would keep an old target recent."""
        if self.was_ready:
            self.catch_up()
            self.saver.save()

    def stop(self) -> None:
        """Book the energy since the last pass, before the drivers bring their devices to zero."""
        self.tick()

    def finish(self) -> None:
        """Once the devices are at zero and the faces are closed."""
        if self.was_ready:
            self.catch_up()
            self.saver.save(everything=True)

    def _tell_ledgers(self) -> None:
        for splitter in self._site.splitters.values():
            splitter.pause_s = self._plant.time.pause_s

    def _run_pass(self) -> None:
        clock = self._site.clock
        self._passed_at_s = clock.monotonic_s()  # or a device that is written in this pass would start another
        self._plant.tick()
        self._passed_at_s = clock.monotonic_s()
