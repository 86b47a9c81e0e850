"""How the command line finds the running gateway: a file in the state folder that only its owner can read."""

import json
import logging
import os
from pathlib import Path
from typing import NamedTuple

from gateway.base.errors import GatewayError
from gateway.base.section import Address
from gateway.der.basics.roles import Origin, Role
from gateway.net.tls import TlsSection

log = logging.getLogger(__name__)
CONTACT_FILE = "contact.json"
COMMAND_LINE = Origin(Role.FACILITY_OPERATOR, "command line", "cli", local=True)
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Contact(NamedTuple):
    url: str
    token: str
    """Good until the gateway stops."""
    certificate: str | None
    """The path of the gateway's own certificate, which the command line then trusts alone."""


def write_contact(state_dir: Path, address: Address, tls: TlsSection | None, token: str) -> None:
    address = address._replace(host=_LOOPBACK_OF.get(address.host, address.host))
    certificate = None if tls is None else str(tls.certificate.resolve())
    contact = Contact(f"{'https' if tls else 'http'}://{address}", token, certificate)
    path = state_dir / CONTACT_FILE
    try:
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(contact._asdict(), file)
    except OSError as error:
        log.warning("%s cannot be written (%s), so commands need a URL and a token", path, error.strerror)


def read_contact(state_dir: Path) -> Contact:
    path = state_dir / CONTACT_FILE
    try:
        return Contact(**json.loads(path.read_bytes()))
    except FileNotFoundError:
        raise GatewayError("the gateway is not running; start it with `bal-gateway run SITE`") from None
    except (OSError, ValueError, TypeError) as error:
        raise GatewayError(f"{path} cannot be read ({error}); run as the gateway's user, or give its URL") from None
