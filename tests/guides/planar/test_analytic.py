"""The paper's basis."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import execute, saved, wait_until, wgrse
from devices import guided, reference

from wgrse_hpc import WgrseError, guided_modes, load_spectrum, solve
from wgrse_hpc.guides.planar.analytic.basis import AnalyticBasis
from wgrse_hpc.guides.planar.analytic.cut import cut_weight
from wgrse_hpc.units import wavenumber


def analytic(name, size, **solver):
    return reference(name, basis="analytic", size=size, **solver)


@pytest.mark.parametrize(("energy", "weight"), [(1, 1.5125), (3, 0.4752), (5, 0.6935)])
def test_cut_weights(energy, weight):
    alpha = wavenumber(energy) * 200 * np.sqrt(1.4)
    assert cut_weight(alpha, 1) + cut_weight(alpha, -1) == pytest.approx(weight, abs=6e-5)


@pytest.mark.parametrize("energy", [1, 3, 5])
def test_states_add_up_to_the_greens_function(energy):
    k0, a, x = wavenumber(energy), 200, np.array([-70.0, 45.0])
    xi = k0**2 * (1.3 - 0.4j)
    k = np.sqrt(k0**2 - xi)
    q = np.sqrt(2.4 * k0**2 - xi)

    def outgoing(depth):  # from a face inwards, and its slope
        turn = q * depth
        return np.cos(turn) - 1j * k / q * np.sin(turn), -q * np.sin(turn) - 1j * k * np.cos(turn)

    value, slope = outgoing(a)
    exact = -outgoing(a + x[0])[0] * outgoing(a - x[1])[0] / (2 * value * slope)
    errors = []
    for size in (200, 20000):
        basis = AnalyticBasis(reference("hole_3eV")[0].device, energy, size, compress=False)
        expansion = np.sum(np.prod(basis.values(x), axis=0) / (basis.p_squared - xi))
        errors.append(abs(expansion / exact - 1))
    assert errors[1] < min(5e-5, errors[0] / 50)


def test_s_converges_as_the_inverse_square_of_size():
    expected = {100: 3e-4, 200: 7e-5, 400: 1.6e-5, 800: 3.7e-6}
    errors = []
    for size in expected:
        case, truth, _ = analytic("hole_3eV", size)
        errors.append(np.linalg.norm(guided(solve(case)) - truth, 2) / np.linalg.norm(truth, 2))
    assert errors == pytest.approx(list(expected.values()), rel=0.2)
    assert np.polyfit(np.log(list(expected)), np.log(errors), 1)[0] == pytest.approx(-2.1, abs=0.2)


@pytest.mark.parametrize("name", ["hole_1eV", "hole_5eV", "gold_3eV", "cavity_1p24567eV"])
def test_both_bases_agree(name):
    papers, default = solve(analytic(name, 1200)[0], threads=1), solve(reference(name)[0])
    assert np.abs(papers.S - default.S).max() < 3e-5
    assert np.isnan(papers.error[0])


@pytest.mark.long(but="hole_1eV")
@pytest.mark.parametrize("name", ["hole_1eV", "cavity_1p24567eV"])
def test_compression_leaves_s_alone(name):
    small, whole = (solve(analytic(name, 600, compress=flag)[0]) for flag in (True, False))
    assert small.basis_size[0] == whole.basis_size[0] == whole.order[0] == 600
    assert small.order[0] < 400
    assert np.abs(small.S - whole.S).max() < 1e-9


@pytest.mark.long
def test_twenty_thousand_states():
    case, truth, _ = analytic("hole_1eV", 20000)
    assert np.abs(guided(solve(case, threads=1)) - truth).max() < 5e-8


def test_guided_kappa_converges_faster_than_s():
    sizes = [100, 400, 1600]
    errors = [guided_modes(analytic("hole_3eV", n)[0], "s1", 3.0).error.max() for n in sizes]
    assert -3.1 < np.polyfit(np.log(sizes), np.log(errors), 1)[0] < -2.3


@pytest.mark.parametrize(
    ("name", "cause"),
    [("surface_notch_2eV", "touches"), ("soi_air_0p8eV", "differ"), ("hole_3eV_tm", "TM")],
)
def test_what_it_cannot_do_is_refused(name, cause):
    with pytest.raises(WgrseError, match=f"cannot do.*{cause}"):
        solve(analytic(name, 200)[0])


HOLES = [{"x_nm": span, "material": {"eps": 1}} for span in ([-104, -16.5], [16.5, 104])]
ASIDE = [{"x_nm": [-90, 40], "material": {"eps": 1.5}}]
LAYERS = [{"section": "holes", "length_nm": 477}, {"section": "aside", "length_nm": 90}]


def holes(size, **changes):
    sections = {"sections": {"holes": HOLES, "aside": ASIDE}, "device.layers": LAYERS[:1]}
    return analytic("double_hole_4p783eV", size, compress=False)[0].updated(sections | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"device.modes": 1},
        {"device.layers": LAYERS},
        {"device.right": "holes"},
        {
            "device.layers": [
                {"repeat": 3, "layers": [LAYERS[0], {"section": "plain", "length_nm": 50}]}
            ]
        },
        {
            "parameters": {"d": 9},
            "device.layers[0].length_nm": "d",
            "sweep.parameters": {"d": [90, 200]},
        },
    ],
)
def test_even_and_odd_states_apart_give_the_same_as_all_together(changes, monkeypatch):
    apart = solve(holes(120, **changes)).S
    monkeypatch.setattr("wgrse_hpc.guides.planar.analytic.basis.is_symmetric", lambda _: False)
    assert apart == pytest.approx(solve(holes(120, **changes)).S, abs=1e-10, nan_ok=True)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_take_the_two_parities_and_the_plan_knows(ranks):
    case = saved(holes(1200))
    wgrse("run", case, "-o", "two.h5", "--ranks", ranks)
    found = load_spectrum("two.h5")
    assert sorted(found.info["sections_solved"])[-2:] == [1, 1]
    assert pytest.approx(solve(holes(1200, **{"solver.compress": True})).S, abs=1e-9) == found.S
    plan = json.loads(wgrse("plan", case, "--json", "--cores-per-node", 2).stdout)
    assert (found.order[0], plan["order"], plan["ranks"]) == (600, 600, 2)


@pytest.mark.long
def test_long_eigensolve_shows_that_it_lives_and_a_finished_half_outlives_a_kill():
    program = (
        "import sys, wgrse_hpc.cli.ticker as t, wgrse_hpc.checkpoints as c, runpy;"
        "t.SECONDS = c.SECONDS = 0.2; runpy.run_module('wgrse_hpc', run_name='__main__')"
    )
    words = [sys.executable, "-c", program, "run", saved(holes(2000)), "-o", "long.h5"]
    words += ["--ranks", "1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: [*Path().glob("long.h5.unfinished/*.npz")])
        process.kill()
        assert "solving an eigenproblem of order 100" in process.stderr.read()
    execute([*words, "--resume"])
    found = load_spectrum("long.h5")
    assert found.done.all() and not Path("long.h5.unfinished").exists()
    assert found.info["sections_solved"].sum() == 1
