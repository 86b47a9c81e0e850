"""The errors that a driver raises when its device fails or refuses."""

from gateway.base.errors import GatewayError


class DeviceError(GatewayError):
    """The device cannot be reached or understood. The link is closed and opened again."""


class DeviceRefused(DeviceError):
    """The device answered, but refused a request or did not keep what was written."""
