"""The client with which `bal-gateway demo` commands its own site, over a real connection."""

from open61850.data import FloatData, StructureData
from open61850.mms import MmsClient, MmsError, operate

from gateway.base.errors import GatewayError


def operate_setpoint(port: int, reference: str, value: float) -> None:
    """Blocks until the command terminates."""
    try:
        with MmsClient.connect("127.0.0.1", port) as client:
            operate(client, reference, StructureData([FloatData(value)]))
    except MmsError as error:
        raise GatewayError(f"the server refused {reference}: {error}") from None
