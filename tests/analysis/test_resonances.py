"""Resonances against closed forms, an independent solver, and the spectra that they make."""

import json

import h5py
import numpy as np
import pytest
from commands import on_ranks, refusal, saved, wgrse
from devices import REFERENCES, layer, slab_case, span
from scipy import special
from scipy.interpolate import AAA
from scipy.optimize import newton

from wgrse_hpc import Case, compute_field, find_resonances, load_case, solve
from wgrse_hpc.interpolation.loewner import RationalFit
from wgrse_hpc.units import HC_EV_NM, wavenumber

SILICON, OXIDE = {"n": 3.476}, {"n": 1.444}
GUIDE = {"thickness_nm": 220, "core": SILICON, "below": OXIDE, "above": OXIDE}


def disk(radius=600, index=3.476, polarization="TE", **changes):
    """In oxide, with no guide and so no ports."""
    shape = {
        "center_nm": [0, 700],
        "radius_nm": radius,
        "material": {"n": index.real, "k": index.imag},
    }
    data = {
        "polarization": polarization,
        "waveguide": GUIDE,
        "sections": {"bare": [{"x_nm": [-np.inf, np.inf], "material": OXIDE}]},
        "device": {
            "left": "bare",
            "right": "bare",
            "layers": [layer("bare", 1400) | {"shapes": [shape]}],
        },
        "sweep": {"wavelength_nm": [1450, 1600]},
    }
    return Case(data).updated(changes)


def disk_poles(radius, index, polarization, low, high):
    """Every root of the Bessel equation that a grid of guesses leads to, twice unless m = 0."""
    weights = (index, 1.444) if polarization == "TE" else (1 / index, 1 / 1.444)

    def mismatch(energy, m):
        inner, outer = (n * wavenumber(energy) * radius for n in (index, 1.444))
        inside = weights[0] * special.jvp(m, inner) * special.hankel1(m, outer)
        return inside - weights[1] * special.jv(m, inner) * special.h1vp(m, outer)

    found = []
    for m in range(16):
        guesses = np.linspace(0.8 * low, 1.2 * high, 24) - 0.01j
        roots = [newton(mismatch, g, args=(m,), tol=1e-14, disp=False) for g in guesses]
        roots = [z for z in roots if low <= z.real <= high and abs(mismatch(z, m)) < 1e-9]
        distinct = {complex(np.round(z, 7)): z for z in roots}.values()
        found += list(distinct) * (2 if m else 1)
    return np.array(sorted(found, key=lambda z: z.real))


def assert_within_uncertainty(found, truth):
    assert len(found) == len(truth)
    for each, pole in zip(found, truth):
        assert abs(each.energy_ev - pole.real) <= each.energy_uncertainty_ev
        assert abs(each.linewidth_ev + 2 * pole.imag) <= each.linewidth_uncertainty_ev


@pytest.mark.long(but=("600-3.476-TE", "650-3.476-TM"))
@pytest.mark.filterwarnings("ignore:.*amplifies", "ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize(
    ("radius", "index", "polarization"),
    [(600, 3.476, "TE"), (650, 3.476, "TM"), (690, 3.3 + 0.01j, "TE"), (600, 3.476 - 0.02j, "TE")],
)
def test_disk_without_ports_has_just_its_bessel_poles(radius, index, polarization):
    case = disk(radius, index, polarization)
    found = find_resonances(case, min_q=12)
    truth = disk_poles(radius, index, polarization, *np.sort(case.energy_ev))
    truth = truth[truth.real > 24 * np.abs(truth.imag)]
    assert len(truth) >= 2
    assert_within_uncertainty(found, truth)
    assert [each.degeneracy for each in found[:2]] == [2, 2]
    assert np.isnan([each.transmission for each in found]).all()
    assert any(each.q < 0 for each in found) == (index.imag < 0)


