"""How an identification is run, and the file that it writes. Nothing here needs numpy."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from gateway.base.errors import BadInput
from gateway.base.text import read_text

MAX_PARAMETER_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Method:
    signals: int = 200
    """How many to fit on. As many again are kept out, to test the fit."""
    hours: float = 2.0
    start_hour: float = 16.0
    """The local time of day at the start, which sets the water draw."""
    regulation_factor: float = 0.5
    """The paper's gamma: the signals' full scale, as a share of the mean baseline."""
    margin_pct: float = 10.0
    asymmetric: bool = False
    from_edge: bool = False
    """Centre the model on the edge of the bands, as the paper does, and not on the setpoints."""


class Score(BaseModel):
    """How the model fares against the ensemble on a set of signals."""

    signals: int
    discarded: int
    """Outside the power limits, so that the model promises nothing for them."""
    ensemble_failed: int
    overpromised: int
    """On how many the model lasts longer than the ensemble."""
    promised_pct: float
    """The time that the model promises, over the time that the ensemble tracks."""


class Parameters(BaseModel):
    """dx/dt = -dissipation * (x - centre) - u, with lower <= x <= upper and the power limits on u.

    x is the energy that the devices can still take (equations 7 and 8), and u is consumption above the baseline.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1] = 1
    devices: int
    band_kwh: float
    dissipation_per_h: float
    capacity_kwh: float
    """The paper's C: half the distance between the bounds."""
    initial_kwh: float
    centre_kwh: float
    lower_kwh: float
    upper_kwh: float
    fitted: Score
    held_out: Score
    step_s: float
    baseline_kw: list[float]
    lower_limit_kw: list[float]
    upper_limit_kw: list[float]

    def to_json(self, method: Method) -> str:
        """One key to a line, so that the long series do not bury the rest."""
        entries = {"method": asdict(method), **self.model_dump()}
        return "{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}\n"


def read_parameters(path: Path) -> Parameters:
    try:
        return Parameters.model_validate_json(read_text(path, MAX_PARAMETER_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        problem = " ".join([*map(str, first["loc"]), first["msg"]])
        raise BadInput(f"is not a parameter file ({problem}); write it with bal-gateway identify", file=path) from None
