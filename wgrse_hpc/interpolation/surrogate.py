"""A long device over one interval: its segments interpolated, and joined anew at each point."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Repeat
from wgrse_hpc.interpolation import chebyshev, reduction, repeats, stretches
from wgrse_hpc.interpolation.reduced_segments import FEWEST_TRIED, ReducedSegments
from wgrse_hpc.interpolation.segmented_device import (
    NOISE,
    SegmentedDevice,
    block_from,
    is_symmetric,
)
from wgrse_hpc.model import cost, leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.scattering.blocks import Block, full_matrix
from wgrse_hpc.scattering.star_kernel import LANES
from wgrse_hpc.scattering.tree import Part, Segment, count_uses
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_MOST_NODES = 48  # a segment that needs more is not smooth, and is solved directly
_BATCH_ENTRIES = 2**16  # in one batched matrix, so that a star product stays in the cache
_BATCH_BYTES = 15e6  # of the matrices that one batch holds at once
# Cells that need so many are long, and light that crosses them sideways goes farther than their
# length. Two spare nodes cost far less than solving all anew.
_MANY_NODES = 14
_USUAL_STRETCH = 30  # segments


class Surrogate:
    """For S at about so many `samples`."""

    def __init__(self, device: SegmentedDevice, samples: float) -> None:
        self.device, self._model = device, device.model
        model = device.model
        index = model.case.device.largest_index(model.high)
        self._phase_range_per_nm = wavenumber(model.high - model.low) * index
        phase_range = self._phase_range_per_nm * device.longest
        self._phase_share = model.kind.economy.phase_share if model.case.device.cells else 1.0
        self.nodes = _node_count(phase_range, self._phase_share, _cutoff_rate(model), device.target)
        if model.case.device.cells and self.nodes >= _MANY_NODES:
            self.nodes += 2
        self._samples = samples
        self._panels: stretches.Panels = {}
        self.rank = 0
        self._root: Part = device.root
        self._whole: dict[Part, repeats.Source] = {}  # stretches and repeats
        # Each level has more, so that two levels do not share an error.
        self._stretch_nodes = LANES * (math.ceil(self.nodes / 2) + model.resolution.level)
        rows = stretches.long_rows(device.root) if samples > 3 * self._stretch_nodes else []
        self._in_rows = sum(len(row.items) for row in rows)

    @property
    def fits(self) -> bool:
        return FEWEST_TRIED * self.device.sample_bytes <= memory.SEGMENT_SAMPLES

    @property
    def peak_bytes(self) -> float:
        """Nominal: the samples, and either the search for the reduced space or the joins."""
        matrix, reduced = 16 * self._model.order**2, ReducedSegments(self.device, self.nodes)
        stretched = self._in_rows / _USUAL_STRETCH * self._stretch_nodes * matrix / 2
        repeated = len(_repeats_in(self.device.root)) * self._samples * matrix / 10
        joining = min(stretched, memory.STRETCH_PANELS) + min(repeated, memory.REPEAT_PANELS)
        return 1.8 * reduced.sample_bytes + max(reduced.search_bytes, joining + _BATCH_BYTES)

    def seconds(self, samples: float) -> float:
        """Nominal: the nodes, the search for the reduced space, and the joins."""
        order, stars, in_rows = self._model.order, self.device.stars, self._in_rows
        joins = samples * (stars - in_rows + in_rows / _USUAL_STRETCH)
        joining = 0.15 * (joins + in_rows * self._stretch_nodes) * cost.star_seconds(order / 2)
        return ReducedSegments(self.device, self.nodes).seconds + joining

    @phase("interpolate")
    def fit(self, team: Team) -> bool:
        """Whether the segments proved smooth enough."""
        device = self.device
        if not device.resolve_series(team, memory.SEGMENT_SAMPLES / FEWEST_TRIED):
            return False
        while self.nodes <= _MOST_NODES:
            energies = chebyshev.nodes(self._model.low, self._model.high, self.nodes)
            blocks, self.rank = ReducedSegments(device, self.nodes).at(energies, team)
            self._panels = {
                segment: [
                    chebyshev.Panel.through(energies, m) for m in block[: 3 - is_symmetric(segment)]
                ]
                for segment, block in zip(device.solved, blocks)
            }
            tail = max(panel.tail for panels in self._panels.values() for panel in panels)
            if team.from_root(
                tail <= max(30 * device.target, NOISE) or self._is_smooth_in_s(energies)
            ):
                if self._in_rows:
                    self._fit_stretches(team)
                self._fit_repeats(team)
                return True
            self.nodes = math.ceil(1.6 * self.nodes)
        return False

    def _is_smooth_in_s(self, nodes: Array) -> bool:
        """Whether the segments' last coefficients hardly change S between the nodes."""
        if self._phase_share == 1:
            return False
        shorn = {
            segment: [own._replace(coefficients=own.coefficients[:-1]) for own in panels]
            for segment, panels in self._panels.items()
        }
        between = (nodes[1:] + nodes[:-1]) / 2
        whole, rough = (
            full_matrix(reduction.joined(self._root, _segments_at(self.device, own, between)))
            for own in (self._panels, shorn)
        )
        return bool(np.abs(whole - rough).max() < 2 * self.device.aim)  # the next is far smaller

    def s_matrices(self, energies: Array, team: Team) -> Array:
        """As [energy, out, in]."""

        def joined(some: Array) -> Array:
            return full_matrix(reduction.joined(self._root, self._block_of(some), self._whole))

        return self._spread(joined, energies, team)

    @phase("interpolate")
    def _spread(self, work: Callable[[Array], Array], energies: Array, team: Team) -> Array:
        """In batches, which the ranks share."""
        entries = _BATCH_ENTRIES // (2 if self.device.series else 1)
        size = LANES * max(entries // self.rank**2 // LANES, 1)
        batches = [energies[start : start + size] for start in range(0, len(energies), size)]
        return np.concatenate(
            [result[0] for result in team.map(lambda some: [work(some)], batches)]
        )

    def _block_of(self, energies: Array) -> Callable[[Part], Block]:
        """Of any segment, stretch or interpolated repeat, at these energies."""
        of_segment = _segments_at(self.device, self._panels, energies)
        return lambda part: self._whole[part](energies) if part in self._whole else of_segment(part)

    def _fit_stretches(self, team: Team) -> None:
        energies = chebyshev.nodes(self._model.low, self._model.high, self._stretch_nodes)
        self._root, found = stretches.stretched(
            self._root, self._block_of(energies), energies, self.device.target, team
        )
        self._whole |= {part: partial(_block_at, panels) for part, panels in found.items()}

    def _fit_repeats(self, team: Team) -> None:
        model, device, panels = self._model, self.device, self._panels
        found, spread = _repeats_in(self._root), partial(self._spread, team=team)

        # Without self, which would then be freed only by the garbage collector.
        def source(body: Part, energies: Array) -> Block:
            return _segments_at(device, panels, energies)(body)

        for part in found:
            symmetric = is_symmetric(part.body)
            panel_bytes = 16 * (3 - symmetric) * chebyshev.PANEL_NODES * self.rank**2
            period = repeats.Period(
                partial(source, part.body),
                symmetric,
                self._phase_range_per_nm * part.body.length,
                device.target,
                (model.low, model.high),
                model.resolution.level,
                memory.REPEAT_PANELS / len(found) / panel_bytes,
            )
            self._whole[part] = period.repeated(part.times, self._samples, spread)


def _block_at(panels: list[chebyshev.Panel], energies: Array) -> Block:
    return block_from(chebyshev.all_at(panels, energies))


def _segments_at(
    device: SegmentedDevice, panels: stretches.Panels, energies: Array
) -> Callable[[Part], Block]:
    """Each is evaluated only if it is asked for."""

    @cache
    def solved(segment: Part) -> Block:
        return _block_at(panels[segment], energies)

    @cache
    def in_series() -> Callable[[Part], Block]:
        return device.block_of([solved(segment) for segment in panels])

    return lambda segment: solved(segment) if segment in panels else in_series()(segment)


def _repeats_in(root: Part) -> list[Repeat]:
    """Those whose period is one segment."""
    parts = count_uses([root])
    return [part for part in parts if isinstance(part, Repeat) and isinstance(part.body, Segment)]


def _cutoff_rate(model: Model) -> float:
    """The factor by which each Chebyshev coefficient falls, for the nearest cut-off: there a port's
    decay into the cladding vanishes, about linearly in the energy."""
    decays = [
        [np.abs(lead.decay_rates()) for lead in leads.leads(model.case, energy)]
        for energy in (model.low, model.high)
    ]
    low, high = (np.sqrt(np.concatenate(each)) for each in decays)
    return float(np.max(np.abs(high - low) / (high + low), initial=1e-3))


def _node_count(phase_range: float, share: float, rate: float, target: float) -> int:
    """Where the Chebyshev coefficients fall below the target: those of the segment's phase
    factors, and those that fall at a fixed `rate`."""
    phase = share * (phase_range / 2 + 0.4)
    for count in range(8 if share == 1 else 5, _MOST_NODES):
        if count * math.log(phase) - math.lgamma(count + 1) < math.log(10 * target):
            break
    return max(count + 1, min(math.ceil(math.log(target) / math.log(rate)) + 2, _MOST_NODES))
