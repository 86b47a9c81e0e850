"""Save a site's file and state in one zip file. The gateway may keep running."""

import argparse
from pathlib import Path

from gateway.cli.arguments import add_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("backup", metavar="BACKUP", type=Path, help="the zip file to write")


def run(args: argparse.Namespace) -> None:
    from gateway.base.errors import BadInput
    from gateway.config.locations import files_named_by, state_dir_of
    from gateway.store.backup import write_backup
    from gateway.web.contact import CONTACT_FILE

    if args.backup.exists():
        raise BadInput("already exists; choose another name, or remove it first", file=args.backup)
    write_backup(args.backup, args.site, files_named_by(args.site), state_dir_of(args.site), left_out=[CONTACT_FILE])
    print(f"Saved {args.backup}. It holds any keys that the site file names, so keep it private.")
