"""Leads that leak, absorb, hold metal or guide nothing."""

import json

import numpy as np
import pytest
from commands import saved, wgrse
from devices import REFERENCES, check_against_points, span
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc import Case, guided_modes, load_case, solve
from wgrse_hpc.guides.planar.ports.port_set import Ports

pytestmark = pytest.mark.quick


def guide(thickness, core, below, above, polarization="TE", wavelengths=(1550,)):
    return Case(
        {
            "polarization": polarization,
            "waveguide": {"thickness_nm": thickness, "core": core, "below": below, "above": above},
            "device": {"layers": []},
            "sweep": {"wavelength_nm": wavelengths},
        }
    )


def ports(case):
    return [Ports(case.device.left, energy, case.polarization) for energy in case.energy_ev]


@pytest.mark.parametrize("path", sorted(REFERENCES.glob("ports/*.toml")), ids=lambda p: p.stem)
def test_reference_is_met_with_an_honest_estimate(path):
    check_against_points(path)


@given(st.floats(-200, -3), st.floats(0, 0.3), st.floats(1, 2.2))
def test_surface_plasmon_has_its_closed_form(real, loss, dielectric):
    metal, outside = {"eps": [real, -loss * real]}, {"eps": dielectric}
    (found,) = ports(guide(100, metal, metal, outside, "TM"))
    eps = real * (1 - 1j * loss)
    assert found.n_eff == pytest.approx([np.sqrt(eps * dielectric / (eps + dielectric))], abs=1e-12)


@pytest.mark.parametrize("thickness", [5, 20, 80, 300])
def test_both_plasmons_of_a_film_are_found_however_close(thickness):
    eps, glass = -115 + 11j, {"n": 1.444}
    (found,) = ports(guide(thickness, {"eps": eps}, glass, glass, "TM"))
    inner, outer = (np.sqrt(found.n_eff**2 - e) for e in (eps, 1.444**2))
    coupling = np.tanh(inner * np.pi * thickness / 1550) ** np.array([-1, 1])
    assert coupling * inner / eps + outer / 1.444**2 == pytest.approx([0, 0], abs=1e-9)


def test_modes_gives_plasmons_and_the_group_index():
    case = guide(20, {"n": [0.558218, 9.825115]}, {"n": 1.3}, {"n": 1.303}, "TM")
    modes = json.loads(wgrse("modes", saved(case), "--json").stdout)["modes"]
    found = [mode["n_eff"] + 1j * mode["n_eff_imag"] for mode in modes]
    assert found == pytest.approx([1.3769369 + 0.0160593j, 1.3034255 + 0.0000326j], abs=1e-7)
    # For a symmetric TE slab without dispersion, n_eff n_g is ε weighted by the mode's power.
    slab = guided_modes(guide(220, {"n": 3.5}, {"n": 1}, {"n": 1}), "plain", 0.8)
    n, half = slab.exact_n_eff[0].real, 110 * 0.8 / 197.3269804
    q, rate = np.sqrt(12.25 - n**2), np.sqrt(n**2 - 1)
    outside = np.cos(q * half) ** 2 / (1 + rate * half)
    assert slab.group_index[0] * n == pytest.approx(12.25 - 11.25 * outside, rel=1e-8)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("oxide_nm", [300, 2000])
def test_leaky_ports_keep_their_numbers_through_cutoffs(polarization, oxide_nm):
    wafer = [{"material": {"n": 1.444}, "thickness_nm": oxide_nm}, {"material": {"n": 3.476}}]
    case = guide(
        400, {"n": [3.476, 1e-3]}, wafer, {"n": 1.444}, polarization, span(2800, 1100, 300)
    )
    found = ports(case)
    counts = [each.count for each in found]
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (1, 3)
    for before, after in zip(found, found[1:]):
        assert np.abs(after.n_eff[: before.count] - before.n_eff).max() < 0.03
        assert np.all(after.n_eff.imag > 0)


def test_sweep_across_a_leaky_ports_cutoff_is_interpolated_honestly():
    case = load_case(
        REFERENCES / "ports/leaky_te.toml", {"sweep.wavelength_nm": span(1150, 1300, 400)}
    )
    spectrum = solve(case)
    (change,) = np.flatnonzero(np.diff(np.isfinite(spectrum.n_eff[:, 0, 1])))
    rows = [0, change - 1, change, change + 1, 399]
    truth = solve(case.at_energies(spectrum.energy_ev[rows]).updated({"solver.tolerance": 1e-8}))
    assert spectrum.S[rows] == pytest.approx(truth.S, abs=1e-6, nan_ok=True)
    assert spectrum.n_eff_imag[rows] == pytest.approx(truth.n_eff_imag, abs=1e-10, nan_ok=True)


def test_summary_says_when_s_is_no_power_fraction():
    words = ("-o", "out.h5", "--overwrite")
    assert "|S|²" in wgrse("run", REFERENCES / "ports/absorbing_te.toml", *words).stdout
    assert "|S|²" not in wgrse("run", REFERENCES / "ports/facet_te.toml", *words).stdout
    stored = json.loads(wgrse("show", "out.h5", "--case").stdout, parse_constant=pytest.fail)
    assert Case(stored).device.right.edges == ()


def test_wafer_painted_into_a_lead_is_pointed_out():
    wafer = [{"x_nm": [-4110, -2110], "material": {"n": 3.476}}]
    case = guide(220, {"n": 3.476}, {"n": 1.444}, {"n": 1.444})
    with pytest.warns(UserWarning, match=r"waveguide.below = \["):
        solve(case.updated({"sections.soi": wafer, "device.left": "soi", "solver.tolerance": 1e-2}))
