"""Shapes, layouts and pixel maps: what is painted, what is found equal, and what is refused."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon

from wgrse_hpc import Case, WgrseError, guided_modes, load_case, load_spectrum, solve
from wgrse_hpc.device.geometry import leaves, section_at

pytestmark = pytest.mark.quick

AIR, CORE = {"n": 1}, {"n": 3}


def painted(shapes, length=600, section="plain", **solver):
    return Case(
        {
            "waveguide": {"thickness_nm": 300, "core": CORE},
            "sections": {"bare": [{"x_nm": [-np.inf, np.inf], "material": AIR}]},
            "device": {"layers": [{"section": section, "length_nm": length, "shapes": shapes}]},
            "sweep": {"wavelength_nm": [1550]},
            "solver": solver,
        }
    )


def hole(x, z, radius=100):
    return {"center_nm": [x, z], "radius_nm": radius, "material": AIR}


# On a coarse grid, shapes often touch and share edges.
across, along = st.integers(-4, 4).map(lambda i: 50 * i), st.integers(-1, 13).map(lambda i: 50 * i)
point, radius = st.tuples(across, along), st.integers(1, 4).map(lambda i: 50 * i)
outlines = st.fixed_dictionaries({"center_nm": point, "radius_nm": st.tuples(radius, radius)})
outlines |= st.fixed_dictionaries({"polygon_nm": st.lists(point, min_size=3, max_size=3)})


@settings(max_examples=60)
@given(st.lists(st.tuples(outlines, st.sampled_from([1, 4, 9])), min_size=1, max_size=5))
def test_device_is_the_picture_that_was_painted(drawn):
    body = painted([shape | {"material": {"eps": eps}} for shape, eps in drawn]).device.body
    x, z = np.meshgrid(np.linspace(-400, 400, 37) + np.pi / 9, np.linspace(0, 590, 41) + np.e)
    expected = np.where(abs(x) < 150, 9, 1)
    for shape, eps in drawn:
        if "center_nm" in shape:
            (x0, z0), (a, b) = shape["center_nm"], shape["radius_nm"]
            expected[np.hypot((x - x0) / a, (z - z0) / b) < 1] = eps
        else:
            inside = Polygon(shape["polygon_nm"]).contains_points(np.c_[x.ravel(), z.ravel()])
            expected[inside.reshape(x.shape)] = eps
    sections = [section_at(body, at) for at in z[:, 0]]
    assert body.length == pytest.approx(600, abs=1e-6)
    assert np.array_equal([s.eps(1)[np.searchsorted(s.edges, x[0])] for s in sections], expected)


def write_layout(holes):
    library = gdstk.Library(unit=1e-6, precision=1e-9)
    unit, top = library.new_cell("HOLE"), library.new_cell("TOP")
    unit.add(gdstk.regular_polygon((0, 0), 0.06, 8, layer=2))
    top.add(gdstk.Reference(unit, (5.2, 1.02), columns=holes, rows=1, spacing=(0.4, 0)))
    top.add(gdstk.FlexPath([(4, 1), (1000, 1)], 0.3, layer=1, simple_path=True))
    library.write_gds("chip.gds")
    return [
        {"gds": "chip.gds", "layer": [layer, 0], "origin_um": [5, 1], "material": material}
        for layer, material in ((1, CORE), (2, AIR))
    ]


def test_layout_of_500_holes_costs_one_and_is_kept_with_the_result():
    case = painted(write_layout(500), 200_000, "bare", tolerance=1e-4)
    assert len(case.device.cells) == 1
    assert len(list(leaves(case.device.body))) <= 5
    octagon = (1000 * gdstk.regular_polygon((0.2, 0.02), 0.06, 8).points).round()[:, ::-1]
    period = {
        "section": "plain",
        "length_nm": 400,
        "shapes": [{"polygon_nm": octagon, "material": AIR}],
    }
    expected = solve(case.updated({"device.layers": [{"repeat": 500, "layers": [period]}]}))
    assert np.abs(solve(case, "out.h5").S - expected.S).max() < 2e-4
    Path("chip.gds").unlink()
    assert load_spectrum("out.h5").case.device.body == case.device.body


def test_lattice_without_a_uniform_stretch_is_cut_into_periods():
    def lattice(count):
        holes = [hole(75 * (-1) ** i, 100 + 90 * i, 60) for i in range(2 * count)]
        return painted(holes, 200 + 180 * count, tolerance=1e-5)

    assert len(lattice(200).device.cells) == 3
    whole = lattice(5).to_dict()["device"]["layers"][0]["shapes"]
    whole[5]["radius_nm"] += 1e-6  # which hides the periods
    assert len(painted(whole, 1100).device.cells) == 1 < len(lattice(5).device.cells)
    assert np.abs(solve(lattice(5)).S - solve(painted(whole, 1100, tolerance=1e-5)).S).max() < 2e-5


def test_pixels_equal_their_rectangles():
    values = np.random.default_rng(0).integers(0, 5, (7, 6)) / 4
    Path("map.csv").write_text(
        "My design 3\n" + "\r\n".join(";".join(map(str, row)).replace(".", ",") for row in values),
        "utf-16",
    )
    pixels = {"pixels": "map.csv", "pixel_nm": 60, "materials": [AIR, CORE]}
    rectangles = [
        {
            "x_nm": [60 * j - 180, 60 * j - 120],
            "z_nm": [60 * i, 60 * i + 60],
            "material": {"eps": 1 + 8 * value},
        }
        for (i, j), value in np.ndenumerate(values)
    ]
    raster, exact = solve(painted([pixels], 400, tolerance=1e-4)), solve(painted(rectangles, 400))
    assert raster.case.device.cells
    assert np.abs(raster.S - exact.S).max() < min(1e-4, 3 * raster.error[0])


@pytest.mark.parametrize(
    ("shape", "complaint"),
    [
        ({"polygon_nm": [[0, 0], [9, 9], [0, 9], [9, 0]], "material": AIR}, "crosses itself"),
        ({"polygon_nm": [[0, i] for i in range(5001)], "material": AIR}, "limit of 5000"),
        ({"center_nm": [0, 0], "material": AIR}, "radius_nm is missing"),
        ({"gds": "chip.gds", "layer": [7, 0], "material": AIR}, r"it has \[1, 0\], \[2, 0\]"),
        ({"gds": "chip.gds", "layer": [2, 0], "cell": "X", "material": AIR}, "HOLE, TOP"),
        ({"gds": "ragged.csv", "layer": [1, 0], "material": AIR}, "not a GDSII file"),
        ({"gds": "cut.gds", "layer": [1, 0], "material": AIR}, "damaged"),
        ({"gds": "huge.gds", "layer": [0, 0], "material": AIR}, "more than the limit"),
        ({"pixels": "ragged.csv", "pixel_nm": 5, "materials": [AIR, CORE]}, "line 2 has 2 values"),
        ({"values": [[0, 2]], "pixel_nm": 5, "materials": [AIR, CORE]}, "less than or equal to 1"),
    ],
)
def test_bad_shape_is_refused_by_its_place(shape, complaint):
    write_layout(2)
    Path("ragged.csv").write_text("0,1,0\n1,1\n")
    Path("cut.gds").write_bytes(Path("chip.gds").read_bytes()[:150])
    library = gdstk.Library()
    dot = library.new_cell("DOT").add(gdstk.rectangle((0, 0), (1, 1)))
    library.new_cell("ALL").add(gdstk.Reference(dot, columns=30000, rows=30000, spacing=(2, 2)))
    library.write_gds("huge.gds")
    with pytest.raises(WgrseError, match=rf"layers\[0\].shapes\[0\].*{complaint}"):
        painted([shape])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_slab_material_is_the_slabs_first_mode(polarization):
    slab = {"thickness_nm": 220, "core": {"n": [3.476, 0.01]}, "below": "SiO2", "above": "air"}
    whole = load_case("example:hole", {"waveguide": slab, "polarization": polarization})
    strip = whole.at_energies([0.8]).updated(
        {"waveguide.core": {"slab": slab | {"polarization": polarization}}}
    )
    expected = guided_modes(whole, "plain", 0.8).exact_n_eff[0] ** 2
    assert strip.section("plain").eps(0.8)[1] == pytest.approx(expected, abs=1e-12)
    with pytest.raises(WgrseError, match="waveguide.core .* the slab guides no mode"):
        strip.updated({"waveguide.core.slab.thickness_nm": 5})
