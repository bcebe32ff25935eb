"""Real jobs on two hosts, which scripts/two-hosts makes from network namespaces."""

import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import (
    ROOT,
    WGRSE,
    WHEELS,
    execute,
    on_host,
    on_two_hosts,
    points_done,
    ranks_writing,
    saved,
    wait_until,
)
from devices import differences, distinct_layers, reference, span

from wgrse_hpc import load_case, load_spectrum, solve

pytestmark = [pytest.mark.needs("hosts", "slurm", "mpio"), pytest.mark.xdist_group("hosts")]
both_mpis = pytest.mark.parametrize("python", [sys.executable, WHEELS], ids=["Open MPI", "MPICH"])
MAIN = "from wgrse_hpc.cli.main import main; raise SystemExit(main())"
NO_ROUTE = f"from wgrse_hpc.parallel import queue; queue._own_addresses = list; {MAIN}"


def hole(points):
    return reference("hole_3eV", interpolate=False)[0].at_energies(span(1, 3, points))


def wgrse(hosts, ranks, *words, **options):
    return on_two_hosts(hosts, ranks, "-m", "wgrse_hpc", *words, **options)


def assert_as_on_one_rank(path, case):
    assert differences(load_spectrum(path).S, solve(case).S).max() < 1e-9


@pytest.mark.long
@both_mpis
def test_hosts_share_the_layers_of_one_frequency(hosts, python):
    case = distinct_layers(9)
    summary = wgrse(hosts, 3, "run", saved(case), "-o", "out.h5", python=python).stdout
    assert "hosta (2), hostb (1)" in summary
    assert load_spectrum("out.h5").info["hosts"] == ["hosta", "hosta", "hostb"]
    assert_as_on_one_rank("out.h5", case)


def test_stale_case_and_table_on_the_second_host_are_not_read(hosts):
    for folder, n, length in (("input", 1.2, 900), ("stale", 2.0, 500)):
        Path(folder).mkdir()
        Path(folder, "n.csv").write_text(f"nm,n\n200,{n}\n2000,{n}\n")
        text = (ROOT / "wgrse_hpc/examples/hole.toml").read_text().replace("= 801", "= 6")
        text = text.replace("{ eps = 1 }", '{ file = "n.csv" }').replace("900", str(length))
        Path(folder, "case.toml").write_text(text)
    on_host(hosts, "hostb", "mount", "--bind", "stale", "input")
    wgrse(hosts, 2, "run", "input/case.toml", "-o", "out.h5")
    assert "n.csv" in Path("input/case.toml").read_text()
    assert_as_on_one_rank("out.h5", load_case("input/case.toml"))


@pytest.mark.long
def test_another_version_on_the_second_host_is_refused(hosts):
    shutil.copytree(ROOT / "wgrse_hpc", "wgrse_hpc")
    Path("edited.py").write_text(Path("wgrse_hpc/units.py").read_text().replace("197.3", "198.3"))
    on_host(hosts, "hostb", "mount", "--bind", "edited.py", "wgrse_hpc/units.py")
    reply = wgrse(hosts, 2, "run", saved(hole(4)), "-o", "out.h5", code=2)
    assert "different versions" in reply.stderr
    assert "rank 1 on hostb" in reply.stderr
    assert not Path("out.h5").exists()


def test_folder_that_only_the_first_host_sees_gets_one_writer(hosts):
    Path("local").mkdir()
    on_host(hosts, "hostb", "mount", "-t", "tmpfs", "none", "local")
    assert "NOT shared with hostb" in wgrse(hosts, 2, "doctor", "-o", "local").stdout
    reply = wgrse(hosts, 2, "run", saved(hole(6)), "-o", "local/out.h5")
    assert "not shared with hostb" in reply.stderr
    assert "HDF5 driver serial" in reply.stdout
    assert_as_on_one_rank("local/out.h5", hole(6))


def test_one_writer_can_be_asked_for(hosts):
    reply = wgrse(hosts, 2, "run", saved(hole(6)), "-o", "out.h5", "--one-writer", "--quiet")
    assert "wgrse: warning" not in reply.stderr
    assert load_spectrum("out.h5").info["hdf5_driver"] == "serial"


def test_doctor_checks_hosts_folder_and_queue(hosts):
    report = wgrse(hosts, 2, "doctor").stdout
    for finding in ("hosta (1), hostb (1)", "writable by all ranks", "reach the dispatcher"):
        assert report.count(finding) == 1


@both_mpis
@pytest.mark.parametrize("host_count", [1, 2])
def test_queue_serves_others_while_the_first_rank_is_busy(hosts, python, host_count):
    # The first task holds Python's lock, away from MPI, until the other rank has done all the rest.
    script = """
import ctypes, os
from wgrse_hpc.parallel.queue import Queue
from wgrse_hpc.parallel.team import Team
queue, taken = Queue(Team.world(), 2), []
if Team.world().rank == 0:
    for pid in open(f"/proc/self/task/{os.getpid()}/children").read().split():
        os.system(f"ss --tcp --all --options --processes --numeric | grep pid={pid}, >>sockets")
Team.world().allgather(None)
while (number := queue.next()) < 30:
    taken.append(number)
    if number == 0:
        ctypes.PyDLL(None).system(b"timeout 20 sh -c 'until [ -e rest ]; do sleep 0.05; done'")
open("rest", "w").close()
queue.free()
counts = Team.world().allgather(len(taken))
if Team.world().rank == 0:  # the launcher may run two ranks' lines together
    print(*counts)
"""
    if host_count == 1:
        start = "from wgrse_hpc.parallel import launch; import sys; "
        start += "sys.exit(launch.run_on_ranks(2, ['-c', sys.argv[1]]))"
        reply = on_host(hosts, "hosta", python, "-c", start, script)
        assert not Path("sockets").exists()  # there is no dispatcher
    else:
        reply = on_two_hosts(hosts, 2, "-c", script, python=python)
        lines = Path("sockets").read_text().splitlines()
        assert len(lines) == 2  # so it no longer listens
        assert all("ESTAB" in line for line in lines) and any("keepalive" in x for x in lines)
    assert reply.stdout.split() == ["1", "29"]


