"""The master with which `bal-gateway demo` commands its own site, over a real connection."""

from py1815.master import Master

from gateway.base.errors import GatewayError


async def write_points(port: int, outstation: int, writes: dict[str, int]) -> None:
    """Select and operate each output in turn, as master 1 on loopback."""
    async with Master() as master:
        peer = await master.add("demo", host="127.0.0.1", port=port, outstation_address=outstation)
        for name, value in writes.items():
            index = int(name[2:])
            if name.startswith("BO"):
                result = await peer.operate(binary_outputs={index: bool(value)}, mode="select")
            else:
                result = await peer.operate(analog_outputs={index: value}, mode="select")
            if not result.accepted:
                raise GatewayError(f"the outstation refused {name}: {result.statuses}")
