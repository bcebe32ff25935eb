"""The modes of strips, ribs and slots, and the ports that they make."""

import json

import numpy as np
import pytest
import scipy.sparse.linalg
from commands import saved, wgrse
from devices import layer
from hypothesis import given, settings
from hypothesis import strategies as st
from strip_cases import NITRIDE, SILICON, STRIP, box, strip

from wgrse_hpc import AccuracyWarning, guided_modes, load_case, solve
from wgrse_hpc.guides.strip.ports import survey
from wgrse_hpc.guides.strip.ports.grids import Grids
from wgrse_hpc.guides.strip.section.form import a_form, b_form
from wgrse_hpc.guides.strip.section.grid import dots
from wgrse_hpc.guides.strip.section.resolvent import Resolvent
from wgrse_hpc.units import HC_EV_NM, wavenumber

ENERGY = HC_EV_NM / 1550


def modes_of(guide, section="plain", energy=ENERGY, tolerance=1e-5, **sections):
    case = strip(guide, sections, tolerance=tolerance, polarization="both", modes=None)
    return guided_modes(case, section, energy)


@pytest.mark.long(but=("modes", "pair"))
@pytest.mark.parametrize("name", ["modes", "pair", "rib", "wire"])
def test_modes_are_within_their_estimate_of_finite_elements(name):
    known = json.loads((STRIP / f"strip_{name}.json").read_text())
    case, (point,) = load_case(STRIP / f"strip_{name}.toml"), known["points"]
    found = guided_modes(case, "pair" if name == "pair" else "plain", case.energy_ev[0])
    truth, ports = np.array(point["n_eff"]) @ [1, 1j], found.is_port
    assert np.all(np.abs(found.n_eff[ports] - truth) <= found.error[ports] + known["uncertainty"])
    assert found.error.max() <= 1e-6
    assert found.te_fraction[ports] == pytest.approx(point["te_fraction"], abs=1e-4)
    assert found.n_eff[ports].imag == pytest.approx(truth.imag, rel=5e-3, abs=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 2**16))
def test_resolvent_inverts_the_weak_form_of_any_section(seed):
    random = np.random.default_rng(seed)
    spans = np.sort(random.integers(-40, 40, (3, 2, 2)) * 10 + [0, 5], axis=2).tolist()
    boxes = [box({"n": random.uniform(1, 3.5), "k": 0.1}, x=x, y=y) for x, y in spans]
    section = strip(SILICON, {"drawn": boxes}).section("drawn")
    grids, square = Grids(section, ENERGY, 2.0), (4 - 1j) * wavenumber(ENERGY) ** 2
    grid = grids.of(grids.parities[0])
    loads = grid.fields(random.normal(size=(2, grid.size)))
    fields = Resolvent(grid, section, ENERGY, square)(loads)
    form = a_form(grid, section, ENERGY, fields)
    form = form + square * dots(fields, b_form(grid, section, ENERGY, fields))
    assert np.abs(form - dots(fields, loads)).max() < 1e-6 * np.abs(form).max()


def test_no_mode_of_a_metal_box_is_missed_or_spurious():
    """Its TE and TM modes have n_eff² = ε - (mλ/2a)² - (nλ/2b)², but for the skin depth."""
    walls = dict.fromkeys(("below", "above"), {"eps": -1e6})
    found = modes_of({"thickness_nm": 700, "width_nm": 1100, "core": 2} | walls, tolerance=1e-4)
    orders = [(1, 0), (0, 1), (1, 1), (1, 1), (2, 0), (2, 1), (2, 1)]
    exact = [(4 - (m * 775 / 1100) ** 2 - (n * 775 / 700) ** 2) ** 0.5 for m, n in orders]
    assert found.n_eff.real == pytest.approx(exact, abs=0.01)


def test_turning_a_section_by_a_right_angle_swaps_its_polarizations():
    flat, upright = (
        modes_of(SILICON | {"thickness_nm": a, "width_nm": b}) for a, b in ((220, 900), (900, 220))
    )
    assert len(flat.n_eff) == 5 and flat.n_eff == pytest.approx(upright.n_eff, abs=2e-5)
    assert flat.te_fraction == pytest.approx(1 - upright.te_fraction, abs=1e-3)
    assert flat.effective_area_um2 == pytest.approx(upright.effective_area_um2, rel=1e-2)


