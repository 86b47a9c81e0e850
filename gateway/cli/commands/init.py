"""Write a commented site file with safe defaults, or a DNP3 point list to start from."""

import argparse
from pathlib import Path

from gateway.base.errors import BadInput
from gateway.cli.outstations import site_without_dnp3

_LIST_FILE = Path("points.csv")
_OUTSTATIONS = "  outstations: {battery: 10}    # battery: link address\n"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "site", metavar="SITE", type=Path, nargs="?", default=Path("site.yaml"), help="the file to make"
    )
    parser.add_argument(
        "--point-list",
        metavar="FILE",
        type=Path,
        nargs="?",
        const=True,
        help=f"write a DNP3 point list for SITE too, which may exist already (default: {_LIST_FILE} beside it)",
    )


def run(args: argparse.Namespace) -> None:
    from importlib.resources import files

    site, point_list = args.site, args.point_list
    if isinstance(point_list, Path) and (point_list.suffix in (".yaml", ".yml") or point_list.is_dir()):
        site, point_list = point_list, True  # as in `init --point-list site.yaml`
    site = site / "site.yaml" if site.is_dir() else site
    text = files("gateway.cli").joinpath("new_site.yaml").read_text(encoding="utf-8")
    if point_list is None:
        _write_new(site, text)
        print(f"Wrote {site}. Edit it, then run: bal-gateway check {site}")
    else:
        _start_list(site, text, site.parent / _LIST_FILE if point_list is True else point_list)


def _start_list(site: Path, new_site_text: str, path: Path) -> None:
    import io
    import json
    import os

    from gateway.base.tables import write_table
    from gateway.dnp3.lists.starter import COLUMNS, starter_rows

    if path.exists():
        raise BadInput("already exists; give --point-list another name", file=path)
    if path.suffix.lower() != ".csv":
        raise BadInput("the starter is CSV; give it a name that ends in .csv", file=path)
    file = json.dumps(os.path.relpath(path, site.parent), ensure_ascii=False)
    entry = f"  point_lists:\n    utility: {{address: 20, file: {file}, heartbeat_timeout_s: 60}}\n"
    if is_new := not site.exists():
        _write_new(site, new_site_text.replace(_OUTSTATIONS, _OUTSTATIONS + entry))
    rows = io.StringIO()
    write_table(rows, COLUMNS, starter_rows(site_without_dnp3(site).plant))
    _write_new(path, rows.getvalue())
    if is_new:
        print(f"Wrote {site} and {path}. Edit them, then run: bal-gateway check {site}")
    else:
        print(f"Wrote {path}. Edit it, add this under `dnp3` in {site}, and run `bal-gateway check`:\n{entry}", end="")


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(text.encode())
    except OSError as error:
        raise BadInput(f"cannot be made ({error.strerror}); choose another name", file=path) from None
