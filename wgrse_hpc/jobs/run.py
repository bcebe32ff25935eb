"""Runs a sweep on any number of ranks."""

import json
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc import checkpoints, timing
from wgrse_hpc.case.case import Case
from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.jobs.forecast import Forecast, choose_eigensolver, expected_energies, forecast
from wgrse_hpc.jobs.libraries import versions
from wgrse_hpc.parallel import resources, stop
from wgrse_hpc.parallel.queue import Queue
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.results import files, hdf5
from wgrse_hpc.results.lock import Lock, locked
from wgrse_hpc.results.resume import has_straight_lines, progress_of, with_straight_lines
from wgrse_hpc.results.spectrum import Layout, Rows, Spectrum, scanned_values
from wgrse_hpc.results.store import Store, hdf5_driver
from wgrse_hpc.solver.auto_points import choose_points
from wgrse_hpc.solver.task import solve_task
from wgrse_hpc.units import Array

_LONG_SECONDS = 1.0  # nominal, of a task before which all finished rows are made safe


@dataclass(frozen=True)
class Job:
    case: Case
    output: Path | None = None
    resume: bool = False
    overwrite: bool = False
    threads: int | None = None
    groups: int | None = None
    progress: Callable[[int, int], None] | None = None  # on the first rank: points done, and all
    one_writer: bool = False

    def check(self) -> None:
        check_case(self.case)
        if self.resume and (self.overwrite or not self.output):
            raise WgrseError("resume needs an output file, and cannot go with overwrite")
        if self.output:
            advice = "--resume finishes it if unfinished, and "
            files.check_writable(self.output, self.resume or self.overwrite, advice)


def run(job: Job, team: Team) -> Spectrum | None:
    """Without an output file, the first rank gets the spectrum. A signal leaves it unfinished."""
    with ExitStack() as held:
        held.enter_context(blas_threads(1))
        if job.resume and job.case.between_rows and (output := job.output):
            is_old = team.on_root(lambda: output.is_file() and has_straight_lines(output))
            job = replace(job, case=with_straight_lines(job.case)) if is_old else job
        # Ranks may differ in their working folders.
        claimed = team.collectively(
            lambda: _meanwhile(job) if team.rank else _claim_output(job, held)
        )
        path, lock, stored = team.from_root(claimed)
        if stored and stored[1].all():
            return None
        driver = hdf5_driver(team, lock, job.one_writer) if lock else "none"
        sweep = _Sweep(replace(job, output=path) if team.rank else job, team, stored, driver)
        held.enter_context(blas_threads(sweep.info["threads"]))
        with stop.at_once(False):
            held.callback(sweep.open_queue().hang_up)
            if job.output:
                team.on_root(lambda: sweep.lay_out_file(bool(stored)))
            with team.abort_on_failure():
                return sweep.work()


def _claim_output(
    job: Job, held: ExitStack
) -> tuple[Path | None, Lock | None, tuple[Array, Array] | None]:
    """The file's full path, its lock, and the progress that it holds."""
    job.check()
    if job.output is None:
        return None, None, None
    path, lock = job.output.resolve(), held.enter_context(locked(job.output))
    if job.resume and job.output.exists():
        return path, lock, progress_of(job.output, job.case)
    files.check_writable(job.output, job.resume or job.overwrite)  # a job may just have ended
    return path, lock, None


def _meanwhile(job: Job) -> Any:
    """The other ranks will need the leads' modes too, which may be dear."""
    if kind_of(job.case).economy.ranks_solve_leads:
        check_case(job.case)


