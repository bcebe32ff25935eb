"""The tasks of a sweep, with what each is expected to cost in time and memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wgrse_hpc import limits, memory
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.economy import Economy
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.interpolation.chebyshev import PANEL_NODES
from wgrse_hpc.interpolation.segmented_device import SegmentedDevice
from wgrse_hpc.jobs.scans import groups_of
from wgrse_hpc.materials.models import unaltered
from wgrse_hpc.materials.pages import Page
from wgrse_hpc.modal import slepc
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.network import chains_of, network_of
from wgrse_hpc.parallel import schedule
from wgrse_hpc.parallel.resources import Share, share_of
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.solver import intervals
from wgrse_hpc.solver.refinement import first_resolution
from wgrse_hpc.solver.sampling import panel_count, planned
from wgrse_hpc.units import Array

_PROCESS_BYTES = 125e6  # Python with the libraries loaded
_DATABASE_BYTES = 38e6  # refractiveindex.info's catalogue
_ELEMENT_BYTES = 1.5e5  # the matrices of one of a cell's elements
_VARIANT_BYTES = 3e4  # the case of one combination
_ROW_COPIES = 6  # of a task's S, while two levels are compared
_EIGEN_ARRAYS = {"lapack": 2.1, "slepc": 7.1}
_SAFE_SHARE = 0.85  # of the memory, if a leaner solver would do; a forecast may be that low
_THREADED_ORDER = 400  # below this, BLAS threads only slow a rank down
_WORTH_RANKS_SECONDS = 1.0  # about what it takes to start them
_AUTO_POINTS_PER_PANEL = 120  # a guess, until the solver has chosen them


@dataclass(frozen=True)
class Forecast:
    tasks: list[Array]  # dearest first
    seconds: Array  # nominal, on one core
    width: int  # how many ranks can share a task
    order: int
    keep: int  # states that go from layer to layer
    reused: int
    other_bytes: float  # for interpolation, rows and materials
    modes: int  # the most in either lead
    economy: Economy
    owned_bytes: float = 0.0  # of the other bytes, what the ranks that share a task divide
    classes: int = 1  # of symmetry, each of which has that order

    def groups(self, ranks: int) -> int:
        return schedule.best_groups(self.seconds.tolist(), ranks, self.width)

    def makespan(self, ranks: int) -> float:
        if not self.tasks:
            return 0.0
        return schedule.makespan(self.seconds.tolist(), ranks, self.groups(ranks), self.width)

    def threads(self, cores: int) -> int:
        return cores if self.order >= _THREADED_ORDER and self.economy.gains_by_threads else 1

    def useful_ranks(self, cores: int, memory_bytes: float, nodes: int = 1) -> int:
        """As many as have work to do and fit, if the job is worth starting them."""
        if self.seconds.sum() < _WORTH_RANKS_SECONDS:
            return 1
        fitting = int(memory_bytes // self.rank_bytes("lapack"))
        return max(min(nodes * min(cores, fitting), len(self.tasks) * self.width), 1)

    def rank_bytes(self, eigensolver: str, ranks: int = 1) -> float:
        """At the peak: in an eigensolve, in a layer's S-matrix, or in a star product."""
        n, k = self.order, self.keep
        stages = (
            _EIGEN_ARRAYS[eigensolver] * n * n,
            2.1 * n * n + 3 * n * k + 3 * k * k,
            15 * k * k,
        )
        running = 3 * k * k * (self.width > 1)
        kept = min(
            self.reused * 32 * k * k,
            max(memory.SOLVED_PARTS, memory.FEWEST_SOLVED_PARTS * 32 * k * k),
        )
        sharers = min(ranks / max(len(self.tasks), 1), self.width)
        # The busiest rank may own twice its share.
        elsewhere = self.owned_bytes * max(1 - 2 / sharers, 0)
        return _PROCESS_BYTES + 16 * (max(stages) + running) + kept + self.other_bytes - elsewhere


