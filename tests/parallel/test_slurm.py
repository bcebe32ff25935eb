"""Jobs on a real SLURM, which scripts/local-slurm starts on loopback."""

import json
import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from commands import ROOT, execute, points_done, ranks_writing, refusal, saved, wait_until, wgrse
from devices import differences, distinct_layers, reference, span

from wgrse_hpc import load_case, load_spectrum, solve

pytestmark = [pytest.mark.needs("slurm", "slepc", "mpio"), pytest.mark.xdist_group("slurm")]


@pytest.fixture(scope="module")
def cluster():
    folder = tempfile.mkdtemp()  # munged refuses pytest's private folders
    try:
        execute([ROOT / "scripts/local-slurm", "start", folder])
        yield {"SLURM_CONF": f"{folder}/slurm.conf"}
    finally:
        execute([ROOT / "scripts/local-slurm", "stop", folder])
        shutil.rmtree(folder, ignore_errors=True)


def hole(points):
    return reference("hole_3eV", interpolate=False)[0].at_energies(span(1, 3, points))


def described(job, cluster):
    return execute(["scontrol", "show", "job", job], env=cluster).stdout


def wait_for_end(job, cluster):
    wait_until(lambda: not execute(["squeue", "-h", "-j", job], env=cluster).stdout)
    return described(job, cluster)


def sbatch(cluster, script, options, *arguments):
    words = ["sbatch", "--wait", *options.split(), ROOT / "slurm" / script, *arguments]
    return execute(words, env=cluster)


def test_spectrum_script_on_two_ranks(cluster):
    sbatch(cluster, "spectrum.sbatch", "--ntasks=2", saved(hole(8)), "out.h5")
    stored = load_spectrum("out.h5")
    assert (stored.info["ranks"], stored.info["hdf5_driver"]) == (2, "mpio")
    assert differences(stored.S, solve(hole(8)).S).max() < 1e-9


@pytest.mark.long
def test_large_n_script(cluster):
    sbatch(cluster, "large_n.sbatch", "--cpus-per-task=2 --mem=1G", saved(hole(2)), "out.h5", 150)
    stored = load_spectrum("out.h5")
    assert (stored.order.tolist(), stored.info["threads"]) == ([150, 150], 2)


@pytest.mark.long
def test_array_makes_a_scaling_table(cluster):
    sbatch(cluster, "scaling_array.sbatch", "--array=0-1 --ntasks=2", saved(hole(8)), "runs")
    rows = json.loads(wgrse("scaling", "--json", "--results", *Path("runs").iterdir()).stdout)
    assert [row["ranks"] for row in rows if row["study"] == "strong"] == [1, 2]


@pytest.mark.long
def test_submitted_job_stops_on_a_signal_and_resumes(cluster):
    case, name = hole(400), "it's $(touch injected) `touch injected`; #1"
    words = ["submit", saved(case, f"{name}.json"), "-o", f"{name}.h5", "--job-name", name]
    words += ["--ranks", 2, "--no-requeue", "--setup", "echo 'set up' > mark # of the shell"]
    job = wgrse(*words, env=cluster).stdout.strip()
    wait_until(lambda: points_done(f"{name}.h5"))
    execute(["scancel", "--signal=USR1", job], env=cluster)
    ended = wait_for_end(job, cluster)
    assert "ExitCode=75:0" in ended
    assert f"JobName={name}\n" in ended
    stored = points_done(f"{name}.h5")
    assert stored < 400
    assert "--resume finishes it" in refusal(*words, env=cluster)
    job = wgrse(*words, "--resume", env=cluster).stdout.strip()
    assert "JobState=COMPLETED" in wait_for_end(job, cluster)
    finished = load_spectrum(f"{name}.h5")
    assert finished.info["points_solved"] == 400 - stored
    assert differences(finished.S, solve(case).S).max() < 1e-10
    assert Path("mark").read_text() == "set up\n"
    assert not Path("injected").exists()


@pytest.mark.long
def test_submitted_folder_of_cases(cluster):
    for name, points in (("first", 2), ("it is", 3)):
        hole(points).save(f"cells/{name}.json")
    job = wgrse("submit", "cells", "-o", "results", "--ranks", 2, env=cluster).stdout.strip()
    assert "JobState=COMPLETED" in wait_for_end(job, cluster)
    assert [points_done(f"results/{name}.h5") for name in ("first", "it is")] == [2, 3]
    assert "nothing is left" in refusal("submit", "cells", "-o", "results", env=cluster)


def test_submitted_scan(cluster):
    case = load_case("example:coupler_scan", {"sweep.parameters.period.points": 2})
    job = wgrse("submit", saved(case), "-o", "out.h5", "--ranks", 2, env=cluster).stdout.strip()
    assert "JobState=COMPLETED" in wait_for_end(job, cluster)
    alone = solve(case.updated({"sweep.parameters": {"depth": [80], "period": [660]}}))
    assert differences(load_spectrum("out.h5").at(depth=80, period=660).S, alone.S).max() < 1e-6


