import json
import signal
from pathlib import Path

import design_cases
import numpy as np
import pytest
from commands import refusal, saved, start, wait_until, wgrse
from devices import layer

from wgrse_hpc import load_case, optimize, solve


def efficiency(case):
    return abs(solve(case).beams["fibre"][0, 0]) ** 2


@pytest.mark.long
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


@pytest.mark.long(but="worst")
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


@pytest.mark.long(but="9--9")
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


def short_mirror(depth=47, groove=264, tooth=233):
    period = [layer("etch", "groove"), layer("plain", "tooth")]
    bounds = {"depth": [10, 120], "groove": [50, 400], "tooth": [50, 400]}
    return design_cases.designed(
        "TE",
        {"depth": depth, "groove": groove, "tooth": tooth},
        [{"repeat": 6, "layers": period}],
        {"etch": design_cases.region("110 - depth", 110, design_cases.OXIDE)},
        waveguide={"thickness_nm": 220, "core": {"n": 3.476}, "above": design_cases.OXIDE},
        optimize={"maximize": "R(1, 1)", "vary": bounds},
        solver={"tolerance": 1e-5},
    )


def test_search_goes_on_where_the_optimiser_first_stalls():
    best = optimize(short_mirror())
    assert best.value == pytest.approx(0.79589, abs=1e-5)
    assert best.converged
    assert "local optimum" in best.stopped
    assert "at a bound: depth" in best.stopped


@pytest.mark.long("1")
@pytest.mark.parametrize("seed", range(4))
def test_optimising_an_optimum_gains_nothing(seed):
    best = optimize(
        short_mirror(*np.random.default_rng(seed).uniform([10, 50, 50], [120, 400, 400]))
    )
    assert optimize(best.case).value <= 1.001 * best.value


def test_search_that_is_cut_short_says_so():
    words = "optimize", saved(short_mirror()), "-o", "best.json", "--set", "optimize.iterations=2"
    assert "at the limit of 2 iterations" in wgrse(*words).stdout
    assert not json.loads(wgrse(*words, "--json", "--overwrite").stdout)["converged"]


@pytest.mark.long
def test_search_by_a_variable_that_the_adjoint_cannot_take():
    aim = {"maximize": "fibre", "vary": {"n": [1.2, 4]}}
    best = optimize(
        design_cases.beam_medium("TE").updated({"optimize": aim, "solver.tolerance": 1e-4})
    )
    near = (best.case.with_parameters({"n": best.parameters["n"] + step}) for step in (-0.05, 0.05))
    assert all(solve(case).efficiency()[0] < best.value for case in near)
