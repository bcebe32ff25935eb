"""Gradients of strips and round guides, against differences of close solves and closed forms."""

import json

import design_cases_3d as cases
import numpy as np
import pytest
from commands import refusal, saved, wgrse

from wgrse_hpc import WgrseError, differentiate, gradient, sensitivity, solve
from wgrse_hpc.design.differences import Differences
from wgrse_hpc.design.variables import gathered, variables_of

STRIPS = ["step", "taper", "vertices", "hole", "edge_that_begins", "slanted_rib", "bend"]
STRIPS += [
    "crystal_bend",
    "visible_grating",
    "splitter",
    "equal_arms",
    "on_a_wafer",
    "facet",
    "antenna",
    "emitter",
]
ROUND = ["rod", "cone", "ringed_rod", "horn"]
DIFFERENCED = ["steps_that_part", "fibre_end", "wire_with_a_dot"]
FINEST = {"vertices": 1e-3, "hole": 1e-3, "horn": 1e-5}  # that each reaches in a minute


def results(s, beams, purcell):
    own = (s[0], *(beam[0] for beam in beams.values()), *(each[0] for each in purcell.values()))
    shape = s.shape[3:]
    return np.nan_to_num(np.concatenate([np.reshape(part, (-1, *shape)) for part in own]))


def central_difference(case, step, tolerance):
    def moved(way):
        values = np.hstack([*case.parameters.values()]) + way * step
        own = case.with_parameters(gathered(variables_of(case, case.parameters), values))
        found = solve(own.updated({"solver.tolerance": tolerance}))
        return results(found.S, found.beams, {name: found.purcell(name) for name in found.dipoles})

    return (moved(1) - moved(-1)) / 2


@pytest.mark.long(but=("step", "rod"))
@pytest.mark.filterwarnings("ignore:the tolerance:wgrse_hpc.AccuracyWarning")
@pytest.mark.parametrize("kind", STRIPS + ROUND + DIFFERENCED)
def test_gradient_agrees_with_differences_of_close_solves(kind, monkeypatch):
    """Along a seeded direction, in which each variable changes the results about as much."""
    if kind not in DIFFERENCED:  # here the adjoint must hold by itself
        monkeypatch.delattr(Differences, "slope")
    case = getattr(cases, kind)()
    found = differentiate(case)
    slopes, values = results(found.dS, found.dbeams, found.dpurcell), case.parameters.values()
    is_strip, sizes = case.guide_kind == "strip", np.abs(slopes).max(axis=0)
    step = np.minimum(
        0.02 / sizes, 0.03 * np.abs(np.hstack([*values])) + (kind == "edge_that_begins")
    )
    step *= np.random.default_rng(2).choice([-1, 1], len(step)) / (1 if is_strip else 3)
    truth = central_difference(case, step, FINEST.get(kind, 3e-4 if is_strip else 1e-6))
    if kind == "splitter":  # its odd mode's reflection is far from linear in these steps
        truth = (8 * central_difference(case, step / 2, 3e-4) - truth) / 3
    if kind == "edge_that_begins":  # a wider layer and a narrower one part at second order
        truth = 4 * central_difference(case, step / 2, 1e-4) - truth
    assert np.abs(slopes @ step - truth).max() < 0.01 * np.abs(slopes * step).max()


def test_phase_of_a_straight_guide_follows_its_effective_index():
    """Of nitride at 1310 nm. The mode solver is apart from the fit."""
    guide = {"width_nm": "width", "thickness_nm": "height", "core": {"n": 2.0}}
    size, sweep = {"width": 900, "height": 350}, {"wavelength_nm": [1310]}
    case = cases.strip(size, [cases.layer("plain", 500)], guide=guide, sweep=sweep)
    found = sensitivity(case)
    for number, (name, value) in enumerate(size.items()):
        ahead, behind = (solve(case.with_parameters({name: value + way})).n_eff for way in (4, -4))
        degrees = 360 * 500 / 1310 * (ahead - behind)[0, 0, 0] / 8
        assert found.phase_deg[0, 1, 0, number] == pytest.approx(degrees, rel=5e-3)
    assert np.abs(found.power[0, 1, 0]).max() < 1e-6


