"""Real MPI ranks."""

import json
import os
import signal
import sys

import numpy as np
import pytest
from commands import execute, on_ranks, points_done, saved, start, wait_until, wgrse
from devices import differences, distinct_layers, reference, span

from wgrse_hpc import load_case, load_spectrum, solve

CASES = {
    "frequencies": lambda: reference("step_3eV")[0].at_energies(span(1, 4, 9)),
    "layers": lambda: distinct_layers(9),
    "analytic layers": lambda: distinct_layers(7, basis="analytic", size=60),
    "dense": lambda: load_case("example:cavity"),
    "graded": lambda: reference("taper_3eV", tolerance=1e-3)[0],
    "tm": lambda: reference("soi_air_0p8eV_tm", tolerance=1e-3)[0],
    "auto": lambda: reference("bragg5_1p245eV")[0].at_energies(span(1.2, 1.25, "auto")),
}


@pytest.mark.long(but=("frequencies-2", "graded-2", "layers-2"))
@pytest.mark.parametrize(
    ("name", "ranks"),
    [(name, ranks) for name in ("frequencies", "layers") for ranks in (2, 3, 4)]
    + [("analytic layers", 3), ("dense", 3), ("graded", 2), ("tm", 4), ("auto", 2)],
)
def test_any_rank_count_gives_the_same_s(name, ranks):
    case = CASES[name]()
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", ranks)
    shared, alone = load_spectrum("out.h5"), solve(case)
    assert shared.info["ranks"] == ranks
    assert np.array_equal(shared.energy_ev, alone.energy_ev)
    assert differences(shared.S, alone.S).max() < 1e-9


@pytest.mark.long(but="2")
@pytest.mark.needs("slepc", "mpio")
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_of_mpiexec_solve_each_section_once_on_slepc_and_mpio(ranks):
    case = saved(distinct_layers(12, basis="analytic", size=60))
    summary = on_ranks(ranks, "-m", "wgrse_hpc", "run", case, "-o", "out.h5").stdout
    assert summary.count("eigensolver slepc; HDF5 driver mpio") == 1
    info = load_spectrum("out.h5").info
    assert (info["eigensolver"], info["hdf5_driver"], info["groups"]) == ("slepc", "mpio", 1)
    assert info["sections_solved"].tolist() == [12 // ranks] * ranks


@pytest.mark.long
def test_no_rank_idles_as_a_master():
    case = reference("hole_3eV", interpolate=False)[0].at_energies(span(1, 5, 40))
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 3)
    assert load_spectrum("out.h5").info["sections_solved"].min() > 0


@pytest.mark.long
@pytest.mark.parametrize("name", ["layers", "dense"])
def test_large_messages_and_writes_are_split(name):
    case = CASES[name]()
    lowered = {"WGRSE_MAX_TRANSFER_BYTES": "1000"}
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2, env=lowered)
    assert differences(load_spectrum("out.h5").S, solve(case).S).max() < 1e-9


def test_one_writer_stands_in_for_parallel_hdf5():
    case = CASES["frequencies"]()
    serial = "from wgrse_hpc.results import hdf5; hdf5.is_parallel = lambda: False"
    main = "from wgrse_hpc.cli.main import main; raise SystemExit(main())"
    on_ranks(3, "-c", f"{serial}; {main}", "run", saved(case), "-o", "out.h5")
    stored = load_spectrum("out.h5")
    assert stored.info["hdf5_driver"] == "serial"
    assert differences(stored.S, solve(case).S).max() < 1e-9


def test_dispatcher_stands_in_for_shared_memory():
    case = CASES["frequencies"]()
    main = "from wgrse_hpc.cli.main import main; raise SystemExit(main())"
    lacking = "from wgrse_hpc.parallel import shared_count as s; s._shared_window = lambda _: None"
    on_ranks(3, "-c", f"{lacking}; {main}", "run", saved(case), "-o", "out.h5", "--groups", 3)
    stored = load_spectrum("out.h5")
    assert stored.info["queue"] == "dispatcher"
    assert differences(stored.S, solve(case).S).max() < 1e-9


def test_python_with_a_communicator_gives_every_rank_the_spectrum():
    case = CASES["frequencies"]()
    script = """
import numpy, wgrse_hpc
from mpi4py import MPI
world = MPI.COMM_WORLD
half = world.Split(world.rank // 2)
numpy.save(f"{world.rank}.npy", wgrse_hpc.solve("case.json", comm=half).S)
"""
    saved(case)
    on_ranks(3, "-c", script)
    alone = solve(case).S
    assert max(differences(np.load(f"{rank}.npy"), alone).max() for rank in range(3)) < 1e-9


def test_failure_on_one_rank_ends_the_job_with_one_message():
    script = """
from wgrse_hpc import environment
from wgrse_hpc.cli.main import main
from wgrse_hpc.modal import eigen
def exhausted(*_):
    raise MemoryError("no room")
if environment.launched_rank() == 1:
    eigen._dense = exhausted
raise SystemExit(main())
"""
    reply = on_ranks(3, "-c", script, "run", saved(CASES["layers"]()), "-o", "out.h5", code=1)
    assert reply.stderr.count("wgrse: error") == 1
    assert "rank 1: out of memory" in reply.stderr


@pytest.mark.long
@pytest.mark.parametrize("eigensolver", ["auto", "lapack"])
def test_program_that_has_solved_can_start_ranks(eigensolver):
    script = """
import subprocess, sys, wgrse_hpc
wgrse_hpc.solve("case.json", "first.h5")
subprocess.run("wgrse run case.json -o out.h5 --ranks 2".split(), check=True)
"""
    saved(reference("hole_3eV", eigensolver=eigensolver)[0])
    execute([sys.executable, "-c", script])
    assert load_spectrum("out.h5").info["ranks"] == 2


