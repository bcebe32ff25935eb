"""Smooth outlines, the rules that they keep, their optimisation and their layouts."""

import json
from pathlib import Path

import design_cases
import design_cases_3d as cases
import gdstk
import numpy as np
import pytest
from commands import refusal, saved, wgrse

import wgrse_hpc as wg
from wgrse_hpc.design.differences import Differences
from wgrse_hpc.device.geometry import section_at

CORE = {"n": 2.85}


def planar(shapes, parameters, **tables):
    """Seen from above, between two straight guides of 400 nm."""
    guide = {"thickness_nm": 400, "core": CORE, "below": cases.OXIDE, "above": cases.OXIDE}
    sections = {"bare": design_cases.region(-200, 200, cases.OXIDE)}
    device = {"modes": 1, "layers": [cases.layer("bare", 1200, *shapes)]}
    usual = {"waveguide": guide, "sections": sections, "device": device, "parameters": parameters}
    return wg.Case(
        usual | {"sweep": {"wavelength_nm": [1550]}, "solver": {"tolerance": 1e-3}} | tables
    )


def neck(**aim):
    """The narrower it is, the less passes."""
    outline = {"widths_nm": [400, "w[0]", "w[1]", 400], "material": CORE}
    optimize = {"minimize": "T(1, 1)", "vary": {"w": [60, 400]}, "iterations": 6} | aim
    return planar([outline], {"w": [330, 300]}, optimize=optimize)


def test_outline_passes_through_its_values():
    outline = {
        "widths_um": [0.4, 0.7, 0.5],
        "centers_nm": [0, 90],
        "z_nm": [100, 900],
        "material": CORE,
    }
    body = planar([outline], {}).device.body
    assert section_at(body, 500).edges == pytest.approx((45 - 350, 45 + 350))
    assert section_at(body, 900 - 1e-6).edges == pytest.approx((90 - 250, 90 + 250), abs=1e-3)
    assert not section_at(body, 50).edges


@pytest.mark.parametrize(
    "entry, message",
    [
        ({"widths_nm": [400, 0, 0, 900]}, r"shapes\[0\]: widths_nm: the spline .* negative near z"),
        ({"widths_nm": []}, "widths_nm"),
        ({"widths_nm": [400] * 501}, "limit"),
        ({"widths_nm": [400, 500], "z_nm": [0, "inf"]}, "finite length"),
        ({"centers_nm": [0, 5]}, "a shape has one of"),
    ],
)
def test_bad_outline_is_named(entry, message):
    with pytest.raises(wg.WgrseError, match=message):
        planar([entry | {"material": CORE}], {})


@pytest.mark.long
def test_planar_outline_has_its_gradient_from_the_adjoint(monkeypatch):
    monkeypatch.delattr(Differences, "slope")
    outline = {"widths_nm": [400, "w", 400], "centers_nm": [0, "c", 0], "material": CORE}
    case = planar([outline], {"w": 550, "c": 40}, solver={"tolerance": 1e-5})
    slopes = wg.differentiate(case).dS[0]
    ahead, behind = (
        wg.solve(case.with_parameters({"w": 550 + x, "c": 40 - x})).S[0] for x in (1, -1)
    )
    assert np.abs(slopes @ [2, -2] - (ahead - behind)).max() < 5e-3 * np.abs(ahead - behind).max()


@pytest.mark.long
def test_search_keeps_to_the_least_width():
    best = wg.optimize(neck(least_width_nm=220))
    widths = [np.ptp(section_at(best.case.device.body, z).edges) for z in np.linspace(1, 1199, 400)]
    assert 219.9 < min(widths) < 226
    assert best.value < best.start


@pytest.mark.long
def test_search_keeps_to_the_least_gap():
    """A block beside the guide reflects the more, the nearer it is."""
    shapes = [
        {"widths_nm": [400], "material": CORE},
        {"widths_nm": [200], "centers_nm": ["c"], "z_nm": [500, 640], "material": CORE},
    ]
    aim = {"maximize": "R(1, 1)", "vary": {"c": [310, 600]}, "least_gap_nm": 80, "iterations": 8}
    best = wg.optimize(planar(shapes, {"c": 450}, optimize=aim, solver={"tolerance": 1e-5}))
    assert best.parameters["c"] == pytest.approx(380.2, abs=0.3)


@pytest.mark.parametrize(
    "aim, message",
    [
        ({"least_width_nm": 320}, r"least_width_nm = 320: it starts with a width of 29\d"),
        ({"minimize": 'power("left_1", "rigth_1")'}, "no port 'rigth_1'.*right_1"),
        ({"minimize": "power(1, 2)"}, "names in quotes"),
        ({"minimize": 'purcell("dot")'}, "no dipole 'dot'"),
        ({"corners": [{"w": 3}]}, r"corners\[0\].w: a corner sets"),
        ({"corners": [{"bias": 3}]}, r"corners\[0\].bias: unknown parameter"),
    ],
)
def test_what_cannot_be_optimised_is_refused_before_any_solve(aim, message, monkeypatch):
    monkeypatch.delattr("wgrse_hpc.model.model.Model.expansion")
    with pytest.raises(wg.WgrseError, match=message):
        wg.optimize(neck(**aim))


def test_round_guide_has_no_layout():
    case = cases.rod().updated({"optimize": {"maximize": "T(1, 1)", "vary": {"waist": [100, 300]}}})
    assert "has a layout" in refusal("optimize", saved(case), "-o", "b.json", "--gds", "b.gds")
    assert not Path("b.json").exists()


