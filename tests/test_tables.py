"""Measured materials, as people save them."""

from pathlib import Path

import numpy as np
import pytest

from wgrse_hpc import WgrseError, load_case, load_spectrum, solve
from wgrse_hpc.materials.tables import read_table

TIDY = "wavelength (nm),n,k\n400,1.5,0.25\n500,1.75,0.125\n800,2.5,0\n"
ROWS = {"n": [[400, 1.5], [500, 1.75], [800, 2.5]], "k": [[400, 0.25], [500, 0.125], [800, 0]]}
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
}


def table(text, unit=None, encoding="utf-8"):
    Path("nk.csv").write_bytes(text.encode(encoding))
    return read_table(Path("nk.csv"), unit)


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
        (TIDY.replace("0.125", "-0.125"), "line 3.*loss is k > 0"),
        (TIDY + "500,1.8,0.125\n", "line 5 gives a second n"),
        (TIDY.replace("n,k", "eps1,eps2"), "labelled n or k"),
        ("nm;n\n1.200;1,5\n1.300;1,6\n", "one decimal mark"),
        ("", "at least two rows"),
    ],
)
def test_faulty_table_names_the_line(text, complaint):
    with pytest.raises(WgrseError, match=f"nk.csv: .*{complaint}"):
        table(text)


def test_table_is_interpolated_and_stored_with_the_result():
    Path("nk.csv").write_text(TIDY)
    place, sweep = "sections.hole[0].material", {"sweep": {"wavelength_nm": [450]}}
    measured = solve(load_case("example:hole", {place: {"file": "nk.csv"}} | sweep), "out.h5")
    constant = solve(load_case("example:hole", {place: {"n": [1.625, 0.1875]}} | sweep))
    assert np.abs(measured.S - constant.S).max() < 1e-10
    Path("nk.csv").unlink()
    assert np.abs(solve(load_spectrum("out.h5").case).S - measured.S).max() < 1e-12
