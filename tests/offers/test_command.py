import importlib.util
import json

import pytest

from gateway.cli.main import main
from tests.support.gateway import cli
from tests.support.needs import ROOT, shared

SITE, REQUEST = (str(ROOT / "examples/offers" / name) for name in ("aggregator-a.yaml", "day.csv"))


def test_the_fixed_interface():
    site, request = shared("examples/site.yaml"), shared("examples/requests.csv")
    done = cli("offers", site, request, "--json", environment={"DISPATCH_TOKEN": "x" * 32})
    assert done.returncode == 0, done.stderr
    offers = json.loads(done.stdout)
    assert [offer["cover_pct"] for offer in offers] == list(range(10, 101, 10))
    best = offers[-1]
    assert (best["location"], best["plans_kw"]) == ("CL2", {"container": [0, -20, -20, -20, 0]})
    assert (best["steps"][0], best["price"]) == ("2027-01-04T12:30:00Z", pytest.approx(30 * 0.9 * 0.05))


def test_the_table_shows_no_battery_and_the_plot_is_drawn(tmp_path, capsys):
    assert main(["offers", SITE, REQUEST, "--fractions", "2", "--plot", str(tmp_path / "offers.svg")]) == 0
    printed = capsys.readouterr()
    assert ["CL1", "35.4", "132.8", "+88.5", "22.00", "0.166"] in [line.split() for line in printed.out.splitlines()]
    assert "Ba" not in printed.out
    assert "CL2: at most 20.5 % can be covered, because its batteries run out of room" in printed.err
    assert "largest offer at CL3" in (tmp_path / "offers.svg").read_text()


def test_a_location_that_no_battery_is_at_is_bad_input(tmp_path, capsys):
    (path := tmp_path / "r.csv").write_text((ROOT / "examples/offers/midday.csv").read_text().replace("CL2", "cl2"))
    assert main(["offers", SITE, str(path)]) == 2
    assert "r.csv, line 5: no battery is at location 'cl2'" in (message := capsys.readouterr().err)
    assert "did you mean 'CL2'?" in message


@pytest.mark.parametrize(("module", "extra"), [("scipy", "[solver]"), ("matplotlib", "[plot]")])
def test_a_missing_extra_is_named(monkeypatch, capsys, tmp_path, module, extra):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == module else find_spec(name))
    assert main(["offers", SITE, REQUEST, "--plot", str(tmp_path / "offers.png")]) == 2
    assert extra in capsys.readouterr().err
