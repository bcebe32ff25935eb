"""Strips on a real stack: slanted walls, crystals and process corners."""

import json

import layout_cases
import numpy as np
import pytest
from commands import wgrse
from devices import check_up_to_signs, error_up_to_signs, guided, layer
from hypothesis import given, settings
from hypothesis import strategies as st
from strip_cases import NITRIDE, SILICON, STRIP, box, strip

from wgrse_hpc import (
    Case,
    WgrseError,
    compute_field,
    guided_modes,
    load_case,
    load_spectrum,
    plot,
    solve,
)
from wgrse_hpc.device.slants import Row
from wgrse_hpc.guides.strip.section.walls import shear_of_section, upright

K0 = 2 * np.pi / 1550
STEEP = SILICON | {"sidewall_deg": 20}
NIOBATE = {"ordinary": {"n": 2.211}, "extraordinary": {"n": 2.138}, "axis": [0, 1, 0]}


def slanted(region, angle=20, width_at="top"):
    return region | {"sidewall_deg": angle, "width_at": width_at}


def pair(gap, width=300, angle=20):
    other = slanted(box(3.476, y=[gap / 2, gap / 2 + width]), angle)
    return {"width_nm": width, "shift_nm": -(gap + width) / 2, "regions": [other]}


def polygon(points, angle, index=2):
    return slanted({"polygon_nm": points, "material": {"n": index}}, angle)


def assert_alike(first, second):
    assert max(first.error[0], second.error[0]) <= first.case.solver.tolerance
    assert error_up_to_signs(guided(first), guided(second)) <= first.error[0] + second.error[0]


@pytest.mark.long(but="niobate_modes")
@pytest.mark.parametrize(
    "name", ["slant_modes", "niobate_modes", "niobate_zcut_modes", "niobate_tilted_modes"]
)
def test_modes_match_the_reference(name):
    (point,) = json.loads((STRIP / f"{name}.json").read_text())["points"]
    modes = guided_modes(load_case(STRIP / f"{name}.toml"))
    truth = np.array(point["n_eff"]) @ [1, 1j]
    assert np.all(np.abs(modes.n_eff[: len(truth)] - truth) <= modes.error[: len(truth)] + 2e-8)
    assert modes.error.max() <= 1e-6


@pytest.mark.long(but="slant_taper")
@pytest.mark.parametrize("name", ["slant_gap", "slant_taper", "slant_mixing", "niobate_step"])
def test_device_matches_the_reference(name):
    check_up_to_signs(STRIP / f"{name}.toml", 1e-3)


# NGSolve at order 6, on triangles that shrink towards every corner; order 4 is within 5e-7.
MEETING = {
    "groove": (STEEP, pair(80), [2.5568067, 2.0639343, 1.8471615, 1.4931715]),
    "triangle": (
        SILICON | {"sidewall_deg": 40, "width_at": "bottom", "thickness_nm": 400},
        {"width_nm": 600},
        [2.3329769, 2.0740637, 1.4745626],
    ),
    "overlap": (
        STEEP | {"width_nm": 400},
        [slanted(box(2, x=[-110, 190], y=[240, 700]), 10)],
        [2.3890611, 1.7515590, 1.5887695],
    ),
}


@pytest.mark.long(but="triangle")
@pytest.mark.parametrize("name", MEETING)
def test_modes_of_walls_that_meet_within_their_height(name):
    guide, section, truth = MEETING[name]
    case = strip(guide, {"s": section}, tolerance=1e-5, polarization="both", modes=0, layers=[])
    modes = guided_modes(case, "s")
    assert np.all(np.abs(modes.n_eff - truth) <= modes.error + 1e-7) and modes.error.max() <= 1e-5


@pytest.mark.long
def test_groove_has_its_phase_as_a_layer_and_as_a_cell():
    sections = {"a": pair(80), "b": pair(80.001)}
    for own in (layer("a", 1000), {"from": "a", "to": "b", "length_nm": 1000}):
        spectrum = solve(strip(STEEP, sections, left="a", right=own.get("to", "a"), layers=[own]))
        truth = np.exp(1000j * K0 * MEETING["groove"][2][0])
        assert abs(spectrum.S[0, 1, 0] - truth) <= spectrum.error[0] <= 1e-3


