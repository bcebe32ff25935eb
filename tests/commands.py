"""Runs the command line in processes of its own, as users do."""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from wgrse_hpc import WgrseError, load_spectrum
from wgrse_hpc.parallel import launch

ROOT = Path(__file__).parent.parent
TWO_HOSTS = ROOT / "scripts/two-hosts"
WGRSE = [sys.executable, "-m", "wgrse_hpc"]
WHEELS = Path(sys.prefix, "wheels/bin/python")  # with MPICH, beside Debian's stack
ENVIRONMENT = dict(os.environ, PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def execute(words, code=0, env=None, timeout=240, **options):
    reply = subprocess.run(
        [str(word) for word in words],
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert reply.returncode == code, reply.stdout + reply.stderr
    assert "Traceback" not in reply.stderr
    return reply


def wgrse(*words, **options):
    return execute([*WGRSE, *words], **options)


def refusal(*words, **options):
    """The one line with which a command turns bad input down."""
    reply = wgrse(*words, code=2, **options)
    assert reply.stdout == ""
    assert reply.stderr.count("wgrse: error:") == 1
    return reply.stderr


def on_ranks(ranks, *arguments, env=None, **options):
    """Python with these arguments, under mpiexec."""
    words, environment = launch.command(ranks, [str(word) for word in arguments])
    added = {key: value for key, value in environment.items() if key not in os.environ}
    return execute(words, env=added | (env or {}), **options)


def start(*words):
    return subprocess.Popen(
        [*WGRSE, *map(str, words)],
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def on_two_hosts(hosts, ranks, *arguments, python=sys.executable, **options):
    return execute([TWO_HOSTS, "mpiexec", hosts, ranks, python, *arguments], **options)


def on_host(hosts, host, *words, **options):
    return execute([TWO_HOSTS, "on", hosts, host, *words], **options)


def saved(case, name="case.json"):
    Path(name).write_text(json.dumps(case.to_dict()))
    return name


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def points_done(path):
    try:
        return int(load_spectrum(path).done.sum())
    except WgrseError:
        return 0


@cache
def doctor():
    return wgrse("doctor").stdout


def missing_parts():
    present = {
        "slepc": "with ScaLAPACK" in doctor(),
        "mpio": "mpio" in doctor(),
        "kernel": "compiled" in doctor(),
        "hosts": os.geteuid() == 0 and WHEELS.exists(),
        "slurm": shutil.which("sbatch") and "Open MPI" in doctor(),
    }
    return {part for part, there in present.items() if not there}


def ranks_writing(path):
    """The process of each rank that a launcher has started on this result file."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            words = (process / "cmdline").read_text().split("\0")
            names = dict(
                e.partition("=")[::2] for e in (process / "environ").read_text().split("\0")
            )
        except (OSError, UnicodeError):
            continue
        if str(Path(path).absolute()) in words and (
            rank := names.get("PMIX_RANK", names.get("PMI_RANK"))
        ):
            found[int(rank)] = int(process.name)
    return found