@pytest.mark.long
def test_fields_of_a_degenerate_pair_are_two_bessel_modes():
    case = disk()
    pair = find_resonances(case, min_q=100)
    assert [each.wavelength_nm for each in pair] == pytest.approx([1530.5733] * 2, abs=1e-4)
    x, z = np.linspace(-1000, 1000, 31), np.linspace(-400, 1800, 37)
    radius, angle = np.hypot(x[:, None], z - 700), np.arctan2(x[:, None], z - 700)
    k = wavenumber(pair[0].pole_ev)
    inside = special.jv(6, 3.476 * k * radius) / special.jv(6, 3.476 * k * 600)
    outside = special.hankel1(6, 1.444 * k * np.maximum(radius, 600))
    radial = np.where(radius < 600, inside, outside / special.hankel1(6, 1.444 * k * 600))
    exact = np.array([(radial * f(6 * angle)).ravel() for f in (np.cos, np.sin)]).T
    fields = [compute_field(case, None, x, z, resonance=each, tolerance=1e-3) for each in pair]
    for field in fields:
        values = field.field.ravel()
        rest = values - exact @ np.linalg.lstsq(exact, values, rcond=None)[0]
        assert np.abs(rest).max() <= field.error <= 1e-3
    first, second = (field.field / np.linalg.norm(field.field) for field in fields)
    assert abs(np.vdot(first, second)) < 1e-3
    assert np.abs(fields[0].field).max() == pytest.approx(1, abs=1e-3)


def slot_cavity(periods):
    mirror = [layer("slot", 40), layer("plain", 260)]
    middle = [layer("slot", 40), layer("plain", 390), layer("slot", 40)]
    ends = [{"repeat": periods, "layers": order} for order in (mirror, mirror[::-1])]
    return Case(
        {
            "waveguide": GUIDE,
            "sections": {"slot": [{"x_nm": [-110, 110], "material": OXIDE}]},
            "device": {"layers": [ends[0], *middle, ends[1]]},
            "sweep": {"wavelength_nm": [1570, 1590]},
        }
    )


@pytest.mark.parametrize("periods", [45, 150])
def test_cavity_that_good_mirrors_hide_from_the_ports(periods):
    seen = []
    found = find_resonances(slot_cavity(periods), min_q=1000, progress=lambda *n: seen.append(n))
    (pole,) = found
    assert pole.wavelength_nm == pytest.approx(1578.5642, abs=1e-4)
    assert pole.q == pytest.approx(33_030, abs=10)
    assert pole.transmission < 1e-5
    assert found.complete_above_q == 1000
    assert all(done <= total for done, total in seen)
    assert len(seen) > 4
    assert seen[-1][0] == seen[-1][1]


def test_holey_cavity_is_as_close_to_finite_elements_as_it_claims():
    path = REFERENCES / "shapes/holey_cavity_tm.toml"
    known = json.loads(path.with_suffix(".json").read_text())
    truth = HC_EV_NM / complex(*known["resonance"]["complex_wavelength_nm"])
    found = find_resonances(path, min_q=20)
    assert_within_uncertainty(found, [truth])
    assert abs(found[0].q - known["resonance"]["q"]) <= found[0].q_uncertainty < 0.04


@pytest.mark.long
def test_etalon_between_metal_walls_has_the_poles_of_its_closed_form():
    """One mode crosses a dense plug. Below its cut-off in the leads, it is bound there."""
    walls = {f"waveguide.{side}": {"eps": -1e4} for side in ("below", "above")}
    case = slab_case({"plug": (-200, 200, 3)}, [layer("plug", 9000)], [0.95, 1.1], tolerance=1e-4)
    found = find_resonances(case.updated(walls), min_q=15)

    def beta(eps, k0):
        q = np.pi / 400
        for _ in range(20):
            q = 2 / 400 * np.arctan(np.sqrt((1e4 + eps) * k0**2 - q**2) / q)
        return np.sqrt(1j * (q**2 - eps * k0**2)) * np.exp(0.25j * np.pi)

    def round_trip(energy):
        lead, plug = (beta(eps, wavenumber(energy)) for eps in (2.4, 3))
        return ((plug - lead) / (plug + lead) * np.exp(9000j * plug)) ** 2

    assert [round_trip(each.pole_ev) for each in found] == pytest.approx([1] * len(found), abs=1e-3)
    turns = [beta(3, wavenumber(each.energy_ev)).real * 9000 / np.pi for each in found]
    assert np.diff(turns) == pytest.approx(1, abs=0.2)
    bound = [each.q > 1e9 for each in found]
    assert bound == [each.energy_ev < 0.9896 for each in found]
    assert 2 <= sum(bound) <= len(found) - 4
    last = found[-1]
    pole = solve(case.updated(walls).at_energies(span(1.07, 1.1, 14)))
    fit = AAA(pole.energy_ev, pole.S[:, 1, 0], rtol=1e-10)
    residue = fit.residues()[np.argmin(np.abs(fit.poles() - last.pole_ev))]
    assert last.strength == pytest.approx(2 * abs(residue) / last.linewidth_ev, rel=1e-2)