@pytest.mark.long
def test_groove_that_breaks_through_is_the_same_from_either_end():
    guide = SILICON | {"sidewall_deg": 10}
    sections = {"a": pair(60, 400, 10), "b": pair(100, 400, 10)}

    def solved(a, b, length, **options):
        layers = [{"from": a, "to": b, "length_nm": length}]
        return solve(strip(guide, sections, left=a, right=b, layers=layers, **options))

    def n_eff(gap):
        case = strip(guide, {"s": pair(gap, 400, 10)}, tolerance=1e-4, layers=[])
        return guided_modes(case, "s").n_eff[0]

    forth, back = solved("a", "b", 1000), solved("b", "a", 1000)
    assert (
        np.abs(forth.S[0] - back.S[0, ::-1, ::-1]).max() <= forth.error[0] + back.error[0] <= 2e-3
    )
    # Its phase tends to that of the local modes as 1 / length. They have a kink where it opens.
    (nodes, weights), opens = np.polynomial.legendre.leggauss(4), 440 * np.tan(np.radians(10))
    mean = sum(
        (b - a) / 80 * weights @ [*map(n_eff, (a + b + (b - a) * nodes) / 2)]
        for a, b in ((60, opens), (opens, 100))
    )
    short, long = (
        np.log(own.S[0, 1, 0] * np.exp(-1j * K0 * mean * length))
        for own, length in ((forth, 1000), (solved("a", "b", 4000, tolerance=2e-3), 4000))
    )
    assert abs(long) < 3e-3 and long.imag == pytest.approx(short.imag / 4, abs=1e-3)


boxes = st.tuples(
    *(st.integers(*span) for span in ((-20, 15), (1, 25), (-40, 30), (1, 30))),
    st.sampled_from([0, 0, 10, 30, -20]),
    st.sampled_from(["top", "middle", "bottom"]),
    st.sampled_from([1, 2, 3]),
    st.booleans(),
)


@settings(max_examples=60)
@given(st.lists(boxes, min_size=1, max_size=4))
def test_sheared_rectangles_are_the_trapezoids_that_were_painted(drawn):
    random = np.random.default_rng(0)
    x, y = random.uniform(-300, 500, 40), random.uniform(-700, 900, 60)
    truth = np.where(
        (abs(x[:, None]) < 110) & (abs(y) < 250 + np.tan(np.radians(20)) * (110 - x[:, None])),
        3.476,
        1.444,
    )
    regions = []
    for bottom, height, left, width, angle, width_at, index, is_endless in drawn:
        (low, high), sides = (10 * bottom, 10 * (bottom + height)), [10 * left, 10 * (left + width)]
        region = box(index, x=[low, high])
        regions.append(region if is_endless else slanted(region | {"y_nm": sides}, angle, width_at))
        at = {"top": high, "middle": (low + high) / 2, "bottom": low}[width_at]
        growth = np.inf if is_endless else np.tan(np.radians(angle)) * (at - x[:, None])
        truth[
            ((low < x) & (x < high))[:, None] & (sides[0] - growth < y) & (y < sides[1] + growth)
        ] = index
    section = strip(STEEP, {"s": regions}, layers=[]).section("s")
    shear = shear_of_section(section)
    for own, places in ((section, y), (upright(section, shear), shear.drawn(x, y) if shear else y)):
        materials, numbers = Row.of(own).materials_at(x, places)
        found = np.sqrt([material.eps(1).real for material in materials])[numbers]
        # Two of one material that overlap as drawn are one, and narrow as one.
        is_merged = len({own[4:7] for own in drawn}) < len(drawn)
        assert is_merged or found == pytest.approx(truth)


def test_width_may_be_given_at_any_height():
    lean = 220 * np.tan(np.radians(20))
    top, *others = (
        guided_modes(strip(STEEP | {"width_nm": 400 + more, "width_at": at}, layers=[])).n_eff
        for at, more in (("top", 0), ("middle", lean), ("bottom", 2 * lean))
    )
    upside_down = STEEP | {"width_nm": 400, "sidewall_deg": -20, "width_at": "bottom"}
    for n_eff in (*others, guided_modes(strip(upside_down, layers=[])).n_eff):
        assert n_eff == pytest.approx(top, abs=1e-5)