def forecast(case: Case, energies: Array, missing: Array | None = None) -> Forecast:
    """Tasks with no `missing` point are left out."""
    if case.scan:
        return _of_scan(case, missing)
    if case.pinned:
        return _of_network(case, energies, missing)
    modes = max(leads.most_modes(case, energies), 1)
    tasks = intervals.divide(case, energies, modes)
    tasks = [task for task in tasks if missing is None or missing[task].any()]
    has_single_points = any(len(task) == 1 for task in tasks)
    probes = np.unique(np.linspace(energies.max(), energies.min(), 4 if has_single_points else 1))
    refinements = [_models(case, [energy]) for energy in probes]
    seconds = np.zeros(len(tasks))
    if has_single_points:
        single = [sum(_interval_cost(model, 1)[0] for model in models) for models in refinements]
        seconds = np.interp([energies[task[0]] for task in tasks], probes, single)
    largest = max((models[-1] for models in refinements), key=lambda model: model.order)
    interval_bytes = 0.0
    width = refinements[-1][0].work.sections + len(case.device.cells) - kind_of(case).refinable
    classes = largest.discretisation.classes
    width = max(classes * width, largest.discretisation.sharers)
    for index, task in enumerate(tasks):
        if len(task) > 1:
            models = _models(case, energies[task])
            costs = [_interval_cost(model, len(task)) for model in models]
            largest = max(largest, models[-1], key=lambda model: model.order)
            seconds[index] = sum(time for time, _ in costs)
            interval_bytes, width = max(interval_bytes, costs[-1][1]), max(width, 8)
    row_bytes = _ROW_COPIES * 16 * (2 * modes) ** 2 * max(map(len, tasks), default=0)
    paged = any(isinstance(unaltered(m), Page) for m in case.device.materials)
    dearest = np.argsort(-seconds, kind="stable")
    return Forecast(
        [tasks[index] for index in dearest],
        seconds[dearest],
        max(width, 1),
        -(-largest.order // classes),
        -(-largest.keep // classes),
        largest.work.reused,
        interval_bytes
        + row_bytes
        + _cell_bytes(largest)
        + largest.discretisation.preparing_bytes
        + paged * _DATABASE_BYTES,
        modes,
        kind_of(case).economy,
        largest.discretisation.owned_bytes,
        classes,
    )


def _of_network(case: Case, energies: Array, missing: Array | None) -> Forecast:
    """One chain has its own tasks. Several make one, whose ranks share the chains' intervals."""
    network, asked = network_of(case), case.plain["device"].get("modes") or limits.PORTS
    modes = max(leads.most_modes(link.guide, energies) for link in network.outlets)
    modes = max(min(modes, asked), 1)
    if len(network.members) == 1:
        return replace(forecast(network.chains[0].case, energies, missing), modes=modes)
    each = [forecast(chain.case, energies) for chain in network.chains]
    largest = max(each, key=lambda own: own.rank_bytes("lapack"))
    ports = sum((len(chain.guides) * modes) ** 2 for chain in network.chains)
    tasks = [np.argsort(energies, kind="stable")] * (missing is None or bool(missing.any()))
    return replace(
        largest,
        tasks=tasks,
        seconds=np.full(len(tasks), sum(own.seconds.sum() for own in each)),
        width=sum(len(own.tasks) for own in each) + largest.width - 1,
        other_bytes=largest.other_bytes + _ROW_COPIES * 16 * ports * len(energies),
        modes=modes,
    )


def _of_scan(case: Case, missing: Array | None) -> Forecast:
    """A task is some frequencies of a whole group. Only a sample of the groups is priced."""
    points, tasks, seconds, priced = len(case.energy_ev), [], [], list[Forecast]()
    modes = widest = 1
    for number, (combinations, longest) in enumerate(groups_of(case), 1):
        variant = case.combination(longest)
        widest = max(widest, len(combinations))
        if number < 4 or number.bit_count() == 1 or case.pinned:
            priced.append(forecast(variant, case.energy_ev))
            modes, own, costs = max(modes, priced[-1].modes), priced[-1].tasks, priced[-1].seconds
        else:
            modes = max(modes, leads.most_modes(variant, case.energy_ev))
            own = intervals.divide(variant, case.energy_ev, modes)
            costs = np.full(len(own), priced[-1].seconds.sum() / len(own))
        for task, price in zip(own, costs):
            rows = (points * np.array(combinations)[:, None] + task).ravel()
            if missing is None or missing[rows].any():
                tasks.append(rows)
                seconds.append(price * _for_variants(variant, len(combinations)))
    largest = max(priced, key=lambda each: each.order)
    dearest = np.argsort(seconds, kind="stable")[::-1]
    row_bytes = _ROW_COPIES * 16 * (2 * modes) ** 2 * max(map(len, tasks), default=0)
    return replace(
        largest,
        tasks=[tasks[index] for index in dearest],
        seconds=np.array(seconds)[dearest],
        width=max(largest.width, widest),
        other_bytes=largest.other_bytes + row_bytes + widest * _VARIANT_BYTES,
        modes=modes,
    )


def _for_variants(case: Case, count: int) -> float:
    """How many times longer so many take than one."""
    economy = kind_of(case).economy
    return min(count, economy.whole_variants) + economy.variant_cost * (count - 1)


def expected_energies(case: Case) -> Array:
    """The sweep's points, or about as many as the solver will choose."""
    if not case.auto_points:
        return np.tile(case.energy_ev, case.scan.size) if case.scan else case.energy_ev
    panels = sum(
        panel_count(Model(part, part.energy_ev, first_resolution(part), "lapack"))
        for part in chains_of(case)
    )
    count = min(_AUTO_POINTS_PER_PANEL * (panels + 1), 10**6)
    return np.linspace(case.energy_ev.min(), case.energy_ev.max(), count)


def _models(case: Case, energies: Sequence[float] | Array) -> list[Model]:
    levels = range(2 if kind_of(case).refinable else 1)
    start = first_resolution(case)
    return [Model(case, energies, start._replace(level=level), "lapack") for level in levels]


def _cell_bytes(model: Model) -> float:
    """Two levels' elements, and the arrays of one cell's ends."""
    counts = model.cell_elements
    kept = max(
        min(_ELEMENT_BYTES * sum(counts), memory.CELL_ELEMENTS),
        _ELEMENT_BYTES * max(counts, default=0),
    )
    return 1.6 * kept + bool(counts) * 400 * model.order**2


def _interval_cost(model: Model, points: int) -> tuple[float, float]:
    """Seconds and bytes."""
    panels = panel_count(model)
    way = planned(model, points)
    solves = min(points, 0.8 * panels * PANEL_NODES)
    if way is None:
        return solves * model.seconds + model.meshing_seconds, 0.0
    if isinstance(way, SegmentedDevice):
        seconds = way.sample_seconds + model.discretisation.preparing_seconds
        return solves * way.direct_seconds + seconds, 4.0 * way.sample_bytes
    # A series meshes few cells.
    meshing = model.discretisation.preparing_seconds if way.device.series else model.meshing_seconds
    return way.seconds(min(points, 4 * panels * PANEL_NODES)) + meshing, way.peak_bytes


def choose_eigensolver(case: Case, expected: Forecast, share: Share) -> str:
    """SLEPc if it is there and safely fits. A job that cannot fit is refused."""
    asked = case.solver.eigensolver
    if asked == "slepc" and slepc.why_unusable():
        raise WgrseError(f'solver.eigensolver = "slepc": {slepc.why_unusable()}; see wgrse doctor')
    options = ["slepc", "lapack"] if asked == "auto" else [asked]
    for option in options:
        ranks = share.ranks_on_node
        room = share.memory.bytes * (1 if option == options[-1] else _SAFE_SHARE)
        fits = ranks * expected.rank_bytes(option, ranks) <= room
        if fits and (option == "lapack" or not slepc.why_unusable()):
            return option
    raise WgrseError(_does_not_fit(case, expected, share, options[-1]))


def _does_not_fit(case: Case, expected: Forecast, share: Share, eigensolver: str) -> str:
    need, given = expected.rank_bytes(eigensolver, share.ranks_on_node), share.memory
    ways = []
    if fitting := int(given.bytes // expected.rank_bytes(eigensolver)):
        ways.append(f"{fitting} rank(s) on a node")
    if share.ranks_on_node * expected.rank_bytes("lapack") <= given.bytes:
        ways.append('solver.eigensolver = "lapack"')
    room = given.bytes / share.ranks_on_node - _PROCESS_BYTES
    if case.solver.size and room > 0:
        size = int(0.98 * case.solver.size * (room / (need - _PROCESS_BYTES)) ** 0.5)
        ways.append(f"solver.size = {size}")
        ways += [] if case.solver.compress else ["probably solver.compress = true"]
    ways.append(f"{share.ranks_on_node * need / 2**30:.3g} GiB of memory")
    return (
        f"matrices of order {expected.order} need {need / 2**30:.3g} GiB on each of "
        f"{share.ranks_on_node} rank(s), but {given.source} is {given.bytes / 2**30:.3g} GiB. "
        f"What would fit: {', or '.join(ways)}"
    )


def small_job_eigensolver(case: Case) -> str:
    """For work on one rank, as large as the case's dearest point."""
    top = case.combination(0).at_energies([float(case.energy_ev.max())])
    own = forecast(top, top.energy_ev)
    whole = replace(own, order=own.classes * own.order, keep=own.classes * own.keep)
    return choose_eigensolver(top, whole, share_of(ALONE))
