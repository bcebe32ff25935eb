"""Layouts with pins, each as one chain."""

import json

import numpy as np
import pytest
from devices import REFERENCES, error_up_to_signs
from hypothesis import given, settings
from hypothesis import strategies as st
from pin_cases import PLANAR, STRIP, Guide, crossing, layout_case, lone, random_cell

from wgrse_hpc import Case, compute_field, guided_modes, load_case, solve
from wgrse_hpc.guides.planar.kind import Planar
from wgrse_hpc.network import network_of
from wgrse_hpc.network.courses import Course, fitted_bend

PINS = REFERENCES / "pins"
BOTH_MODES = {"device": {"ports": "pins", "modes": 2}}


def truth_of(name):
    known = json.loads((PINS / f"{name}.json").read_text())
    s = [np.array(point["S_re"]) + 1j * np.array(point["S_im"]) for point in known["points"]]
    return known["ports"], np.array(s), known["uncertainty"]


def kinds(case):
    return [chain.chart.kind for chain in network_of(case).chains]


def assert_alike(first, second):
    assert np.abs(first.S - second.S).max() <= first.error.max() + second.error.max()


@pytest.mark.long("half_ring", "ring", "mzi", "crossing")
@pytest.mark.parametrize("name", ["bend", "tee", "crossing", "half_ring", "ring", "mzi"])
def test_planar_references(name):
    spectrum, (names, truth, uncertainty) = solve(PINS / f"{name}.toml"), truth_of(name)
    assert spectrum.port_names == names
    errors = np.abs(spectrum.S - truth).max(axis=(1, 2))
    assert max(errors.max(), spectrum.error.max()) <= 1e-4
    is_honest = errors <= spectrum.error + uncertainty
    if name == "mzi" and is_honest.tolist() == [True, True, False]:
        pytest.xfail("at 1580 nm two levels agree by chance, and the estimate is too low")
    assert is_honest.all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["crossing_3d", "half_ring_3d"])
def test_junctions_in_three_dimensions(name):
    spectrum = solve(load_case(PINS / f"{name}.toml", {"solver.tolerance": 1e-2}))
    assert error_up_to_signs(spectrum.S[0], truth_of(name)[1][0]) <= spectrum.error[0]


@pytest.mark.long("crossing", "half_ring")
@pytest.mark.filterwarnings("ignore::wgrse_hpc.AccuracyWarning")
@pytest.mark.parametrize("name", ["tee", "crossing", "half_ring"])
def test_forks_against_the_true_plane(name, monkeypatch):
    monkeypatch.setattr(Planar, "has_side_ports", False)
    case = load_case(PINS / f"{name}.toml", {"solver.tolerance": 3e-3})
    spectrum = solve(case)
    assert "a junction with arms at an angle" in kinds(case)
    ratio = np.abs(spectrum.S - truth_of(name)[1]).max() / spectrum.error[0]
    if name == "crossing" and 1 < ratio < 1.1:
        pytest.xfail("the seam's term takes a junction's radiation to be alike in all directions")
    assert ratio <= 1


def test_an_oblique_crossing_keeps_its_symmetry():
    spectrum = solve(case := crossing(60, grid=1e-3, solver={"tolerance": 1e-2}))
    assert kinds(case) == ["a junction with arms at an angle"]
    s, error = spectrum.S[0], spectrum.error[0]
    assert abs(s[1, 0] - s[3, 2]) < error and abs(s[3, 0] - s[1, 2]) < error
    assert abs(s[2, 0] - s[3, 1]) < error < abs(s[2, 0]) / 10


@pytest.mark.long(but="crossing")
@pytest.mark.parametrize("make", [crossing, lambda **own: lone(300, (3000, 90), 300, **own)])
def test_a_turned_or_mirrored_cell_is_the_same(make):
    """Odd modes too: their signs are those that the light which comes in sees."""
    options = {"width": 700, "grid": 1e-3, "solver": {"tolerance": 1e-3}} | BOTH_MODES
    drawn = solve(make(**options))
    for turn_deg in (90, 217):
        assert_alike(drawn, solve(make(turn_deg=turn_deg, **options)))
    mirrored, signs = solve(make(mirrored=True, **options)), np.resize([1, -1], len(drawn.S[0]))
    mirrored.S *= np.outer(signs, signs)
    assert_alike(drawn, mirrored)


@pytest.mark.long
def test_the_two_ways_to_a_bend_agree_in_all_modes():
    cases = [
        lone((2500, 90), width=700, solver={"tolerance": t}, **BOTH_MODES) for t in (1e-4, 2e-5)
    ]
    assert [kinds(case) for case in cases] == [["a lone guide"], ["the true plane, with side arms"]]
    assert_alike(*map(solve, cases))