def test_shapes_slant_is_normal_to_its_outline():
    """So in a cross-section a wall of slope s leans √(1 + s²) times as far."""
    slope, angle, length = 0.75, 25, 400
    oblique = np.degrees(np.arctan(np.tan(np.radians(angle)) * np.hypot(1, slope)))
    shape = polygon([[-450, 0], [450, 0], [750, length], [-750, length]], angle)
    guide = NITRIDE | {"sidewall_deg": oblique}
    sections = {"wide": {"width_nm": 1500}, "none": [box(1.444)]}
    graded, drawn = (
        solve(strip(guide, sections, tolerance=3e-3, right="wide", layers=[own]))
        for own in (
            {"from": "plain", "to": "wide", "length_nm": length},
            layer("none", length) | {"shapes": [shape]},
        )
    )
    assert_alike(graded, drawn)


@pytest.mark.long
def test_outline_may_bend_sharply_at_a_lead_if_it_is_drawn_at_half_its_height():
    """There the two walls would cross. How far one leans then matters only to second order."""
    guide = NITRIDE | {"sidewall_deg": 10, "width_at": "middle"}
    shape = polygon([[-450, 0], [450, 0], [900, 400], [-900, 400]], 10) | {"width_at": "middle"}
    sections = {"wide": {"width_nm": 1800}, "none": [box(1.444)]}
    graded, drawn = (
        solve(strip(guide, sections, right="wide", layers=[own]))
        for own in (
            {"from": "plain", "to": "wide", "length_nm": 400},
            layer("none", 400) | {"shapes": [shape]},
        )
    )
    assert_alike(graded, drawn)


def test_field_jumps_across_the_slanted_wall():
    case = strip(
        STEEP,
        {"wide": {"width_nm": 540}},
        right="wide",
        layers=[{"from": "plain", "to": "wide", "length_nm": 1000}],
    )
    wall = 260 + 190 * np.tan(np.radians(20))
    beside = [wall - 0.02, wall + 0.02]  # inside, the field changes by 4% in a nanometre
    field = compute_field(case, x_nm=[-80], y_nm=beside, z_nm=[500], tolerance=3e-3)
    normal = np.tensordot([np.sin(np.radians(20)), np.cos(np.radians(20)), -0.02], field.field, 1)
    assert normal[0, 1, 0] / normal[0, 0, 0] == pytest.approx((3.476 / 1.444) ** 2, rel=0.05)


@pytest.mark.long
def test_crystal_that_is_skew_to_the_guide_differs_from_its_mirror_image():
    def spectrum(axis, layers):
        core = {"ordinary": {"n": 2}, "extraordinary": {"n": 2.1}, "axis": axis}
        sections = {"s": [box(core, y=[-450, 450])], "step": [box(1.444, y=[200, 450])]}
        return solve(strip(NITRIDE, sections, [1550], 3e-3, "both", modes=2, layers=layers))

    row = [layer("s", 700), layer("step", 200)]
    forth, back = spectrum([1, 1, 1], row), spectrum([1, 1, -1], row[::-1])
    mirrored, slack = np.roll(guided(back), 2, (0, 1)), forth.error[0] + back.error[0]
    assert error_up_to_signs(guided(forth), mirrored) <= slack
    assert error_up_to_signs(guided(forth), guided(spectrum([1, 1, -1], row))) > 2 * slack


