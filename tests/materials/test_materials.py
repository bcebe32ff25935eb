"""Materials by name, by page and by formula, and the command that shows them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import refusal

from wgrse_hpc import Case, WgrseError, find_materials, load_material, solve
from wgrse_hpc.materials.pages import Page
from wgrse_hpc.materials.short_names import PAGES, short_name_lines
from wgrse_hpc.units import HC_EV_NM

pytestmark = pytest.mark.quick


def case_with(core, materials=None, wavelengths=(1550,)):
    data = {"waveguide": {"thickness_nm": 220, "core": core}, "device": {}}
    data["sweep"] = {"wavelength_nm": wavelengths}
    return Case(data | ({"materials": materials} if materials else {}))


def eps_of(core, materials=None, wavelength=1550):
    """Of the case as it comes back from a result file."""
    case = case_with(core, materials, [wavelength])
    for path in Path().glob("*.yml"):
        path.unlink()
    stored = Case(json.loads(json.dumps(case.to_dict())))
    assert stored.to_dict() == case.to_dict()
    return stored.device.plain.eps(stored.energy_ev[0])[1]


@pytest.mark.parametrize(
    ("name", "index"),
    [
        ("Si", 3.4757),
        ("silicon", 3.4757),
        ("SIO2", 1.444),
        ("Si3N4", 1.9963),
    ],
)
def test_short_name_at_1550_nm(name, index):
    assert np.sqrt(eps_of(name)) == pytest.approx(index, abs=1e-4)


def test_gold_at_1550_nm_is_within_its_precision_of_the_straight_line_between_its_rows():
    assert np.sqrt(eps_of("Au")) == pytest.approx(0.5241 + 10.7424j, abs=1e-2)
    linear = case_with("Au", {}, [1550]).updated({"solver.tables": "linear"})
    eps = linear.device.plain.eps(linear.energy_ev[0])[1]
    assert np.sqrt(eps) == pytest.approx(0.5241 + 10.7424j, abs=1e-4)


@pytest.mark.parametrize("name", PAGES)
def test_short_name_is_documented_and_passive(name):
    manual = (Path(__file__).parents[2] / "docs" / "materials.md").read_text(encoding="utf-8")
    assert f"`{name}`" in manual and all(page in manual for page in PAGES[name])
    eps = load_material(name).eps(np.linspace(1260, 1620, 37))
    assert eps.imag.min() >= 0
    assert eps.imag.max() <= 1e-4 or eps.real.max() < 1 or name in ("Ge", "water", "Ti", "Cr")


def test_two_pages_of_a_short_name_join_without_a_jump():
    silicon = load_material("Si")
    assert np.abs(np.diff(silicon.index(np.arange(1100, 1300, 0.1)))).max() < 1e-4
    assert silicon.index(633) == pytest.approx(
        load_material("main/Si/Green-2008").index(633), abs=1e-3
    )


def test_result_keeps_the_pages_of_short_names():
    case = case_with("Si", {"oxide": "SiO2"}).updated({"waveguide.below": "oxide"})
    stored = solve(case).case.to_dict()
    assert short_name_lines(stored) == [
        "Si = main/Si/Li-293K + main/Si/Green-2008",
        "SiO2 = main/SiO2/Malitson",
    ]
    renamed = case.updated({"waveguide.core.name": "InP"}).to_dict()
    assert short_name_lines(renamed)[0] == "InP = main/InP/Pettit"


def test_own_names_hide_short_names_and_refer_to_each_other():
    assert eps_of("guide", {"guide": "Si", "Si": {"n": 2, "k": 0.5}}) == 3.75 + 2j
    assert eps_of({"name": "a", "lossless": True}, {"a": {"n": 2, "k": -0.5}}) == 4
    assert eps_of("Au", {"Au": {"name": "Au", "lossless": True}}) == np.sqrt(eps_of("Au")).real ** 2


@pytest.mark.parametrize(
    ("core", "materials", "complaint"),
    [
        ("a", {"a": "b", "b": "a"}, "materials.b: .* a -> b -> a"),
        ("oxid", {"oxide": "SiO2"}, "waveguide.core: .*did you mean 'oxide'"),
        ("air", {"unused": "main/Au/Jonson"}, "materials.unused: .*main/Au/Johnson"),
        ("LiNbO3", None, "'LiNbO3-o' or 'LiNbO3-e'"),
        ("main/AgGaSe2/Boyd-o", None, "lacks a coefficient.*similar pages"),
        ("main/Si/Aspnes", None, "outside the data.*cover the sweep: .*main/Si/"),
        ({"k": 0.1, "eps": 2}, None, "k goes only with n"),
        ({"n": [2, 0.1], "k": 0.1}, None, "k is given twice"),
        ({"sellmeier": {"b": [1, 2], "c_um2": [1]}}, None, "each needs one resonance"),
        ({"sellmeier": {"b": [1], "resonance_um": [1.55]}}, None, "infinite|finite"),
        ({"cauchy": {"a": 2, "range_um": [0.4, 0.8]}}, None, "outside the data"),
    ],
)
def test_faulty_material_is_refused_by_place(core, materials, complaint):
    with pytest.raises(WgrseError, match=complaint):
        case_with(core, materials)


def test_suggested_pages_are_usable_over_the_sweep():
    with pytest.raises(WgrseError) as refusal:
        case_with("main/Si/Li", wavelengths=[1300, 1600])
    pages = str(refusal.value).split("cover the sweep: ")[1].split(", ")
    assert "main/Si/Li-293K" in pages
    for page in pages:
        assert page.startswith("main/Si/") and case_with(page, wavelengths=[1300, 1600])


def test_formulas_with_the_users_coefficients():
    b, poles = [0.6961663, 0.4079426, 0.8974794], np.array([0.0684043, 0.1162414, 9.896161])
    for terms in ({"resonance_um": poles}, {"c_um2": poles**2}):
        assert eps_of({"sellmeier": {"B": b} | terms}) == pytest.approx(eps_of("SiO2"), abs=1e-12)
    cauchy = {"cauchy": {"a": 1.5, "b_um2": 0.01, "c_um4": 0.001}}
    assert eps_of(cauchy, wavelength=500) == pytest.approx(1.556**2)
    bound = [{"strength": 2, "energy_ev": 3, "damping_ev": 0.5}]
    metal = {"eps_inf": 4, "plasma_ev": 9, "damping_ev": 0.1, "oscillators": bound}
    expected = 4 - 81 / (4 + 0.2j) + 18 / (5 - 1j)
    assert eps_of({"drude_lorentz": metal}, wavelength=HC_EV_NM / 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("number", "coefficients", "n"),
    [
        (1, "0.5 3 1", 5.5**0.5),
        (2, "0.5 3 2", 7.5**0.5),
        (3, "2 0.5 2", 2),
        (4, "2 1 2 3 1 0 0 0 1 0.5 1", 7**0.5),
        (5, "1.5 0.4 -2", 1.6),
        (6, "0.1 0.2 1.25", 1.3),
        (7, "1.5 0.3972 0 0.01", 1.64),
        (8, "0.1 0.1 2 0.05", 2),
        (9, "2 3 1 2 1 1", 2),
    ],
)
def test_yaml_formula_at_2_um(number, coefficients, n):
    Path("film.yml").write_text(
        f"DATA:\n- type: formula {number}\n  wavelength_range: 1.9 2.5\n"
        f"  coefficients: {coefficients}\n- type: tabulated k\n  data: |\n    1 0\n    3 0.2\n"
    )
    assert eps_of({"file": "film.yml"}, wavelength=2000) == pytest.approx((n + 0.1j) ** 2)


def formula_file(number, coefficients):
    Path("film.yml").write_text(
        f"DATA:\n- type: formula {number}\n  wavelength_range: 0.5 2\n"
        f"  coefficients: {coefficients}\n"
    )
    return "film.yml"


@pytest.mark.parametrize(
    ("number", "coefficients", "eps"),
    [
        (1, "3 0 1", 4),
        (2, "3 0 1", 4),
        (4, "4.5 0.12 0 0.05 1 0 0 0 0 -0.02 2", 4.5 + 0.12 / 0.95 - 0.02),
        (6, "1 0 1", 4),
        (8, "0.5 0 1", 4),
        (9, "4 0 1 0 1 0", 4),
    ],
)
def test_unused_term_adds_nothing_even_at_its_pole(number, coefficients, eps):
    film = load_material(formula_file(number, coefficients))
    assert film.eps([999, 1000, 1001])[1] == pytest.approx(eps, abs=1e-12)
    assert eps_of({"file": "film.yml"}, wavelength=1000) == pytest.approx(eps, abs=1e-12)


def test_unused_term_of_a_page_or_of_the_users_formula():
    page = load_material("main/CaGdAlO4/Loiko-o")
    assert page.eps(1000) == pytest.approx(page.eps([999.999, 1000.001]).mean(), abs=1e-10)
    assert eps_of({"sellmeier": {"a": 4, "b": [0], "c_um2": [1]}}, wavelength=1000) == 4
    unused = [{"strength": 0, "energy_ev": HC_EV_NM / 1000}]
    assert eps_of({"drude_lorentz": {"eps_inf": 4, "oscillators": unused}}, wavelength=1000) == 4


def test_true_pole_of_a_formula_is_refused():
    film = formula_file(6, "1 0.1 1")
    assert "no finite value at 1000 nm" in refusal("material", film, "--wavelength-nm", 1000)
    with pytest.raises(WgrseError, match="must be finite"):
        case_with({"file": film}, wavelengths=[1000])


def test_kinks_of_a_page_are_the_rows_of_all_its_tables():
    assert np.isclose(HC_EV_NM / Page("specs/SCHOTT-optical/N-BK7").kinks_ev, 1060).any()
    assert len(Page("main/SiO2/Malitson").kinks_ev) == 0


def test_search_keeps_pages_that_cover_the_wavelength():
    found = [page.name for page in find_materials("Si3N4", 1550)]
    assert "main/Si3N4/Luke" in found and "main/Si3N4/Philipp" not in found


def test_new_columns_are_read_afresh():
    Path("two.csv").write_text("nm,n1,n2\n1000,2,3\n2000,2,3\n")
    case = case_with({"file": "two.csv", "columns": [1, 2]})
    assert case.updated({"waveguide.core.columns": [1, 3]}).device.plain.eps(0.8)[1] == 9


def python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    return done.stdout


def test_command_shows_what_was_read():
    Path("film.txt").write_text("1.4 0 3 4\n1.7 0 3 4\n")
    options = "--unit um --quantity eps --columns 1,3,4 --wavelength-nm 1550 --json -o film.svg"
    shown = json.loads(python("-m", "wgrse_hpc", "material", "film.txt", *options.split()))
    assert (
        shown["range_nm"] == pytest.approx([1400, 1700]) and "eps2 from column 4" in shown["source"]
    )
    assert [shown["values"][0][key] for key in "nk"] == pytest.approx([2, 1])
    assert Path("film.svg").exists()


def test_constant_materials_load_no_database():
    program = "import sys, wgrse_hpc as w; w.load_case('example:hole', {'waveguide.above': 'air'})"
    loaded = python("-c", program + "; print(*sys.modules)").split()
    assert not {"yaml", "refractiveindex", "wgrse_hpc.materials.files"} & set(loaded)


def test_offset_adds_to_the_index_of_any_material():
    def core(entry):
        guide = {"thickness_nm": 300, "core": entry}
        data = {"parameters": {"kelvin": 50}, "waveguide": guide, "device": {"layers": []}}
        section = Case(data | {"sweep": {"energy_ev": [0.8]}}).section("plain")
        return np.sqrt(section.eps(0.8)[1])

    assert core({"name": "Si", "delta_n": "1.8e-4 * kelvin"}) - core("Si") == pytest.approx(9e-3)
    assert core({"eps": 4, "delta_n": [0.1, "kelvin / 1000"]}) == pytest.approx(2.1 + 0.05j)
    crystal = {"ordinary": {"n": 2}, "extraordinary": {"n": 3}, "axis": [0, 1, 0], "delta_n": 0.5}
    assert core(crystal) == pytest.approx(3.5)