@pytest.mark.long
def test_ranks_get_what_setup_sets_though_nothing_is_exported(cluster):
    Path("sitecustomize.py").write_text(
        "import os; open('rank-' + os.environ.get('PMIX_RANK', 'none'), 'w').close()"
    )
    words = ["submit", saved(hole(2)), "-o", "out.h5", "--ranks", 2, "--sbatch", "export=NONE"]
    words += ["--sbatch", "no-requeue", "--setup", "export PYTHONPATH=$PWD"]
    ended = wait_for_end(wgrse(*words, env=cluster).stdout.strip(), cluster)
    assert "JobState=COMPLETED" in ended and "Requeue=0" in ended
    assert Path("rank-0").exists() and Path("rank-1").exists()


@pytest.mark.long
def test_warning_before_the_time_limit_requeues(cluster):
    job = wgrse(
        "submit", saved(hole(5000)), "-o", "out.h5", "--ranks", 2, env=cluster
    ).stdout.strip()
    wait_until(lambda: points_done("out.h5"))
    execute(["scancel", "--batch", "--signal=USR1", job], env=cluster)
    wait_until(lambda: "Restarts=1" in described(job, cluster))
    execute(["scancel", job], env=cluster)
    assert 0 < points_done("out.h5") < 5000


def test_slurms_refusal_is_passed_on(cluster):
    message = refusal("submit", saved(hole(2)), "--partition", "nowhere", env=cluster)
    assert "invalid partition" in message


@pytest.mark.long
@pytest.mark.parametrize(
    ("script", "options", "result"),
    [
        ("spectrum.sbatch", "--ntasks=2", "out.h5"),
        ("large_n.sbatch", "--ntasks-per-node=2 --ntasks=2 --cpus-per-task=1 --mem=1G", "out.h5"),
        ("scaling_array.sbatch", "--array=1 --ntasks=2", "ranks_2.h5"),
    ],
)
def test_script_ends_when_a_rank_dies(cluster, script, options, result):
    target = Path() if "array" in script else Path(result)
    arguments = [saved(hole(1000)), target.absolute(), *[60] * ("large" in script)]
    words = ["sbatch", "--parsable", *options.split(), ROOT / "slurm" / script, *arguments]
    job = execute(words, env=cluster).stdout.strip()
    wait_until(lambda: points_done(result))
    os.kill(ranks_writing(result)[1], signal.SIGKILL)
    assert "JobState=FAILED" in wait_for_end(job, cluster)


@pytest.mark.long
def test_spectrum_script_requeues_at_its_warning(cluster):
    words = ["--ntasks=2", ROOT / "slurm/spectrum.sbatch", saved(hole(5000)), "out.h5"]
    job = execute(["sbatch", "--parsable", *words], env=cluster).stdout.strip()
    wait_until(lambda: points_done("out.h5"))
    execute(["scancel", "--batch", "--signal=USR1", job], env=cluster)
    wait_until(lambda: "Restarts=1" in described(job, cluster))
    execute(["scancel", job], env=cluster)
    assert 0 < points_done("out.h5") < 5000


@pytest.mark.long
def test_job_that_stores_nothing_is_not_requeued(cluster):
    endless = distinct_layers(4000, [3.0])
    words = ("--ranks", 1, "--sbatch", "output=job.log", "--sbatch=--comment it's mine")
    job = wgrse("submit", saved(endless), "-o", "out.h5", *words, env=cluster).stdout.strip()
    wait_until(Path("out.h5").exists)
    execute(["scancel", "--batch", "--signal=USR1", job], env=cluster)
    ended = wait_for_end(job, cluster)
    assert points_done("out.h5") == 0
    assert all(word in ended for word in ("Restarts=0", "ExitCode=75:0", "Comment=it's mine"))
    assert "stored no point" in Path("job.log").read_text()


def test_submit_s_options_beat_the_environment_s(cluster):
    site = {"SBATCH_PARTITION": "none", "SBATCH_TIMELIMIT": "77", "SBATCH_JOB_NAME": "site"}
    partition = execute(["sinfo", "-h", "-o", "%R"], env=cluster).stdout.split()[0]
    words = "--partition", partition, "--time", 9, "--sbatch", "hold", "--job-name", "my own"
    site |= {"SBATCH_ARRAY_INX": "1-3", "SBATCH_MEM_PER_CPU": "1"}
    job = wgrse("submit", saved(hole(2)), *words, env=cluster | site).stdout.strip()
    found = described(job, cluster)
    execute(["scancel", job], env=cluster)
    assert "TimeLimit=00:09:00" in found and "JobName=my own" in found
    assert "ArrayJobId" not in found and "MinMemoryNode" in found
