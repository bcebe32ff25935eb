"""Reading cases, and refusing bad ones by key and value."""

import re
from pathlib import Path

import numpy as np
import pytest
from devices import layer, span
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc import Case, WgrseError, limits, load_case, solve
from wgrse_hpc.case.shipped import example_path, examples
from wgrse_hpc.units import HC_EV_NM

pytestmark = pytest.mark.quick

HOLE = example_path("hole").read_text()
CHIRPED = layer("hole", {"from": 1, "to": 2})


def nested(depth):
    return [{"repeat": 2, "layers": nested(depth - 1)}] if depth else [layer("hole", 1)]


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("waveguide.thicknes_nm", 400, "thicknes_nm = 400: .* did you mean 'thickness_nm'"),
        ("waveguide.thickness_nm", -4, "waveguide.thickness_nm = -4"),
        ("waveguide.thickness_nm", "400 nm", "waveguide.thickness_nm = '400 nm'"),
        ("waveguide.thickness_nm", 4e8, "waveguide.thickness_nm.*check their units"),
        ("waveguide.core", 2.4, "waveguide.core = 2.4: a bare number"),
        ("waveguide.core", {"eps": 2.4, "n": 1.5}, "waveguide.core = .* exactly one"),
        ("waveguide.core", {"eps": float("nan")}, "waveguide.core.eps.* = nan"),
        ("waveguide.core", {"eps": 0.8}, "no guided TE mode"),
        ("waveguide.core", {"eps": [2.4, -0.1]}, "left lead amplifies.*waveguide.core"),
        ("waveguide.core", "main/Au/Jonson", "waveguide.core: .*'main/Au/Jonson'"),
        ("waveguide.core", "main/Si/Li-293K", "sweep.energy_ev: .* outside the data"),
        ("waveguide.core", {"file": "absent.csv"}, "waveguide.core: cannot read .*absent.csv"),
        ("sections.hole[0].x_nm", [40, -90], r"x_nm = \[40, -90\]: the edges are reversed"),
        ("sections.plain", [], "sections.plain: that name is taken"),
        ("device.left", "hoel", "device.left = 'hoel': unknown section; did you mean 'hole'"),
        ("device.layers[0].length_nm", float("inf"), r"device.layers\[0\].length_nm = inf"),
        ("device.layers[0].repeat", 3, r"device.layers\[0\] = .*a layer has"),
        ("device.layers", [{"from": "plain", "to": "hole", "length_nm": 5}], "zero width"),
        ("device.layers", [CHIRPED], "repeat; there is none"),
        ("device.layers", [{"repeat": 10**6, "layers": [CHIRPED]}], "200000 written-out layers"),
        ("device.layers", nested(limits.NESTING + 1), "nesting is deeper"),
        ("sweep.energy_ev", span(3, 3, 5), "sweep.energy_ev = .* one point"),
        ("sweep.energy_ev.step", 0, "step must lead"),
        ("sweep.energy_ev.step", 1e-9, "step gives more than the limit"),
        ("sweep.energy_ev.step", 50, "step is longer"),
        ("waveguide.thickness_um", -0.4, "waveguide.thickness_um = -0.4"),
        ("waveguide.thicknes_um", 0.4, "did you mean 'thickness_um'"),
        ("waveguide", {"thickness_um": 1, "thickness_nm": 1}, "given twice"),
        ("sections.hole[0].x_um", [0.04, -0.09], r"x_um = \[0.04, -0.09\]: the edges"),
        ("sections.hole", [{"x_nm": [0, 1], "material": "air"}] * 10001, "has 10001 .* 10000"),
        ("sweep.energy_ev", span(1, 3, 10**9), "sweep.energy_ev.points = 1000000000"),
        ("sweep.energy_ev", [], r"sweep.energy_ev = \[\]"),
        ("sweep.energy_ev", [1, 0], r"sweep.energy_ev\[1\] = 0"),
        ("solver.tolerance", 0, "solver.tolerance = 0"),
        ("solver.size", 100, "size goes only with"),
        ("solver", {"basis": "analytic", "size": 50000}, "solver.size = 50000"),
        ("polarization", "TEM", "polarization = 'TEM'"),
    ],
)  # fmt: skip
def test_bad_value_is_refused_before_any_output(key, value, complaint):
    with pytest.raises(WgrseError, match=complaint):
        solve(load_case("example:hole", {key: value}), "out.h5")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "raw",
    [
        HOLE.encode("utf-8-sig"),
        HOLE.encode("utf-16"),
        HOLE.replace("\n", "\r\n").encode(),
        ('Polarization = "te"\n' + HOLE.replace("energy_ev", "Energy_eV")).encode(),
        HOLE.replace("points = 801", "points = 801.0").encode(),
    ],
)
def test_file_as_editors_save_it_and_people_type_it(raw):
    Path("case.toml").write_bytes(raw)
    assert load_case("case.toml").to_dict() == load_case("example:hole").to_dict()


