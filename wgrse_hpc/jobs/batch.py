"""Solves many cases, each into its own result file. Ranks take them as they come free."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case, as_case, load_case
from wgrse_hpc.errors import AccuracyWarning, WgrseError, describe
from wgrse_hpc.jobs.common_case import CaseSource, read_on_root
from wgrse_hpc.jobs.plan import Plan, make_plan
from wgrse_hpc.jobs.run import Job, run
from wgrse_hpc.parallel import stop
from wgrse_hpc.parallel.queue import Queue
from wgrse_hpc.parallel.resources import Memory
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.results import hdf5
from wgrse_hpc.results.resume import changes_since
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.results.summary import Summary

KEPT, SOLVED, STOPPED, FAILED = "kept", "solved", "stopped", "failed"
_NAME = re.compile(r"\w[\w.+=,@ -]{0,199}")


class Outcome(NamedTuple):
    state: str
    cause: str = ""  # of a failure


class Batch:
    """Args:
    readers: by the name of its result in the `folder`, what gives each case.
    """

    def __init__(self, readers: Mapping[str, Callable[[], Case]], folder: Path) -> None:
        if not 0 < len(readers) <= limits.BATCH:
            raise WgrseError(f"a batch takes from 1 to {limits.BATCH} cases, not {len(readers)}")
        for name in readers:
            if not (isinstance(name, str) and _NAME.fullmatch(name)):
                raise WgrseError(f"{name!r} names a file, so make it of letters, digits, _ and -")
        if folder.exists() and not folder.is_dir():
            raise WgrseError(f"{folder} should be a folder, for a result file of each case")
        self._readers, self._folder = readers, folder

    @classmethod
    def of_folder(cls, cases: Path, results: Path | None, changes: Mapping[str, Any]) -> "Batch":
        if not cases.is_dir():
            raise WgrseError(f"{cases} should be a folder of case files, .toml or .json")
        paths, readers = sorted([*cases.glob("*.toml"), *cases.glob("*.json")]), dict[str, Any]()
        for path in (path for path in paths if not path.name.startswith(".")):
            if path.stem in readers:
                raise WgrseError(f"{path}: another case has the name {path.stem!r}; rename one")
            readers[path.stem] = lambda path=path: load_case(path, changes)
        return cls(readers, results or cases)

    @property
    def names(self) -> list[str]:
        return [*self._readers]

    def path(self, name: str) -> Path:
        return self._folder / f"{name}.h5"

    def points_stored(self) -> int:
        """Of the cases as they are now."""
        return sum(points for *_, points in self._surveyed())

    def run(self, team: Team, report: Callable[[str, Outcome], None]) -> dict[str, Outcome]:
        """Collective. One that fails does not hold up the others. Each is reported on one rank."""
        team.on_root(lambda: self._folder.mkdir(parents=True, exist_ok=True))
        known = team.on_root(lambda: {name: own for name, own, _ in self._surveyed() if own})
        for name, outcome in known.items() if team.rank == 0 else ():
            report(name, outcome)
        waiting = [name for name in self._readers if name not in known]
        found = dict[str, Outcome]()
        queue = Queue(team, max(min(len(waiting), team.size), 1))
        with team.abort_on_failure(), team.split(queue.group) as sharers:
            while not any(sharers.allgather(stop.requested())):
                number = sharers.from_root(0 if sharers.rank else queue.next())
                if number >= len(waiting):
                    break
                outcome = self._solved(waiting[number], sharers)
                if sharers.rank == 0:
                    report(waiting[number], found.setdefault(waiting[number], outcome))
            else:
                queue.close() if sharers.rank == 0 else None
        queue.free()
        known |= {name: own for part in team.allgather(found) for name, own in part.items()}
        return {name: known.get(name, Outcome(STOPPED)) for name in self._readers}

    def plan(self, nodes: int, cores: int, memory: Memory, ranks: int | None) -> Plan:
        """As `make_plan`, of those that are still to be solved, each on one rank."""
        plans = list[Plan]()
        for name, outcome, _ in self._surveyed():
            try:
                if not outcome:
                    plans.append(make_plan(self._readers[name](), 1, 1, memory, 1))
                elif outcome.state == FAILED:
                    raise WgrseError(outcome.cause)
            except WgrseError as error:
                warnings.warn(f"{name} will be refused: {error}", stacklevel=2)
        if not plans:
            raise WgrseError(f"nothing is left to solve for {self._folder}")
        largest = max(plans, key=lambda plan: plan.memory_per_rank_bytes)
        fitting = min(cores, int(memory.bytes // largest.memory_per_rank_bytes))
        ranks = ranks or min(nodes * fitting, len(plans))
        per_node = math.ceil(ranks / (nodes := min(nodes, ranks)))
        longest, total = max(own.seconds for own in plans), sum(own.seconds for own in plans)
        return replace(
            largest,
            points=sum(own.points for own in plans),
            tasks=len(plans),
            nodes=nodes,
            ranks=ranks,
            ranks_per_node=per_node,
            groups=min(ranks, len(plans)),
            memory_per_node_bytes=per_node * largest.memory_per_rank_bytes,
            core_seconds=total,
            # At worst the longest is taken last (Graham, SIAM J. Appl. Math. 17, 416).
            seconds=((total - longest) / ranks + longest) * max(per_node / cores, 1),
        )

    def _surveyed(self) -> Iterator[tuple[str, Outcome | None, int]]:
        """With the outcome of each that needs no work, and how many of its points are stored."""
        for name, read in self._readers.items():
            try:
                case, path = read(), self.path(name)
                if not path.exists() or changes_since(path, case):
                    yield name, None, 0
                    continue
                done = hdf5.read_progress(path)[2]
                yield name, Outcome(KEPT) if done.all() else None, int(done.sum())
            except (WgrseError, OSError) as error:
                yield name, Outcome(FAILED, describe(error)), 0

    def _solved(self, name: str, team: Team) -> Outcome:
        path = self.path(name)
        try:
            case = read_on_root(team, self._readers[name])
            is_stale = team.on_root(lambda: path.exists() and bool(changes_since(path, case)))
            run(Job(case, path, resume=not is_stale, overwrite=is_stale), team)
        except Exception as error:
            if team.size > 1 and not isinstance(error, WgrseError):
                raise  # the others may not have seen it
            return Outcome(FAILED, describe(error))
        return Outcome(
            SOLVED if team.on_root(lambda: hdf5.read_progress(path)[2].all()) else STOPPED
        )


def solve_many(
    cases: Mapping[str, CaseSource], folder: str | PathLike[str], *, comm: Any = None
) -> dict[str, Spectrum]:
    """Solves each case into `folder`/NAME.h5, and returns their spectra by those names.

    One that is already stored there, unchanged, is only read. An unfinished one is resumed, and the
    result of one that has changed is replaced. If some fail, the others are still solved and
    stored, and a WgrseError then names them.

    Args:
        comm: an mpi4py communicator, whose ranks share the cases. All must pass the same ones.
    """
    team = Team(comm)
    if not isinstance(cases, Mapping):
        raise WgrseError('solve_many takes its cases by name, as in {"bend": case}')
    readers = {name: lambda source=source: as_case(source) for name, source in cases.items()}
    batch = team.collectively(lambda: Batch(readers, Path(folder)))
    if any(names != batch.names for names in team.allgather(batch.names)):
        raise WgrseError("solve_many: the ranks were given different cases")
    outcomes = batch.run(team, lambda *_: None)
    if failures := [
        f"{name}: {own.cause}" for name, own in outcomes.items() if own.state == FAILED
    ]:
        raise WgrseError(
            f"{len(failures)} of {len(outcomes)} cases failed, and the others are in {folder}.\n"
            + "\n".join(failures)
        )
    if Outcome(STOPPED) in outcomes.values():
        raise stop.Stopped
    spectra = team.on_root(lambda: {name: hdf5.load_spectrum(batch.path(name)) for name in cases})
    for name, spectrum in spectra.items():
        if shortfall := Summary([spectrum]).shortfall():
            warnings.warn(f"{name}: {shortfall}", AccuracyWarning, stacklevel=2)
    return spectra
