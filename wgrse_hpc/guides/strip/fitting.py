"""Fits a small space to a device: it stands where the planar guide's discretised cut does.

Each round solves the device in the space that there is. It keeps what the light used of that, and
gains the full space's response to the light on each layer's faces. The rounds end once S has
settled.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc import activity, memory
from wgrse_hpc.device.geometry import Device, Node
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.aim import Aim
from wgrse_hpc.guides.strip.basis import StripBasis, reference_of
from wgrse_hpc.guides.strip.compression import Response, Snapshots
from wgrse_hpc.guides.strip.contour import Contour, true_mode
from wgrse_hpc.guides.strip.full_spaces import FullSpaces, Owner, Rows
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.guesses import MOST_STARTS, guesses, mode_near
from wgrse_hpc.guides.strip.lit_layers import LitLayers
from wgrse_hpc.guides.strip.ports.port_set import StripPorts
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.sample import Sample
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.scattering import probes, tree
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, LayerField
from wgrse_hpc.units import Array

_FIRST_DIGITS, _DIGITS_PER_ROUND = 2.0, 1.7
_MOST_ROUNDS = 7  # at the full digits
_ROUNDS_FOR_POLES = 2  # near a sharp resonance, the response to sources would never settle
_WARM_SLACK = 2.5  # a first change is then the coarser level's error, which the estimate counts
_MOST_GROWTH, _FEW = 2.0, 10  # of a coarser level's space in one round: a factor, and some more
_THINNING = 0.5  # of the threshold; light in a space shows better than a snapshot what it needs
# A weak pattern on a face is mostly in the space already, so its response adds little.
_LOAD_SLACK, _WEAK_LOAD = 50.0, 0.2  # of the threshold; and at most, of unit power
_SINGLE_PRECISION = 5e-6  # the accuracy down to which it is enough for the rounds
_PATTERNS = 2  # of sources; the many faces that each one lights show the rest
FIRST_THRESHOLD = 1e-2  # of the guesses


class Light(NamedTuple):
    """What one round has found."""

    s_matrix: Array
    used: dict[Owner, Snapshots]  # of the spaces
    lacking: Callable[[Owner], Iterator[Response]]  # responses that may be beyond each


class Fitting:
    """Of one symmetry class at one energy, for a device whose layers are `body`."""

    gain = 25.0  # a round leaves about so many times less error than the change that it made

    def __init__(
        self,
        device: Device,
        body: Node,
        full: FullSpaces,
        ports_of: Callable[[Section, float], StripPorts],
        energy_ev: float,
        aim: Aim,
        sharing: Sharing,
    ) -> None:
        self._device, self._body, self._full, self._all_ports = device, body, full, ports_of
        self._energy, self._aim, self._sharing = energy_ev, aim, sharing
        self._sample = Sample(body)

    def rows(self, start: Rows | None, name: str) -> tuple[Rows, float]:
        """What the light needs; and by how much S still changed, if the rounds ran out.

        Args:
            start: a coarser level's space. Without one, the first rounds aim lower.
            name: for the progress bar.
        """
        aim, full = self._aim, self._full
        early = (
            0
            if start
            else max(math.ceil((aim.fitted_digits - _FIRST_DIGITS) / _DIGITS_PER_ROUND), 1)
        )
        aims = np.linspace(_FIRST_DIGITS, aim.fitted_digits, early, endpoint=False).tolist()
        aims += [aim.fitted_digits] * ((_ROUNDS_FOR_POLES if aim.inside else _MOST_ROUNDS) + 1)
        enough = self.gain * aim.accuracy * (_WARM_SLACK if start else 1)
        precision = np.csingle if aim.accuracy > _SINGLE_PRECISION else complex
        rows, before = start or self._first_rows(), np.full(1, np.inf)
        for number, digits in enumerate(aims, 1):
            spaces = full.reduced(full.rows(self._sharing.broadcast(full.flat(rows))), precision)
            activity.report(f"{name}, round {number}, order {spaces.order}")
            s_matrix, used, lacking = self._round(spaces, digits)
            change = self._sharing.from_root(float(np.abs(s_matrix - before).max(initial=0)))
            settled = number > early + 1 and change < enough
            if settled or number == len(aims):
                break
            before, rows = s_matrix, {}
            for owner in list(used):
                used[owner].gather(list(lacking(owner)), self._sharing)
                gained = used.pop(owner).rows()
                rows[owner] = _capped(gained, spaces.of(owner)) if start else gained
            del spaces, lacking  # before the next, larger ones are made
        unsettled = 0.0 if settled or aim.inside else change
        return {owner: own.rows(0.5) for owner, own in used.items()}, unsettled

    def _first_rows(self) -> Rows:
        """The ports; and if they may not be all that matters, whatever each section guides best."""
        grid, energy, k0 = self._full.grid, self._energy, self._full.k0
        first = Snapshots(self._full.harmonics[None], FIRST_THRESHOLD)
        for fields in self._port_fields:
            first.add(fields, k0)
        if self._aim.inside or self._device.cells:
            for section in self._device.sections[:MOST_STARTS]:
                first.add(guesses(grid, section, energy), k0)
        return {None: first.rows()}

    @cached_property
    def _port_fields(self) -> list[Fields]:
        """On the device's grid. The space always keeps them, weighted by β over their decay rate γ.

        An error δ of a field moves its β² by about (βδ)². That must be far less than γ², or a mode
        near its cut-off is lost among the states of the radiation.
        """
        grid, energy, k0, found = self._full.grid, self._energy, self._full.k0, []
        for section in dict.fromkeys((self._device.left, self._device.right)):
            ports = self._ports(section, energy)
            for mode, decay in zip(ports.lead.modes, ports.decay_rates()):
                fields = mode_near(grid, section, energy, mode.square, mode.currents(grid, k0))
                found.append(fields.times(abs(mode.n_eff / decay)))
        return found

    def _ports(self, section: Section, energy_ev: float) -> StripPorts:
        """The lead's own modes of this class."""
        return self._all_ports(section, energy_ev).in_class(self._full.grid.parity)

    def _round(self, spaces: ClassSpaces, digits: float) -> Light:
        return self._in_layers(*self._solved(self._basis(spaces)), digits)

    def _basis(self, spaces: ClassSpaces) -> StripBasis:
        reference = reference_of(self._device, np.array(self._aim.energies))
        return StripBasis(
            [spaces], self._energy, reference, self._ports, self._aim.accuracy, rough=True
        )

    def _solved(self, basis: StripBasis) -> tuple[FieldSolution, list[LayerField | CellField]]:
        """With a sample of its parts, lit by each port and each pattern of sources."""
        expansion, items = Expansion(basis, "lapack"), tree.with_leads(self._device, self._body)
        solution = (
            probes.ProbedSolution(expansion, probes.with_sheets(items, basis.reference), drops=True)
            if self._aim.inside
            else FieldSolution(expansion, items, room=memory.FITTING_PARTS, drops=True)
        )
        channels = np.arange(solution.channels)
        unused = [*channels[_PATTERNS:], *(solution.left_ports + channels)]
        inputs = np.delete(np.eye(len(solution.s_matrix)), unused, axis=1)
        parts = solution.parts(inputs, None, self._sample.touches) if inputs.size else ()
        return solution, list(parts)

    def _in_layers(
        self, solution: FieldSolution, parts: list[LayerField | CellField], digits: float
    ) -> Light:
        aim, (space,), energy = self._aim, solution.basis.spaces, self._energy
        used, weight = self._full.snapshots(10 ** (-digits / 2)), aim.layer_weight
        threshold, grid = 10 ** (-digits / 2) / weight, space.grid
        layers = [part for part in parts if isinstance(part, LayerField)]
        lit = LitLayers(
            space,
            solution.expansion,
            layers,
            self._sample,
            aim,
            0.5 * _THINNING * threshold,
        )
        filled = space.filled_by(lit.along_layers(), 0.5 * _THINNING * threshold)
        used[None].start_from(*(weight / _THINNING * rows for rows in filled))
        for fields in self._port_fields:
            used[None].add(fields, self._full.k0)

        def lacking(_: Owner) -> Iterator[Response]:
            found = list[Response]()
            for section, faces in lit.on_faces(min(_LOAD_SLACK * threshold, _WEAK_LOAD)):
                contour = Contour(grid, section, energy, -2 * math.log10(threshold), aim.reach_nm)
                found += contour.of_layers(space, faces, aim.radiating_weight)
            for section, square, *mode in lit.guided(threshold):
                found.append(partial(true_mode, grid, section, energy, square, space.fields(*mode)))
            return (partial(_times, weight, response) for response in found)

        return Light(solution.s_matrix, used, lacking)


def _capped(rows: list[Array], before: ReducedSpace) -> list[Array]:
    """Each of many distinct layers brings snapshots, which together would make the next solve far
    dearer than they are worth."""
    counts = (round(_MOST_GROWTH * len(own)) + _FEW for own in before.directions)
    return [own[:count] for own, count in zip(rows, counts)]


def _times(factor: float, response: Response) -> tuple[Fields, float]:
    fields, steepness = response()
    return fields if factor == 1 else fields.times(factor), steepness
