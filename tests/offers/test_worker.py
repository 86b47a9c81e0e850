import psutil
import pytest

from gateway.base.errors import BadInput
from gateway.offers.bounds import Situation
from gateway.offers.model import Options
from gateway.offers.worker import solve_apart
from tests.offers.cases import asset, request


async def test_a_refusal_comes_back_from_the_solvers_process():
    crowd = Situation([asset(f"b{number}") for number in range(101)])
    with pytest.raises(BadInput, match="101000 battery steps"):
        await solve_apart(crowd, request("A", [1] * 1000), Options(), print, timeout_s=200)


async def test_a_solver_that_takes_too_long_is_ended():
    before = set(psutil.Process().children())
    with pytest.raises(BadInput, match=r"raise offers\.solve_timeout_s"):
        await solve_apart(Situation([asset("a")]), request("A", [1]), Options(), print, timeout_s=0.01)
    assert set(psutil.Process().children()) <= before
