"""The basis of a strip device at one energy: the reduced spaces of each symmetry class."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend, Chain
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.strip.light.lighting import Lighting
from wgrse_hpc.guides.strip.ports.choice import COINCIDENT
from wgrse_hpc.guides.strip.ports.port_set import StripPorts, within
from wgrse_hpc.guides.strip.reduced.spaces import ClassSolver, ClassSpaces
from wgrse_hpc.guides.strip.section.grid import Parity, dots
from wgrse_hpc.guides.strip.segments.parts import Piece
from wgrse_hpc.guides.strip.segments.segment import Plane
from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.units import Array, wavenumber


class StripBasis(Basis):
    """Its coordinates are those of the `classes`, end to end.

    Args:
        layers: where each uniform section stands in its segment.
    """

    dead = 23.0  # 1e-10; dropping one more state makes no step that an interpolation in energy sees
    lighting: Lighting  # this and its `row`, only if the device has any
    row: tuple[Chain[Any], float]
    # For gradients: both with every period written out; and the energy, the densest medium's
    # wavenumber and the digits that its walls were drawn for.
    whole_row: Callable[[Resolution], tuple[Lighting, tuple[Chain[Any], float]]]
    drawn_for: tuple[float, float, float]

    def __init__(
        self,
        classes: Sequence[ClassSpaces],
        layers: Mapping[Section, Plane],
        leads: tuple[Section, Section],
        energy_ev: float,
        reference: Section,
        ports_of: Callable[[Section, float], StripPorts],
    ) -> None:
        self.classes, self.layers, self._ports_of = classes, layers, ports_of
        self.energy_ev, self.reference = energy_ev, reference
        self.solvers = [ClassSolver(spaces, energy_ev) for spaces in classes]
        stops = np.cumsum([0, *(spaces.order for spaces in classes)]).tolist()
        self.order, self.places = stops[-1], [slice(*ends) for ends in zip(stops, stops[1:])]
        self._leads, self._loads = (
            leads,
            scipy.linalg.block_diag(*(spaces.sources for spaces in classes)),
        )
        if len(classes) > 1:
            self.parities = np.hsplit(np.eye(self.order, dtype=complex), stops[1:-1])

    @property
    def shift(self) -> complex:
        densest = max(np.real(m.eps(self.energy_ev)) for m in ingredients_of(self.reference))
        return wavenumber(self.energy_ev) ** 2 * abs(densest) * (0.7 - 0.5j)

    def pencil(self, section: Section | Blend) -> Pencil:
        assert isinstance(section, Section)  # only the analytic basis has blends
        parts = zip(
            *(spaces.pencil(self.layers[section], self.energy_ev) for spaces in self.classes)
        )
        return Pencil(*(scipy.linalg.block_diag(*blocks).astype(complex) for blocks in parts))

    def ports(self, section: Section) -> StripPorts:
        return self._ports_of(section, self.energy_ev)

    def port_signs(self, section: Section, modes: Array) -> Array:
        return np.where(self._overlaps(section, modes).diagonal().real < 0, -1, 1)

    def fitted_ports(self, section: Section, modes: Array) -> Array:
        """Modes that are well apart only change places and signs."""
        mass = self.pencil(section).mass
        sizes = np.sqrt(np.sum(modes * (mass @ modes), axis=0))
        overlaps = self._overlaps(section, modes / sizes)
        partners, fitted = best_pairs(np.abs(overlaps.T)), np.zeros_like(overlaps)
        for group in clusters(self.ports(section).lead.n_eff, COINCIDENT):
            block = np.ix_(partners[group], group)
            fitted[block] = overlaps[block]
        return fitted / sizes[:, None]

    def uncoupled(self) -> list[tuple[Basis, list[Array]]]:
        found = list[tuple[Basis, list[Array]]]()
        for number, spaces in enumerate(self.classes if len(self.classes) > 1 else ()):
            parity = spaces.parity

            def ports_of(section: Section, energy_ev: float, parity: Parity = parity) -> StripPorts:
                return self._ports_of(section, energy_ev).in_class(parity)

            basis = StripBasis(
                [spaces], self.layers, self._leads, self.energy_ev, self.reference, ports_of
            )
            basis._loads = self._loads[self.places[number]]
            shares = [
                ports.mixing[
                    np.array([within(mode.grid.parity, parity) for mode in ports.lead.modes], bool)
                ]
                for ports in map(self.ports, self._leads)
            ]
            found.append((basis, shares))
        return found

    def cell_space(self, cell: Cell, whole: bool) -> "PieceSpace":
        assert isinstance(cell, Piece)
        return PieceSpace(cell, self)

    def point_loads(self) -> Array:
        """Points would stir up every function there is, so these are shaped like modes."""
        return self._loads

    def _overlaps(self, section: Section, modes: Array) -> Array:
        """∫ e × h with the lead's own modes, as [mode, own mode]."""
        k0, plane, lead = wavenumber(self.energy_ev), self.layers[section], self.ports(section).lead
        found = np.zeros((modes.shape[1], len(lead.modes)), complex)
        for spaces, place in zip(self.classes, self.places):
            space = spaces.spaces[plane.segment]
            grid = plane.grids(spaces.parity).placed
            loads = (dots(space.rough_functions[:2], m.loads_on(grid, k0)) for m in lead.modes)
            found += spaces.in_functions(plane, modes[place]).T @ np.hstack([*loads])
        return found


class PieceSpace:
    """A piece as the cascade sees a cell: one weak form, on the coordinates of its two ends."""

    elements: Sequence[Any] = ()

    def __init__(self, piece: Piece, basis: StripBasis) -> None:
        self.piece, self._solvers, self._places = piece, basis.solvers, basis.places
        self.count = 2 * basis.order
        self.elimination = Elimination([np.arange(self.count)], np.zeros((1, 2)), self.count)

    def weak_form(self, index: int, energy_ev: float) -> tuple[Array, int]:
        matrix = np.zeros((2, self.count // 2, 2, self.count // 2), complex)
        for place, solver in zip(self._places, self._solvers):
            matrix[:, place, :, place] = solver.weak_form(self.piece).reshape(
                2 * (2, place.stop - place.start)
            )
        return matrix.reshape(self.count, self.count), 0

    def by_parity(self, index: int, complement: Array) -> Array:
        return complement

    def on_ends(self, complement: Array) -> Array:
        return complement