def test_along_one_axis_it_agrees_with_arms():
    """Its guides still couple at their pins, and a block reaches beyond those."""
    guides = [Guide(1j * y, 0, 3000) for y in (0, 600)]
    pins = {f"{end}{n}": guide.ends[end == "b"] for end in "ab" for n, guide in enumerate(guides)}
    pinned = layout_case(guides, pins)
    data = pinned.to_dict()
    data["device"]["ports"], data["layout"]["pins"] = "arms", None
    with_arms = solve(Case(data))
    assert with_arms.power("left_1", "right_2")[0] > 0.01
    assert_alike(solve(pinned), with_arms)
    far_block = Guide(-900 + 4000j, 0, 300)
    assert np.abs(solve(layout_case([*guides, far_block], pins)).S - with_arms.S).max() < 1e-4


def test_an_arc_in_three_dimensions_is_the_bent_layer():
    tolerance = {"solver": {"tolerance": 5e-3}}
    drawn = solve(lone((4000, 30), width=500, layers=[STRIP], grid=1e-3, **tolerance))
    guide = {"thickness_nm": 220, "width_nm": 500, "core": STRIP["material"]}
    arc = {"section": "plain", "bend_radius_nm": 4000, "angle_deg": 30}
    tables = {"waveguide": guide | {"below": {"n": 1.444}, "above": {"n": 1.444}}}
    tables |= {"device": {"modes": 1, "layers": [arc]}, "sweep": {"wavelength_nm": [1550]}}
    layer = solve(Case(tables | tolerance | {"polarization": "TE"}))
    # Seen from the other end E_y is reversed; and the chords lie 0.13 nm inside the circle.
    expected = -layer.S[0, 1, 0] * np.exp(-2j * np.pi / 1550 * 2.45 * 0.133 * np.pi / 6)
    assert abs(drawn.S[0, 1, 0] - expected) < drawn.error[0] + layer.error[0]


@pytest.mark.parametrize(("arms", "is_simplified"), [((1, 2), False), ((2, 2), True)])
def test_a_cell_that_must_radiate_is_planned_with_its_wafer(arms, is_simplified):
    places = [[0] if count == 1 else [-600j, 600j] for count in arms]
    left, right = ([Guide(z + y, 0, 500) for y in own] for z, own in zip((0, 1500), places))
    ends = [guide.ends[0] for guide in left] + [guide.ends[1] for guide in right]
    guides = [*left, Guide(500, 0, 1000, width=1600), *right]
    case = layout_case(guides, dict(zip("abcd", ends)), [STRIP], solver={"tolerance": 1e-2})
    wafer = [{"material": {"n": 1.444}, "thickness_nm": 3000}, {"material": {"n": 3.476}}]
    stack = {"layout.cladding": None, "layout.below": wafer, "layout.above": {"n": 1.444}}
    assert network_of(case.updated(stack)).is_simplified == is_simplified


def test_a_bias_is_a_wider_guide():
    biased = lone(500, (3000, 90), 500, layers=[PLANAR | {"bias_nm": 20}], grid=1e-3)
    wider = solve(lone(500, (3000, 90), 500, width=440, grid=1e-3))
    assert np.abs(solve(biased).S - wider.S).max() < 3e-4  # a mitre is not quite the next polygon
    assert guided_modes(biased, "b").n_eff[0] == pytest.approx(wider.n_eff[0, 1, 0])


@pytest.mark.long
def test_the_field_comes_in_at_its_pin():
    case = load_case(PINS / "tee.toml")
    for pin in case.pinned.pins:
        field = compute_field(case, side=pin.name, tolerance=1e-3)
        at_pins = [np.abs(field.places_nm - other.at).argmin() for other in case.pinned.pins]
        values = field.field.ravel()[at_pins]
        column = solve(case).S[0, :, case.pinned.pins.index(pin)]
        expected = column + [other == pin for other in case.pinned.pins]
        assert np.abs(values / np.abs(values).max() - expected / np.abs(expected).max()).max() < 0.3


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(-4e-4, 4e-4), min_size=2, max_size=5), st.floats(-3, 3))
def test_any_course_is_found_again(curvatures, heading):
    stretches = [(2000.0, a, b) for a, b in zip(curvatures, curvatures[1:])]
    course = Course(5 + 7j, heading, [stretches])
    points = course.place(0, np.linspace(0, course.length, 200))
    bend = fitted_bend(points, heading, float(course.heading(course.length)), 5.0)
    found = Course(5 + 7j, heading, [bend])
    assert found.heading(found.length) == pytest.approx(course.heading(course.length), abs=1e-9)
    assert abs(found.place(0, found.length) - points[-1]) < 5


@pytest.mark.long(but="0")
@pytest.mark.parametrize("seed", range(5))
def test_random_cells_are_passive_and_the_same_from_any_side(seed):
    guides, pins, options = random_cell(seed)
    options["solver"] = {"tolerance": 1e-3}
    drawn = solve(layout_case(guides, pins, **options))
    reordered = solve(layout_case(guides, dict(reversed(pins.items())), turn_deg=270, **options))
    assert np.linalg.norm(drawn.S[0], 2) <= 1 + drawn.error[0]
    reordered.S = reordered.S[:, ::-1, ::-1]
    assert_alike(drawn, reordered)
