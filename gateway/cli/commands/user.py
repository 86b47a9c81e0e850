"""Manage the console's users and the API's tokens, whether or not the gateway runs."""

import argparse
import getpass
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.base.errors import BadInput, nearest
from gateway.cli.arguments import add_site
from gateway.cli.client import columns, state_folder

if TYPE_CHECKING:
    from gateway.web.access.accounts import Accounts
    from gateway.web.section import Grant


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    for name, summary in (
        ("add", "add a user; the password is asked for, or read from standard input"),
        ("token", "make a token and print it, once"),
        ("password", "set a user's password, and end the user's logins"),
        ("role", "give a user or a token another role"),
        ("remove", "remove a user or a token"),
        ("list", "list users and tokens"),
    ):
        action = actions.add_parser(name, help=summary, description=summary)
        add_site(action)
        if name != "list":
            action.add_argument("name", metavar="NAME")
        if name in ("add", "token", "role"):
            action.add_argument("--role", required=True, help="such as facility_operator, aggregator or guest")
            action.add_argument("--battery", action="append", metavar="NAME", help="only for this one; may be repeated")
            place = action.add_mutually_exclusive_group()
            place.add_argument("--local", action="store_const", const=True, help="may count as on site, as users do")
            place.add_argument("--remote", dest="local", action="store_const", const=False, help="never, as for tokens")


def run(args: argparse.Namespace) -> None:
    from gateway.der.commands.ports import AuditEntry
    from gateway.web.access.accounts import Accounts, settings_database
    from gateway.web.contact import COMMAND_LINE

    with settings_database(state_folder(args.site)) as database:
        accounts = Accounts(database.records)
        if args.action == "list":
            print(_listing(accounts))
            return
        result = _change(accounts, args)
        role = getattr(args, "role", "")
        entry = AuditEntry(
            utc_s=time.time(),
            origin=COMMAND_LINE,
            unit="@site",
            signal=f"user.{args.action}",
            new=args.name,
            message=role,
        )
        database.commit({}, [entry])
    print(result)


def _change(accounts: "Accounts", args: argparse.Namespace) -> str:
    from gateway.web.access.accounts import hash_password

    if args.action in ("add", "token"):
        grant = _grant(args, local_by_default=args.action == "add")
        accounts.check_free(args.name)
        if args.action == "token":
            return accounts.add_token(grant)
        accounts.put(grant, hash_password(_ask_password()))
        return f"Added {args.name} as {grant.role}."
    account = accounts.named(args.name)
    if args.action == "remove":
        accounts.remove(account)
        return f"Removed {args.name}."
    if args.action == "role":
        grant = _grant(args, local_by_default=account.local)
        accounts.put(grant, account.secret_hash)
        return f"{args.name} is now {grant.role} for {', '.join(sorted(grant.batteries or ['the whole site']))}."
    if account.kind != "user":
        raise BadInput(f"'{args.name}' is a token, and has no password; remove it and make another")
    accounts.put(account, hash_password(_ask_password()))
    return f"Changed the password of {args.name}."


def _grant(args: argparse.Namespace, local_by_default: bool) -> "Grant":
    from gateway.der.basics.roles import Role
    from gateway.web.section import Grant

    name = args.name
    if not (0 < len(name) <= 64 and name.isprintable() and name == name.strip()):
        raise BadInput(f"{name!r} cannot be a name; use 1 to 64 printable characters")
    if args.role not in set(Role):
        raise BadInput(f"there is no role '{args.role}'; {nearest(args.role, Role)}")
    if args.battery:
        _check_batteries(args.site, args.battery)
    local = local_by_default if args.local is None else args.local
    return Grant(name=name, role=args.role, batteries=args.battery, local=local)


def _check_batteries(site_file: Path, names: list[str]) -> None:
    """Only a warning, since batteries can be added while the gateway runs."""
    from gateway.base.text import read_text
    from gateway.base.yaml_file import MAX_YAML_BYTES

    text = read_text(site_file, MAX_YAML_BYTES)
    for name in names:
        if name not in text:
            print(f"warning: {site_file} names no battery '{name}'", file=sys.stderr)


def _ask_password() -> str:
    from gateway.base.text import decode_text

    if not sys.stdin.isatty():
        return decode_text(sys.stdin.buffer.read(4096), "standard input").partition("\n")[0]
    try:
        password = getpass.getpass("Password: ")
        again = getpass.getpass("The same again: ")
    except EOFError:
        raise BadInput("no password was given; nothing has changed") from None
    if again != password:
        raise BadInput("the two passwords differ; try again")
    return password


def _listing(accounts: "Accounts") -> str:
    rows = [
        [
            each.name,
            each.kind,
            each.role,
            "local" if each.local else "remote",
            " ".join(sorted(each.batteries or ["all"])),
        ]
        for each in accounts.all()
    ]
    return columns([["NAME", "KIND", "ROLE", "PLACE", "BATTERIES"], *rows]) if rows else "No users or stored tokens."