def layout(bias="bias", **more):
    """A taper with a stub, whose faces a bias moves along z."""
    import gdstk

    cell = gdstk.Cell("stub").add(
        gdstk.Polygon([(0, -0.25), (1, -0.35), (1, 0.35), (0, 0.25)]),
        gdstk.rectangle((0.4, -0.5), (0.65, 0.5)),
        gdstk.rectangle((-0.1, -0.25), (0, 0.25)),
        gdstk.rectangle((1, -0.35), (1.1, 0.35)),
    )
    level = {"layer": [0, 0], "material": cases.SILICON, "x_nm": [0, "top"], "bias_nm": bias}
    return cases.Case(
        {
            "polarization": "TE",
            "parameters": {"bias": 0, "top": 220},
            "layout": {"cell": cell, "cladding": cases.OXIDE, "layers": [level | more]},
            "device": {"modes": 1},
            "sweep": {"wavelength_nm": [1550]},
        }
    )


@pytest.mark.long
@pytest.mark.parametrize("slant", [0, 10])
def test_layout_by_its_bias_and_height_and_the_sensitivity_to_both(slant, monkeypatch):
    monkeypatch.delattr(Differences, "slope")
    case = layout(sidewall_deg=slant, width_at="bottom")
    slopes, by_nm = (work(case).dS[0].reshape(-1, 2) for work in (differentiate, sensitivity))
    for step in np.diag([5.0, 4.0]):
        truth = central_difference(case, step, 1e-3)
        for own in (slopes, by_nm * [2, 1]):  # a bias widens a line by twice itself
            assert np.abs(own @ step - truth).max() < 0.01 * np.abs(truth).max()


@pytest.mark.long
def test_sensitivity_s_table_on_two_ranks():
    case = cases.step().at_energies(wavelength_nm=[1540, 1560])
    rows = json.loads(
        wgrse("sensitivity", saved(case), "--json", "--ranks", 2, "-o", "t.csv").stdout
    )
    (row,) = (
        r
        for r in rows
        if (r["from"], r["to"]) == ("left_1", "right_1") and r["wavelength_nm"] < 1550
    )
    thicker, thinner = (solve(case.with_parameters({"height": x})).S[0, 1, 0] for x in (222, 218))
    assert row["deg_per_nm_thickness"] == pytest.approx(
        np.angle(thicker / thinner, True) / 4, rel=0.01
    )
    assert "deg_per_nm_width" in wgrse("sensitivity", saved(cases.step())).stdout


@pytest.mark.long
def test_objective_of_named_ports_over_a_band_and_corners_on_two_ranks():
    aim = {
        "maximize": 'power("left_1", "left_1")',
        "vary": {"wide": [500, 900], "length": [100, 600]},
    }
    case = cases.step().updated(
        {"optimize": aim | {"corners": [{"height": 230}]}, "sweep.wavelength_nm": [1530, 1570]}
    )
    case = case.with_parameters({"wide": 850, "length": 330})
    found = json.loads(wgrse("gradient", saved(case), "--json", "--ranks", 2).stdout)

    def value(length):
        each = (case.with_parameters({"length": length, "height": x}) for x in (220, 230))
        return np.mean(
            [solve(own.updated({"solver.tolerance": 1e-4})).reflection() for own in each]
        )

    assert found["value"] == pytest.approx(value(330), abs=found["error"])
    assert found["gradient"]["length"] == pytest.approx((value(333) - value(327)) / 6, rel=0.01)


@pytest.mark.long
def test_walls_that_touch_have_no_gradient_and_those_apart_have():
    with pytest.raises(WgrseError, match="by gap"):
        differentiate(cases.walls_that_touch())
    case = cases.walls_that_touch(20)
    truth = central_difference(case, np.ones(1), 1e-4)
    assert np.abs(differentiate(case).dS.ravel() - truth).max() < 0.01 * np.abs(truth).max()


@pytest.mark.long
def test_gradient_that_is_lost_in_its_error_is_refused():
    aim = {"maximize": "T(1, 1)", "vary": {"width": [400, 600]}}
    plain = cases.strip(
        {"width": 500}, [cases.layer("plain", 300)], guide={"width_nm": "width"}, optimize=aim
    )
    with pytest.raises(WgrseError, match="cannot be had to 1%"):
        gradient(plain)


@pytest.mark.long
def test_ports_that_change_places_have_no_gradient():
    with pytest.raises(WgrseError, match="modes coincide"):
        sensitivity(cases.square_core())
    with pytest.raises(WgrseError, match="by width"):
        differentiate(cases.square_core())


def test_sensitivity_is_of_strips():
    assert "a round guide cannot have a sensitivity" in refusal("sensitivity", saved(cases.rod()))