def test_lock_holds_where_flock_stays_within_a_node(hosts):
    # Both hosts share this machine's flock, so on the second it is made to see nothing.
    unseeing = "import fcntl; fcntl.flock = lambda *_: None; from wgrse_hpc.results import lock; "
    unseeing += f"lock._SILENCE_S = 2; {MAIN}"
    path, case = Path("out.h5").absolute(), hole(1500)
    words = ("run", saved(case), "-o", path, "--resume", "--ranks", 1)
    first = f"import os; open('pid', 'w').write(str(os.getpid())); {MAIN}"
    with ThreadPoolExecutor() as pool:
        job = pool.submit(on_host, hosts, "hosta", sys.executable, "-c", first, *words, code=137)
        wait_until(lambda: points_done(path) or job.done())
        pid = int(Path("pid").read_text())
        os.kill(pid, signal.SIGSTOP)  # as in a long eigensolve, it does nothing itself
        try:
            reply = on_host(hosts, "hostb", sys.executable, "-c", unseeing, *words, code=2)
        finally:
            os.kill(pid, signal.SIGKILL)
        job.result()
    assert "being written by another job, on hosta" in reply.stderr
    words = ("run", saved(hole(2)), "-o", path, "--overwrite", "--ranks", 1)
    on_host(hosts, "hostb", sys.executable, "-c", unseeing, *words)
    assert load_spectrum(path).info["hosts"] == ["hostb"]
    assert not Path(".out.h5.lock").exists()


@pytest.mark.long(but="MPICH")
@pytest.mark.parametrize(
    ("python", "program", "rank"),
    [(sys.executable, MAIN, 1), (WHEELS, MAIN, 0), (sys.executable, NO_ROUTE, 1)],
    ids=["Open MPI", "MPICH", "in turn"],
)
def test_signal_to_one_rank_stops_all(hosts, python, program, rank):
    words = ("-c", program, "run", saved(hole(20_000)), "-o", Path("out.h5").absolute())
    with ThreadPoolExecutor() as pool:
        job = pool.submit(on_two_hosts, hosts, 2, *words, python=python, code=75)
        wait_until(lambda: points_done("out.h5") or job.done())
        os.kill(ranks_writing("out.h5")[rank], signal.SIGUSR1)
        assert ("take tasks in turn" in job.result().stderr) == (program == NO_ROUTE)
    assert 0 < points_done("out.h5") < 2000


@pytest.mark.long
def test_error_names_the_host(hosts):
    failing = "lambda *a, f=eigen._dense: 1 / 0 if os.uname().nodename == 'hostb' else f(*a)"
    script = f"import os; from wgrse_hpc.modal import eigen; eigen._dense = {failing}; {MAIN}"
    reply = on_two_hosts(hosts, 2, "-c", script, "run", saved(hole(9)), "-o", "out.h5", code=1)
    assert "error on hostb, rank 1" in reply.stderr


@pytest.fixture(scope="module")
def slurm(hosts):
    """Runs a command on the first of two SLURM nodes, and gives what it prints."""
    conf = {"SLURM_CONF": f"{hosts}/slurm.conf"}
    try:
        execute([ROOT / "scripts/local-slurm", "start", hosts])
        yield lambda *words: on_host(hosts, "hosta", *words, env=conf).stdout.strip()
    finally:
        execute([ROOT / "scripts/local-slurm", "stop", hosts])


def state_at_end(slurm, job):
    wait_until(lambda: not slurm("squeue", "-h", "-j", job), 120)
    return slurm("scontrol", "show", "job", job)


@pytest.mark.long
def test_submitted_job_on_two_nodes_is_killed_and_resumed(slurm):
    case = hole(150)
    words = (*WGRSE, "submit", saved(case), "-o", "out.h5", "--nodes", 2, "--cores-per-node", 8)
    job = slurm(*words, "--ranks", 2)
    wait_until(lambda: points_done("out.h5"))
    os.kill(ranks_writing("out.h5")[1], signal.SIGKILL)
    assert "JobState=FAILED" in state_at_end(slurm, job)
    stored = points_done("out.h5")
    # Left to itself, SLURM would put four of these on the first node, in memory meant for three.
    assert "JobState=COMPLETED" in state_at_end(slurm, slurm(*words, "--ranks", 5, "--resume"))
    info = load_spectrum("out.h5").info
    assert info["hosts"] == 3 * ["hosta"] + 2 * ["hostb"]
    assert (info["points_solved"], info["hdf5_driver"]) == (150 - stored, "mpio")
    assert_as_on_one_rank("out.h5", case)
    assert not [path for path in Path().iterdir() if "lock" in path.name]


def test_mpich_wheel_under_srun_on_two_nodes(slurm):
    script = "from wgrse_hpc.parallel.team import Team; import os; "
    script += "print(Team.world().allgather(os.environ['MPIR_CVAR_CH4_NETMOD']))"
    srun = ("srun", "--mpi=pmi2", "--nodes=2", "--kill-on-bad-exit", WHEELS)
    assert slurm(*srun, "-c", script).count("['ofi', 'ofi']") == 2
    slurm(*srun, "-m", "wgrse_hpc", "run", saved(hole(6)), "-o", "out.h5")
    assert load_spectrum("out.h5").info["hosts"] == ["hosta", "hostb"]
    assert_as_on_one_rank("out.h5", hole(6))
