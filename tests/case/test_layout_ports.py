"""Which ends of a layout are ports, and what they are called."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
from layout_cases import box, cell, drawn, guide, pin, tables, write

from wgrse_hpc import Case, WgrseError, solve, survey_layout

pytestmark = pytest.mark.quick

# A fork that gdsfactory 9.45 wrote. It also stores an electrical port, and one at 300°.
FORK = Path(__file__).parent.parent / "fixtures" / "fork"


def notes(case):
    return "\n".join(case.layout.notes())


def places(survey):
    return {port["name"]: tuple(port["at_nm"]) for port in survey.ports}


@pytest.mark.parametrize("suffix", [".gds", ".oas"])
def test_survey_takes_the_stored_ports_and_prints_their_key(suffix):
    survey = survey_layout(FORK.with_suffix(suffix))
    assert places(survey) == {"o1": (0, 0), "o2": (3000, 600), "o3": (3000, -600)}
    assert 'pins = "stored"' in survey.case_text()
    assert [port["name"] for port in survey.stored_ports] == ["o1", "o2", "o3", "it's"]
    turned = {"at_nm": [1500, -850], "facing_deg": 300, "width_nm": 400}
    assert survey.stored_ports[3] == {"name": "it's"} | turned


def test_stored_names_reach_the_result_only_with_the_key():
    case = Case(tables(str(FORK.with_suffix(".gds"))) | {"solver": {"tolerance": 1e-2}})
    with pytest.warns(UserWarning, match='layout.pins = "stored" takes their names'):
        assert solve(case).port_names == ["left_1", "left_2", "right_1", "right_2"]
    assert solve(case.updated({"layout.pins": "stored"})).port_names[2:] == ["o3", "o2"]


def test_stored_ports_come_from_an_object_too():
    class Component:
        name = "fork"

        def write_gds(self, path):
            Path(path).write_bytes(FORK.with_suffix(".gds").read_bytes())

    ends = Case(tables(cell=Component(), pins="stored")).layout.ends
    assert ends.names("right", ends.arms("right")) == ["o3", "o2"]


def test_ports_of_older_files_have_an_entry_for_each_field():
    top, fields = (
        cell("top", guide()),
        {"name": "'a'", "width": "#l500", "trans": "[trans:m90 0,0]"},
    )
    reference = gdstk.Reference(top)
    for number, (key, value) in enumerate(fields.items()):
        reference.set_gds_property(number, f"META('kfactory:ports:0:{key}')={value}")
    write(top, cell("$$$CONTEXT_INFO$$$", reference))
    expected = {"name": "a", "at_nm": [0, 0], "facing_deg": 180, "width_nm": 500}
    assert survey_layout("chip.gds").stored_ports == [expected]


def test_file_without_stored_ports_is_refused_by_the_key():
    with pytest.raises(WgrseError, match='layout.pins = "stored": .* stores no optical port'):
        drawn(guide(), pins="stored")


def test_outer_cell_s_label_beats_a_sub_cell_s():
    straight = cell("straight", guide(), *pin("o1", 0, 0), *pin("o2", 2000, 0))
    parts = (gdstk.Reference(straight, (0, y)) for y in (0, 1500))
    write(straight, cell("top", *parts, *pin("o3", 2000, 0), *pin("o9", 2000, 1500)))
    ends = Case(tables()).layout.ends
    assert ends.names("right", ends.arms("right")) == ["o3", "o9"]


def ring_with_an_upright_facet():
    turn = np.exp(1j * np.pi * (np.arange(100) + 0.5) / 50)
    outer, inner = (gdstk.Polygon((radius * turn + 3700j).round()) for radius in (3250, 2750))
    return gdstk.boolean(outer, inner, "not", layer=1)


TEETH = [box(2500, 2530, y, y + 150) for y in range(400, 3000, 300)]


@pytest.mark.parametrize(
    "elements",
    [
        [guide(), box(2000, 2500, -250, 3000)],  # a sharp corner
        [guide(), box(2000, 2500, -3000, 3000)],  # a tee
        [guide(), box(2000, 2500, -250, 4500), *TEETH],
        [guide(-4000, 0), *ring_with_an_upright_facet()],
    ],
)
def test_side_wall_is_no_port(elements):
    case = drawn(*elements)
    assert case.layout.ends.arms("right") == [] and len(case.layout.ends.arms("left")) == 1
    assert "is the side wall of an arm, and no port" in notes(case)
    assert not case.device.right.edges


@pytest.mark.parametrize(
    "elements",
    [
        [box(0, 300, -1500, 1500)],  # wider than it is long
        [guide(), box(2000, 2500, -3000, 3000), *pin("wide", 2500, 0, 6000)],
        [guide(), gdstk.Polygon([(2000, -1600), (2250, -250), (2250, 250), (2000, 1600)], 1)],
    ],
)
def test_short_or_flared_lead_is_a_port_still(elements):
    case = drawn(*elements)
    assert len(case.layout.ends.arms("right")) == 1 and "side wall" not in notes(case)


@pytest.mark.parametrize(
    ("arm", "said"),
    [
        (guide(500, 1500, 700), "(0.5, 0.7) µm"),
        (guide(0, 1200, 700), "(1.2, 0.7) µm: an arm that stops short"),
        (guide(0, 1200).rotate(np.pi / 4).translate(400, 900), "faces sideways"),
    ],
)
def test_arm_without_a_pin_is_never_dropped_in_silence(arm, said):
    assert said in notes(drawn(guide(), arm))


def test_gap_in_a_guide_is_no_arm_s_end():
    assert not notes(drawn(guide(0, 1000), guide(1200, 2200)))


def test_guide_s_layer_is_the_one_that_the_pins_fit():
    cladding = gdstk.ellipse((1000, 0), (1000, 4000), layer=36, tolerance=1)
    pins = [gdstk.rectangle((x, -500), (x + 100, 500), 1, 10) for x in (0, 1900)]
    write(cell("top", box(0, 2000, -500, 500, 34), cladding, *pins))
    assert survey_layout("chip.gds").guide_layer == [34, 0]


def test_thousands_of_rectangles_that_abut_are_read():
    """All at once, gdstk would take minutes to merge them."""
    rows = np.round(np.arange(4001) * 158.65)
    halves = [
        box(x, x + way * (225 + 5 * (i % 2)), low, high - (i % 3 == 0))
        for i, (low, high) in enumerate(zip(rows, rows[1:]))
        for x, way in ((0, 1), (0, -1))
    ]
    write(cell("top", *halves), name="chip.oas")
    (outline,) = Case(tables("chip.oas")).layout.drawn[0]
    assert gdstk.Polygon(outline).area() == pytest.approx(455 * rows[-1], rel=1e-3)


def of_object(top):
    given = tables(cell=top)
    del given["layout"]["file"]
    return Case(given).layout


@pytest.mark.parametrize(
    "path",
    [
        gdstk.RobustPath((0, 0), 0.5, simple_path=True, layer=1).segment((2, 0)),
        gdstk.FlexPath([(0, 0), (2, 0)], 0.5, ends="round", simple_path=True, layer=1),
        gdstk.FlexPath([(0, 0), (2, 0)], 0.5, -0.3, ends=(-0.1, 0.2), simple_path=True, layer=1),
    ],
)
def test_gdstk_cell_is_taken_as_gdstk_draws_it(path):
    (outline,) = of_object(cell("top", path)).drawn[0]
    (truth,) = path.to_polygons()
    assert [outline.min(0), outline.max(0)] == pytest.approx(1e3 * np.array(truth.bounding_box()))
    assert gdstk.Polygon(outline).area() == pytest.approx(1e6 * truth.area(), rel=1e-6)


def test_two_sub_cells_of_one_name_are_both_drawn():
    parts = (gdstk.Reference(cell("part", guide(y=y).scale(1e-3))) for y in (0, 1500))
    assert of_object(cell("top", *parts)).ends.arms("left") == [(-250, 250), (1250, 1750)]
