"""What the three active power response modes share: a ratio of the power beyond a threshold."""

from gateway.der.modes.filters import Pace
from gateway.der.modes.mode import Mode, Stage, regulates
from gateway.der.modes.run import Run


def response_pace(run: Run) -> Pace:
    up, down = run.settings.up_pct_per_s, run.settings.down_pct_per_s
    return Pace(up_tau_s=0.0, down_tau_s=0.0, discharge_up=up, discharge_down=down, charge_up=up, charge_down=down)


def respond(run: Run, sign: int = 1) -> tuple[float, float] | None:
    """The output, and how far the load is beyond the threshold. With a `sign` of -1 the load is generation."""
    if (load_w := run.load_w()) is None:
        run.show("output_w", 0.0)
        return None
    excess_w = sign * load_w - run.settings.threshold_w
    output_w = run.shaped(sign * max(excess_w, 0.0) * run.settings.ratio_pct / 100) + 0.0
    run.show("output_w", output_w)
    return output_w, excess_w


def declare(name: str, number: int, title: str, run: type[Run]) -> Mode:
    mode = Mode(name, number, title, Stage.ACTIVE, regulates)
    run.carries_out(mode)
    mode.signal_meter()
    mode.target("threshold_w", "W", "It answers the power beyond this", 0.0)
    mode.percentage("ratio_pct", "How much of that it answers", 100.0)
    mode.ramp_rates(("up_pct_per_s", "down_pct_per_s"))
    mode.reading("input_w", "W", "Power at the signal meter")
    mode.reading("output_w", "W", "Attempted output")
    return mode
