"""Which network addresses a rule lets in, and opening a listener."""

import errno
import ipaddress
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from gateway.base.errors import GatewayError
from gateway.base.section import Address, Problem

IpNetwork = ipaddress.IPv4Network | ipaddress.IPv6Network


def _parse_network(value: Any) -> IpNetwork:
    try:
        return ipaddress.ip_network(str(value), strict=False)
    except ValueError:
        raise ValueError(f"'{value}' is not an IP address or network; write 192.0.2.7 or 192.0.2.0/24") from None


Network = Annotated[IpNetwork, PlainValidator(_parse_network), PlainSerializer(str), WithJsonSchema({"type": "string"})]
"""An address or a CIDR block in the site file."""


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def is_ip(host: str) -> bool:
    return _ip(host) is not None


def in_networks(host: str, networks: Iterable[IpNetwork]) -> bool:
    address = _ip(host)
    return address is not None and any(address in network for network in networks)


def is_loopback(host: str) -> bool:
    address = _ip(host)
    return host == "localhost" if address is None else address.is_loopback


def open_port_warning(address: Address, *path: str | int) -> Iterator[Problem]:
    """For a listener that grants control without TLS or an allow-list."""
    if not is_loopback(address.host):
        yield Problem(path, f"anyone who can reach {address} may control the batteries; add TLS or an allow-list")


@contextmanager
def explaining_listen_errors(purpose: str, address: Address, key: str = "listen") -> Iterator[None]:
    """Wrap the call that binds a port, so that a failure names its cause and the remedy."""
    try:
        yield
    except OSError as error:
        remedy = {
            errno.EADDRINUSE: f"the port is already in use; stop the other program or change `{key}`",
            errno.EACCES: "permission denied; use a port above 1023, or grant CAP_NET_BIND_SERVICE",
        }.get(error.errno or 0, f"{error.strerror or error}; check that the address belongs to this machine")
        raise GatewayError(f"{purpose} cannot listen on {address}: {remedy}") from None
