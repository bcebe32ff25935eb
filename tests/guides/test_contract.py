"""What every kind of guide must do. A new kind adds a small device to `GUIDES`."""

import numpy as np
import pytest
from commands import saved, wgrse
from devices import differences, guided, layer

from wgrse_hpc import Case, load_spectrum, solve
from wgrse_hpc.units import wavenumber

pytestmark = pytest.mark.quick

SLAB = {
    "waveguide": {"thickness_nm": 500, "core": {"n": 2}, "below": {"n": 1.45}},
    "sections": {"notch": [{"x_nm": [100, 250], "material": {"n": 1}}]},
    "sweep": {"wavelength_nm": [900]},
}
FIBRE = {
    "waveguide": {"radius_nm": 350, "core": {"n": 2}},
    "sections": {"notch": [{"r_nm": [250, 350], "material": {"n": 1}}]},
    "sweep": {"wavelength_nm": [1000]},
}
STRIP = {
    "polarization": "TE",
    "waveguide": {"thickness_nm": 400, "width_nm": 500, "core": {"n": 2}},
    "sections": {"notch": [{"y_nm": [-100, 100], "material": {"n": 1}}]},
    "sweep": {"wavelength_nm": [1300]},
    "solver": {"tolerance": 3e-3},
}
# Each has the section "notch", and a lossless lead.
GUIDES = {
    "planar TE": SLAB,
    "planar TM": SLAB | {"polarization": "TM"},
    "round": FIBRE,
    "round, order 0": FIBRE | {"azimuthal_order": 0},
    "strip": STRIP,
}


@pytest.fixture(params=GUIDES)
def guide(request):
    return GUIDES[request.param]


def device(guide, *layers):
    return Case(guide | {"device": {"layers": list(layers)}})


def test_plain_guide_only_delays_its_modes(guide):
    spectrum = solve(device(guide, layer("plain", 3000)))
    n_eff = spectrum.n_eff[0, 0]
    through = np.diag(np.exp(1j * wavenumber(spectrum.energy_ev[0]) * n_eff * 3000))
    exact = np.block([[0 * through, through], [through, 0 * through]])
    assert np.abs(guided(spectrum) - exact).max() <= spectrum.case.solver.tolerance


def test_s_is_symmetric_and_passive(guide):
    spectrum = solve(device(guide, layer("notch", 200), layer("plain", 150), layer("notch", 70)))
    s = guided(spectrum)
    assert np.abs(s - s.T).max() < 1e-9
    assert np.abs(s[0, 0]) > 1e-3 and np.linalg.norm(s, 2) <= 1 + spectrum.error[0]


def test_power_balances_between_metal_walls(guide):
    """Nothing can radiate there, so S is unitary."""
    spectrum = solve(device(walled(guide), layer("notch", 200)))
    s = guided(spectrum)
    assert np.abs(s.conj().T @ s - np.eye(len(s))).max() <= 4 * spectrum.case.solver.tolerance


def walled(guide):
    wall = {"eps": -30}
    sides = ["cladding"] if "radius_nm" in guide["waveguide"] else ["below", "above"]
    return guide | {"waveguide": guide["waveguide"] | dict.fromkeys(sides, wall)}


def test_layer_cut_in_two_equals_the_whole(guide):
    whole = solve(device(guide, layer("notch", 300)))
    halves = solve(device(guide, layer("notch", 110), layer("notch", 190)))
    assert differences(whole.S, halves.S) <= whole.error + halves.error


@pytest.mark.long("round, order 0", "planar TM")
def test_two_ranks_equal_one(guide):
    case = device(guide, layer("notch", 200), layer("plain", 150), layer("notch", 70))
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2)
    alone, shared = solve(case), load_spectrum("out.h5")
    assert differences(alone.S, shared.S) <= case.solver.tolerance / 100