def test_powers_are_those_of_a_spectrum_at_the_resonance():
    case = load_case("example:cavity").at_energies(span(1.244, 1.247, 2))
    (pole,) = find_resonances(case, side="right")
    peak = solve(case.at_energies([pole.energy_ev]))
    assert pole.transmission == pytest.approx(peak.transmission(side="right")[0], abs=1e-4)
    assert pole.reflection == pytest.approx(peak.reflection(side="right")[0], abs=1e-4)


def test_field_of_a_cavity_is_what_its_peak_stores():
    case = slot_cavity(22)
    x, z = [0, 200], np.linspace(4000, 9700, 58)
    own = compute_field(case, None, x, z, resonance=1, tolerance=1e-4)
    driven = compute_field(case, own.energy_ev, x, z, tolerance=1e-3).field
    assert np.abs(driven / driven.ravel()[np.argmax(own.field.real)] - own.field).max() < 5e-3


def test_tabulated_material_leaves_the_pole_where_its_spectrum_peaks():
    rows = np.linspace(1500, 1660, 33)
    np.savetxt("core.txt", np.transpose([rows, 3.476 + 2e-3 * np.sin(rows / 7)]))
    case = slot_cavity(14).updated({"waveguide.core": {"file": "core.txt", "unit": "nm"}})
    (pole,) = find_resonances(case, min_q=500)
    flanks = solve(case.at_energies(pole.energy_ev + pole.linewidth_ev * np.array([-0.5, 0.5])))
    assert flanks.transmission() == pytest.approx([pole.transmission / 2] * 2, rel=0.02)
    assert pole.energy_uncertainty_ev < 0.02 * pole.linewidth_ev


@pytest.mark.long
def test_commands_list_and_draw_it():
    case = saved(slot_cavity(45))
    reply = wgrse("resonances", case, "--min-q", 1000)
    assert "1578.564" in reply.stdout
    assert "solves" in reply.stderr
    assert "Q above 1000 is listed" in reply.stderr
    wgrse("field", case, "--resonance", 1, "--z-nm=12e3:15e3:40", "--tolerance", 1e-3, "-o", "f.h5")
    with h5py.File("f.h5") as file:
        assert np.abs(file["field"][...]).max() == pytest.approx(1, abs=1e-3)
        assert file.attrs["q"] == pytest.approx(33_030, abs=10)
    assert "holds 1 with a Q above" in refusal("field", case, "--resonance", 2, "-o", "f.png")


@pytest.mark.long
def test_ranks_find_the_same_poles():
    case = load_case("example:cavity", {f"device.layers[{i}].repeat": 40 for i in (0, 1)})
    case = case.at_energies([1.2, 1.3]).updated({"solver.tolerance": 1e-4})
    reply = on_ranks(2, "-m", "wgrse_hpc", "resonances", saved(case), "--json", "--min-q", 200)
    alone = find_resonances(case, min_q=200)
    assert len(alone) > 10
    assert_within_uncertainty(
        alone, [complex(r["energy_ev"], -r["linewidth_ev"] / 2) for r in json.loads(reply.stdout)]
    )


def test_fit_finds_a_multiple_pole_as_often_as_it_occurs():
    random, nodes = np.random.default_rng(1), np.cos(np.linspace(0, np.pi, 16))
    poles = np.array([-0.5 - 1e-7j, 0.2 - 0.01j, 0.2 - 0.01j, 0.2 - 0.01j, 0.7 + 0.1j])
    shapes = random.standard_normal((5, 6))
    values = np.einsum("pi,pj,np->nij", shapes, shapes, 1 / (nodes[:, None] - poles))
    values += np.exp(1j * nodes)[:, None, None] * np.eye(6)
    found = RationalFit(nodes, values).poles()
    found = found.some(np.abs(found.at) < 1)
    assert np.sort_complex(found.at) == pytest.approx(poles, abs=1e-10)
    assert found.residues(values).sum(axis=0) == pytest.approx(shapes.T @ shapes, abs=1e-8)
