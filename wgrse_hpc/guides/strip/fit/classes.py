"""All fits of one level: each symmetry class on its own, excited at a few energies and lengths."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from itertools import accumulate, chain, product
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2

from wgrse_hpc.device.geometry import Device, leaves
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.cost import Cost, expected_cost
from wgrse_hpc.guides.strip.fit import seeds
from wgrse_hpc.guides.strip.fit.excitation import Port
from wgrse_hpc.guides.strip.fit.ownership import Letter, SharedSpaces, post
from wgrse_hpc.guides.strip.fit.progress import Outcome, Progress
from wgrse_hpc.guides.strip.fit.rounds import fit
from wgrse_hpc.guides.strip.fit.sample import Sample, spans_in
from wgrse_hpc.guides.strip.fit.scene import Scene
from wgrse_hpc.guides.strip.light.lighting import Lighting
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.reduced.interpolation import FEWEST_SPANS, Interpolant
from wgrse_hpc.guides.strip.reduced.patterns import Patterns
from wgrse_hpc.guides.strip.reduced.space import FullSpace, Space
from wgrse_hpc.guides.strip.reduced.spaces import ClassSpaces
from wgrse_hpc.guides.strip.reduced.spans import SpanSolver
from wgrse_hpc.guides.strip.section.grid import Parity
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.partition import Partition
from wgrse_hpc.guides.strip.segments.parts import Joint, Span
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.guides.strip.targets import Targets
from wgrse_hpc.units import Array

_WEAK_DECAY, _LEAKY_DECAY = 0.1, 0.4  # over k0; a mode below the second is soon shed by a taper
# Of the error, that round-off may take in a reported fit, and at its worst in a rough one.
_SINGLE_SHARE, _ROUGH_SHARE = 0.5, 6.0
# So weak a mode parts from the radiation only far along its lead, beyond the stub that is tested.
_WEAK_CAUTION = 1.5
_SEGMENTS_A_RANK = 3  # from which a class's work parts evenly
_MOST_NODES = 6  # of a span in energy; a whole piece needs hardly more
_MOST_GUESSED = 4  # sections of a still mesh, whose modes a fit starts from

Coarser = tuple[Partition, ClassSpaces, Outcome]


class Fits:
    """Args:
    devices: one, or some of a scan that differ only in their lengths; the longest first.
    energies: all that the spaces must serve lie between the least and the greatest of these.
    lighting: of the one device, if it has beams or dipoles, or its radiation is wanted.
    """

    def __init__(
        self,
        partition: Partition,
        devices: Sequence[Device],
        ports_of: Callable[[Section, float], StripPorts],
        targets: Targets,
        energies: Sequence[float],
        lighting: Lighting | None = None,
    ) -> None:
        self._partition, self._ports_of = partition, ports_of
        self._leads = devices[0].left, devices[0].right
        ports = [ports_of(lead, min(energies)) for lead in self._leads]
        # Single precision would not tell a very weakly guided mode from the radiation.
        self._least_decay = min(np.abs(each.decay_rates()).min(initial=1) for each in ports)
        self._port_count = sum(len(each.lead.modes) for each in ports)
        is_weak = self._least_decay < _WEAK_DECAY
        rows = [
            lighting.row(partition, False, True) if lighting else partition.links(device, True)
            for device in devices
        ]
        self._links, self._start = [links for links, _ in rows], rows[0][1]
        self._sources = {e: lighting.fitted(e) if lighting else [] for e in targets.energies}
        self._every_source = [*chain(*self._sources.values())]
        self._uses = spans_in(self._links[0])
        panels = sum(len(span.panels) * uses for span, uses in self._uses.items())
        # Nor would it hold a beam at a facet, whose light grazes the guide all along.
        is_grazed = any(beam.is_axial for beam in lighting.needs.beams) if lighting else False
        share = math.inf if is_weak or is_grazed else targets.round_off_share(panels)
        self._is_single = share < _SINGLE_SHARE and targets.is_for_s
        self.targets = targets._replace(
            is_rough=targets.is_rough and share < _ROUGH_SHARE,
            caution=_WEAK_CAUTION if is_weak else 1.0,
        )
        self._patterns = cache(lambda segment: Patterns(segment, energies, targets.accuracy))
        self._similar = cache(self._interpolant)

    @cached_property
    def samples(self) -> list[Sample]:
        nodes, loaded = self._links[0].items, []
        for node, z in zip(nodes, accumulate((node.length for node in nodes), initial=self._start)):
            if any(own.touches(z, node.length) for own in self._every_source):
                loaded += [node.part] * isinstance(node.part, Span)
        return [Sample(links, self._profiles, self.targets.level, loaded) for links in self._links]

    def cost(self, classes: int) -> Cost:
        """Of each."""
        sources = max(map(len, self._sources.values()))
        ports, is_weak = (self._port_count + sources) / classes, self._least_decay < _LEAKY_DECAY
        k = self._partition.k
        return expected_cost(self.samples[0], self._uses, self.targets, k, ports, is_weak)

    def solver(self, space: Space, energy_ev: float) -> SpanSolver:
        segment = space.full.segment
        # A sheet lies in a lead, whose mesh stands still.
        is_loaded = any(own.is_in_a_volume or not segment.tracks.end for own in self._every_source)
        similar = self._similar(segment)
        return SpanSolver(space, energy_ev, similar, self.targets.accuracy, is_loaded)

    def fitted(
        self,
        parities: Sequence[Parity],
        coarser: Callable[[Parity], Coarser | None],
        sharing: Sharing,
    ) -> tuple[list[ClassSpaces], list[Outcome]]:
        """Collective. For each class."""
        fulls = [self._full_spaces(parity) for parity in parities]
        spans = list(self._profiles)
        numbers, letters = {span: number for number, span in enumerate(spans)}, list[Letter]()
        # Classes need unlike numbers of rounds, so few ranks do better to share each one's spans.
        has_spans_for_all = len(self._partition.segments) >= _SEGMENTS_A_RANK * sharing.size
        in_turn = [(number, sharing) for number in range(len(parities))]
        for number, group in in_turn if has_spans_for_all else sharing.in_groups(len(parities)):
            parity, targets = parities[number], self.targets
            shared = SharedSpaces(fulls[number], self._joints, self.solver, targets.is_rough, group)
            title = f"level {targets.level + 1}, class {number + 1}/{len(parities)}"
            outcome = self._run(shared, parity, coarser(parity), Progress(shared, targets, title))
            found: dict[Any, Any] = {
                "outcome": outcome,
                "joints": [*map(shared.joints.get, self._joints)],
            }
            found = {} if group.rank else found
            for space in (shared.spaces[segment] for segment in shared.owned):
                exact = Space(space.full, space.rows) if space.is_rough else space
                found[shared.numbers[space.full.segment]] = space.rows, exact.integrals
            if not (targets.is_swept or shared.is_rough):  # the answer needs just these
                for (_, energy), solver in shared.solvers.items():
                    found |= {
                        (numbers[span], energy): block for span, block in solver.known.items()
                    }
            letters += [
                (range(sharing.size), (number, key), contents) for key, contents in found.items()
            ]
        known, classes = post(sharing, letters), []
        for number, full in enumerate(fulls):
            spaces = {
                segment: Space(full[segment], known[number, n][0]) for n, segment in enumerate(full)
            }
            for index, space in enumerate(spaces.values()):
                space.integrals = known[number, index][1]
            joints = dict(zip(self._joints, known[number, "joints"]))
            classes.append(ClassSpaces(spaces, joints, self.solver))
        for (number, key), block in known.items():
            if isinstance(key, tuple):
                span, energy = spans[key[0]], key[1]
                classes[number].solved.setdefault((span.segment, energy), {})[span] = block
        return classes, [known[number, "outcome"] for number in range(len(parities))]

    def interpolate(self, classes: Sequence[ClassSpaces], low: float, high: float) -> None:
        """Lets short spans, as a grating has, follow from a few of these energies."""
        uses, level = self._uses, self.targets.level
        allowed = self.targets.accuracy / (10 * uses.total())
        for segment in (segment for segment in self._partition.segments if segment.tracks.end):
            longest = max(span.length for span in uses if span.segment is segment)
            # Chebyshev's coefficients of its phase factor, with a group index of up to 1.5 n.
            swing = 1.5 * self._partition.k * longest * (high - low) / (4 * high)
            enough = (n for n in range(3, _MOST_NODES) if swing**n / math.factorial(n) < allowed)
            if count := next(enough, 0):
                # Each level has other nodes, so that two do not share an error.
                places = (chebpts2 if level % 2 else chebpts1)(count)
                energies = ((high + low) / 2 + (high - low) / 2 * places).tolist()
                for spaces in classes:
                    spaces.nodes[segment] = [
                        self.solver(spaces.spaces[segment], e) for e in energies
                    ]

    def _run(
        self, shared: SharedSpaces, parity: Parity, coarser: Coarser | None, progress: Progress
    ) -> Outcome:
        full = shared.full
        ports = {energy: self._ports(full, parity, energy) for energy in self.targets.energies}
        pairs = product(self.samples, self.targets.energies)
        mirrors = [axis.plane for axis in self._partition.frame]
        sources = {
            e: [s for s in own if parity in s.parities(mirrors)] for e, own in self._sources.items()
        }
        scenes = [
            Scene(sample, energy, ports[energy], self.targets, number, sources[energy], self._start)
            for number, (sample, energy) in enumerate(pairs)
        ]

        def start(segment: Segment) -> Parts:
            leads = [self._partition.layers[lead].segment for lead in self._leads]
            port_rows = [
                port.rows for each in ports.values() for port in each if leads[port.side] is segment
            ]
            if coarser and (before := self._partition.forerunners(segment, coarser[0])):
                spaces = [(coarser[1].spaces[old.segment], old, new) for old, new in before]
                return seeds.carried_over(full[segment], spaces, port_rows)
            guesses = seeds.guessed(full[segment], _some_planes(segment), scenes[0].energy_ev)
            return seeds.first_rows(port_rows + guesses)

        return fit(shared, scenes, start, coarser[2] if coarser else None, self.targets, progress)

    def _full_spaces(self, parity: Parity) -> dict[Segment, FullSpace]:
        k = math.sqrt(self._partition.k * self._partition.lightest_k)
        # The modes of a still mesh's layers must stay orthogonal.
        return {
            segment: FullSpace(
                segment, self._patterns, parity, k, self._is_single and segment.tracks.end > 0
            )
            for segment in self._partition.segments
        }

    def _ports(
        self, full: Mapping[Segment, FullSpace], parity: Parity, energy_ev: float
    ) -> list[Port]:
        found = list[Port]()
        for side, lead in enumerate(self._leads):
            if side and lead == self._leads[0]:
                return [*found, *(port._replace(side=1) for port in found)]
            plane, whole = self._partition.layers[lead], self._ports_of(lead, energy_ev)
            ports, every = whole.in_class(parity), whole.lead.modes
            rows = np.abs(whole.mixing[[within(mode.grid.parity, parity) for mode in every]])
            shares = rows / (np.linalg.norm(rows, axis=0) + 1e-300)
            for mode, decay, own in zip(ports.lead.modes, ports.decay_rates(), shares):
                port = seeds.port_of(full[plane.segment], plane, side, mode, decay, energy_ev)
                found.append(port._replace(shares=own))
        return found

    @cached_property
    def _joints(self) -> list[Joint]:
        every: list[Any] = [link for links in self._links for link in leaves(links)]
        parts = (link.part for link in every)
        return list(dict.fromkeys(part for part in parts if isinstance(part, Joint)))

    @cached_property
    def _profiles(self) -> dict[Span, Array | None]:
        spans = (span for links in self._links for span in spans_in(links))
        return {span: span.profile(self._partition.k, self.targets.energies[0]) for span in spans}

    @cached_property
    def _of_segment(self) -> dict[Segment, dict[Span, Array]]:
        found = defaultdict[Segment, dict[Span, Array]](dict)
        for span, profile in self._profiles.items():
            if profile is not None:
                found[span.segment][span] = profile
        return found

    def _interpolant(self, segment: Segment) -> Interpolant | None:
        """The errors of one segment's spans may add up in step, but hardly those of several."""
        profiles, uses = self._of_segment[segment], self._uses
        count = math.sqrt(max(sum(uses[span] for span in profiles), len(profiles)) * uses.total())
        return Interpolant(profiles, count) if len(profiles) >= FEWEST_SPANS else None


def _some_planes(segment: Segment) -> list[Plane]:
    intervals = segment.tracks.intervals
    if not segment.tracks.end:
        return [Plane(segment, number, 0.0) for number in range(len(intervals))][:_MOST_GUESSED]
    middle = segment.plane_at(0.53 * segment.tracks.start + 0.47 * segment.tracks.end)
    others = (n for n in (middle.interval + 1, middle.interval - 1) if 0 <= n < len(intervals))
    return [middle, *[Plane(segment, number, intervals[number].middle) for number in others][:1]]
