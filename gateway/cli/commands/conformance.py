"""Check any MESA-ESS outstation against the profile, and write a witness report.

Nothing is written to the outstation without --control. It needs the `conformance` extra.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

from gateway.base.errors import require_extra


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="the outstation's IP address (default: %(default)s)")
    add("--port", type=_whole(65535), default=20000, help="its TCP port (default: %(default)s)")
    add("--serial", metavar="DEVICE", help="use this serial port instead")
    add("--baud", type=_whole(4_000_000), default=9600)
    add("--tls", nargs=3, type=_file, metavar=("AUTHORITY", "CERTIFICATE", "KEY"), help="PEM files for mutual TLS")
    add("--outstation", type=_whole(65519), required=True, metavar="ADDRESS", help="the outstation's link address")
    add("--master", type=_whole(65519), default=1, metavar="ADDRESS", help="this master's link address (default: 1)")
    add("--control", action="store_true", help="also write settings, and move 10 %% of the rated power")
    add(
        "--lockout",
        action="store_true",
        help="with --control, also enter lockout; the master must be able to release it",
    )
    add("--only", nargs="+", metavar="CHECK", help="run only these")
    add("--settle", type=float, default=5, metavar="SECONDS", help="how long a value may take to follow (default: 5)")
    add("--timeout", type=float, default=20, metavar="SECONDS", help="how long to wait for an answer (default: 20)")
    add("--config", type=_file, metavar="FILE", help="the outstation's configuration, whose hash goes in the reports")
    add("--software", metavar="TEXT", help="the outstation's software version (bal-gateway reports its own)")
    add("--simulated", action="store_true", help="label the battery as simulated (bal-gateway reports this itself)")
    add("--junit", type=_output, metavar="FILE", help="write JUnit XML")
    add("--html", type=_output, metavar="FILE", help="write the witness report")


def run(args: argparse.Namespace) -> int:
    require_extra("conformance", "the conformance script (x86-64, Python 3.11 to 3.14)", "opendnp3")
    from gateway.conformance.script import check_outstation

    return check_outstation(args)


def _whole(highest: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not 0 <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"{text} is not from 0 to {highest}")
        return int(text)

    return number


def _file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not a file")
    return Path(text)


def _output(text: str) -> Path:
    if not Path(text).parent.is_dir() or Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} cannot be written; name a file in a folder that exists")
    return Path(text)
