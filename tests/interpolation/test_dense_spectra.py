"""Interpolated sweeps keep the promise of direct ones."""

import numpy as np
import pytest
from devices import cavity, differences, layer, random_case, reference, slab_case, span

from wgrse_hpc import find_resonances, load_case, solve
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.model.cost import work_of
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.solver.sampling import planned


def check_against_direct_solves(case, rows=None, fine=1e-9):
    spectrum = solve(case)
    assert spectrum.direct.mean() < 0.5
    assert spectrum.error.max() <= case.solver.tolerance
    drawn = np.random.default_rng(0).choice(len(spectrum.done), 10)
    rows = np.concatenate([[0, -1], drawn, rows(spectrum) if rows else []]).astype(int)
    settings = {"solver.tolerance": fine, "solver.interpolate": False}
    truth = solve(case.at_energies(spectrum.energy_ev[rows]).updated(settings))
    assert truth.direct.all()
    assert truth.n_eff == pytest.approx(spectrum.n_eff[rows, :, : truth.modes], nan_ok=True)
    allowed = np.minimum(case.solver.tolerance, 3 * spectrum.error[rows]) + truth.error
    assert np.all(differences(spectrum.S[rows], truth.S) <= allowed)


def steepest(spectrum):
    return np.argsort(np.abs(np.diff(spectrum.transmission())))[-6:]


def beside_cutoffs(spectrum):
    changes = np.flatnonzero(np.diff(np.isfinite(spectrum.n_eff).sum(axis=(1, 2))))
    assert len(changes)
    return (changes[:, None] + np.arange(-1, 4)).ravel()


@pytest.mark.long
def test_cavity_across_its_interval_edges():
    check_against_direct_solves(load_case("example:cavity"), steepest)


@pytest.mark.long(but="hole_3eV")
@pytest.mark.parametrize("name", ["hole_3eV", "cavity_3eV"])
def test_across_a_cutoff(name):
    case = reference(name)[0].at_energies(span(1.29, 1.34, 3001))
    check_against_direct_solves(case, beside_cutoffs)


def test_across_the_kinks_of_a_table():
    case = load_case("example:gold_bar").at_energies(span(1.7, 2.2, 801))
    kinks = [1.76, 1.88, 2.01, 2.13]
    check_against_direct_solves(case, lambda found: np.searchsorted(found.energy_ev, kinks))


@pytest.mark.long(but="0")
@pytest.mark.parametrize("seed", range(4))
def test_random_device(seed):
    case = random_case(seed)
    middle = case.energy_ev[0]
    check_against_direct_solves(case.at_energies(span(middle, 1.01 * middle, 600)), fine=1e-8)


def test_tm_grating():
    case = load_case("example:grating_tm", {"solver.tolerance": 1e-3})
    check_against_direct_solves(case, fine=1e-4)


def test_points_keep_the_users_order():
    wavelengths = np.random.default_rng(1).uniform(400, 420, 200).round(1)  # some occur twice
    case = reference("hole_3eV")[0].updated({"sweep": {"wavelength_nm": wavelengths}})
    assert solve(case).wavelength_nm == pytest.approx(wavelengths, rel=1e-14)
    check_against_direct_solves(case)


def test_periods_cost_logarithmically():
    devices = [cavity(periods).device for periods in (100, 10_000)]
    few, many = (work_of([device.body], device.plain) for device in devices)
    assert few.sections == many.sections == 1
    assert many.stars <= 2.2 * few.stars


def test_ten_thousand_periods_meet_the_tolerance():
    case = cavity(10_000).at_energies([1.23, 1.245])
    spectrum, truth = solve(case), solve(case.updated({"solver.tolerance": 1e-8}))
    assert np.all(differences(spectrum.S, truth.S) <= np.minimum(1e-6, 3 * spectrum.error) + 1e-8)


def test_automatic_points_resolve_the_spectrum():
    case = load_case("example:cavity")
    chosen, dense = solve(case.updated({"sweep.energy_ev.points": "auto"})), solve(case)
    assert chosen.energy_ev[[0, -1]].tolist() == [1.23, 1.26]
    assert len(chosen.energy_ev) < len(dense.energy_ev)
    joined = np.interp(dense.energy_ev, chosen.energy_ev, chosen.transmission())
    assert np.abs(joined - dense.transmission()).max() < 0.01


