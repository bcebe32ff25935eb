"""The tolerance promise, against independent solvers and against much finer runs."""

import warnings

import numpy as np
import pytest
from devices import REFERENCES, differences, guided, layer, random_case, reference, slab_case

from wgrse_hpc import AccuracyWarning, Case, solve

pytestmark = pytest.mark.quick

NAMES = sorted(path.stem for path in REFERENCES.glob("*.toml"))
TM = [name for name in NAMES if name.endswith("_tm")]
SLOW_TO_CONVERGE = ["taper_3eV", "apodized_0p8eV"]
TE = [name for name in NAMES if name not in TM + SLOW_TO_CONVERGE]


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [(name, tolerance) for name in TE for tolerance in (1e-4, 1e-6, 1e-9)]
    + [(name, 1e-5) for name in TM + SLOW_TO_CONVERGE]
    + [("hole_3eV_tm", 1e-7), ("taper_3eV", 1e-6)],
)
def test_reference_is_met_with_an_honest_estimate(name, tolerance):
    case, truth, uncertainty = reference(name, tolerance=tolerance)
    spectrum = solve(case)
    error = np.abs(guided(spectrum) - truth).max()
    assert spectrum.error[0] <= tolerance
    assert error <= max(tolerance, uncertainty)
    assert error <= 3 * spectrum.error[0] + uncertainty


def test_two_slits_in_tm():
    case = reference("two_slits", tolerance=1e-5)[0].updated({"polarization": "TM"})
    spectrum = solve(case)
    assert spectrum.reflection(into=1)[0] == pytest.approx(0.35548, abs=1e-5)
    assert spectrum.transmission(into=1)[0] == pytest.approx(0.12955, abs=1e-5)


def regardless(case, tolerance):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return solve(case.updated({"solver.tolerance": tolerance}))


@pytest.mark.long("[1238]-*", "11-*", "9-*", "0-TE-ramp-*")
@pytest.mark.parametrize(
    ("seed", "polarization", "kind", "tolerances", "fine"),
    [(seed, "TE", "uniform", (1e-4, 1e-6, 1e-9), 1e-11) for seed in (*range(12), 20, 131)]
    + [(seed, "TM", "uniform", (1e-4,), 1e-6) for seed in range(3)]
    + [(seed, "TE", kind, (1e-4,), 1e-6) for seed in (0, 5) for kind in ("graded", "ramp")],
)
def test_random_device_against_a_finer_run(seed, polarization, kind, tolerances, fine):
    case = random_case(seed, polarization, kind)
    truth = regardless(case, fine)
    for tolerance in tolerances:
        spectrum = solve(case.updated({"solver.tolerance": tolerance}))
        error = differences(spectrum.S, truth.S)[0]
        assert error <= min(tolerance, 3 * spectrum.error[0]) + truth.error[0]


def test_unreachable_tolerance_is_reported():
    case, truth, uncertainty = reference("cavity_1p24567eV", tolerance=1e-15)
    with pytest.warns(AccuracyWarning, match="1e-15 was not reached.*Round-off"):
        spectrum = solve(case)
    assert np.abs(guided(spectrum) - truth).max() <= 3 * spectrum.error[0] + uncertainty


def test_metal_corners_in_tm_keep_the_estimate_honest():
    case = reference("gold_1p88eV")[0].updated({"polarization": "TM"})
    coarse, fine = (regardless(case, tolerance) for tolerance in (1e-3, 1e-5))
    assert differences(coarse.S, fine.S)[0] <= 3 * coarse.error[0] + fine.error[0]
    assert fine.error[0] < coarse.error[0]


def test_plain_guide_only_delays():
    spectrum = solve(slab_case({}, [layer("plain", 1234.5)], [3.0]))
    delay = np.diag(np.exp(1j * spectrum.n_eff[0, 0] * 3 / 197.3269804 * 1234.5))
    expected = np.block([[0 * delay, delay], [delay, 0 * delay]])
    assert np.abs(spectrum.S[0] - expected).max() < 1e-7


def test_uniform_rise_of_eps_is_a_fabry_perot_etalon_for_a_tightly_held_mode():
    # Between two perfect-looking metal walls the mode keeps its shape, which gives a closed form.
    wall = {"eps": -1e7}
    case = Case(
        {
            "waveguide": {"thickness_nm": 400, "core": {"eps": 2.4}, "below": wall, "above": wall},
            "sections": {"dense": [{"x_nm": [-200, 200], "material": {"eps": [4, 0.1]}}]},
            "device": {"layers": [layer("dense", 700)]},
            "sweep": {"energy_ev": [1.5]},
        }
    )
    spectrum = solve(case)
    outer = spectrum.n_eff[0, 0, 0]
    inner = np.sqrt(outer**2 + 1.6 + 0.1j)
    face, phase = (outer - inner) / (outer + inner), np.exp(1j * inner * 1.5 / 197.3269804 * 700)
    expected = np.array([face * (1 - phase**2), phase * (1 - face**2)]) / (1 - (face * phase) ** 2)
    assert np.abs(spectrum.S[0, :, 0] - expected).max() < 1e-6


def test_modes_that_appear_within_a_sweep_are_padded():
    spectrum = solve(reference("step_3eV")[0].at_energies([3.0, 1.0, 2.0]))
    assert np.isfinite(spectrum.n_eff).sum(axis=2).tolist() == [[3, 2], [1, 1], [2, 1]]
    ports = np.isfinite(spectrum.n_eff).reshape(3, -1)
    assert np.array_equal(np.isfinite(spectrum.S), ports[:, :, None] & ports[:, None, :])


def test_dispersive_core_and_cladding_equal_their_constants():
    pages = {"core": "main/Si3N4/Luke", "below": "main/SiO2/Malitson"}
    case = reference("hole_3eV")[0].at_energies([0.8, 1.2])
    spectrum = solve(case.updated({f"waveguide.{key}": page for key, page in pages.items()}))
    squared = (spectrum.wavelength_nm[1] / 1000) ** 2
    nitride = [(3.0249, 0.1353406), (40314, 1239.842)]
    silica = [(0.6961663, 0.0684043), (0.4079426, 0.1162414), (0.8974794, 9.896161)]
    constants = {
        f"waveguide.{key}": {"eps": 1 + sum(b * squared / (squared - c**2) for b, c in sellmeier)}
        for key, sellmeier in zip(pages, (nitride, silica))
    }
    expected = solve(case.at_energies([1.2]).updated(constants))
    assert np.abs(guided(spectrum, 1) - guided(expected)).max() < 1e-9


@pytest.mark.needs("slepc")
def test_both_eigensolvers_agree():
    spectra = [solve(reference("gold_3eV", eigensolver=name)[0]) for name in ("auto", "lapack")]
    assert [spectrum.info["eigensolver"] for spectrum in spectra] == ["slepc", "lapack"]
    assert differences(spectra[0].S, spectra[1].S)[0] < 1e-10