def test_square_core_has_two_equal_modes_one_of_each_polarization():
    found = modes_of(SILICON | {"thickness_nm": 320, "width_nm": 320})
    assert found.n_eff[0] == pytest.approx(found.n_eff[1], abs=1e-8)
    assert sorted(found.te_fraction[:2].round()) == [0, 1]


def test_cores_that_touch_are_one_and_a_slot_parts_them():
    halves = {"width_nm": 250, "shift_nm": -125, "regions": [box(3.476, y=[0, 250])]}
    assert modes_of(SILICON, "two", two=halves).n_eff[0] == pytest.approx(2.445379, abs=1e-5)
    slot = modes_of(SILICON, "slot", slot=[box(1.444, y=[-30, 30])])
    assert 1.444 < slot.n_eff[0].real < 2 and slot.te_fraction[0] > 0.9


@pytest.mark.filterwarnings("ignore:waveguide.core .* amplifies")
@pytest.mark.parametrize("k", [1e-3, -1e-3])
def test_loss_and_gain_are_the_slope_of_n_eff_by_the_core_s_index(k):
    low, high = (modes_of(NITRIDE | {"core": 2 + d}).n_eff[0] for d in (-1e-3, 1e-3))
    found = modes_of(NITRIDE | {"core": {"n": 2, "k": k}})
    assert found.n_eff[0].imag == pytest.approx(k * (high - low).real / 2e-3, rel=2e-3)
    decay_per_cm = 4 * np.pi * found.n_eff[0].imag / 1550e-7
    assert found.loss_db_per_cm[0] == pytest.approx(10 * np.log10(np.e) * decay_per_cm)


def test_group_index_includes_the_materials_dispersion():
    case = strip(SILICON, tolerance=1e-6).updated({"waveguide.core": "Si"})
    low, at, high = (guided_modes(case, "plain", ENERGY * f) for f in (0.998, 1, 1.002))
    slope = (high.n_eff[0] - low.n_eff[0]).real / 0.004
    assert at.group_index[0] == pytest.approx(at.n_eff[0].real + slope, abs=3e-3)


def test_scipy_finds_what_slepc_does(monkeypatch):
    calls, eigs = [], scipy.sparse.linalg.eigs
    monkeypatch.setattr(
        scipy.sparse.linalg, "eigs", lambda *a, **k: calls.append(1) or eigs(*a, **k)
    )
    case = load_case(STRIP / "strip_modes.toml", {"solver.eigensolver": "lapack"})
    assert guided_modes(case, "plain", ENERGY).n_eff[0] == pytest.approx(2.44537908, abs=1e-7)
    assert calls


def test_command_lists_and_draws_them():
    case = saved(strip(SILICON, polarization="TM"))
    listed = wgrse("modes", case, "-o", "modes.png").stdout
    assert all(word in listed for word in ("te_fraction", "effective_area", "loss_db", "1.7702"))


def test_ports_keep_their_number_where_modes_cross():
    """TM0 and TE1 are of different classes, and cross near a width of 650 nm."""
    guide = SILICON | {"width_nm": 660}
    case = strip(guide, None, [1450, 1500, 1550, 1600], 1e-2, "both", modes=3)
    spectrum = solve(case)
    gaps = spectrum.n_eff[:, 0, 1] - spectrum.n_eff[:, 0, 2]
    shares = spectrum.te_fraction[:, 0]
    assert gaps.real.min() < 0 < gaps.real.max() and np.ptp(shares, axis=0).max() < 0.2


@pytest.mark.long
def test_sweep_through_a_cut_off_has_no_port_beyond_it():
    layers = [layer("plain", 500)]
    case = strip(SILICON, None, [1400, 1500, 1800], 1e-2, "both", modes=3, layers=layers)
    spectrum = solve(case)
    assert np.isnan(spectrum.S[:, 5, 2]).tolist() == [False, False, True]
    assert np.abs(spectrum.S[:2, 5, 2]) == pytest.approx(1, abs=1e-2)


def test_light_in_one_arm_beats_between_the_supermodes():
    pair = {"shift_nm": -350, "regions": [box(3.476, y=[100, 600])]}
    ends = {"left": "pair", "right": "pair", "ports": "arms"}
    spectrum = solve(strip(SILICON, {"pair": pair}, layers=[layer("pair", 9000)], **ends))
    even, odd = np.exp(1j * wavenumber(ENERGY) * 9000 * np.array([2.45677064, 2.43630050]))
    assert spectrum.S[0, 2:, 0] == pytest.approx([(even + odd) / 2, (even - odd) / 2], abs=1e-3)


