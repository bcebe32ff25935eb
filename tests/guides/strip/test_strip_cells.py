"""Tapers, shapes and layouts in strips."""

from itertools import pairwise

import gdstk
import numpy as np
import pytest
from commands import saved, wgrse
from devices import check_up_to_signs, differences, guided, layer, span
from hypothesis import given, settings
from hypothesis import strategies as st
from layout_cases import box as drawn_box
from layout_cases import cell, pin, write
from strip_cases import NITRIDE, SILICON, STRIP, box, strip

from wgrse_hpc import (
    Case,
    WgrseError,
    activity,
    bloch_bands,
    compute_field,
    guided_modes,
    load_case,
    load_spectrum,
    solve,
)
from wgrse_hpc.device.polygons import intervals_at
from wgrse_hpc.guides.strip import targets
from wgrse_hpc.guides.strip.segments import blunting, smoothing

WIDE = {"wide": {"width_nm": 800}}


def graded(start, end, length, profile="linear"):
    return {"from": start, "to": end, "length_nm": length, "profile": profile}


def painted(length, *shapes):
    return layer("plain", length) | {"shapes": list(shapes)}


def assert_agree(first, second, slack=0.0):
    assert differences(first.S, second.S) <= first.error + second.error + slack


@pytest.mark.long(but=("inverse-0.003", "mmi-0.01"))
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("taper", 1e-3),
        *((name, 3e-3) for name in ("shift", "hole", "convert", "inverse", "rib_taper")),
        *((name, 1e-2) for name in ("branch", "mmi", "hybrid")),
    ],
)
def test_s_is_within_its_estimate_of_finite_elements(name, tolerance):
    check_up_to_signs(STRIP / f"strip_{name}.toml", tolerance)


@pytest.mark.long
def test_taper_of_the_thickness_is_one_of_the_width_turned_by_a_right_angle():
    ends = {"right": "end", "layers": [graded("plain", "end", 500, "smooth")], "tolerance": 3e-3}
    thicker = strip(SILICON, {"end": {"thickness_nm": 320}}, **ends)
    upright = SILICON | {"thickness_nm": 500, "width_nm": 220}
    wider = strip(upright, {"end": {"width_nm": 320, "shift_nm": 50}}, polarization="TM", **ends)
    assert_agree(solve(thicker), solve(wider))


def test_fading_box_is_the_limit_of_its_staircases():
    sections = {name: [box(n, y=[-200, 200])] for name, n in (("none", 2), ("some", 1.5))}
    smooth = solve(strip(NITRIDE, sections, tolerance=3e-3, layers=[graded("none", "some", 400)]))
    stairs = {f"s{i}": [box({"eps": 4 - 1.75 * (i + 0.5) / 8}, y=[-200, 200])] for i in range(8)}
    stepped = strip(NITRIDE, stairs, tolerance=3e-3, layers=[layer(name, 50) for name in stairs])
    assert_agree(smooth, solve(stepped), slack=1e-3)


def test_plain_guide_whose_mesh_moves_only_delays_its_mode():
    """Its faint neighbour moves, and with it the mesh and its zones, but no light can tell."""
    near, far = ([box(1.44401, y=[y, y + 200])] for y in (500, 1400))
    case = strip(NITRIDE, {"a": near, "b": far}, tolerance=1e-2, layers=[graded("a", "b", 900)])
    spectrum = solve(case)
    delay = np.exp(2j * np.pi / 1550 * spectrum.n_eff[0, 0, 0] * 900)
    assert np.abs(guided(spectrum) - [[0, delay], [delay, 0]]).max() <= spectrum.error[0] + 1e-4


@pytest.mark.long
def test_edges_that_meet_are_the_limit_of_a_blunt_tip():
    def slot(tip):
        points = [[-tip, 100], [tip, 100], [60, 600], [-60, 600]]
        shape = {"polygon_nm": points[not tip :], "material": {"n": 1.444}}
        return solve(strip(NITRIDE, tolerance=3e-3, layers=[painted(700, shape)]))

    assert_agree(slot(0), slot(0.5), slack=1e-3)


@pytest.mark.long
def test_row_of_holes_equals_its_cells_repeated():
    def hole(z):
        return {"center_nm": [0, z], "radius_nm": 90, "material": {"n": 1.444}}

    repeated = [{"repeat": 2, "layers": [painted(350, hole(175))]}]
    spaced = [painted(120, hole(175)), painted(580, hole(55), hole(405))]
    assert_agree(*(solve(strip(SILICON, tolerance=1e-2, layers=own)) for own in (repeated, spaced)))


