import json
import signal
from pathlib import Path

import design_cases
import pytest
from commands import refusal, start, wait_until, wgrse

from wgrse_hpc import load_case, optimize, solve


def efficiency(case):
    return abs(solve(case).beams["fibre"][0, 0]) ** 2


def test_coupler_reaches_its_target_and_the_figure_is_true():
    found = json.loads(
        wgrse("optimize", "example:coupler_design", "-o", "best.toml", "--json", "--plot").stdout
    )
    assert found["start"] == pytest.approx(0.522347, abs=2e-6)
    assert found["value"] > 0.585
    assert efficiency(load_case("best.toml")) == pytest.approx(found["value"], abs=found["error"])
    assert load_case("best.toml").parameters == found["parameters"]
    assert Path("best.toml").read_text().startswith("# Optimise a grating coupler")
    assert Path("best.png").stat().st_size > 10_000


@pytest.mark.parametrize("over", ["mean", "worst"])
def test_best_spacing_of_two_slits_lets_least_light_back(over):
    """Against a scan of the same range."""
    slit = {"section": "slit", "length_nm": 40}
    case = design_cases.designed(
        "TE",
        {"gap": 150},
        [slit, {"section": "plain", "length_nm": "gap"}, slit],
        {"slit": design_cases.region(100, 150, {"n": 1})},
        sweep={"wavelength_nm": [1500, 1600]},
    )
    best = optimize(
        case.updated(
            {"optimize": {"minimize": "R(1, 1)", "over": over, "vary": {"gap": [50, 200]}}}
        )
    )
    scan = solve(case.updated({"sweep.parameters": {"gap": {"start": 50, "stop": 200, "step": 1}}}))
    rows = scan.reflection(1, 1).reshape(-1, 2)
    scanned = rows.max(axis=1) if over == "worst" else rows.mean(axis=1)
    assert best.value <= scanned.min() * 1.001
    assert best.parameters["gap"] == pytest.approx(50 + scanned.argmin(), abs=1)


@pytest.mark.parametrize("number, code", [(signal.SIGTERM, 75), (signal.SIGKILL, -9)])
def test_best_design_so_far_survives(number, code):
    band = "sweep.wavelength_nm=[1540, 1550, 1560]"
    process = start("optimize", "example:coupler_design", "-o", "best.toml", "--set", band)
    wait_until(
        lambda: Path("best.toml").exists() and load_case("best.toml").parameters["groove"][5] != 315
    )
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == code
    assert len(load_case("best.toml").energy_ev) == 3


def test_start_outside_the_bounds_is_refused():
    change = "optimize.vary.tooth=[400, 600]"
    assert "tooth" in refusal(
        "optimize", "example:coupler_design", "-o", "best.toml", "--set", change
    )
    assert not Path("best.toml").exists()