@pytest.mark.parametrize(
    ("raw", "complaint"),
    [
        (HOLE.replace('"hole"', "“hole”").encode(), "line 10.*straight quotes"),
        (HOLE.replace("= 400", "= 400,5").encode(), "line 3.*decimal point"),
        ((HOLE + "# µm").encode("cp1252"), "line 14.*UTF-8"),
        (b"", "waveguide is missing"),
        (b"a = " + b"[" * 5000, "nesting|not valid"),
        (b"#" * (limits.FILE_BYTES + 1), "larger than the limit"),
    ],
    ids=["quotes", "comma", "code page", "empty", "nested", "huge"],
)
def test_unreadable_file_names_the_cause(raw, complaint):
    Path("case.toml").write_bytes(raw)
    with pytest.raises(WgrseError, match=f"case.toml.*({complaint})"):
        load_case("case.toml")


def test_three_sweep_quantities_mean_the_same():
    for quantity, value in (("wavelength_nm", 1550), ("frequency_thz", 193.414489)):
        case = load_case("example:hole", {f"sweep.{quantity}": [value]})
        assert case.energy_ev == pytest.approx([0.79989805], abs=1e-8)


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ({"start": 1.6, "stop": 1.5, "points": 3}, [1600, 1550, 1500]),
        ({"start": 1.5, "stop": 1.5003, "step": 0.0001}, [1500, 1500.1, 1500.2, 1500.3]),
        ({"start": 1.6, "stop": 1.5, "step": 0.04}, [1600, 1560, 1520]),
        ({"start": 1.6, "stop": 1.5, "step": -0.1}, [1600, 1500]),
        (1.55, [1550]),
    ],
)
def test_rows_come_in_the_users_order(points, expected):
    case = load_case("example:hole", {"sweep.wavelength_um": points})
    assert HC_EV_NM / Case(case.to_dict()).energy_ev == pytest.approx(expected)


def test_micrometres_give_exactly_the_same_case():
    def changes(unit, thickness, edges, start, end):
        ramp = {"from": start, "to": end, "profile": [[0, 0], [1, 1]]}
        layers = [{"repeat": 3, "layers": [{"section": "hole", f"length_{unit}": ramp}]}]
        sizes = {f"waveguide.thickness_{unit}": thickness, f"sections.hole[0].x_{unit}": edges}
        return sizes | {"device.layers": layers}

    microns = load_case("example:hole", changes("um", 0.22, [-0.0071, 0.0566], 1.001, 2))
    nanometres = load_case("example:hole", changes("nm", 220, [-7.1, 56.6], 1001, 2000))
    assert microns.to_dict() == nanometres.to_dict()


def test_change_of_one_twin_keeps_the_rest_of_the_other():
    case = load_case("example:hole", {"sweep.wavelength_nm": span(500, 600, 3)})
    assert case.updated({"sweep.wavelength_um.stop": 0.7}).to_dict()["sweep"] == {
        "wavelength_nm": span(500, 700, 3)
    }


def test_case_that_uses_nothing_new_is_stored_as_before():
    stored = load_case("example:hole", {"waveguide.above": {"n": 1}}).to_dict()
    assert list(stored) == ["polarization", "waveguide", "sections", "device", "sweep", "solver"]
    assert stored["waveguide"]["above"] == {"n": [1, 0]}
    assert list(stored["sweep"]["energy_ev"]) == ["start", "stop", "points"]


def test_later_regions_are_painted_on_top():
    regions = [([-300, 0], {"n": 2}), ([-100, 50], {"n": [1, 0.5]}), ([70, 70], {"eps": 9})]
    painted = [{"x_nm": x, "material": material} for x, material in regions]
    section = load_case("example:hole", {"sections.hole": painted}).section("hole")
    assert section.edges == (-300, -100, 50, 200)
    assert np.array_equal(section.eps(1.0), [1, 4, 0.75 + 1j, 2.4, 1])


@pytest.mark.parametrize("name", examples())
def test_example_survives_being_stored(name):
    case = load_case(f"example:{name}")
    again = Case(case.to_dict())
    if case.pinned:
        assert again.pinned.layers() == case.pinned.layers()
    else:
        assert again.device.body == case.device.body


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
anything = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("nx_m"), inner)
)
places = "polarization waveguide.core waveguide.core.n sections.hole sections.hole[0].x_nm "
places += "device.left device.layers[0].length_nm sweep sweep.energy_ev.points solver.tolerance"


@given(st.sampled_from(places.split()), anything)
def test_any_value_is_taken_or_refused_by_name(place, value):
    try:
        assert len(load_case("example:hole", {place: value}).energy_ev) > 0
    except WgrseError as error:
        assert re.match(r"\w+", place)[0] in str(error)
