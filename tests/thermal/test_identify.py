import importlib.util
import json

import pytest

from gateway.base.errors import BadInput
from gateway.cli.main import main
from gateway.thermal.device_file import read_devices
from gateway.thermal.identify import fit_model, study
from gateway.thermal.parameters import Method
from gateway.thermal.signals import read_recording
from tests.support.needs import ROOT, shared
from tests.support.site import VirtualSite
from tools.bench.thermal_loads import air_conditioners, water_heaters

ENSEMBLE, SIGNAL = (str(ROOT / "examples/thermal" / name) for name in ("ensemble.csv", "signal.csv"))
HEADER = "name,kind,power_kw,cop,resistance_k_per_kw,capacitance_kwh_per_k,tank_l,setpoint_c,band_k,ambient_c"


def test_on_pjms_signal_the_model_is_useful_and_does_not_overpromise():
    recording = read_recording(shared("control/pjm-rega-2017-08.csv"))
    measured = study(air_conditioners(100) + water_heaters(120), recording, Method(signals=30, hours=1))
    symmetric, asymmetric = (fit_model(measured, Method(asymmetric=each)).parameters for each in (False, True))
    for found in (symmetric, asymmetric):
        assert found.held_out.ensemble_failed >= 5
        assert (found.fitted.overpromised, found.held_out.overpromised) == (0, 0)
    assert asymmetric.fitted.promised_pct > symmetric.fitted.promised_pct > 50


def test_the_command_writes_a_plot_and_parameters_that_narrow_the_drivers_window(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["identify", ENSEMBLE, SIGNAL, "--signals", "20", "--asymmetric"]) == 0
    assert "Held out" in capsys.readouterr().out
    assert (tmp_path / "ensemble-battery.png").read_bytes().startswith(b"\x89PNG")
    found = json.loads((tmp_path / "ensemble-battery.json").read_text())
    assert len(found["baseline_kw"]) == len(found["upper_limit_kw"]) == 720

    site = "batteries:\n  homes: {driver: thermal, ensemble: '%s', parameters: ensemble-battery.json}"
    status = VirtualSite(site % ENSEMBLE, folder=tmp_path).batteries["homes"].status
    assert status.chargeable_wh == pytest.approx(1000 * (found["initial_kwh"] - found["lower_kwh"]))
    assert status.dischargeable_wh == pytest.approx(1000 * (found["upper_kwh"] - found["initial_kwh"]))

    (tmp_path / "other.csv").write_text(f"{HEADER}\na,ac,5,2.5,2,2,,22,1,32")
    with pytest.raises(BadInput, match="is for other devices"):
        VirtualSite(site % "other.csv", folder=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--hours", "7"], "less than one signal of 7 h"),
        (["--regulation-factor", "10", "--hours", "1"], "every signal leaves the power limits"),
        (["--plot", "picture.doc"], "is not a picture's name"),
        (["--out", ENSEMBLE], "a file of its own"),
    ],
)
def test_what_cannot_work_gets_a_message(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    assert main(["identify", ENSEMBLE, SIGNAL, *options]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "scipy" else find_spec(name))
    assert main(["identify", ENSEMBLE, SIGNAL]) == 2
    assert "[solver]" in capsys.readouterr().err


def test_an_hours_draw_overrides_the_steady_one(tmp_path):
    text = f"{HEADER},draw_l_per_h,draw_l_per_h_07\nt,Water heater,4,,500,,200,52,5,20,5,60"
    (path := tmp_path / "e.csv").write_text(text)
    assert read_devices(path)[0].draw_l_per_h[6:9] == (5, 60, 5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,fridge,5,2.5,2,2,,22,1,32", "line 2: there is no kind 'fridge'"),
        ("a,ac,5000,2.5,2,2,,22,1,32", "line 2: column power_kw: 5000 is outside"),
        ("a,ac,5,2.5,2,,,22,1,32", "line 2: the heat capacity is missing"),
        ("a,ac,5,2.5,2,,200,22,1,32", "line 2: column tank_l is for water heaters"),
        ("a,ac,5,2.5,2,0.01,,22,1,32", "line 2: a would cross its whole band in 2.88 s"),
        ("a,ac,5,2.5,2,2,,22,1,32\na,ac,5,2.5,2,2,,22,1,32", "line 3: the name 'a'"),
    ],
)
def test_a_bad_device_names_its_line_and_cause(tmp_path, rows, message):
    (path := tmp_path / "e.csv").write_text(f"{HEADER}\n{rows}")
    with pytest.raises(BadInput, match=message):
        read_devices(path)


@pytest.mark.parametrize(
    "times",
    [("0", "2", "4"), ("23:59:58", "0:00:00", "0:00:02"), ("11:59:58 AM", "12:00:00 PM", "12:00:02 PM")],
)
def test_a_recordings_times_give_its_step(tmp_path, times):
    (path := tmp_path / "s.csv").write_text("time,s\n" + "".join(f"{time},0.5\n" for time in times))
    assert read_recording(path).step_s == 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0\n2,0\n6,0", "line 4: this row is 4 s after"),
        ("0,0\n2,40", "line 3: .* outside -1 to 1"),
        ("0,0", "no signal"),
    ],
)
def test_a_bad_recording_names_its_line_and_cause(tmp_path, rows, message):
    (path := tmp_path / "s.csv").write_text(f"time,s\n{rows}")
    with pytest.raises(BadInput, match=message):
        read_recording(path)


def test_the_test_signals_share_no_sample_with_the_fitted_ones(tmp_path):
    (path := tmp_path / "s.csv").write_text("time,s\n" + "".join(f"{10 * n},{(n + 1) / 200}\n" for n in range(200)))
    fitted, held_out = read_recording(path).windows(hours=0.1, count=20)
    assert abs(fitted).max() < abs(held_out).min()
