"""One device at one energy, as a fit solves and tests it in each round."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.strip.fit.columns import Columns, columns_of
from wgrse_hpc.guides.strip.fit.corrections import Corrector
from wgrse_hpc.guides.strip.fit.estimate import Errors, Tally
from wgrse_hpc.guides.strip.fit.excitation import Loaded, Port, excitation, launched, lead_block
from wgrse_hpc.guides.strip.fit.inspection import inspected
from wgrse_hpc.guides.strip.fit.ownership import SharedSpaces, Steps
from wgrse_hpc.guides.strip.fit.residuals import ExcitedSpan
from wgrse_hpc.guides.strip.fit.sample import Run, Sample
from wgrse_hpc.guides.strip.fit.snapshots import Snapshots, stacked
from wgrse_hpc.guides.strip.light.sources import Ball, Placed, Source, SpanLoads
from wgrse_hpc.guides.strip.reduced.space import Space
from wgrse_hpc.guides.strip.reduced.spaces import joined, oriented
from wgrse_hpc.guides.strip.reduced.spans import Drive
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.parts import Joint, Link, Span
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.guides.strip.targets import Targets
from wgrse_hpc.scattering.blocks import Block
from wgrse_hpc.units import Array

_SHEETS = 3  # of sources; the many faces that each one lights show the rest
_DIM = 0.02  # of the root of the error that is aimed for; weaker light is not looked at
_NEGLIGIBLE = 0.1  # of that error, in all spans; such a residual is counted, but not solved for

# The waves into each span, the columns of those that are tested, and S.
_Light = tuple[list[Array], dict[int, Columns], Array]


class Finding(NamedTuple):
    """Of one span."""

    number: int
    segment: Segment
    errors: Errors
    snapshots: Snapshots


class Scene:
    """Attributes:
    s_matrix: of its latest test, as `Excitation` has it.
    """

    s_matrix: Array

    def __init__(
        self,
        sample: Sample,
        energy_ev: float,
        ports: Sequence[Port],
        targets: Targets,
        number: int,
        sources: Sequence[Source],
        start_nm: float,
    ) -> None:
        """The sample's row starts at that z."""
        self.energy_ev, self.ports = energy_ev, ports
        self._sample, self._targets, self._number = sample, targets, number
        self._leads = sample.row[0].part, sample.row[-1].part
        self._kept: dict[Hashable, tuple[Space, Any]] = {}
        self._correctors: dict[Hashable, Corrector] = {}
        self._sources, self._loads = sources, dict[Hashable, SpanLoads]()
        starts = [*accumulate((node.length for node in sample.row), initial=start_nm)]
        self._loaded = {
            span: [Placed(starts[copy.place], copy.flipped) for copy in copies]
            for span, copies in zip(sample.spans, sample.copies)
            if any(
                own.touches(starts[copy.place], span.length) for own in sources for copy in copies
            )
        }
        # What a port does not take of a beam spreads away from the guide, and is dear to follow.
        farther = 1 + targets.level / 2 if targets.is_for_s else np.inf
        self._is_near = np.array(
            [[own.is_near(*ends, farther) for own in sources] for ends in pairwise(starts)], bool
        )
        places = sorted(copy.place for copies in sample.copies for copy in copies if copy.share)
        spread = np.linspace(0, len(places) - 1, _SHEETS + 2)[1:-1].round().astype(int)
        self._sheets = (
            list(dict.fromkeys(places[index] for index in spread)) * targets.is_excited_inside
        )

    @property
    def mixtures(self) -> Array:
        """Each source alone, and each port on an arm, where the errors of several modes may add up;
        [source, mixture]."""
        sides = ([port.shares for port in self.ports if port.side == side] for side in (0, 1))
        on_arms = scipy.linalg.block_diag(
            *filter(None, sides), np.zeros((len(self._sources) + len(self._sheets), 0))
        )
        return np.hstack([np.eye(len(on_arms)), on_arms])

    @property
    def _is_wanted(self) -> Array:
        """Of a beam, S holds only the amplitudes in the ports; [source, source]."""
        counts = len(self.ports), len(self._sources), len(self._sheets)
        is_beam = np.repeat([False, self._targets.is_for_s, False], counts)
        return ~np.outer(is_beam, is_beam)

    def port_fields(self, segment: Segment) -> list[Parts]:
        return [port.rows for port in self.ports if self._leads[port.side].segment is segment]

    def costs(self) -> dict[tuple[Segment, Hashable], float]:
        """Of its pieces of work, about in panels times unknowns."""
        found: dict[tuple[Segment, Hashable], float] = {}
        for span in self._sample.spans:
            cost = len(span.panels) + 3 if span in self._sample.tested else len(span.panels) / 2
            found[span.segment, (self, span)] = cost * span.segment.unknowns
        for run in self._sample.runs:
            key = run.segment, (self, run.segment)
            found[key] = found.get(key, 0) + len(run.links) ** 0.5 * run.segment.unknowns
        return found

    def findings(self, shared: SharedSpaces, aim: float) -> Steps[list[Finding]]:
        """Each rank gets its own. What is far below the `aim` is not looked into."""
        sample, spans = self._sample, self._sample.spans
        incoming, columns, self.s_matrix = yield from self._excite(shared, _DIM * aim**0.5)
        excited = {
            number: self._excited(shared, span, waves)
            for number, (span, waves) in enumerate(zip(spans, incoming))
            if shared.does(self, span)
        }
        asked = [
            (asker, end, key, mixing)
            for asker, tested in columns.items()
            for end, beside in enumerate(tested.beside)
            for key, mixing in beside.items()
            if key[0] in excited
        ]
        for _, _, (number, end), mixing in asked:
            excited[number].expect(end, mixing)
        for number in excited.keys() & columns.keys():
            for end, mixing in enumerate(columns[number].at_joints):
                excited[number].expect(end, np.hstack([mixing, columns[number].inside]))
        ends = yield [
            (
                [shared.workers[self, spans[asker]]],
                (asker, end, key),
                excited[key[0]].end(key[1], mixing),
            )
            for asker, end, key, mixing in asked
        ]
        findings = []
        for number in sorted(excited.keys() & columns.keys()):
            light, sides = excited.pop(number), enumerate(columns[number].beside)
            beside = [{key: ends.pop((number, end, key)) for key in keys} for end, keys in sides]
            if (number, light.panels) not in self._correctors:
                self._correctors[number, light.panels] = Corrector(
                    light.space.full,
                    light.span,
                    light.panels,
                    self.energy_ev,
                    self._targets.reach_nm,
                )
            negligible = _NEGLIGIBLE * aim / len(sample.tested)
            errors, found = inspected(
                light,
                columns[number],
                beside,
                spans,
                self._correctors[number, light.panels],
                Tally(columns[number].amounts, self._targets.unmet, self._is_wanted),
                negligible,
            )
            ports = [port.rows for port in self.ports if self._leads[port.side] is light.span]
            found = found._replace(offered=stacked([found.offered, *ports]))
            findings.append(Finding(number, light.span.segment, errors, found))
        return findings

    def _excited(self, shared: SharedSpaces, span: Span, incoming: Array) -> ExcitedSpan:
        space, solved = shared.spaces[span.segment], self._solved(shared, span)
        if span not in self._loaded:
            return ExcitedSpan(space, span, solved.light(incoming), self.energy_ev)
        (loads, drive), (waves, amounts) = (
            self._driven(shared, span),
            np.split(incoming, [2 * space.order]),
        )
        return ExcitedSpan(
            space, span, solved.light(waves, drive, amounts), self.energy_ev, (loads, amounts)
        )

    def _driven(self, shared: SharedSpaces, span: Span) -> tuple[SpanLoads, Drive]:
        space, solved = shared.spaces[span.segment], self._solved(shared, span)
        if (key := (span, *solved.panels)) not in self._loads:
            self._loads[key] = SpanLoads(
                self._sources, span, solved.panels, self._loaded[span], space.full.grid
            )
        loads = self._loads[key]
        return loads, self._made(
            (span, "drive"), space, lambda _: solved.driven(loads.reduced(space))
        )

    def _excite(self, shared: SharedSpaces, least: float) -> Steps[_Light]:
        """One rank solves for it, so that all agree."""
        sample, solver = self._sample, self._number % shared.sharing.size
        known = yield [([solver], *named) for named in self._own_blocks(shared)]
        runs = {run: number for number, run in enumerate(sample.runs)}

        def block_of(node: Link | Run) -> Block:
            if isinstance(node, Run):
                return known["run", runs[node]]  # type: ignore[no-any-return]
            if isinstance(node.part, Joint):
                return oriented(node, shared.joints[node.part])
            return oriented(node, known[sample.numbers[node.part]])

        def solved() -> _Light:
            leads = [known["lead", side] for side in (0, 1)]
            sheets = {place: known["sheet", place] for place in self._sheets}
            numbers = (sample.numbers[span] for span in self._loaded)
            is_dipole = np.array([isinstance(source, Ball) for source in self._sources], bool)
            loaded = Loaded(is_dipole, {n: known["loads", n] for n in numbers}, self._is_near)
            light = excitation(
                sample, block_of, leads, sheets, least, self._targets.is_swept, loaded
            )
            tested = (sample.numbers[span] for span in sample.tested)
            columns = {number: columns_of(sample, light, number, least) for number in tested}
            return [span.incoming for span in light.spans], columns, light.s_matrix

        mail = yield [(shared.everyone, 0, solved())] if shared.sharing.rank == solver else []
        return mail[0]  # type: ignore[no-any-return]

    def _own_blocks(self, shared: SharedSpaces) -> Iterator[tuple[Hashable, Any]]:
        sample, energy = self._sample, self.energy_ev

        def of_run(run: Run, _: Space) -> Block:
            block = shared.solver(run.segment, energy).block
            return joined(oriented(link, block(link.part)) for link in run.links)  # type: ignore[arg-type]

        for number, span in enumerate(sample.spans):
            if shared.does(self, span):
                yield number, self._solved(shared, span).block
            if shared.does(self, span) and span in self._loaded:
                loads, drive = self._driven(shared, span)
                yield ("loads", number), (drive._replace(joints=[], panels=[]), loads.amounts)
        work: list[tuple[Hashable, Any, Callable[[Space], Any]]] = [
            (("run", number), run.segment, partial(of_run, run))
            for number, run in enumerate(sample.runs)
        ]
        for side, link in enumerate((sample.row[0], sample.row[-1])):
            ports = [port for port in self.ports if port.side == side]
            make = partial(lead_block, plane=link.plane(0), ports=ports, energy_ev=energy)
            work.append((("lead", side), link.part, make))
        for place, link in ((place, sample.row[place]) for place in self._sheets):
            work.append(
                (
                    ("sheet", place),
                    link.part,
                    partial(launched, plane=link.plane(0), energy_ev=energy),
                )
            )
        for name, part, make_block in work:
            if shared.does(self, part):
                yield (
                    name,
                    self._made(name, shared.spaces[getattr(part, "segment", part)], make_block),
                )

    def _solved(self, shared: SharedSpaces, span: Span) -> Any:
        solver = shared.solver(span.segment, self.energy_ev)
        return self._made(span, solver.space, lambda _: solver.solved(span))

    def _made(self, name: Hashable, space: Space, make: Callable[[Space], Any]) -> Any:
        """Anew only if its space has changed."""
        if name not in self._kept or self._kept[name][0] is not space:
            self._kept.pop(name, None)
            self._kept[name] = space, make(space)
        return self._kept[name][1]
