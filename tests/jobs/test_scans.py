import json
import shutil
import signal
from itertools import product
from pathlib import Path

import design_cases
import numpy as np
import pytest
import skrf
from commands import ROOT, points_done, refusal, saved, start, wait_until, wgrse

from wgrse_hpc import export, load_case, load_spectrum, plot, solve
from wgrse_hpc.results import hdf5

VERSION_2 = ROOT / "tests/fixtures/result_v2.h5"


def scan(wavelengths=(1600, 1550), **parameters):
    sweep = {"wavelength_nm": list(wavelengths), "parameters": parameters}
    return design_cases.grating("TE").updated({"sweep": sweep})


def test_rows_are_the_combinations_on_any_ranks():
    case = scan(depth=[80, 50], period=[600, 640, 620])
    wgrse("run", saved(case), "-o", "scan.h5", "--ranks", 3)
    stored, rows = load_spectrum("scan.h5"), list(product([80, 50], [600, 640, 620], [1600, 1550]))
    found = np.column_stack(
        [*(stored.parameters[n] for n in ("depth", "period")), stored.wavelength_nm]
    )
    assert found == pytest.approx(np.array(rows))
    for row in (1, 4, 8, 11):
        depth, period, wavelength = rows[row]
        single = design_cases.grating("TE").with_parameters({"depth": depth, "period": period})
        alone = solve(single.updated({"sweep.wavelength_nm": [wavelength]}))
        assert np.abs(stored.S[row] - alone.S[0]).max() < 2e-6
        assert np.abs(stored.beams["fibre"][row] - alone.beams["fibre"][0]).max() < 2e-6
    assert "6 combinations" in wgrse("show", "scan.h5").stdout


def test_scan_of_lengths_solves_no_eigenproblem_twice():
    few, many = (
        solve(scan([1550], period={"start": 600, "stop": 650, "points": points}))
        for points in (2, 30)
    )
    assert many.info["sections_solved"].sum() == few.info["sections_solved"].sum()


@pytest.mark.long
def test_stopped_scan_resumes():
    case = scan([1550], depth={"start": 40, "stop": 99, "points": 24})
    process = start("run", saved(case), "-o", "scan.h5")
    wait_until(lambda: points_done("scan.h5"))
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=60)
    before = load_spectrum("scan.h5")
    assert json.loads(wgrse("plan", "case.json", "--json").stdout)["points"] == 24
    wgrse("run", "case.json", "-o", "scan.h5", "--resume")
    after = load_spectrum("scan.h5")
    assert after.done.all()
    assert np.array_equal(after.S[before.done], before.S[before.done])
    assert np.abs(after.S[-1] - solve(case.combination(23)).S[0]).max() < 2e-6


def test_bad_combination_is_named_before_any_work():
    message = refusal("run", saved(scan(period=[600, 260])), "-o", "scan.h5")
    assert "length_nm" in message
    assert "period = 260" in message
    assert not Path("scan.h5").exists()


def test_exports_and_plots():
    found = solve(scan(period=[600, 640]))
    files = export(found, "scan.s3p")
    assert [path.name for path in files] == ["scan_0.s3p", "scan_1.s3p"]
    assert abs(skrf.Network(files[1]).s[:, 1, 0]) == pytest.approx(abs(found.S[2:, 1, 0]))
    export(found, "scan.csv")
    assert np.genfromtxt("scan.csv", delimiter=",", names=True)["period"].tolist() == [
        600,
        600,
        640,
        640,
    ]
    for kind in ("power", "map"):
        plot(found, f"{kind}.png", kind=kind)
        assert Path(f"{kind}.png").stat().st_size > 10_000


def test_version_2_file_opens_whole_and_resumes():
    stored = load_spectrum(VERSION_2)
    assert stored.parameters["period"].tolist() == [620, 640]
    shutil.copy(VERSION_2, "scan.h5")
    with hdf5._h5py().File("scan.h5", "r+") as file:
        assert file.attrs["format_version"] == 2
        file["done"][1] = 0
    resumed = solve(load_case(saved(stored.case)), "scan.h5", resume=True)
    assert np.abs(resumed.S - stored.S).max() < 2e-6
