"""GDSII and OASIS files. Each is checked against the same picture made of rectangles."""

import gzip
import json
import struct
from pathlib import Path

import gdstk
import numpy as np
import pytest
from layout_cases import cell, write

from wgrse_hpc import Case, WgrseError, limits, load_spectrum, solve
from wgrse_hpc.device.geometry import section_at
from wgrse_hpc.results import hdf5

AIR = {"n": 1}
HOLE = (300, -50), (600, 100)  # two corners, as the layout's x and y in nm


def painted(*shapes, **tables):
    return Case(
        {
            "waveguide": {"thickness_nm": 300, "core": {"n": 2.85}},
            "device": {"layers": [{"section": "plain", "length_nm": 1200, "shapes": shapes}]},
            "sweep": {"wavelength_nm": [1550]},
            "solver": {"tolerance": 1e-4},
        }
        | tables
    )


def layout(name="chip.gds", **keys):
    return {"gds": name, "layer": [0, 0], "material": AIR} | keys


def rectangle(low, high):
    return {"z_nm": [low[0], high[0]], "x_nm": [low[1], high[1]], "material": AIR}


def picture(case):
    x = np.arange(-500, 500, 10) + np.pi
    sections = (section_at(case.device.body, z) for z in np.arange(0, 1200, 10) + np.e)
    return np.array([s.eps(1)[np.searchsorted(s.edges, x)] for s in sections])


def assert_paints(shape, *corners):
    assert np.array_equal(
        picture(painted(shape)), picture(painted(*(rectangle(*c) for c in corners)))
    )


@pytest.mark.parametrize("name", ["chip.gds", "chip.oas"])
@pytest.mark.parametrize("packed", [False, True])
def test_format_is_told_from_the_content(name, packed):
    raw = write(cell("top", gdstk.rectangle(*HOLE)), name=name).read_bytes()
    Path("mask").write_bytes(gzip.compress(raw) if packed else raw)
    assert_paints(layout("mask"), HOLE)


def test_path_that_crosses_itself_leaves_no_hole():
    spine = [(100, 0), (900, 0), (900, 300), (500, 300), (500, -300)]
    write(cell("top", gdstk.FlexPath(spine, 100, simple_path=True)))
    arms = [(100, -50), (950, 50)], [(850, 0), (950, 350)], [(450, 250), (950, 350)]
    assert_paints(layout(), *arms, [(450, -300), (550, 350)])


def test_path_of_no_width_paints_nothing_and_its_result_opens():
    line = gdstk.FlexPath([(0, 20), (900, 20)], 0, simple_path=True)
    write(cell("top", gdstk.rectangle(*HOLE), line))
    solve(painted(layout()), "out.h5")
    assert load_spectrum("out.h5").case.device.body == painted(rectangle(*HOLE)).device.body


@pytest.mark.parametrize(
    ("flag", "corners"),
    [
        (0, [(300, 0), (600, 120)]),
        (0x04, [(450, 0), (600, 60)]),  # the inner magnification is absolute
        (0x02, [(480, 0), (600, 300)]),  # the inner angle is
    ],
)
def test_reference_may_be_absolute(flag, corners):
    dot = cell("dot", gdstk.rectangle((0, 0), (100, -40)))
    middle = cell("middle", gdstk.Reference(dot, rotation=np.pi / 2, magnification=1.5))
    top = cell("top", gdstk.Reference(middle, (600, 0), rotation=np.pi / 2, magnification=2))
    if flag == 0x02:  # turned by 90 degrees in all, the dot would lie to the right of x = 600
        top.references[0].origin = 480, 0
    path, strans = write(dot, middle, top), struct.pack(">HBB", 6, 0x1A, 1)
    path.write_bytes(path.read_bytes().replace(strans + b"\0\0", strans + bytes([0, flag]), 1))
    assert_paints(layout(), corners)


def test_klayouts_notes_hide_no_top_cell():
    top, spare = cell("top", gdstk.rectangle(*HOLE)), cell("spare", gdstk.rectangle((0, 0), (9, 9)))
    notes = cell("$$$CONTEXT_INFO$$$", gdstk.Reference(top))
    write(notes, top)
    assert_paints(layout(), HOLE)
    write(notes, top, spare)
    with pytest.raises(WgrseError, match="2 top cells, spare, top"):
        painted(layout())
    assert_paints(layout(cell="top"), HOLE)