def test_skew_crystal_turns_te_into_tm_as_coupled_modes_say():
    """An axis along (1, 1, 1) couples all three directions."""
    delta, length = 0.02, 3000
    core = {"ordinary": {"eps": 4}, "extraordinary": {"eps": 4 + delta}, "axis": [1, 1, 1]}
    case = strip(
        NITRIDE,
        {"s": [box(core, y=[-450, 450])]},
        polarization="both",
        modes=2,
        layers=[layer("s", length)],
    )
    modes = guided_modes(case.updated({"solver.tolerance": 1e-5}))
    x, y = np.arange(-198, 200, 4.0), np.arange(-448, 450, 4.0)
    along = modes.fields(x, y)[0][:2].sum(axis=1) / np.sqrt(3)
    coupling = K0 / 2 * delta * 16 * np.einsum("mxy,nxy->mn", along.conj(), along)
    values, vectors = np.linalg.eigh(np.diag(K0 * modes.n_eff[:2].real) + coupling)
    truth = vectors * np.exp(1j * length * values) @ vectors.conj().T
    through = guided(solve(case))[2:, :2]
    assert abs(truth[1, 0]) > 0.01 and np.abs(through - truth).max() < 5e-4


def test_what_cannot_be_taken_is_refused_with_its_place():
    with pytest.raises(WgrseError, match=r"waveguide\.sidewall_deg.* from the vertical"):
        strip(SILICON | {"sidewall_deg": 80}, layers=[])
    with pytest.raises(
        WgrseError, match=r"sections\.s\[0\]\.sidewall_deg: a wall of endless height"
    ):
        strip(SILICON, {"s": [slanted(box(1, x=[0, np.inf], y=[400, 900]))]}, layers=[])
    with pytest.raises(WgrseError, match=r"waveguide\.core: the left lead must run along"):
        strip(NITRIDE | {"core": NIOBATE | {"axis": [0, 1, 1]}}, layers=[])
    hole = slanted({"center_nm": [0, 200], "radius_nm": 100, "material": {"n": 1}}, -10)
    with pytest.raises(WgrseError, match=r"sidewall_deg: near y = .* as a circle's does"):
        solve(strip(SILICON, layers=[layer("plain", 400) | {"shapes": [hole]}]))


def slanted_layout(*elements, **keys):
    layout_cases.write(layout_cases.cell("top", *elements))
    layers = [{"layer": [1, 0], "material": {"n": 2}, "x_nm": [0, 400]} | keys]
    return layout_cases.tables(layers=layers) | {
        "polarization": "TE",
        "solver": {"tolerance": 3e-3},
    }


STEPPED = layout_cases.box(0, 500, -400, 400), layout_cases.box(500, 1000, -600, 600)


def test_biased_and_slanted_layout_is_the_device_that_is_written_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = Case(slanted_layout(*STEPPED, bias_nm=50, sidewall_deg=15, width_at="middle"))
    guide, layers = (
        NITRIDE | {"sidewall_deg": 15, "width_at": "middle"},
        [layer("plain", 450), layer("wide", 550)],
    )
    written = strip(
        guide, {"wide": {"width_nm": 1300}}, tolerance=3e-3, right="wide", layers=layers
    )
    assert_alike(solve(drawn), solve(written))
    titles = [axis.get_title() for axis in plot(drawn).axes]
    assert {"The left lead", "The right lead", "From the side (greatest index)"} <= {*titles}
    with pytest.raises(WgrseError, match=r"layers\[0\]\.bias_nm = -700: it leaves nothing"):
        Case(slanted_layout(*STEPPED, bias_nm=-700))


@pytest.mark.long
def test_process_corners_are_a_scan_that_ranks_share(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"bias_nm": "bias", "sidewall_deg": "90 - etch", "x_nm": [0, "400 + 2 * bias"]}
    data = slanted_layout(*STEPPED, **keys, material={"n": 2, "delta_n": "2.5e-5 * (etch - 80)"})
    data["parameters"] = {"bias": 0, "etch": 90}
    data["sweep"]["parameters"] = {"bias": [-10, 10], "etch": [80, 90]}
    (tmp_path / "corners.json").write_text(json.dumps(data))
    assert "stays vertical" in wgrse("run", "corners.json", "-o", "out.h5", "--ranks", 2).stdout
    found = load_spectrum("out.h5")
    fixed = {"bias_nm": 10, "sidewall_deg": 10, "x_nm": [0, 420]}
    assert_alike(found.at(bias=10, etch=80), solve(Case(slanted_layout(*STEPPED, **fixed))))
    assert len({*found.n_eff[:, 0, 0].round(4)}) == 4