class _Sweep:
    def __init__(
        self, job: Job, team: Team, stored: tuple[Array, Array] | None, driver: str
    ) -> None:
        self._job, self._team = job, team
        self._before = timing.seconds_so_far(), timing.sections_so_far()
        self._energies = stored[0] if stored else expected_energies(job.case)
        self._missing = ~stored[1] if stored else np.ones(len(self._energies), bool)
        self._expected = self._forecast()
        share = resources.share_of(team)
        self._eigensolver = self._choose_eigensolver(share)
        if job.case.auto_points and not stored:
            with team.abort_on_failure(stoppable=True):
                self._energies = team.from_root(choose_points(job.case, self._eigensolver, team))
            self._missing = np.ones(len(self._energies), bool)
            self._expected = self._forecast()
        self._modes = self._expected.modes
        self._layout = Layout.of(job.case, self._modes)
        self._done = int(np.count_nonzero(~self._missing))
        self.info: dict[str, Any] = {
            "eigensolver": self._eigensolver,
            "hdf5_driver": driver,
            "ranks": team.size,
            "hosts": team.allgather(host_name()),
            "groups": min(job.groups or self._expected.groups(team.size), team.size),
            "threads": job.threads or self._expected.threads(share.cores),
            "cores": share.all_cores,
            "points_solved": len(self._energies) - self._done,
            "started": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
            "versions": json.dumps(versions(self._eigensolver, team.comm is not None)),
        }

    def _forecast(self) -> Forecast:
        return self._team.on_root(lambda: forecast(self._job.case, self._energies, self._missing))

    def _choose_eigensolver(self, share: resources.Share) -> str:
        return self._team.collectively(
            lambda: choose_eigensolver(self._job.case, self._expected, share)
        )

    def open_queue(self) -> Queue:
        self._queue = Queue(self._team, self.info["groups"])
        self.info["queue"] = self._queue.kind
        if self._queue.obstacle and self._team.rank == 0:
            warnings.warn(
                f"{self._queue.obstacle}, so ranks take tasks in turn, which balances less well",
                stacklevel=2,
            )
        return self._queue

    def lay_out_file(self, exists: bool) -> None:
        path = self._job.output
        assert path
        if exists and (room := hdf5.modes_in(path)) != self._modes:
            raise WgrseError(
                f"cannot resume {path}: it has {room} port(s) in a lead, where {self._modes} are "
                "found now, so its points were solved with other ports; --overwrite starts afresh"
            )
        if exists:
            hdf5.add_run(path, self.info)
        else:
            checkpoints.discard(path)  # they may be of another case
            hdf5.create(path, self._job.case.to_dict(), self._energies, self._layout, self.info)

    def work(self) -> Spectrum | None:
        job, team, queue = self._job, self._team, self._queue
        all_write = self.info["hdf5_driver"] == "mpio"
        store = Store(team, job.output, all_write, len(self._energies), self._layout, self._report)
        if team.rank == 0:
            self._report(0)
        try:
            with team.split(queue.group) as sharers:
                self._take_tasks(queue, sharers, store)
        except BaseException:
            if team.size == 1:
                store.close(self._usage)
            raise
        usage = store.close(self._usage)
        queue.free()
        if job.output and team.rank == 0 and self._done == len(self._energies):
            checkpoints.discard(job.output)
        if not store.arrays:
            return None
        info = self.info | usage | {"phases": list(timing.PHASES)}
        data = job.case.to_dict()
        scanned = {f"parameters/{name}": values for name, values in scanned_values(data).items()}
        return Spectrum.of_columns(self._energies, store.arrays | scanned, data, info)

    def _take_tasks(self, queue: Queue, sharers: Team, store: Store) -> None:
        tasks = self._expected.tasks
        while not any(sharers.allgather(stop.requested())):
            number = sharers.from_root(0 if sharers.rank else queue.next())
            if number >= len(tasks):
                return
            at = tasks[number]
            if self._expected.seconds[number] > _LONG_SECONDS:
                store.mark_done()
            try:
                # Ranks that share a task must finish it: one cannot leave the others waiting.
                with stop.at_once(sharers.size == 1), checkpoints.of_task(self._job.output, at[0]):
                    rows = solve_task(
                        self._job.case,
                        at,
                        self._energies[at],
                        self._modes,
                        self._eigensolver,
                        sharers,
                    )
            except stop.Stopped:
                continue
            if sharers.rank == 0:
                new = self._missing[at]
                store.put(
                    Rows(at[new], {name: values[new] for name, values in rows.columns.items()})
                )
            del rows  # or they would be held all through the next task
        if sharers.rank == 0:
            queue.close()  # for the ranks that the signal did not reach

    def _report(self, points: int) -> None:
        self._done += points
        if self._job.progress:
            self._job.progress(self._done, len(self._energies))

    def _usage(self) -> dict[str, Any]:
        return {
            "seconds": timing.seconds_so_far() - self._before[0],
            "peak_bytes": resources.peak_memory(),
            "sections_solved": timing.sections_so_far() - self._before[1],
        }
