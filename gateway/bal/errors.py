"""The BAL's refusals."""

from gateway.base.errors import GatewayError


class TopologyError(GatewayError, ValueError):
    """Batteries cannot be put together in this way."""


class OwnedError(GatewayError):
    """The battery takes its target from its owner."""
