"""opendnp3 through a link that delays, splits and drops."""

import random
import select
import socket
import threading
import time
from collections import Counter
from contextlib import suppress

from tests.dnp3.rig import Rig
from tests.support.gateway import eventually
from tools.peers.dnp3_master import Master


class PoorLink(threading.Thread):
    """It drops a connection partway through something that the outstation sends.

    What the master has already sent still arrives. So every confirm counts, and a repeated event is a fault.
    """

    def __init__(self, port):
        super().__init__(daemon=True)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._target = self.listener.getsockname()[1], port
        self.drops = 0
        self.drop_chance = 0.0
        self._chance = random.Random(7)

    def run(self):
        with suppress(OSError):  # the listener is closed at the end
            while True:
                master = self.listener.accept()[0]
                with master, socket.create_connection(("127.0.0.1", self._target)) as outstation, suppress(OSError):
                    for end in (master, outstation):
                        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._carry(master, outstation)

    def _carry(self, master, outstation):
        while True:
            source = select.select([master, outstation], [], [])[0][0]
            if not (data := source.recv(65536)):
                return
            cut = self._chance.randrange(len(data))
            sink = outstation if source is master else master
            if source is outstation and len(data) < 1000 and self._chance.random() < self.drop_chance:
                master.sendall(data[: min(cut, 12)])
                self.drops += 1
                for ending, draining in ((master, outstation), (outstation, None)):
                    ending.shutdown(socket.SHUT_WR)
                    while rest := ending.recv(65536):
                        if draining:
                            draining.sendall(rest)
                return
            sink.sendall(data[:cut])
            time.sleep(self._chance.uniform(0, 0.003))
            sink.sendall(data[cut:])


def test_no_confirmed_event_is_lost_or_repeated_and_no_control_runs_twice():
    gateway = Rig(level=1, unsolicited_hold_s=0)
    audit = []
    gateway.site.plant.journal.listeners.append(audit.append)
    link = PoorLink(gateway.port)
    link.start()
    statuses, voltages = {}, list(range(4001, 4061))
    try:
        with Master(link.port, 10) as master:
            link.drop_chance = 0.15
            for number, voltage in enumerate(voltages, 1):
                gateway.write("container", {"grid.reference_voltage_v": voltage / 10})
                statuses[number] = master.write("AO93", number, select=number % 2 == 0)
                if statuses[number] != "SUCCESS":
                    time.sleep(0.1)  # opendnp3 fails a control at once while it has no connection
            link.drop_chance = 0.0

            def received():
                return [event.value for event in master.events if event.name == "AI29"]

            eventually(lambda: voltages[-1] in received())
            assert received() == voltages
    finally:
        link.listener.close()
        gateway.close()
    runs = Counter(round(entry.new * 10) for entry in audit if entry.signal == "charge_discharge.target_pct")
    assert link.drops >= 1 and set(runs.values()) == {1}
    assert {number for number, status in statuses.items() if status == "SUCCESS"} <= runs.keys()