@pytest.mark.long
def test_bloch_mode_of_a_row_of_holes_is_what_the_row_transmits():
    hole = {"center_nm": [0, 175], "radius_nm": 90, "material": {"n": 1.444}}

    def row(periods):
        return strip(
            SILICON, tolerance=1e-2, layers=[{"repeat": periods, "layers": [painted(350, hole)]}]
        )

    (mode,) = bloch_bands(row(1))[0].modes
    ratio = solve(row(7)).S[0, 1, 0] / solve(row(6)).S[0, 1, 0]
    assert mode.in_gap and mode.factor == pytest.approx(ratio, abs=0.01)


@pytest.mark.long
@settings(max_examples=2)
@given(st.integers(0, 2**16))
def test_triangular_pit_is_passive_and_mirrors_and_is_the_limit_of_a_staircase(seed):
    """S is symmetric by construction. The steps are uniform layers, which share no mesh with it."""
    random = np.random.default_rng(seed)
    corners = random.integers(-50, 50, (3, 2)) + np.array([[0, 100], [-150, 380], [150, 380]])

    def solved(*outlines):
        shapes = (own | {"material": {"n": 1.7}} for own in outlines)
        return solve(strip(NITRIDE, tolerance=5e-3, layers=[painted(500, *shapes)]))

    one, mirrored = (
        solved({"polygon_nm": own.tolist()}) for own in (corners, [0, 500] + corners * [1, -1])
    )
    s, error = guided(one), one.error[0] + mirrored.error[0]
    assert np.linalg.norm(s, 2) <= 1 + error
    assert np.abs(s - guided(mirrored)[::-1, ::-1]).max() <= error
    cuts = np.linspace(corners[:, 1].min(), corners[:, 1].max(), 7).tolist()
    steps = (
        {"y_nm": [*intervals_at([corners[:, ::-1]], sum(z) / 2, 1)[0]], "z_nm": z}
        for z in pairwise(cuts)
    )
    assert_agree(one, solved(*steps))
    plain = np.exp(2j * np.pi / 1550 * one.n_eff[0, 0, 0] * 500)
    assert abs(s[1, 0] - plain) > 5 * error


def test_field_in_a_taper_meets_that_in_its_leads():
    case = strip(SILICON, WIDE, layers=[graded("plain", "wide", 600, "bump")])
    z = [-0.01, 0.01, 599.99, 600.01]
    field = compute_field(case, x_nm=[0, 60], y_nm=[-120, 0, 400], z_nm=z, tolerance=0.1).field
    assert np.abs(field[..., ::2] - field[..., 1::2]).max() < 0.05 * np.abs(field).max()


@pytest.mark.long
def test_sweep_of_a_long_taper_on_two_ranks_equals_a_single_solve():
    ends = {"right": "wide", "layers": [graded("plain", "wide", 14_000)], "tolerance": 1e-2}
    case = strip(NITRIDE, {"wide": {"width_nm": 1300}}, span(1540, 1560, 41), **ends)
    reply = wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2)
    dense, single = load_spectrum("out.h5"), solve(case.updated({"sweep.wavelength_nm": [1545]}))
    assert not dense.direct.any() and "2 rank(s) in 1 group" in reply.stdout
    assert differences(dense.S[[10]], single.S) <= dense.error[10] + single.error


@pytest.mark.long
def test_two_ranks_share_the_pieces_and_agree_with_one():
    layers = [graded("plain", "wide", 400), layer("wide", 300), graded("wide", "plain", 700)]
    case = strip(SILICON, WIDE, tolerance=1e-2, layers=layers)
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2)
    assert differences(load_spectrum("out.h5").S, solve(case).S) <= 1e-4


def layout(*layers, **keys):
    entries = [{"layer": [n, 0], "material": {"n": index}, "x_nm": x} for n, index, x in layers]
    table = {"file": "chip.gds", "layers": entries} | (keys or {"cladding": {"n": 1.444}})
    tables = {"layout": table, "device": {"modes": 1}, "sweep": {"wavelength_nm": [1550]}}
    return Case(tables | {"polarization": "TE"})


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:layout.* not straight")
def test_layout_of_a_rib_and_its_slab_equals_the_sections_that_it_draws():
    slab = gdstk.Polygon([(0, -300), (1000, -700), (1000, 700), (0, 300)], layer=2)
    write(cell("top", drawn_box(0, 1000, -250, 250), slab, *pin("in", 0, 0), *pin("out", 1000, 0)))
    case = layout((1, 3.476, [0, 220]), (2, 3.476, [0, 90]))
    assert case.guide_kind == "strip" and case.solver.tolerance == 1e-3
    written = load_case(STRIP / "strip_rib_taper.toml", {"device.left": "narrow"})
    drawn, typed = (solve(own.updated({"solver.tolerance": 1e-2})) for own in (case, written))
    assert_agree(drawn, typed)
    assert drawn.label(1, "right") == "out"


