"""Measured materials, as people save them."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import refusal, wgrse
from hypothesis import given, settings
from hypothesis import strategies as st

from wgrse_hpc import WgrseError, load_case, load_material, load_spectrum, solve
from wgrse_hpc.materials.files import read_file
from wgrse_hpc.materials.layout import Options

pytestmark = pytest.mark.quick

TIDY = "wavelength (nm),n,k\n400,1.5,0.25\n500,1.75,0.125\n800,2.5,0\n"
ROWS = {"n": [[400, 1.5], [500, 1.75], [800, 2.5]], "k": [[400, 0.25], [500, 0.125], [800, 0]]}
BARE = "400 1.5 0.25\n500 1.75 0.125\n800 2.5 0\n"
EPS = "400 2.1875 0.75\n500 3.046875 0.4375\n800 6.25 0\n"
WIDE = "nm,n_o,k_o,n_e,k_e\n400,9,9,1.5,0.25\n500,9,9,1.75,0.125\n800,9,9,2.5,0\n"
YAML = "REFERENCES: a: b: [\nDATA:\n  - type: tabulated nk\n    data: |\n"
YAML += "      0.4 1.5 0.25\n      0.5 1.75 0.125\n      0.8 2.5 0\nSPECS:\n  x: 1\n"
SAVED_AS = {
    "tidy": TIDY,
    "german": TIDY.replace(",", ";").replace(".", ","),
    "tabs": TIDY.replace(",", "\t").replace("\n", "\r\n"),
    "spaces": TIDY.replace(",", "   "),
    "spaces and decimal commas": TIDY.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'nm,n,k\n400,"1,5","0,25"\n500,"1,75","0,125"\n800,"2,5",0\n',
    "title and empty rows": "Sample 7, 2 May 2024,,\n,,\n\n"
    + TIDY.replace("\n5", "\n\n5")
    + ",,\n",
    "falling, k first": "k,n,Wavelength [µm]\n0,2.5,0.8\n0.125,1.75,0.5\n0.25,1.5,0.4\n",
    "energy": "E (eV) n k\n1.54980248 2.5 0\n2.47968397 1.75 .125\n3.09960496 1.5 2.5e-1\n",
    "two blocks": "wl,n\n0.4,1.5\n0.5,1.75\n0.8,2.5\n\nwl,k\n0.4,0.25\n0.5,0.125\n0.8,0\n",
    "commented header": "# lambda_nm n k\n400 1.5 0.25\n500 1.75 0.125\n800 2.5 0\n",
    "units in their own row": TIDY.replace(" (nm),n,k", ",n,k\nnm,,"),
    "woollam": "100 nm of eps oxide, fit in eV\nnm\nNK\n" + BARE.replace(" ", "\t"),
    "woollam, permittivity": "Film 3\nnm\nE1E2\n" + EPS,
    "woollam, angstroms": "Film\nANGSTROMS\nnk\n" + BARE.replace("00 ", "000 "),
    "completeease": "Opt. Const. of Film vs. nm\nWavelength (nm),e1,e2\n" + EPS.replace(" ", ","),
    "permittivity in the title": "real and imaginary epsilon against wavelength (nm)\n" + EPS,
    "permittivity in words": "wavelength (nm) real epsilon imaginary epsilon\n" + EPS,
    "dielectric constant": "nm Dielectric constant real Dielectric constant imag\n" + EPS,
    "permittivity in brackets": "# lambda/nm Re(eps) Im(eps)\n" + EPS,
    "permittivity with primes": "nm eps' eps''\n" + EPS,
    "permittivity with suffixes": "wl_nm eps_r eps_i\n" + EPS,
    "parts under a title": "Permittivity, e1 and e2\nnm Re Im\n" + EPS,
    "labels above a title's words": "Dielectric function of a film\nnm n k\n" + BARE,
    "title in another order": "n and k against wavelength (nm)\n" + BARE,
    "luxpop": "; Made-up film\n; A. Author, Phys. X 1, 2 (1999)\n;\n; Lambda (A)   n   k\n;---\n"
    + BARE.replace("00 ", "000 "),
    "labels in a sentence": "# Wavelength in nm, n and k\n" + BARE,
    "a line for each column": "# wavelength (nm)\n# k\n# n\n400 .25 1.5\n500 .125 1.75\n800 0 2.5",
    "absorption index": "nm,nSi,Absorption index\n" + BARE.replace(" ", ","),
    "legend": "# column 1: wavelength in nm\n# column 2: n\n# column 3: k\n" + BARE,
    "comment with other delimiters": "% wavelength [nm], refractive index, extinction\n" + BARE,
    "long labels": "Wavelength (nm) Refractive index n Extinction coefficient k\n" + BARE,
    "labels in two lines": "Wavelength,Refractive,Extinction\n(nm),index,coefficient\n"
    + BARE.replace(" ", ","),
    "lumerical": "wavelength(nm), Re(index), Im(index)\n" + BARE.replace(" ", ", "),
    "unit far above": "Units: nm\nThickness: 2 um\nTemperature 300 293\nlam n k\n" + BARE,
    "labels with conditions": "nm,n (300 K),k (300 K)\n" + BARE.replace(" ", ","),
    "count of rows": "# nm n k\n3\n" + BARE,
    "remarks": "nm n k\n" + BARE.replace("0.25\n", "0.25 # rough\n# k is small now\n") + "End\n",
    "fortran": "nm n k\n" + BARE.replace("1.75", "0.175D+01"),
    "one decimal comma": "nm;n;k\n" + BARE.replace(" ", ";").replace("0.125", "1,25E-01"),
    "aligning tabs": "nm\tn\tk\n" + BARE.replace("0 ", "0\t\t").replace(" ", "\t"),
    "margin": "".join(f",,{line}\n" for line in TIDY.splitlines()),
    "repeated row": TIDY.replace("800", "500,1.75,0.125\n800"),
    "two axes": "nm,n,um,k\n400,1.5,0.8,0\n500,1.75,0.5,0.125\n800,2.5,0.4,0.25\n",
    "more columns": "No,wl (nm),eV,alpha (1/cm),n,k,e1,e2\n1,400,3.1,7,1.5,0.25,2,1\n"
    "2,500,2.5,7,1.75,0.125,3,0\n3,800,1.5,7,2.5,0,6,0\n",
    "minus k": "nm,n,-k\n400,1.5,-0.25\n500,1.75,-0.125\n800,2.5,0\n",
    "blocks under comments": "# n against nm\n400 1.5\n500 1.75\n800 2.5\n"
    "# k\n400 0.25\n500 0.125\n800 0\n",
    "sopra": "VERSION*1*\nFORMAT*1*\nPOINTS*3*\nDATA1*1*4e2*1.5*0.25*\nDATA1*2*500*1.75*0.125*\n"
    "DATA1*3*800*2.5*0*\nCOMMENT*a film*\nEOF*\n",
    "yaml": YAML,
}


def table(text, unit=None, encoding="utf-8", name="nk.csv", **options):
    Path(name).write_bytes(text.encode(encoding))
    return read_file(Path(name), Options(unit, **options)).table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("style", SAVED_AS)
def test_every_style_gives_the_same_rows(style, encoding):
    found = table(SAVED_AS[style], encoding=encoding)
    for name, rows in ROWS.items():
        assert np.array(found[name]) == pytest.approx(np.array(rows), rel=1e-8)


@pytest.mark.parametrize("header", ["", "wavelength,n,k\n"])
def test_unit_is_asked_for_and_never_guessed(header):
    text = header + TIDY.split("\n", 1)[1]
    with pytest.raises(WgrseError, match='unit .* cannot be told.*unit = "nm"'):
        table(text)
    assert table(text, "nm") == ROWS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TIDY.replace("1.75", "n/a"), "line 3: 'n/a' is not a number"),
        (TIDY.replace("400", "#DIV/0!"), "line 2: '#DIV/0!' is not a number"),
        ("nm,n\nabout 400,1.5\n500,1.6\n600,1.7\n", "line 2: 'about 400' is not a number"),
        (TIDY.replace(",0.125", ""), "line 3 has 2 values"),
        (TIDY.replace("1.75", "-1.75"), 'line 3.*quantity = "eps"'),
        (TIDY.replace("500,1.75,", "500 1.75 "), "line 3 separates"),
        (TIDY.replace("n,k", "n,alpha (1/cm)"), "column 3 .* unclear"),
        (TIDY.replace("n,k", "n,eps2"), "unclear|mix"),
        (TIDY.replace(",k", ",k x 10^3"), "scaled"),
        (TIDY + "450,0.1,0\n550,0.1,0\n750,0.1,0\n", "line 5 starts again"),
        ("nm n k\n400 1 2 3\n500 1 2 3\n", "line 1 names 3 columns"),
        ("# nm psi delta\n" + BARE, "labelled n or k"),
        ("# reflectance against nm\n" + BARE, "unclear.*quantity"),
        ("# k and n against nm\n" + BARE, "unclear.*columns"),
        ("# e' and e'' against nm\n" + EPS, 'quantity = "eps"'),
        ("# permittivity against nm\n" + EPS, 'quantity = "eps"'),
        ("# nm\n# B. Author, Dielectric functions (1983)\n" + BARE, 'quantity = "eps"'),
        ("# extinction coefficient against nm\n400 0.1\n500 0.2\n", "only k"),
        ("nm n nm k\n400 1.5 400 0.1\n500 1.6 450 0.1\n600 0.1\n", "line 4 has 2 values"),
        ("nm,nm,n,k\n400,410,1,0\n500,510,1,0\n", "column 2 .* unclear"),
        ("wl,n\n400,1.5\n500,1.6\n", "unit .* cannot be told"),
        ("A film of 100 nm\n" + BARE, "unit .* cannot be told"),
        ("Film\nCAUCHY\n1.45 0.01 0\n0.1 1.5 4000\n", "CAUCHY model"),
        ("VERSION*1*\nFORMAT*2*4*1*245*2325*\n", "FORMAT"),
        ("4 400 800 7\n1.5 0\n1.6 0\n", "promises 7"),
        ("2\n1.5\n1.6\n2\n2 0\n1.9 0\n", "line 4 promises 2 steps, .* but 2 follow"),
        ("2\n1.5\n1.6\n1\n2\n0\n1.9\n", "but 1.5 follow"),
        ("2\n1.5\n1.6\n2\n2 0\n1.9\n1.8 0 0\n", "line 6 has 1 values"),
        ("2 1.5 1.6 2\n2 0\n1.9 n/a\n1.8 0\n", "line 3: '1.9 n/a' is not n and k"),
        (WIDE, "several columns.*columns = "),
        (YAML.replace(" nk", " n2"), "tabulated n2"),
        (YAML.replace(" 0.125", ""), "the row '0.5 1.75'"),
        (TIDY + "500,1.8,0.125\n", "line 5 gives a second n"),
        (TIDY.replace("n,k", "R,T"), "labelled n or k"),
        ("nm;n\n1.200;1,5\n1.300;1,6\n", "one decimal mark"),
        ("", "at least two rows"),
    ],
)
def test_faulty_table_names_the_line(text, complaint):
    with pytest.raises(WgrseError, match=f"nk.csv: .*{complaint}"):
        table(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {"columns": [1, 4, 5]}),
        (WIDE.split("\n", 1)[1], {"columns": [1, 4, 5], "unit": "nm"}),
        (EPS, {"quantity": "eps", "unit": "nm"}),
        ("# permittivity against nm\n" + EPS, {"quantity": "eps"}),
        ("# nm\n# B. Author, Dielectric functions (1983)\n" + BARE, {"quantity": "n"}),
        ("x y z\n" + BARE, {"quantity": "n", "unit": "nm"}),
        (SAVED_AS["two axes"], {"columns": [1, 2, 3, 4]}),
    ],
)
def test_options_settle_what_the_file_leaves_open(text, options):
    assert table(text, **options) == ROWS


@pytest.mark.parametrize(
    ("style", "options", "complaint"),
    [
        ("tidy", {"unit": "um"}, "says nm"),
        ("woollam, angstroms", {"unit": "nm"}, "says angstrom"),
        ("yaml", {"unit": "nm"}, "says um"),
        ("sopra", {"quantity": "eps"}, "holds n and k"),
        ("woollam", {"quantity": "eps"}, "holds n and k"),
        ("completeease", {"quantity": "n"}, "holds permittivity"),
        ("permittivity in the title", {"quantity": "n"}, "holds permittivity"),
        ("tidy", {"columns": [1, 3, 2]}, "takes 'k' for the real part"),
        ("tidy", {"columns": [1, 2, 7]}, "only 3 columns"),
        ("two axes", {"columns": [1, 2, 4]}, "its own axis"),
    ],
)
def test_option_that_contradicts_the_file_is_refused(style, options, complaint):
    with pytest.raises(WgrseError, match=complaint):
        table(SAVED_AS[style], **options)


@pytest.mark.parametrize(("name", "text"), [("Si_eps.txt", EPS), ("k.txt", "400 0.1\n500 0.2\n")])
def test_name_of_a_bare_file_can_raise_doubt(name, text):
    with pytest.raises(WgrseError, match="the name suggests.*quantity"):
        table(text, "nm", name=name)


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("nm,n,nm,k\n1400,2,350,0.11\n1700,2,500,0.1\n,,2000,0\n", 2 + 0.03j),
        ("nm\tn\tnm\tk\n1400\t2\t500\t0.1\n1500\t2\t2000\t0\n1700\t2\n", 2 + 0.03j),
        ("nm,n,k\n1400,2,\n1700,2,\n", 2),
        ("nm\tn\tk\n1400\t2\t\n1500\t\t0.1\n1600\t\t0.3\n1700\t2\t\n", 2 + 0.2j),
        ("nm,n,k\n1400,2,-1e-6\n1700,2,-1e-6\n", 2 - 1e-6j),
        ("nm,e1,e2\n1400,-9,-1e-12\n1700,-9,1e-12\n", 3j),
        ("# λ (μm), ε₁, ε₂\n1.4 3 4\n1.7 3 4\n", 2 + 1j),
        ("2 1.5 1.7 2\n2 0.1\n3 0.3\n4 0.5\n", 2.5 + 0.2j),
    ],
)
def test_value_at_1550_nm(text, index):
    Path("film.txt").write_text(text, encoding="utf-8")
    assert load_material("film.txt").eps(1550) == pytest.approx(index**2, abs=1e-9)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("between", ["\n", " "], ids=["n over k", "n beside k"])
@pytest.mark.parametrize("within", ["\n", " "], ids=["four lines", "one line"])
@pytest.mark.parametrize("header", ["2 1.5 1.6 2", "4 1500 1600 2", "1 0.7 0.8997961088 2"])
def test_sopra_grid_in_each_layout(header, within, between, mark):
    pairs = [between.join(pair.split()) for pair in ("2.00 0.003", "1.99 0.002", "1.98 0.001")]
    text = "\n".join([header.replace(" ", within), *pairs, "A film"]).replace(".", mark)
    Path("film.nk").write_text(text)
    assert load_material("film.nk").index(1550) == pytest.approx(1.99 + 0.002j, abs=1e-8)


N_FILE, K_ROWS = "wavelength (nm),n\n1500,2.00\n1600,1.98\n", "1400,0.005\n1600,0.001\n"


def joined(real, imaginary, **options):
    Path("film_n.csv").write_text(real)
    Path("film_k.csv").write_text(imaginary)
    return load_material("film_n.csv", k_file="film_k.csv", **options)


@pytest.mark.parametrize(
    ("real", "imaginary", "options"),
    [
        (N_FILE, "wavelength (nm),k\n" + K_ROWS, {}),
        (N_FILE, K_ROWS, {"unit": "nm"}),
        (N_FILE, "nm,k,error\n1400,0.005,1\n1600,0.001,1\n", {"columns": [1, 2]}),
        ("nm,n,k\n1500,2,9\n1600,1.98,9\n", "um,n,k\n1.4,9,0.005\n1.6,9,0.001\n", {}),
        (N_FILE, "DATA:\n- type: tabulated k\n  data: |\n    1.4 0.005\n    1.6 0.001\n", {}),
        ("nm,e1\n1500,3.960096\n1600,3.960096\n", "nm,e2\n1400,0.00796\n1700,0.00796\n", {}),
    ],
)
def test_n_and_k_from_two_files(real, imaginary, options):
    film = joined(real, imaginary, **options)
    assert film.index(1550) == pytest.approx(1.99 + 0.002j, abs=1e-12)
    assert film.range_nm == pytest.approx((1500, 1600))


@pytest.mark.parametrize(
    ("real", "imaginary", "complaint"),
    [
        (N_FILE, N_FILE, "film_k.csv: it holds no k"),
        (N_FILE, "# refractive index against nm\n" + K_ROWS, "film_k.csv: it holds no k"),
        ("nm,k\n" + K_ROWS, "nm,k\n" + K_ROWS, "film_n.csv: it holds no n"),
        (N_FILE, "nm,e2\n" + K_ROWS, "with film_k.csv: it mixes index and permittivity"),
        (N_FILE, "nm,k\n400,1\n500,1\n", "share no range"),
        (N_FILE, K_ROWS, "film_k.csv: the unit"),
    ],
)
def test_two_files_that_do_not_fit_are_refused(real, imaginary, complaint):
    with pytest.raises(WgrseError, match=complaint):
        joined(real, imaginary)


def test_file_of_k_in_a_case_and_in_the_command():
    joined(N_FILE, "nm,k\n" + K_ROWS)
    assert "--k-file" in refusal("material", "film_k.csv")
    words = [
        "material",
        "film_n.csv",
        "--k-file",
        "film_k.csv",
        "--wavelength-nm",
        "1550",
        "--json",
    ]
    assert json.loads(wgrse(*words).stdout)["values"][0]["k"] == pytest.approx(0.002)
    film = {"waveguide.core": {"file": "film_n.csv", "k_file": "film_k.csv"}}
    case = load_case("example:hole", film | {"sweep": {"wavelength_nm": [1550]}})
    Path("film_k.csv").unlink()
    Path("lossy.csv").write_text("nm,k\n1400,0.5\n1600,0.5\n")
    for changes, k in (({}, 0.002), ({"waveguide.core.k_file": "lossy.csv"}, 0.5)):
        eps = case.updated(changes).section("plain").eps(case.energy_ev[0])[1]
        assert eps == pytest.approx((1.99 + 1j * k) ** 2)


def test_rows_at_a_seam_are_averaged_aloud():
    with pytest.warns(UserWarning, match="line 4 .* the mean"):
        assert table(TIDY.replace("800", "500,1.76,0.125\n800"))["n"][1] == [500, 1.755]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(list(SAVED_AS.values())), st.data())
def test_damaged_file_is_read_or_refused(text, data):
    for _ in range(3):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(st.text(' \n\t,;"*#-.0e:nk', max_size=2)) + text[at + 1 :]
    try:
        assert table(text)["n"]
    except (WgrseError, UserWarning) as error:
        assert "nk.csv" in str(error)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.sampled_from(",;\t |"), st.sampled_from(["", "# ", "%"]))
def test_labels_are_believed_in_any_order(order, mark, comment):
    rows = [line.split(",") for line in TIDY.splitlines()]
    assert table(comment + "\n".join(mark.join(row[i] for i in order) for row in rows)) == ROWS


def test_table_is_interpolated_and_stored_with_the_result():
    Path("nk.csv").write_text(TIDY)
    place, sweep = "sections.hole[0].material", {"sweep": {"wavelength_nm": [450]}}
    changes = {place: {"file": "nk.csv"}, "solver.tables": "linear"}
    measured = solve(load_case("example:hole", changes | sweep), "out.h5")
    constant = solve(load_case("example:hole", {place: {"n": [1.625, 0.1875]}} | sweep))
    assert np.abs(measured.S - constant.S).max() < 1e-10
    Path("nk.csv").unlink()
    assert np.abs(solve(load_spectrum("out.h5").case).S - measured.S).max() < 1e-12
