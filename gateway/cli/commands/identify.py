"""Find the virtual battery that an ensemble of air conditioners and water heaters amounts to."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.base.errors import BadInput, require_extra
from gateway.cli.arguments import output
from gateway.cli.plotting import check_plot_file
from gateway.cli.progress import progress_bar

if TYPE_CHECKING:
    from gateway.thermal.parameters import Parameters

_ACCEPTABLE_OVERPROMISE = 0.01
_POOR_FIT_PCT = 25


def configure(parser: argparse.ArgumentParser) -> None:
    from gateway.thermal.parameters import Method

    def option(flag: str, kind: Callable[[str], float], low: float, high: float, text: str) -> None:
        def number(given: str) -> float:
            if not low <= (value := kind(given)) <= high:
                raise argparse.ArgumentTypeError(f"{given} is outside {low:g} to {high:g}")
            return value

        default = getattr(Method, flag[2:].replace("-", "_"))
        parser.add_argument(flag, type=number, default=default, metavar="N", help=f"{text} (default {default:g})")

    parser.add_argument("ensemble", metavar="ENSEMBLE.csv", type=Path, help="a row for each device")
    parser.add_argument("recording", metavar="SIGNALS.csv", type=Path, help="time, and regulation signals from -1 to 1")
    parser.add_argument("--out", metavar="FILE", type=Path, help="the parameters (default ENSEMBLE-battery.json)")
    picture = parser.add_mutually_exclusive_group()
    picture.add_argument("--plot", metavar="FILE", type=Path, help="the picture (default: beside them, as .png)")
    picture.add_argument("--no-plot", action="store_true", help="draw no picture")
    option("--signals", int, 2, 2000, "how many to fit on; as many again are kept out")
    option("--hours", float, 0.05, 24, "the length of each signal")
    option("--start-hour", float, 0, 24, "the local time at the start, for the water draw")
    option("--regulation-factor", float, 0.01, 10, "the signals' full scale, as a share of the mean baseline")
    option("--margin-pct", float, 0, 90, "by how much the fitted bounds and the power limits are narrowed")
    parser.add_argument("--asymmetric", action="store_true", help="fit the lower and the upper bound apart")
    parser.add_argument("--from-edge", action="store_true", help="centre the model on the bands' edge, as in the paper")


def run(args: argparse.Namespace) -> None:
    from gateway.thermal.parameters import Method

    require_extra("solver", "identification", "numpy", "scipy")
    out: Path = args.out or Path(f"{args.ensemble.stem}-battery.json")
    if out.is_dir() or not out.parent.is_dir() or out.resolve() in (args.ensemble.resolve(), args.recording.resolve()):
        raise BadInput("cannot take the parameters; give --out a file of its own, in a folder that exists", file=out)
    plot: Path | None = None if args.no_plot else args.plot or out.with_suffix(".png")
    if plot:
        check_plot_file(plot)
    from gateway.thermal.device_file import read_devices
    from gateway.thermal.identify import identify
    from gateway.thermal.signals import read_recording

    method = Method(**{field.name: getattr(args, field.name) for field in fields(Method)})
    devices, recording = read_devices(args.ensemble), read_recording(args.recording)
    with progress_bar("Identifying") as progress:
        found = identify(devices, recording, method, progress)
    with output(out) as file:
        file.write(found.parameters.to_json(method))
    if plot:
        from gateway.cli.identify_plot import draw

        draw(found, plot)
    print(_summary(found.parameters))
    print(f"Wrote {out}" + (f" and {plot}" if plot else ""))
    if warning := _warning(found.parameters):
        print(f"warning: {warning}", file=sys.stderr)


def _summary(found: "Parameters") -> str:
    baseline_kw = sum(found.baseline_kw) / len(found.baseline_kw)
    lines = [
        f"Devices         {found.devices}, with {found.band_kwh:.1f} kWh between the edges of their bands",
        f"Baseline        {baseline_kw:.1f} kW on average",
        f"Power limits    {max(found.lower_limit_kw):.1f} to {min(found.upper_limit_kw):.1f} kW at their narrowest",
        f"Dissipation a   {found.dissipation_per_h:.3f} per hour",
        f"Capacity C      {found.capacity_kwh:.1f} kWh, from {found.lower_kwh:.1f} to {found.upper_kwh:.1f}",
        f"Initial state   {found.initial_kwh:.1f} kWh",
    ]
    for label, score in (("Fitted on", found.fitted), ("Held out", found.held_out)):
        lines.append(
            f"{label:<16}{score.signals} signals ({score.discarded} more left the power limits): "
            f"{score.overpromised} over-promised, {score.promised_pct:.0f} % of the tracked time promised"
        )
    return "\n".join(lines)


def _warning(found: "Parameters") -> str | None:
    if found.held_out.overpromised > _ACCEPTABLE_OVERPROMISE * found.held_out.signals:
        return "the model over-promises on more than 1 % of new signals; raise --margin-pct, or give a longer recording"
    if found.fitted.promised_pct < _POOR_FIT_PCT:
        return "the model promises little of what the ensemble does; try --asymmetric, or a lower --regulation-factor"
    if not found.fitted.ensemble_failed:
        return "the ensemble followed every signal, so its capacity may be greater; raise --hours"
    return None