def test_layout_of_nitride_above_silicon_stands_on_its_lower_cladding():
    write(cell("top", drawn_box(0, 600, -250, 250), drawn_box(200, 400, -400, 400, layer=2)))
    media = {"below": {"n": 1.444}, "above": {"n": 1}}
    case = layout((1, 3.476, [0, 220]), (2, 2, [270, 470]), **media)
    layers = [layer("plain", 200), layer("lid", 200), layer("plain", 200)]
    lid = {"lid": [box(2, x=[160, 360], y=[-400, 400])]}
    typed = strip(SILICON | {"above": 1}, lid, tolerance=1e-2, layers=layers)
    assert_agree(solve(case.updated({"solver.tolerance": 1e-2})), solve(typed))


@pytest.mark.long
def test_wall_rounded_to_a_grid_is_smoothed_and_says_so():
    z = np.linspace(0, 1200, 61)
    y = np.round(250 + 150 * np.sin(np.pi * z / 2400) ** 2)
    write(cell("top", gdstk.Polygon([*zip(z, y), *zip(z[::-1], -y[::-1])], layer=1)))
    case = layout((1, 3.476, [-110, 110])).updated({"solver.tolerance": 3e-3})
    assert "smoothed" in wgrse("run", saved(case), "-o", "out.h5", "--ranks", 1).stdout
    exact = strip(SILICON, WIDE, tolerance=3e-3, right="wide")
    exact = exact.updated({"device.layers": [graded("plain", "wide", 1200, "smooth")]})
    assert_agree(load_spectrum("out.h5"), solve(exact), slack=1e-3)
    (whole,) = case.device.cells
    own = smoothing.smoothed(whole, 0.014, 3.5)
    gaps = [own.section_at(at).edges[1] - whole.section_at(at).edges[1] for at in z[3:-3]]
    assert len(own.slices) < 6 and np.abs(gaps).max() <= smoothing.FARTHEST / 0.014


@pytest.mark.parametrize("digits", [2.5, 4.5])
def test_blunted_hole_keeps_its_area(digits):
    case = load_case(STRIP / "strip_hole.toml")
    area = 0.0
    for piece in blunting.blunted(case.device.cells[0], 0.014, digits).slices:
        z = np.linspace(piece.start, piece.end, 20001)
        if len(piece.curves) == 4:
            area += np.mean((piece.curves[2].at(z) - piece.curves[1].at(z))[1:]) * np.ptp(z)
    assert area == pytest.approx(np.pi * 100**2, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"device.layers": [graded("plain", "wide", 5e8)]},
            "device.layers: .* limit of 20000 panels",
        ),
        ({"device.layers": [graded("plain", "notch", 500)]}, r"layers\[0\]: from = 'plain' has 0"),
    ],
)
def test_geometry_that_no_mesh_can_take_is_refused_with_its_place(changes, words):
    with pytest.raises(WgrseError, match=words):
        solve(strip(SILICON, WIDE | {"notch": [box(1)]}).updated(changes))


def test_layer_of_a_layout_needs_a_thickness():
    write(cell("top", drawn_box(0, 600, -250, 250)))
    with pytest.raises(WgrseError, match=r"layout.layers\[0\].x_nm .* finite thickness"):
        layout((1, 3.476, [0, 0]))


@pytest.mark.long
def test_rounds_in_single_precision_settle_in_a_long_multimode_taper(monkeypatch):
    """Panels of half a wave would magnify their round-off to 1e-2."""
    rounds = []
    with activity.shown_by(rounds.append):
        single, _ = check_up_to_signs(STRIP / "strip_long_taper.toml", 1e-3)
    monkeypatch.setattr(targets, "_ROUGHEST", 1)
    assert len(rounds) <= 5 and differences(single.S, solve(single.case).S) < 1e-4


@pytest.mark.long
def test_walls_of_two_levels_may_cross_slowly():
    def levels(lower, upper):
        return {"width_nm": lower, "regions": [box(2, x=[310, 710], y=[-upper / 2, upper / 2])]}

    sections, length = {"a": levels(400, 360), "b": levels(360, 400)}, 4000
    ends = {"left": "a", "right": "b", "layers": [{"from": "a", "to": "b", "length_nm": length}]}
    found = solve(strip(SILICON, sections, **ends))
    # So slow a change only adds up the phase of the local mode, here by Simpson's rule.
    middle = guided_modes(strip(SILICON, {"m": levels(380, 380)}, layers=[layer("m", 1)]), "m")
    n_eff = (found.n_eff[0].sum() + 4 * middle.n_eff[0].real) / 6
    assert found.error[0] <= 1e-3
    assert abs(found.S[0, 1, 0] - np.exp(2j * np.pi * n_eff * length / 1550)) < 1e-3