@pytest.mark.filterwarnings(
    "default::RuntimeWarning"
)  # gdstk reads numbers otherwise if those raise
def test_written_bend_has_its_area_and_its_pins():
    arc = {"section": "plain", "bend_radius_um": 3, "angle_deg": 90}
    (layer,) = wg.write_layout(cases.strip({}, [cases.layer("plain", 1000), arc]), "turn.gds")
    assert (layer["layer"], layer["x_nm"]) == ([1, 0], [-110, 110])
    (cell,) = gdstk.read_gds("turn.gds").cells
    (outline,) = cell.get_polygons(layer=1, datatype=0)
    assert outline.area() == pytest.approx(0.5 * (1 + 1.5 * np.pi), rel=1e-3)
    pins = {
        pin["name"]: (*np.divide(pin["at_nm"], 1000), pin["facing_deg"] % 360)
        for pin in wg.survey_layout("turn.gds").pins
    }
    assert pins == {
        "o1": pytest.approx((0, 0, 180), abs=1e-3),
        "o2": pytest.approx((4, 3, 90), abs=1e-3),
    }


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:layout")
def test_splitter_is_optimised_over_corners_on_two_ranks_and_its_layout_solves_the_same():
    aim = {"maximize": 'power("left_1", "right_1")', "vary": {"w": [500, 1600]}, "iterations": 3}
    aim |= {"corners": [{"arm": 460}], "over": "worst", "least_gap_nm": 180}
    case = cases.splitter().updated({"optimize": aim, "parameters.w": [700, 900]})
    words = "-o", "best.json", "--gds", "best.gds", "--json", "--ranks", 2
    found = json.loads(wgrse("optimize", saved(case), *words, timeout=900).stdout)
    labels = {own.text: own.origin for own in gdstk.read_gds("best.gds").cells[0].labels}
    assert labels["o2"] == pytest.approx((1.2, 0.325))
    assert found["value"] > found["start"] + 0.01
    layers = [{"layer": [1, 0], "material": cases.SILICON, "x_nm": [0, 220]}]
    best = wg.load_case("best.json")
    with_leads = best.to_dict()
    with_leads["device"]["layers"].append(cases.layer("arms", 200))
    wg.write_layout(with_leads, "whole.oas")
    layout = {"file": "whole.oas", "cladding": cases.OXIDE, "layers": layers}
    tables = {"layout": layout, "device": {"modes": 1}, "sweep": {"wavelength_nm": [1550]}}
    drawn = wg.solve(wg.Case(tables | {"polarization": "TE"}))
    assert drawn.power("o1", "o2") == pytest.approx(
        wg.solve(best).power("left_1", "right_1"), abs=2e-3
    )


@pytest.mark.long
def test_taper_loses_under_half_as_much_as_a_straight_one():
    best = wg.optimize(wg.load_case("example:taper_design", {"optimize.iterations": 3}))
    assert 1 - best.value < (1 - best.start) / 2


@pytest.mark.long
@pytest.mark.parametrize("pins", [False, True])
def test_planar_layout_has_a_gradient_of_a_named_power_by_its_bias(pins):
    cell = gdstk.Cell("stub").add(
        gdstk.rectangle((0, -0.2), (2, 0.2)), gdstk.rectangle((0.9, 0), (1.2, 0.45))
    )
    cell.add(gdstk.Label("in", (0, 0)), gdstk.Label("out", (2, 0)))
    listed = [
        {"name": "in", "at_um": [0, 0], "facing_deg": 180},
        {"name": "out", "at_um": [2, 0], "facing_deg": 0},
    ]
    layers = [{"layer": [0, 0], "material": CORE, "bias_nm": "bias"}]
    case = wg.Case(
        {
            "parameters": {"bias": 5},
            "layout": {"cell": cell, "cladding": cases.OXIDE, "layers": layers}
            | ({"pins": listed} if pins else {}),
            "device": {"modes": 1, "ports": "pins" if pins else "arms"},
            "sweep": {"wavelength_nm": [1550]},
            "optimize": {"maximize": 'power("in", "out")', "vary": {"bias": [-20, 20]}},
        }
    )
    ahead, behind = (
        wg.solve(case.with_parameters({"bias": x})).power("in", "out")[0] for x in (7, 3)
    )
    assert wg.gradient(case).gradient["bias"] == pytest.approx((ahead - behind) / 4, rel=0.01)


@pytest.mark.long
def test_dipole_is_moved_to_where_it_gives_off_the_most():
    dipoles = {"dot": {"x_nm": "x", "z_nm": 600, "along": [0, 1, 0]}}
    aim = {"maximize": 'purcell("dot")', "vary": {"x": [-60, 60]}}
    case = planar(
        [{"x_nm": [-200, 200], "z_nm": [0, 1200], "material": CORE}],
        {"x": 30},
        dipoles=dipoles,
        optimize=aim,
    )
    best = wg.optimize(case.updated({"sweep.wavelength_nm": [2400]}))
    scanned = (wg.solve(best.case.with_parameters({"x": x})) for x in np.linspace(-60, 60, 7))
    assert best.value > max(best.start, *(own.purcell()[0] - 1e-3 for own in scanned))
    assert best.value == pytest.approx(best.after.purcell("dot")[0])
