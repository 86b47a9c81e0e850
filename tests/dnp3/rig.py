"""A site in virtual time, with its DNP3 server on a real port. The server's loop runs on a thread."""

import asyncio
import json
import threading

from tests.dnp3.wire import CLEAR_RESTART, WRITE, Wire
from tests.support.site import BANK, LOCAL_OPERATOR, VirtualSite

DNP3 = {
    "listen": "127.0.0.1:0",
    "masters": [{"address": 1, "role": "utility_operator"}, {"address": 2, "role": "facility_operator", "local": True}],
    "outstations": {"container": 10, "bank": 11, "utility": 12, "rack_a": 13},
}


def site_text(site=BANK, **dnp3):
    return f"{site}\ndnp3: {json.dumps(DNP3 | dnp3)}\n"


class Rig:
    def __init__(self, site=BANK, **dnp3):
        self.site = VirtualSite(site_text(site, **dnp3))
        self.server = self.site.services["dnp3"]
        self.errors = []
        self._wires = []
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: self.errors.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._await(self.server.start())
        self.port = int(self.site.endpoints["dnp3"].partition(":")[2] or 0)

    def close(self):
        for wire in self._wires:
            wire.socket.close()
        self._await(self.server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self.errors

    def wire(self, outstation=10, address=1):
        """A master that has cleared the restart bit."""
        wire = Wire(self.port, outstation, address)
        self._wires.append(wire)
        wire.ask(WRITE, CLEAR_RESTART)
        return wire

    def call(self, function, *arguments):
        """Run on the server's loop."""

        async def run():
            return function(*arguments)

        return self._await(run())

    def write(self, unit, values, origin=LOCAL_OPERATOR):
        self.call(self.site.write, unit, values, origin)

    def run(self, seconds=0.0, step_s=None):
        self.call(self.site.run, seconds, step_s)

    def set_device(self, battery, **attributes):
        def change():
            for name, value in attributes.items():
                setattr(self.site.devices[battery], name, value)
            self.site.run()

        self.call(change)

    def traffic(self):
        return self.call(lambda: "\n".join(message.text for message in self.server.traffic.recent()))

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)
