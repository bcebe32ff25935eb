"""Plans, memory limits and job scripts."""

import json
import re
from pathlib import Path

import pytest
from commands import execute, refusal, saved, wgrse
from devices import distinct_layers, reference, span
from strip_cases import SILICON, strip

from wgrse_hpc import WgrseError, load_case, solve
from wgrse_hpc.guides.strip.discretisation import StripDiscretisation
from wgrse_hpc.jobs.plan import make_plan
from wgrse_hpc.modal import slepc
from wgrse_hpc.parallel import resources, slurm
from wgrse_hpc.parallel.resources import usable_memory


def dense(size):
    return reference("hole_3eV", basis="analytic", size=size, compress=False)[0]


@pytest.mark.long
def test_plan_fills_the_nodes_with_frequencies():
    case = saved(dense(300).at_energies(span(1, 5, 2000)))
    plan = json.loads(wgrse("plan", case, "--nodes", 4, "--cores-per-node", 16, "--json").stdout)
    assert (plan["ranks"], plan["groups"], plan["threads"]) == (64, 64, 1)
    assert plan["core_seconds"] / 64 < plan["seconds"] < plan["core_seconds"] / 30


@pytest.mark.long
def test_plan_gives_a_large_problem_threads():
    hardware = ("--cores-per-node", 32, "--memory-gib", 32)
    plan = json.loads(wgrse("plan", saved(dense(20000)), *hardware, "--json").stdout)
    assert (plan["ranks"], plan["threads"], plan["eigensolver"]) == (1, 32, "lapack")


@pytest.mark.long
@pytest.mark.parametrize(("gib", "eigensolver"), [(23, "lapack"), (32, "slepc")])
def test_slepc_is_taken_only_with_memory_to_spare(gib, eigensolver):
    whole = {"solver": {"basis": "analytic", "size": 20000, "compress": False}}
    case = saved(load_case("example:double_hole", whole).at_energies([4.783]))
    hardware = "--cores-per-node", 2, "--ranks", 2, "--memory-gib", gib
    plan = json.loads(wgrse("plan", case, *hardware, "--json").stdout)
    assert plan["eigensolver"] == ("lapack" if slepc.why_unusable() else eigensolver)


@pytest.mark.long(but="limit1")
@pytest.mark.parametrize(
    "limit",
    [{"SLURM_MEM_PER_NODE": "250"}, {"SLURM_MEM_PER_CPU": "125", "SLURM_CPUS_ON_NODE": "2"}],
)
def test_what_cannot_fit_is_refused_with_what_would(limit):
    message = refusal("run", saved(dense(20000)), "-o", "out.h5", env=limit)
    assert re.search(
        r"SLURM job's --mem.* is 0.244 GiB. What would fit: solver.size = \d+", message
    )
    assert not Path("out.h5").exists()


def test_cgroup_limit_is_honoured(monkeypatch):
    Path("memory").mkdir()
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        Path(name).write_text(f"{2**30}\n")
    monkeypatch.setattr(resources, "_CGROUPS", Path())
    with pytest.raises(WgrseError, match="the cgroup's limit is 1 GiB"):
        solve(dense(20000))


@pytest.mark.parametrize(
    ("limit", "seconds"), [("5", 300), ("5:30", 330), ("2:00:01", 7201), ("1-2", 93600)]
)
def test_time_limits_are_read_as_slurm_does(limit, seconds):
    assert slurm.seconds_of(limit) == seconds


def test_printed_job_script_is_valid_and_holds_the_plan():
    words = ("--nodes", 2, "--cores-per-node", 4, "--account", "a b", "--time", "2:00:00")
    script = wgrse(
        "submit", saved(distinct_layers(64, basis="analytic", size=200)), *words, "--print"
    ).stdout
    Path("job.sh").write_text(script)
    execute(["bash", "-n", "job.sh"])
    assert {"#SBATCH --account='a b'", "#SBATCH --ntasks=8"} <= set(script.splitlines())


def test_option_cannot_start_a_line_of_its_own():
    with pytest.raises(WgrseError, match="control character"):
        slurm.job_script({"time": "5", "account": "a\ntouch b"}, [], ["true"], requeue=False)


def test_other_sbatch_options_are_passed_on_as_text():
    given = ("qos=a; touch b", "exclusive", "--mem-per-cpu=2G", "-C fast")
    words = ("submit", "example:hole", "--set=sweep.energy_ev=3", "--print")
    script = wgrse(*words, *(f"--sbatch={option}" for option in given)).stdout
    expected = ("--qos='a; touch b'", "--exclusive", "--mem-per-cpu=2G", "-C fast")
    assert {f"#SBATCH {option}" for option in expected} <= set(script.splitlines())
    assert "--mem=" not in script
    assert "use --ranks" in refusal(*words, "--sbatch", "ntasks=3")


def test_plan_fits_no_strip(monkeypatch):
    """Its price is too uncertain for a pilot, which could take as long as the run."""
    monkeypatch.setattr(StripDiscretisation, "prepare", None)
    tip = strip(SILICON, {"tip": {"width_nm": 70}}, (1550,), 1e-2, "TM", right="tip")
    case = tip.updated({"device.layers": [{"from": "plain", "to": "tip", "length_nm": 1e4}]})
    assert make_plan(case, 1, 1, usable_memory()).seconds > 1
