"""What stands between a table's rows."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import saved, wgrse
from devices import differences, layer
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc import Case, load_material, load_spectrum, solve
from wgrse_hpc.materials import curves, short_names
from wgrse_hpc.materials.pages import Page
from wgrse_hpc.units import HC_EV_NM

pytestmark = pytest.mark.quick

FIXTURES = Path(__file__).parent.parent / "fixtures"


def curvature(function, wavelengths, step=0.01):
    values = [function(np.asarray(wavelengths) + own) for own in (-step, 0, step)]
    return (values[0] - 2 * values[1] + values[2]) / step**2


@given(st.lists(st.tuples(st.floats(1, 200), st.sampled_from([0, 0.01, 1, 1.1, 5])), min_size=3))
def test_joined_rows_are_met_and_never_overshot(steps):
    x, y = np.cumsum([own[0] for own in steps]), np.array([own[1] for own in steps], float)
    curve = curves.joined(list(zip(x, y)))
    between = curve.at(np.linspace(x[:-1], x[1:], 50))
    assert curve.at(x) == pytest.approx(y, abs=1e-12)
    assert np.all(np.diff(between, axis=0) * np.sign(np.diff(y)) > -1e-12)
    assert np.all(np.abs(between - (y[1:] + y[:-1]) / 2) <= np.abs(np.diff(y)) / 2 + 1e-12)


def test_joined_rows_of_a_formula_have_its_curvature_even_on_a_row():
    x = np.arange(1000.0, 2001, 50)
    curve = curves.joined(list(zip(x, 3.4 + 1e5 / x**2)))
    places = np.array([1449.0, 1450, 1451, 1475])
    assert curvature(curve.at, places, 0.5) == pytest.approx(6e5 / places**4, rel=5e-3)


def test_two_rows_at_one_wavelength_make_a_step():
    curve = curves.joined([(400, 1), (500, 1.1), (600, 1.2), (600, 2), (700, 2.1)])
    assert curve.at(np.array([599.999, 600.001, 650])) == pytest.approx([1.2, 2, 2.05], abs=1e-5)


@pytest.mark.parametrize("page", short_names.PRECISIONS)
def test_short_name_is_within_its_precision_of_every_row_and_never_amplifies(page):
    precision, raw = short_names.PRECISIONS[page], Page(page, curves.straight)
    fit, rows = Page(page, curves.joined, precision), raw.rows_ev
    offsets = np.sqrt(fit.eps(rows)) - np.sqrt(raw.eps(rows))
    assert np.abs(offsets.real).max() <= precision and np.abs(offsets.imag).max() < 1e-9
    assert fit.eps(np.geomspace(*fit.range_ev, 20_000)).imag.min() >= 0


def test_every_tabulated_short_name_has_a_precision():
    pages = {page for own in short_names.PAGES.values() for page in own}
    assert {page for page in pages if len(Page(page).rows_ev)} == short_names.PRECISIONS.keys()


@pytest.mark.parametrize(
    ("name", "span"),
    [("Si", (1210, 2500)), ("Ge", (1950, 5000)), ("GaP", (800, 2000)), ("Ta2O5", (500, 1700))],
)
def test_transparent_short_name_has_a_curvature_that_falls_steadily(name, span):
    index = load_material(name).index
    found = curvature(lambda wavelength: index(wavelength).real, np.linspace(*span, 500), 1)
    assert found.min() > 0 and np.all(np.diff(found) < 0)


@pytest.mark.parametrize("name", ["Si", "Ge", "GaAs"])
def test_two_pages_meet_without_a_step_in_slope(name):
    material = load_material(name)
    seam = HC_EV_NM / Page(short_names.PAGES[name][0]).range_ev[1]
    for end in (seam, seam / 1.02):
        slopes = np.diff(material.eps(end + np.array([-1e-3, 0, 1e-3]))) / 1e-3
        assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


def silicon_slab(**solver):
    return Case(
        {
            "waveguide": {"thickness_nm": 220, "core": "Si", "below": "SiO2", "above": "SiO2"},
            "sections": {"slot": [{"x_nm": [40, 110], "material": "SiO2"}]},
            "device": {"layers": [layer("slot", 3000)]},
            "sweep": {"wavelength_nm": [1475, 1525, 1575, 1625]},
            "solver": solver,
        }
    )


def test_what_was_done_is_said():
    assert "smooth fit, within 0.0001" in wgrse("material", "Si").stdout
    assert "without overshoot" in load_material("main/Si/Li-293K").between_rows[0]
    assert not load_material("SiO2").between_rows
    assert "straight lines" in silicon_slab(tables="linear").between_rows["main/Si/Li-293K"]


def test_unfinished_result_of_an_earlier_release_resumes_with_its_straight_lines():
    """That release wrote the fixture, and two of its four points were then marked as not done."""
    Path("old.h5").write_bytes((FIXTURES / "result_linear_tables.h5").read_bytes())
    with h5py.File("old.h5") as file:
        assert "tables" not in json.loads(file["case"][:].tobytes())["solver"]
        whole = file["S"][:]
    assert load_spectrum("old.h5").done.tolist() == [True, False, True, False]
    said = wgrse("run", saved(silicon_slab()), "-o", "old.h5", "--resume", "--ranks", 2).stdout
    assert "straight lines join its rows" in said
    assert differences(load_spectrum("old.h5").S, whole).max() < 1e-7
    assert differences(solve(silicon_slab()).S, whole).min() > 1e-4
