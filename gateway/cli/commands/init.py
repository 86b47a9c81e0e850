"""Write a commented site file with safe defaults."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "site", metavar="SITE", type=Path, nargs="?", default=Path("site.yaml"), help="the file to make"
    )


def run(args: argparse.Namespace) -> None:
    from importlib.resources import files

    from gateway.base.errors import BadInput

    site: Path = args.site / "site.yaml" if args.site.is_dir() else args.site
    try:
        site.parent.mkdir(parents=True, exist_ok=True)
        with site.open("xb") as file:
            file.write(files("gateway.cli").joinpath("new_site.yaml").read_bytes())
    except OSError as error:
        raise BadInput(f"cannot be made ({error.strerror}); choose another name", file=site) from None
    print(f"Wrote {site}. Edit it, then run: bal-gateway check {site}")
