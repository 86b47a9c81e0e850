"""Restore a backup into an empty state folder. The site then starts in lockout."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="the site file; if absent, the backup's is put there")
    parser.add_argument("backup", metavar="BACKUP", type=Path, help="a file made by `backup`")


def run(args: argparse.Namespace) -> None:
    from contextlib import closing

    from gateway.base.errors import BadInput
    from gateway.config.locations import state_dir_of
    from gateway.store.backup import open_backup
    from gateway.store.folder import LOCK_FILE, lock_folder

    site: Path = args.site / "site.yaml" if args.site.is_dir() else args.site
    try:
        site.parent.mkdir(parents=True, exist_ok=True)
        with open_backup(args.backup, site.parent) as backup:
            state_dir = state_dir_of(site if site.exists() else backup.site_file, site.parent)
            with closing(lock_folder(state_dir)):
                if any(path.name != LOCK_FILE for path in state_dir.iterdir()):
                    raise BadInput("is not empty; move it away first, so that nothing in it is lost", file=state_dir)
                backup.restore_site_file(site)
                backup.restore_state(state_dir)
    except OSError as error:
        raise BadInput(f"cannot be written ({error.strerror}); check its permissions", file=error.filename) from None
    print(f"Restored {site}, with its state in {state_dir}. It will start in lockout.")
