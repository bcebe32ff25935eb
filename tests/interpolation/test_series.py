"""Apodized and chirped gratings, interpolated in their geometry, against solving every period."""

from pathlib import Path

import numpy as np
import pytest
import tomlkit
from commands import wgrse
from devices import differences, span
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc import Case, load_spectrum, memory, solve
from wgrse_hpc.interpolation.periods import periods_of
from wgrse_hpc.interpolation.segments import open_sides
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering.tree import with_leads
from wgrse_hpc.solver.refinement import first_resolution
from wgrse_hpc.solver.sampling import planned

OXIDE, CORE = {"n": 1.444}, {"n": 2.85}
BUMP = {"from": "none", "to": "cut", "profile": "bump"}
CHIRP = {"from": 145, "to": 151}
PITCH = "(400 - 70 * (i / 47)**2)"


def walls(depth):
    return [{"x_nm": x, "material": OXIDE} for x in ([-250, depth - 250], [250 - depth, 250])]


def teeth(section, length, gap):
    return [{"section": section, "length_nm": length}, {"section": "plain", "length_nm": gap}]


def hole(pitch, radius):
    shape = {"center_nm": [0, f"{pitch} / 2"], "radius_nm": radius, "material": OXIDE}
    return [{"section": "plain", "length_nm": pitch, "shapes": [shape]}]


GRATINGS = {
    "depth": ("TE", 100, teeth(BUMP, 148, 148)),
    "chirp": ("TE", 80, teeth("cut", CHIRP, CHIRP)),
    "depth and chirp": ("TE", 120, teeth(BUMP, CHIRP, 148)),
    "index": ("TM", 50, teeth({"from": "core", "to": "doped"}, 148, 148)),
    "radius": ("TM", 48, hole("330", "50 + i")),
    "radius and pitch": ("TE", 48, hole(PITCH, f"0.28 * {PITCH}")),
}


def grating(name, points):
    polarization, periods, layers = GRATINGS[name]
    whole = {"core": CORE, "doped": {"n": 2.83}}
    return Case(
        {
            "polarization": polarization,
            "waveguide": {"thickness_nm": 500, "core": CORE, "below": OXIDE, "above": OXIDE},
            "sections": {"none": walls(0), "cut": walls(30)}
            | {key: [{"x_nm": [-250, 250], "material": n}] for key, n in whole.items()},
            "device": {"layers": [{"repeat": periods, "layers": layers}]},
            "sweep": {"wavelength_nm": span(1540, 1560, points)},
            "solver": {"tolerance": 1e-4},
        }
    )


@pytest.mark.long(but="chirp")
@pytest.mark.parametrize("name", GRATINGS)
def test_few_solves_give_the_spectrum_with_an_honest_estimate(name):
    case, rows = grating(name, 200), [23, 137]
    way = planned(Model(case, case.energy_ev, first_resolution(case), "lapack"), 200)
    assert len(way.device.solved) < 0.6 * GRATINGS[name][1]
    spectrum = solve(case)
    some = case.at_energies(spectrum.energy_ev[rows])
    truth = solve(some.updated({"solver.interpolate": False, "solver.tolerance": 2e-5}))
    assert spectrum.error.max() <= 1e-4
    for found, where in ((spectrum, rows), (solve(some), [0, 1])):
        assert np.all(differences(found.S[where], truth.S) <= found.error[where] + truth.error)


@given(st.floats(100, 300), st.floats(100, 300), st.booleans())
def test_periods_make_up_the_device_between_its_leads(tooth, gap, chirped):
    layers = teeth(BUMP | {"profile": "linear"}, tooth, {"from": gap, "to": gap + 9 * chirped})
    changes = {"device.layers[0].layers": layers[::-1], "device.right": "cut"}
    device = grating("depth", 2).updated(changes).device
    periods = periods_of(with_leads(device, device.body), device.left)
    assert sum(period.length for period in periods) == pytest.approx(device.body.length, abs=1e-7)
    assert open_sides(periods[0]) == (False, True) and open_sides(periods[-1]) == (True, False)


def test_hole_that_a_lead_crowds_leaves_the_others_their_series():
    case = grating("radius", 60).updated({"device.right": "cut"})
    way = planned(Model(case, case.energy_ev, first_resolution(case), "lapack"), 60)
    assert len(way.device.series[0].members) == 47


def test_samples_that_do_not_all_fit_in_memory_are_still_interpolated(monkeypatch):
    case = grating("depth", 200)
    usual = solve(case)
    monkeypatch.setattr(memory, "SEGMENT_SAMPLES", 2**22)
    lean = solve(case)
    assert np.all(differences(lean.S, usual.S) <= lean.error) and lean.error.max() <= 1e-4
    way = planned(Model(case, case.energy_ev, first_resolution(case), "lapack"), 200)
    assert way.nodes * way.device.sample_bytes > memory.SEGMENT_SAMPLES
    assert lean.info["sections_solved"].sum() == usual.info["sections_solved"].sum()


def test_tight_tolerance_is_met_at_one_wavelength():
    case = grating("depth", 2).at_energies([0.8]).updated({"solver.tolerance": 1e-7})
    found, truth = solve(case), solve(case.updated({"solver.interpolate": False}))
    assert differences(found.S, truth.S) < 1e-8


@pytest.mark.long(but="sweep0")
@pytest.mark.parametrize("sweep", [[1550], span(1540, 1560, 60), span(1540, 1560, 200)])
def test_ranks_share_a_series(sweep):
    case = grating("chirp", 2).updated({"sweep.wavelength_nm": sweep})
    Path("grating.toml").write_text(tomlkit.dumps(case.to_dict()))
    wgrse("run", "grating.toml", "-o", "out.h5", "--ranks", 2)
    assert differences(load_spectrum("out.h5").S, solve(case).S).max() < 1e-9
