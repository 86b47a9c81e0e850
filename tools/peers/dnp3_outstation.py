"""opendnp3's own outstation, which benchmarks compare the gateway with.

    python -m tools.peers.dnp3_outstation PORT POINTS

serves that many binary inputs, analog inputs and analog outputs on loopback at link address 10, and
accepts every control, until its standard input closes.
"""

import sys
from typing import Any

import opendnp3

ADDRESS = 10
_UNUSED_KINDS = (
    "double_binary",
    "binary_output_status",
    "counter",
    "frozen_counter",
    "octet_string",
    "time_and_interval",
)


class _AcceptAll(opendnp3.ICommandHandler):  # type: ignore[misc]
    def Begin(self) -> None:
        pass

    def End(self) -> None:
        pass

    def Select(self, *command: Any) -> Any:
        return opendnp3.CommandStatus.SUCCESS

    Operate = Select


def main(port: int, points: int) -> None:
    manager = opendnp3.DNP3Manager(1)
    endpoint = opendnp3.IPEndpoint("127.0.0.1", port)
    channel = manager.AddTCPServer(
        "tcp", opendnp3.levels.NOTHING, opendnp3.ServerAcceptMode.CloseExisting, endpoint, None
    )
    database = opendnp3.DatabaseConfig(points)  # the binding can empty a kind, but not size it
    for unused in _UNUSED_KINDS:
        setattr(database, unused, {})
    config = opendnp3.OutstationStackConfig(database)
    config.link.LocalAddr, config.link.RemoteAddr = ADDRESS, 1
    handler, application = _AcceptAll(), opendnp3.IOutstationApplication()
    channel.AddOutstation("outstation", handler, application, config).Enable()
    print("ready", flush=True)
    sys.stdin.read()
    manager.Shutdown()


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