@pytest.mark.parametrize(
    ("name", "damage", "complaint"),
    [
        ("chip.oas", lambda raw: raw[:-300], "its end is missing"),
        ("chip.gds", lambda raw: gzip.compress(raw)[:-20], "damaged"),
        ("chip.gds", lambda raw: gzip.compress(raw + bytes(2**21)), "unpacked, .* limit of 1 MiB"),
        ("chip.gds", lambda raw: raw.replace(b"dot\0", b"top\0", 1), "circle|does not hold"),
    ],
)
def test_damaged_or_enormous_file_is_refused(name, damage, complaint, monkeypatch):
    monkeypatch.setattr(limits, "LAYOUT_BYTES", 2**20)
    dots = [gdstk.regular_polygon((50 * i, i * i), 20, 5 + i) for i in range(20)]
    dot = cell("dot", *dots)
    path = write(dot, cell("top", gdstk.Reference(dot)), name=name)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(WgrseError, match=rf"shapes\[0\]: {name}: .*({complaint})"):
        painted(layout(name))


def test_cells_that_hold_each_other_are_named():
    write(cell("a", gdstk.Reference("b")), cell("b", gdstk.Reference("a")))
    with pytest.raises(WgrseError, match="circle: a -> b -> a"):
        painted(layout())


def moved(y):
    return painted(rectangle((300, -50 - y), (600, 100 - y)))


def test_origin_follows_a_scan_and_a_change_without_the_file():
    path = write(cell("top", gdstk.rectangle(*HOLE)))
    sweep = {"wavelength_nm": [1550], "parameters": {"y": [0.02, 0.1]}}
    scan = painted(layout(origin_um=[0, "y"]), parameters={"y": 0.01}, sweep=sweep)
    fixed = painted(layout(origin_nm=[0, 10]))
    path.unlink()
    expected = np.concatenate([solve(moved(y)).S for y in (20, 100)])
    assert np.abs(solve(scan, "out.h5").S - expected).max() < 2e-4
    stored = load_spectrum("out.h5").case
    assert stored.combination(1).device.body == moved(100).device.body
    assert (
        stored.with_parameters({}).updated({"parameters.y": 0.05}).device.body
        == moved(50).device.body
    )
    change = {"device.layers[0].shapes[0].origin_um[1]": 0.05}
    assert fixed.updated(change).device.body == moved(50).device.body


def as_an_older_release_left_it(path):
    """Unfinished, with a path of no width among the polygons, and no note of where they are."""
    with hdf5._open(Path(path), "r+") as file:
        data = json.loads(file.pop("case")[:].tobytes())
        shape = data["device"]["layers"][0]["shapes"][0]
        shape.pop("placed_at_nm", None)
        shape["polygons_nm"].append([[20.0, 0.0], [20.0, 900.0]])
        file["case"] = np.frombuffer(json.dumps(data).encode(), np.uint8)
        file["done"][0] = 0


@pytest.mark.parametrize("origin", [20, "y"])
def test_older_result_opens_and_resumes(origin):
    write(cell("top", gdstk.rectangle(*HOLE)))
    case = painted(layout(origin_nm=[0, origin]), parameters={"y": 20})
    expected = solve(case, "out.h5").S
    as_an_older_release_left_it("out.h5")
    stored = load_spectrum("out.h5").case
    assert stored.device.body == moved(20).device.body
    assert (
        stored.updated({"device.layers[0].shapes[0].origin_nm[1]": 70}).device.body
        == moved(70).device.body
    )
    assert np.abs(solve(case, "out.h5", resume=True).S - expected).max() < 1e-12


def test_older_scan_whose_layout_never_moved_says_so_and_is_not_mixed_with_new_rows():
    write(cell("top", gdstk.rectangle(*HOLE)))
    sweep = {"wavelength_nm": [1550], "parameters": {"y": [20, 100]}}
    case = painted(layout(origin_nm=[0, "y"]), parameters={"y": 20}, sweep=sweep)
    solve(case, "out.h5")
    as_an_older_release_left_it("out.h5")
    with pytest.warns(UserWarning, match="stays there"):
        assert load_spectrum("out.h5").case.combination(1).device.body == moved(20).device.body
    with pytest.warns(UserWarning), pytest.raises(WgrseError, match=r"origin_nm\[1\] was 20"):
        solve(case, "out.h5", resume=True)