@pytest.mark.long
def test_cavity_pole_from_a_coarse_grid():
    poles = find_resonances(solve(load_case("example:cavity", {"sweep.energy_ev.points": 31})))
    pole = max(poles, key=lambda pole: pole.q)
    assert pole.energy_ev == pytest.approx(1.2456678, abs=2e-7)
    assert pole.q == pytest.approx(4711, rel=1e-3)
    assert pole.energy_uncertainty_ev < 2e-7
    assert pole.loss == pytest.approx(0.545, abs=2e-3)
    assert [p for p in poles if abs(p.energy_ev - pole.energy_ev) < 2e-3] == [pole]


def test_guided_only_model_has_no_loss_and_a_higher_q():
    case = load_case("example:cavity", {"solver.guided_only": True})
    assert np.abs(solve(case.at_energies(span(1.24, 1.25, 21))).loss()).max() < 1e-10
    poles = find_resonances(case.at_energies(span(1.244, 1.247, 2)))
    assert max(pole.q for pole in poles) == pytest.approx(8871, rel=2e-3)


def test_smooth_spectrum_has_no_poles():
    assert find_resonances(slab_case({}, [layer("plain", 5000)], span(1.0, 1.5, 5))) == []


@pytest.fixture(scope="module")
def sharp_cavity():
    # Metal walls leave nowhere to radiate, so only the mirrors limit Q.
    walls = {"waveguide.below": {"eps": -1e4}, "waveguide.above": {"eps": -1e4}}
    quarter_waves = [layer("dense", 144), layer("plain", 180)]
    halves = [{"repeat": 31, "layers": order} for order in (quarter_waves, quarter_waves[::-1])]
    case = slab_case({"dense": (-200, 200, 3.2)}, halves, span(1.47, 1.52, 11)).updated(walls)
    (pole,) = [pole for pole in find_resonances(case) if pole.q > 1e4]
    return case, pole


@pytest.mark.long
def test_q_near_ten_million(sharp_cavity):
    case, pole = sharp_cavity
    assert pole.q > 1e7
    ends = pole.energy_ev + pole.linewidth_ev * np.array([-0.5, 0, 0.5])
    scan = solve(case.at_energies(ends).updated({"solver.interpolate": False}))
    assert scan.transmission() == pytest.approx([0.5, 1, 0.5], abs=1e-3)
    around = span(*(pole.energy_ev + pole.linewidth_ev * np.array([-100, 130])), 2000)
    check_against_direct_solves(case.at_energies(around), steepest, fine=1e-7)


@pytest.mark.long
def test_sharp_resonance_between_chirped_mirrors_in_a_wide_sweep(sharp_cavity):
    period = [layer("dense", {"from": 143, "to": 145}), layer("plain", 180)]
    halves = [{"repeat": 31, "layers": order} for order in (period, period[::-1])]
    case = sharp_cavity[0].updated({"device.layers": halves})
    (pole,) = [pole for pole in find_resonances(case) if pole.q > 1e7]
    peak = pole.energy_ev + pole.linewidth_ev * np.linspace(-2, 2, 9)
    energies = np.sort([*np.linspace(1.42, 1.57, 3000), *peak])
    rows = np.searchsorted(energies, peak)
    check_against_direct_solves(case.at_energies(energies), lambda _: rows, fine=1e-7)


def test_round_off_on_a_resonance_does_not_swell_the_reduced_space(sharp_cavity):
    case, pole = sharp_cavity
    ends = pole.energy_ev + pole.linewidth_ev * np.array([-1, 1])
    surrogate = planned(Model(case, ends, Resolution(6.5, 3), "lapack"), 200)
    assert surrogate.fit(ALONE)
    assert surrogate.rank <= 4  # between its walls, one mode carries all the light


@pytest.mark.long(but="True")
@pytest.mark.parametrize("interpolate", [False, True])
def test_estimate_covers_the_round_off_that_a_resonance_magnifies(sharp_cavity, interpolate):
    case, pole = sharp_cavity
    peak = pole.energy_ev + pole.linewidth_ev * np.linspace(-0.5, 0.5, 60)
    spectrum = solve(case.at_energies(peak).updated({"solver.interpolate": interpolate}))
    # Merely rounding the energy to a double moves S by this much.
    assert spectrum.error.min() > np.spacing(pole.energy_ev) / pole.linewidth_ev
    assert spectrum.error.max() < 1e-7
    assert np.all(np.abs(spectrum.loss()) < spectrum.error * 3)


def test_pole_at_the_very_edge_of_the_range_is_found():
    inside, at_edge = (
        find_resonances(load_case("example:cavity").at_energies(span(low, 1.2305, 2)))
        for low in (1.229, 1.22997)
    )
    assert [pole.energy_ev for pole in inside] == pytest.approx([1.2299807], abs=1e-7)
    assert [pole.energy_ev for pole in at_edge] == pytest.approx([1.2299807], abs=1e-7)
