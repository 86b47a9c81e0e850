"""Check a MESA-ESS outstation against the profile. Nothing is written to it without --control."""

import argparse
import hashlib
import sys
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from tools.mesa_conformance import controlling, reading, reports, windows
from tools.mesa_conformance.device import Device
from tools.mesa_conformance.witness import Result, Witness
from tools.peers.dnp3_master import Channel, Master, RequestFailed, TlsFiles

_CONTROLLING = (*controlling.CHECKS, *windows.CHECKS)
_CHECKS = (*reading.CHECKS, *_CONTROLLING, controlling.lockout)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.mesa_conformance", description=__doc__)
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
    add("--only", nargs="+", choices=[check.__name__ for check in _CHECKS], metavar="CHECK", help="run only these")
    add("--settle", type=float, default=5, metavar="SECONDS", help="how long a value may take to follow (default: 5)")
    add("--timeout", type=float, default=20, metavar="SECONDS", help="how long to wait for an answer (default: 20)")
    add("--config", type=_file, metavar="FILE", help="the outstation's configuration, whose hash goes in the reports")
    add("--software", metavar="TEXT", help="the outstation's software version (bal-gateway reports its own)")
    add("--simulated", action="store_true", help="label the battery as simulated (bal-gateway reports this itself)")
    add("--junit", type=_output, metavar="FILE", help="write JUnit XML")
    add("--html", type=_output, metavar="FILE", help="write the witness report")
    return parser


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


def _run_checks(master: Master, device: Device, options: argparse.Namespace) -> list[Result]:
    results = []
    for check in _CHECKS:
        if options.only and check.__name__ not in options.only:
            continue
        result = Result(check.__name__, check.__doc__ or "")
        if check not in reading.CHECKS and not options.control:
            result.skipped = "needs --control"
        elif check is controlling.lockout and not options.lockout:
            result.skipped = "needs --lockout"
        else:
            Witness(master, device, result, options.settle).run(check)
        print(f"{result.verdict:8}{result.name}{f' ({result.skipped})' if result.skipped else ''}", flush=True)
        for step in result.failures:
            print(f"        {reports.describe(step)}")
        results.append(result)
    return results


def _facts(device: Device, options: argparse.Namespace, where: str) -> dict[str, str]:
    return {
        "Time": datetime.now(UTC).isoformat(timespec="seconds"),
        "Outstation": f"{where}, link address {options.outstation}",
        "Master": f"opendnp3 (yadnp3 {version('yadnp3')}), link address {options.master}",
        "Profile": f"MESA-ESS, AN2018-001, level {device.level}",
        "Outstation software": options.software or device.software or "not stated",
        "Script": f"bal-gateway {version('bal-gateway')}, {'with controls' if options.control else 'read-only'}",
        "Battery": "simulated" if options.simulated or device.simulated else "not reported as simulated",
        "Configuration hash (SHA-256)": hashlib.sha256(options.config.read_bytes()).hexdigest()
        if options.config
        else "no file given",
        "Point map and settings hash (SHA-256)": device.settings_hash,
    }


def main(arguments: Sequence[str] | None = None) -> int:
    """The status is 0 if nothing failed, 1 if a check failed, and 2 if the outstation could not be checked."""
    options = _parser().parse_args(arguments)
    where = options.serial or f"{options.host}:{options.port}"
    tls = TlsFiles(*options.tls) if options.tls else None
    try:
        with (
            Channel(options.serial or options.port, host=options.host, tls=tls, baud=options.baud) as channel,
            Master(channel, options.outstation, options.master, timeout_s=options.timeout) as master,
        ):
            device = Device(master)
            results = _run_checks(master, device, options)
        facts = _facts(device, options, where)
        if options.junit:
            options.junit.write_bytes(reports.junit(results, facts))
        if options.html:
            report = reports.html(results, facts, simulated=options.simulated or device.simulated)
            options.html.write_text(report, encoding="utf-8")
    except (TimeoutError, RequestFailed) as error:
        print(f"{where}: {error}. Check the port and both link addresses.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The check in progress has tried to put back what it changed.", file=sys.stderr)
        return 130
    except (OSError, RuntimeError) as error:  # opendnp3 raises RuntimeError for unusable TLS files
        print(error, file=sys.stderr)
        return 2
    print(reports.summary(results))
    return int(any(result.failures for result in results))


if __name__ == "__main__":
    sys.exit(main())
