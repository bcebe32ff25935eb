"""[layout]: what is read from a file, the ports that are found, and what is said about them."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
from layout_cases import CORE, box, cell, drawn, guide, pin, tables, write

from wgrse_hpc import Case, WgrseError
from wgrse_hpc.case.pixels import read_pixels
from wgrse_hpc.device.geometry import section_at


def is_core(case, x, y):
    """At the layout's own point."""
    section = section_at(case.device.body, x - case.layout.start)
    return section.eps(1)[np.searchsorted(section.edges, y - case.layout.centre)].real > 4


def notes(case):
    return "\n".join(case.layout.notes())


@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
@pytest.mark.parametrize(
    "ends, start, end, square",
    [("flush", 500, 1500, 1), ("extended", 400, 1600, 1), ((30, 70), 470, 1570, 1)]
    + [("round", 400, 1600, 0)],
)
def test_path_has_its_kind_of_end(name, ends, start, end, square):
    as_path = square or name.endswith("gds")  # OASIS has no round ends, so tools write the outline
    path = gdstk.FlexPath([(500, 600), (1500, 600)], 200, ends=ends, simple_path=as_path, layer=1)
    write(cell("top", guide(), path), name=name)
    case = Case(tables(name))
    inside = [is_core(case, x, 600) for x in (start - 5, start + 5, end - 5, end + 5)]
    assert inside == [False, True, True, False]
    assert is_core(case, start + 5, 690) == square


def test_box_record_is_a_rectangle():
    raw = write(cell("top", guide())).read_bytes()
    for boundary, as_box in ((b"\0\4\x08\0", b"\0\4\x2d\0"), (b"\0\6\x0e\2", b"\0\6\x2e\2")):
        assert raw.count(boundary) == 1
        raw = raw.replace(boundary, as_box)
    Path("chip.gds").write_bytes(raw)
    assert Case(tables()).layout.ends.arms("left") == [(-250, 250)]


@pytest.mark.parametrize("unit, precision", [(1e-6, 1e-9), (1e-3, 1e-10), (1e-9, 5e-9)])
def test_any_database_unit_gives_nanometres(unit, precision):
    top = cell("top", guide().scale(1e-9 / unit))
    gdstk.Library(unit=unit, precision=precision).add(top).write_gds("chip.gds")
    layout = Case(tables()).layout
    assert layout.grid_nm == pytest.approx(precision * 1e9)
    assert (layout.end, layout.ends.arms("right")) == (2000, [(-250, 250)])


def test_hole_made_with_a_cut_line_is_a_hole_and_no_slit():
    (ring,) = gdstk.boolean(guide(), box(900, 1100, -100, 100), "not", layer=1)
    case = drawn(ring)
    edges = [len(section_at(case.device.body, z).edges) for z in (450, 1000, 1550)]
    assert edges == [2, 4, 2] and not is_core(case, 1000, 0) and not notes(case)


@pytest.mark.parametrize("gap, closed", [(-300, 0), (0, 0), (1, 1), (3, 0)])
def test_only_a_gap_of_one_step_is_closed_and_that_is_said(gap, closed):
    case = drawn(guide(0, 1000), guide(1000 + gap, 2000))
    assert is_core(case, 1000.5, 0) == (gap <= 1)
    assert ("no wider than one step" in notes(case)) == closed


def test_arm_that_misses_the_end_by_one_step_reaches_it():
    case = drawn(guide(), guide(0, 1999, 2000))
    assert len(case.layout.ends.arms("right")) == 2 and "taken to reach it" in notes(case)


def test_later_layer_paints_over_an_earlier_one():
    layers = [{"layer": [1, 0], "material": {"n": CORE}}, {"layer": [2, 0], "material": {"n": 1}}]
    case = drawn(guide(), box(900, 1100, -900, 0, layer=2), layers=layers)
    assert [is_core(case, 1000, y) for y in (-100, 100)] == [False, True]


@pytest.mark.parametrize("seed", range(6))
def test_random_hierarchy_covers_what_its_flat_polygons_cover(seed):
    random = np.random.default_rng(seed)
    corners = 20 * random.integers(-15, 15, (3, 3, 2))
    leaf = cell("leaf", *(gdstk.Polygon(own, 1) for own in corners), box(0, 200, 0, 100))

    def placed(child, **array):
        turn, mirror = np.pi / 2 * random.integers(4), bool(random.integers(2))
        return gdstk.Reference(child, 10 * random.integers(-60, 60, 2), turn, 1, mirror, **array)

    middle = cell("middle", placed(leaf), placed(leaf, columns=2, rows=2, spacing=(400, 300)))
    top = cell("top", placed(middle), placed(middle), guide(-3000, 3000))
    name = write(leaf, middle, top, name=["chip.gds", "chip.oas"][seed % 2]).name
    case, flat = Case(tables(name)), top.get_polygons()
    points = random.uniform(-1500, 1500, (300, 2))
    around = np.array(
        [gdstk.inside(points + 3 * np.array([a, b]), flat) for a in (-1, 0, 1) for b in (-1, 0, 1)]
    )
    clear = around.all(0) | ~around.any(0)  # of the rounding where two sides cross
    assert [is_core(case, *point) for point in points[clear]] == around[0, clear].tolist()


