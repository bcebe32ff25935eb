"""Times whole processes, and states findings beside their targets."""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import Case, Spectrum, load_case, load_spectrum
from wgrse_hpc.units import Array

RESULTS = Path("benchmark-results")
REFERENCES = Path(__file__).parent.parent / "tests" / "reference"


class Finding(NamedTuple):
    what: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return bool(self.at_least <= self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = ((">=", self.at_least), ("<=", self.at_most))
        target = " and ".join(f"{sign} {bound:g}" for sign, bound in bounds if math.isfinite(bound))
        verdict = f"{'met' if self.met else 'MISSED'}: {target}" if target else ""
        return f"{self.what:<74} {self.value:>10.4g}  {verdict}"


class Run(NamedTuple):
    seconds: float  # of the whole process
    spectrum: Spectrum

    @property
    def peak_bytes(self) -> int:
        """Of the largest rank."""
        return int(self.spectrum.info["peak_bytes"].max())


def best_seconds(work: Callable[[], Any], tries: int = 3) -> float:
    times = []
    for _ in range(tries):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def python(*words: object) -> str:
    command = [sys.executable, *map(str, words)]
    reply = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if reply.returncode:
        raise RuntimeError(f"{' '.join(command)} failed: {reply.stderr[-2000:]}")
    return reply.stdout


@contextmanager
def case_file(case: Case) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:  # /tmp may be in memory
        path = Path(folder, "case.json")
        path.write_text(json.dumps(case.to_dict()))
        yield path


def ask(command: str, case: Case, *options: object) -> Any:
    """The JSON that a wgrse command prints."""
    with case_file(case) as path:
        return json.loads(python("-m", "wgrse_hpc", command, path, "--json", *options))


def run(case: Case, ranks: int = 1, tries: int = 1, threads: int = 1) -> Run:
    """The quickest of some tries."""
    with case_file(case) as path:
        result = path.with_suffix(".h5")
        words = ("run", path, "-o", result, "--overwrite", "--ranks", ranks, "--threads", threads)
        seconds = best_seconds(lambda: python("-m", "wgrse_hpc", *words), tries)
        return Run(seconds, load_spectrum(result))


def sweep(name: str, start: float, stop: float, points: int) -> Case:
    return load_case(f"example:{name}").at_energies(
        {"start": start, "stop": stop, "points": points}
    )


def analytic(case: Case, size: int, compress: bool) -> Case:
    return case.updated({"solver": {"basis": "analytic", "size": size, "compress": compress}})


def reference(name: str) -> tuple[Case, Array]:
    known = json.loads((REFERENCES / f"{name}.json").read_text())
    return load_case(REFERENCES / f"{name}.toml"), known["S_re"] + 1j * np.array(known["S_im"])


def error_of(spectrum: Spectrum, truth: Array) -> float:
    """The largest error of S at the first point."""
    ports = np.isfinite(spectrum.n_eff[0]).ravel()
    return float(np.abs(spectrum.S[0][np.ix_(ports, ports)] - truth).max())


def run_peer(peer: str, name: str, settings: dict[str, float], tries: int) -> tuple[float, float]:
    """The seconds that it spends solving, and its error with the best signs for its modes."""
    case, truth = reference(name)
    words = (peer, name.split("_")[0], case.energy_ev[0], json.dumps(settings))
    replies = [
        json.loads(python("-m", "benchmarks.peers", *words).splitlines()[-1]) for _ in range(tries)
    ]
    s = replies[0]["S_re"] + 1j * np.array(replies[0]["S_im"])
    signs = np.tile(np.sign((s * truth.conj())[len(s) // 2 :, 0].real), 2)
    error = np.abs(signs[:, None] * s * signs - truth).max()
    return min(reply["seconds"] for reply in replies), float(error)
