"""Convergence and scaling studies."""

import csv
import json
from pathlib import Path

import pytest
from commands import saved, wgrse
from devices import reference, span

from wgrse_hpc.parallel import resources


def test_converge_fits_the_papers_orders():
    words = ("--energy-ev", 3, "--sizes", "100,200,400,800", "--plot", "c.png", "-o", "c.csv")
    (fit,) = json.loads(wgrse("converge", "example:hole", *words, "--json").stdout)["fitted_order"]
    assert fit["s_relative_error"] == pytest.approx(-2.1, abs=0.2)
    assert fit["kappa_error"] == pytest.approx(-2.6, abs=0.4)
    rows = csv.DictReader(Path("c.csv").read_text().splitlines())
    assert [row["size"] for row in rows] == ["100", "200", "400", "800"]
    assert Path("c.png").exists()


@pytest.mark.long
def test_scaling_marks_what_is_no_speed_up_and_what_is_projected():
    too_many = resources.usable_cores() + 1
    case = saved(reference("hole_3eV")[0].at_energies(span(2, 3, 4)))
    words = ("--ranks", too_many, "--sizes", "50,100", "--plot", "s.png", "--json")
    rows = json.loads(wgrse("scaling", case, *words).stdout)
    assert {row["study"] for row in rows} == {"strong", "weak", "projection", "size"}
    crowded = [row for row in rows if row["study"] != "projection" and row["ranks"] == too_many]
    assert [row["speedup"] for row in crowded] == [None, None]
    projected = [row for row in rows if row["study"] == "projection"]
    assert projected[-1]["ranks"] == 1024
    assert {row["note"] for row in projected} == {"projection: not measured"}
    assert Path("s.png").exists()
