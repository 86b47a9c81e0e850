"""How a driver says that its device let it down."""

from gateway.base.errors import GatewayError


class DeviceError(GatewayError):
    """The device cannot be reached or understood. The link is closed and opened again."""


class DeviceRefused(DeviceError):
    """The device answered, but refused a request or did not keep what was written."""
