"""A strip's long task goes on from the fits and the nodes that it had finished."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import execute, on_ranks, saved
from devices import differences, layer, span
from strip_cases import SILICON, strip

from wgrse_hpc import checkpoints, load_spectrum, solve
from wgrse_hpc.guides.strip.fit.scene import Scene
from wgrse_hpc.guides.strip.reduced.spans import SpanSolver

LAYERS = [{"from": "plain", "to": "wide", "length_nm": 800}, layer("plain", 300)]
CASE = strip(SILICON, {"wide": {"width_nm": 700}}, span(1530, 1570, 41), 1e-2, layers=LAYERS)
FOLDER = Path("out.h5.unfinished")
# It keeps its work from the start, and is killed once it has so many files.
KILLED = """
import os, sys
from wgrse_hpc import checkpoints, load_case, solve
checkpoints.SECONDS, save = 0, checkpoints.save
def save_and_die(*given):
    save(*given)
    if len(os.listdir("out.h5.unfinished")) >= int(sys.argv[1]):
        os.kill(os.getpid(), 9)
checkpoints.save = save_and_die
solve(load_case("case.json"), "out.h5")
"""


def killed(files):
    saved(CASE)
    execute([sys.executable, "-c", KILLED, files], code=-9)
    assert not load_spectrum("out.h5").done.any() and len(list(FOLDER.iterdir())) == files


def counted(monkeypatch, owner, name):
    calls, usual = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or usual(*given))
    return calls


@pytest.fixture(scope="module")
def unbroken():
    with pytest.MonkeyPatch.context() as patch:
        tests, solves = counted(patch, Scene, "findings"), counted(patch, SpanSolver, "solved")
        return solve(CASE), len(tests), len(solves)


def test_killed_task_keeps_its_fit_and_its_nodes(unbroken, monkeypatch):
    killed(4)
    tests, solves = (
        counted(monkeypatch, Scene, "findings"),
        counted(monkeypatch, SpanSolver, "solved"),
    )
    resumed = solve(CASE, "out.h5", resume=True)
    assert differences(resumed.S, unbroken[0].S).max() < 1e-2 / 100
    assert len(tests) < unbroken[1] / 2 and len(solves) < unbroken[2]
    assert not FOLDER.exists()


@pytest.mark.long
@pytest.mark.parametrize("harm", ["in a round", "cut short", "deleted", "two ranks"])
def test_resumed_task_is_right_whatever_was_kept(harm, unbroken):
    killed(1 if harm == "in a round" else 4)
    if harm == "cut short":
        for path in FOLDER.iterdir():
            path.write_bytes(path.read_bytes()[:999])
    elif harm == "deleted":
        shutil.rmtree(FOLDER)
    if harm == "two ranks":
        on_ranks(2, "-m", "wgrse_hpc", "run", "case.json", "-o", "out.h5", "--resume")
    else:
        solve(CASE, "out.h5", resume=True)
    resumed = load_spectrum("out.h5")
    assert np.all(differences(resumed.S, unbroken[0].S) <= resumed.error) and not FOLDER.exists()


def test_discarding_touches_no_other_file():
    FOLDER.mkdir()
    (FOLDER / "task0-old.npz").touch()
    (FOLDER / "notes.txt").touch()
    checkpoints.discard(Path("out.h5"))
    assert [path.name for path in FOLDER.iterdir()] == ["notes.txt"]