def test_tidy_cell_needs_no_note():
    case = drawn(guide(), *pin("in", 0, 0), *pin("out", 2000, 0))
    assert not notes(case) and case.solver.tolerance == 1e-4


UPRIGHT = (750, 1250, -1500, 1500)
WEDGE = [(0, -250), (2000, -450), (2000, 450), (0, 250)]


@pytest.mark.parametrize(
    "elements, keys, said",
    [
        ([box(*UPRIGHT), *pin("north", 1000, 1500, way=50j)], {}, "'north' at (1, 1.5) µm"),
        ([box(*UPRIGHT)], {}, "an arm that faces sideways is no port"),
        ([guide(0, 1200, 2000), *pin("stub", 1200, 2000)], {}, "stops short of the end is no port"),
        ([gdstk.Polygon(WEDGE, 1)], {}, "the right lead is not straight"),
        ([*pin("in", 0, 0)], {}, "the right arm at y = 0 µm has no pin"),
        ([*pin("in", 0, 0, width=400)], {}, "500 nm wide, but its pin 'in' is 400 nm"),
        ([*pin("out", 2000, 0)], {"range_um": [0, 1.5]}, "outside range_um is left out"),
        ([*pin("lost", 700, 3000)], {}, "touches none of the listed layers"),
        ([], {"range_um": [0, 2.5]}, "nothing reaches the right end"),
        ([], {"cladding": None, "below": {"n": 1.4}, "range_um": [0, 1]}, ""),
    ],
)
def test_what_is_no_plain_port_is_reported(elements, keys, said):
    found = notes(drawn(guide(), *elements, **keys))
    assert said in found and bool(said) == bool(found)


@pytest.mark.parametrize(
    "keys, complaint",
    [
        ({"below": {"n": 1}}, "give cladding, or else below and above"),
        ({"range_um": [1, 1]}, "has no length"),
        ({"range_um": [5, 6]}, r"is empty: the layers span x = 0 to 2 µm"),
        ({"layers": [{"layer": [7, 0], "material": "air"}]}, "has no layer"),
        ({"layers": [{"layer": [1, 0], "material": "cheese"}]}, r"layout.layers\[0\].material"),
        ({"cell": "tip"}, "there is no cell"),
        ({"cell": 3.5}, "layout.cell"),
        ({"file": "none.gds"}, "none.gds"),
    ],
)
def test_bad_layout_is_refused_by_its_place(keys, complaint):
    with pytest.raises(WgrseError, match=complaint):
        drawn(guide(), **keys)


def test_layout_leaves_no_room_for_a_second_device():
    write(cell("top", guide()))
    with pytest.raises(WgrseError, match="layout.*waveguide|waveguide.*layout"):
        Case(tables() | {"waveguide": {"thickness_nm": 300, "core": {"n": 2}}})


class Component:
    """Has the one method of a gdsfactory component that is used."""

    name = "top"

    def write_gds(self, path):
        Path(path).write_bytes(write(cell("top", guide())).read_bytes())


@pytest.mark.parametrize("make", [lambda: cell("top", guide().scale(1e-3)), Component])
def test_cell_of_another_program_needs_no_file(make):
    given = tables(cell=make())
    del given["layout"]["file"]
    again = Case(Case(given).to_dict())
    assert (again.layout.end, again.layout.ends.arms("left")) == (2000, [(-250, 250)])


@pytest.mark.long
def test_damaged_layout_is_read_or_refused():
    random, outcomes = np.random.default_rng(0), set()
    leaf = cell("leaf", guide(), *pin("in", 0, 0))
    top = cell("top", gdstk.Reference(leaf, columns=2, rows=1, spacing=(2000, 0)))
    for name in ["chip.gds", "chip.oas"] * 12:
        raw = bytearray(write(leaf, top, name=name).read_bytes())
        raw[random.integers(min(len(raw), 450))] = random.integers(256)
        Path(name).write_bytes(raw)
        try:
            outcomes.add(isinstance(Case(tables(name)).layout.notes(), list))
        except WgrseError as error:
            outcomes.add("layout" not in str(error))
            assert "layout" in str(error)
    assert outcomes == {True, False}


def test_damaged_pixel_map_is_read_or_refused():
    random, refused = np.random.default_rng(0), 0
    pieces = [bytes([c]) for c in b'01.,;\t \n\r"#-e\0\xff\xfe'] + [b"nan", b"inf", b"1e999"]
    for _ in range(500):
        raw = bytearray(b"map\n0,0.5,1\n1,0.25,0\n0,0,1\n")
        for place in random.integers(len(raw) - 4, size=random.integers(1, 4)):
            raw[place : place + random.integers(2)] = pieces[random.integers(len(pieces))]
        Path("map.csv").write_bytes(raw)
        try:
            values = np.array(read_pixels(Path("map.csv")))
            assert values.ndim == 2 and np.all((values >= 0) & (values <= 1))
        except WgrseError as error:
            refused += "map.csv" in str(error)
            assert "map.csv" in str(error)
    assert 50 < refused < 450
