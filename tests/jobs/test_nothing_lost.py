"""Stops, kills, resuming, and files that cannot be written or read."""

import os
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from commands import points_done, refusal, saved, start, wait_until, wgrse
from devices import differences, reference, span

from wgrse_hpc import WgrseError, load_case, load_spectrum, plot, solve, to_sax


def slow_case(points):
    return reference("hole_3eV", interpolate=False)[0].at_energies(span(1, 3, points))


def running(case, ranks, *more):
    job = start("run", saved(case), "-o", "out.h5", "--ranks", ranks, *more)
    wait_until(lambda: points_done("out.h5"))
    return job


@pytest.mark.long(but=("10-1", "15-2"))
@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGUSR1, 1), (signal.SIGUSR1, 2), (signal.SIGTERM, 2), (signal.SIGINT, 2)],
)
def test_signal_stops_cleanly(number, ranks):
    job = running(slow_case(5000), ranks)
    job.send_signal(number)
    summary, notes = job.communicate(timeout=60)
    assert job.returncode == 75
    assert f"{points_done('out.h5')} of 5000 done" in summary
    assert "--resume goes on" in notes
    assert sorted(path.name for path in Path().iterdir()) == ["case.json", "out.h5"]


@pytest.mark.long
def test_twenty_kills_lose_nothing():
    case, rng = slow_case(900), np.random.default_rng(20)
    kept = None
    for _ in range(20):
        before = points_done("out.h5")
        job = start("run", saved(case), "-o", "out.h5", "--resume", "--ranks", rng.integers(1, 4))
        if rng.random() < 0.3:
            time.sleep(rng.uniform(0.5, 2))  # while it starts, or lays the file out
        else:
            wait_until(lambda: points_done("out.h5") > before or job.poll() is not None)  # noqa: B023
            time.sleep(rng.uniform(0, 0.1))
        job.kill()
        job.communicate(timeout=60)
        if kept is not None:
            now = load_spectrum("out.h5")
            assert np.array_equal(now.S[kept.done], kept.S[kept.done], equal_nan=True)
        kept = load_spectrum("out.h5") if Path("out.h5").exists() else None
    assert kept.done.any()
    wgrse("run", "case.json", "-o", "out.h5", "--resume", "--ranks", 2)
    finished = load_spectrum("out.h5")
    assert kept.done.all() or finished.info["points_solved"] == np.count_nonzero(~kept.done)
    assert differences(finished.S, solve(case).S).max() < 1e-10
    assert sorted(path.name for path in Path().iterdir()) == ["case.json", "out.h5"]


def interrupted(case):
    def stop_early(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(case, "out.h5", progress=stop_early)
    return load_spectrum("out.h5")


@pytest.mark.long
@pytest.mark.parametrize("points", [600, "auto"])
def test_interpolated_sweep_resumes_to_the_same_result(points):
    case = reference("hole_3eV")[0].at_energies(span(2.7, 3.5, points))
    partial = interrupted(case)
    assert 0 < partial.done.sum() < len(partial.done)
    assert np.isnan(partial.S[~partial.done]).all()
    assert "points done" in plot(partial).axes[0].get_title()
    wgrse("run", saved(case), "-o", "out.h5", "--resume", "--ranks", 3)
    assert differences(load_spectrum("out.h5").S, solve(case).S).max() < 1e-10


def test_resuming_a_changed_case_names_the_difference():
    interrupted(slow_case(3))
    before = Path("out.h5").read_bytes()
    changed = slow_case(3).updated({"device.layers[0].length_nm": 901})
    with pytest.raises(WgrseError, match=r"device.layers\[0\].length_nm was 900.0 and is now 901"):
        solve(changed, "out.h5", resume=True)
    assert Path("out.h5").read_bytes() == before


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_resuming_keeps_who_may_read_the_file(mode):
    interrupted(slow_case(3))
    Path("out.h5").chmod(mode)
    assert solve(slow_case(3), "out.h5", resume=True).done.all()
    assert Path("out.h5").stat().st_mode & 0o777 == mode


def test_existing_result_needs_a_flag():
    solve(slow_case(2), "out.h5")
    with pytest.raises(WgrseError, match="out.h5 exists"):
        solve(slow_case(3), "out.h5")
    assert points_done("out.h5") == 2
    assert solve(slow_case(3), "out.h5", overwrite=True).done.sum() == 3


@pytest.mark.long
@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_two_jobs_cannot_write_one_file(flag):
    job = running(slow_case(5000), 1)
    try:
        assert "being written by another job" in refusal("run", "case.json", "-o", "out.h5", flag)
    finally:
        job.kill()
        job.communicate()


def test_full_disk_is_named_and_the_old_result_kept():
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**25, 2**25))

    solve(slow_case(2), "out.h5")
    case = load_case("example:cavity", {"sweep.energy_ev.points": 500_000})
    words = ("run", saved(case), "-o", "out.h5", "--overwrite", "--ranks", 1)
    assert "disk or quota is full" in refusal(*words, preexec_fn=limit_file_size)
    assert points_done("out.h5") == 2


@pytest.mark.parametrize("kept_bytes", [0, 100, 3000, -500])
def test_damaged_file_is_named_and_left_alone(kept_bytes):
    solve(slow_case(2), "out.h5")
    damaged = Path("out.h5").read_bytes()[:kept_bytes]
    Path("out.h5").write_bytes(damaged)
    for attempt in (load_spectrum, lambda path: solve(slow_case(2), path, resume=True)):
        with pytest.raises(WgrseError, match="out.h5 is damaged"):
            attempt("out.h5")
    assert Path("out.h5").read_bytes() == damaged


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("command", ["resonances", "converge"])
def test_stopped_analysis_gives_no_answer(command, ranks):
    case = saved(load_case("example:cavity", {"sweep.energy_ev.stop": 2.5}))
    sizes = ["--sizes", ",".join(map(str, range(900, 930)))] * (command == "converge")
    job = start(command, case, "--ranks", ranks, *sizes)
    time.sleep(4)
    job.send_signal(signal.SIGINT)
    assert job.communicate(timeout=60)[0] == ""
    assert job.returncode == 75


def test_run_goes_on_when_its_output_is_closed():
    job = start("run", saved(slow_case(30)), "-o", "out.h5", "--ranks", 1)
    job.stdout.close()
    job.stderr.close()
    job.wait(timeout=60)
    assert points_done("out.h5") == 30


def test_unfinished_spectrum_says_so():
    partial = interrupted(slow_case(3))
    assert "only 1 done" in repr(partial)
    with pytest.warns(UserWarning, match="only 1 of 3 points are done"):
        to_sax(partial)


@pytest.mark.parametrize("resumed", [False, True])
def test_rows_marked_done_would_survive_a_power_cut(resumed, monkeypatch):
    synced = {}  # what the disk is sure to hold, by inode

    def sync(descriptor, original=os.fsync):
        original(descriptor)
        path = Path(f"/proc/self/fd/{descriptor}")
        synced[path.stat().st_ino] = path.read_bytes() if path.is_file() else b""

    def cut_power(*_):
        assert Path().stat().st_ino in synced
        Path("disk.h5").write_bytes(synced[Path("out.h5").stat().st_ino])
        disk, shown = load_spectrum("disk.h5"), load_spectrum("out.h5")
        assert np.array_equal(disk.S, shown.S, equal_nan=True)

    if resumed:
        interrupted(slow_case(12))
    monkeypatch.setattr(os, "fsync", sync)
    assert solve(slow_case(12), "out.h5", resume=True, progress=cut_power).done.all()
    cut_power()