GOLD, RIDGE = (
    {"n": 0.55, "k": 11.5},
    {"thickness_nm": 600, "width_nm": 600, "core": 1.535, "above": 1},
)
FILM = [{"material": GOLD, "thickness_nm": 100}, {"material": {"n": 1.6}}]
# Each with its first n_eff from independent finite elements, and how far that may be from ours.
ABSORBING = {
    "ridge on gold": (RIDGE | {"below": GOLD}, [], 1.291213 + 0.002796j, 0),
    "ridge on a film": (RIDGE | {"below": FILM}, [], 1.291213 + 0.002796j, 3e-5),
    "hybrid plasmon": (
        SILICON | {"width_nm": 300},
        [box({"n": 0.52, "k": 10.7}, x=[130, 230], y=[-150, 150])],
        2.36570 + 0.012765j,
        5e-6,
    ),
    "heater": (
        SILICON,
        [box({"n": 3.23, "k": 5.26}, x=[810, 930], y=[-1000, 1000])],
        2.4453775 + 5.271e-7j,
        0,
    ),
    "germanium": (
        SILICON | {"width_nm": 3000},
        [box({"n": 4.275, "k": 0.0567}, x=[110, 610], y=[-500, 500])],
        4.0413733 + 0.0572927j,
        0,
    ),
}


@pytest.mark.long(but="ridge on gold")
@pytest.mark.parametrize("name", ABSORBING)
def test_first_mode_beside_a_metal_or_an_absorber(name):
    guide, regions, n_eff, slack = ABSORBING[name]
    found = modes_of(guide, "drawn", tolerance=1e-3, drawn=regions)
    assert abs(found.n_eff[0] - n_eff) <= found.error[0] + slack < 1e-4
    assert found.n_eff[0].imag == pytest.approx(n_eff.imag, rel=5e-3)


@pytest.mark.long
def test_silver_stripe_has_the_modes_of_finite_differences():
    media = {"core": {"eps": [-19, 0.53]}, "below": 2, "above": 2}
    guide = {"thickness_nm": 100, "width_nm": 1000} | media
    found = modes_of(guide, energy=HC_EV_NM / 633, tolerance=1e-3).n_eff
    assert all(np.abs(found - own).min() < 1.5e-3 for own in (2.233 + 0.0092j, 2.209 + 0.0089j))


def test_film_above_a_strip_is_no_wafer_and_a_doubtful_mode_blocks_no_other():
    stack = [(1.444, 100), (2, 400)]
    above = [{"material": {"n": n}, "thickness_nm": own} for n, own in stack]
    with pytest.warns(AccuracyWarning, match="near n_eff = 1.49.* left out"):
        found = modes_of(SILICON | {"above": [*above, {"material": {"n": 1.444}}]})
    assert found.n_eff[0] == pytest.approx(2.4558844, abs=1e-6) and len(found.n_eff) == 2


def test_command_prints_only_the_digits_that_the_estimate_supports():
    listed = wgrse("modes", saved(strip(SILICON))).stdout.splitlines()
    _, n_eff, imag, error, *_ = listed[3].split()
    assert (
        10.0 ** -len(n_eff.split(".")[1]) <= float(error) < 10.0 ** (1 - len(n_eff.split(".")[1]))
    )
    assert imag == "0" and float(n_eff) == pytest.approx(2.445379, abs=2 * float(error))


@pytest.mark.long(but="1")
@pytest.mark.parametrize("seed", range(12))
def test_search_that_serves_metals_finds_all_that_can_be_counted(seed, monkeypatch):
    random = np.random.default_rng(seed)
    spans = np.sort(random.integers(-60, 60, (2, 2, 2)) * 10 + [0, 5], axis=2).tolist()
    boxes = [box(random.uniform(1, 3.5), x=x, y=y) for x, y in spans]
    guide = SILICON | {"core": random.uniform(1.5, 3.5), "width_nm": random.uniform(100, 1200)}
    section = strip(guide, {"drawn": boxes}).section("drawn")
    counted = [mode.n_eff for mode in survey.rough_modes(section, ENERGY)]
    monkeypatch.setattr(survey, "_WEAK_LOSS", -1)
    found = [mode.n_eff for mode in survey.rough_modes(section, ENERGY)]
    assert found == pytest.approx(counted, abs=1e-6)