def test_killed_rank_ends_the_job():
    case = reference("hole_3eV", interpolate=False)[0].at_energies(span(1, 5, 20000))
    job = start("run", saved(case), "-o", "out.h5", "--ranks", 2)
    wait_until(lambda: points_done("out.h5"))
    os.kill(youngest_descendant(job.pid), signal.SIGKILL)
    assert "a rank was killed" in job.communicate(timeout=60)[1]
    assert job.returncode == 2


def youngest_descendant(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as file:  # noqa: PTH123
        children = file.read().split()
    return youngest_descendant(int(children[-1])) if children else pid


def test_bad_input_under_mpiexec_is_reported_once():
    words = ("run", "example:hole", "-o", "out.h5", "--set", "solver.tolerence=1")
    reply = on_ranks(2, "-m", "wgrse_hpc", *words, code=2)
    assert reply.stderr.count("did you mean 'tolerance'") == 1


@pytest.mark.needs("slepc")
def test_modes_from_a_matrix_held_in_pieces():
    dense = ("solver.basis=analytic", "solver.size=500", "solver.compress=false")
    words = ("modes", "example:hole", "--energy-ev", 3, "--ranks", 3, "--json")
    found = json.loads(wgrse(*words, *(f"--set={change}" for change in dense)).stdout)
    assert (found["order"], found["method"]) == (500, "SLEPc Krylov-Schur on ScaLAPACK, 3 rank(s)")
    assert len(found["modes"]) == 2
    assert 0 < max(mode["error"] for mode in found["modes"]) < 1e-5


@pytest.mark.long(but="rank = launched_rank()")
@pytest.mark.parametrize(
    "start", ["from mpi4py import MPI; rank = MPI.COMM_WORLD.rank", "rank = launched_rank()"]
)
def test_one_rank_of_a_program_can_solve_alone(start):
    script = f"""
import wgrse_hpc
from wgrse_hpc.environment import launched_rank
{start}
if rank == 1:
    case = wgrse_hpc.load_case("case.json")
    wgrse_hpc.solve(case, "out.h5")
    wgrse_hpc.guided_modes(case, "plain", 3.0)
"""
    case, truth, _ = reference("hole_3eV")
    saved(case)
    on_ranks(2, "-c", script)
    assert np.abs(load_spectrum("out.h5").S[0] - truth).max() < 1e-6


def test_ranks_that_pass_different_cases_are_refused():
    script = """
import wgrse_hpc
from mpi4py import MPI
case = wgrse_hpc.load_case("example:hole").at_energies([2 + MPI.COMM_WORLD.rank])
try:
    wgrse_hpc.solve(case, comm=MPI.COMM_WORLD)
except wgrse_hpc.WgrseError as error:
    print(error)
"""
    assert on_ranks(2, "-c", script).stdout.count("has another case than the first rank") == 2


@pytest.mark.long
@pytest.mark.needs("mpio")
def test_all_ranks_open_the_same_datasets_and_no_other_file_appears():
    script = """
import os, wgrse_hpc
from mpi4py import MPI
h5py, opened, seen = __import__("wgrse_hpc.results.hdf5", fromlist="_")._h5py(), [], set()
def noting(group, name, original=h5py.Group.__getitem__):
    opened.extend([name] * (group.file.driver == "mpio"))
    return original(group, name)
h5py.Group.__getitem__ = noting
seen_mapped = set()
look = lambda *_: (seen.update(os.listdir()), seen_mapped.update(open("/proc/self/maps")))
wgrse_hpc.solve("case.json", "out.h5", comm=MPI.COMM_WORLD, progress=look)
first, second = MPI.COMM_WORLD.allgather(opened)
assert "seconds" in first and first == second, (first, second)
assert seen <= {"case.json", "out.h5", ".out.h5.lock"}, seen
assert not any("out.h5" in name for name in seen_mapped), seen_mapped
"""
    saved(CASES["frequencies"]())
    assert on_ranks(2, "-c", script).stderr == ""


@pytest.mark.long
def test_overlapping_runs_are_silent():
    case = saved(reference("hole_3eV")[0])
    jobs = [start("run", case, "-o", f"{index}.h5", "--quiet") for index in range(6)]
    assert [job.communicate(timeout=60)[1] for job in jobs] == [""] * 6


def test_spectrum_reaches_every_rank_in_pieces_and_a_gdstk_cell_is_one_case():
    script = """
import gdstk, numpy, wgrse_hpc
from mpi4py import MPI
sizes = []
class Watched(MPI.Intracomm):
    def bcast(self, value, root=0):
        sizes.append(len(MPI.pickle.dumps(value)))
        return super().bcast(value, root)
    def Bcast(self, array, root=0):
        sizes.append(array.nbytes)
        return super().Bcast(array, root)
cell = gdstk.Cell("top").add(gdstk.rectangle((0, -0.25), (1, 0.25), 1))
layout = {"cell": cell, "layers": [{"layer": [1, 0], "material": {"n": 2}}]}
sweep = {"wavelength_nm": {"start": 1500, "stop": 1510, "points": 5000}}
spectrum = wgrse_hpc.solve({"layout": layout, "sweep": sweep}, comm=Watched(MPI.COMM_WORLD))
assert numpy.abs(spectrum.transmission() - 1).max() < 1e-3 and spectrum.S.flags.writeable
assert max(sizes) < spectrum.S.nbytes / 10, (max(sizes), spectrum.S.nbytes)
"""
    on_ranks(2, "-c", script, env={"WGRSE_MAX_TRANSFER_BYTES": "4096"})
