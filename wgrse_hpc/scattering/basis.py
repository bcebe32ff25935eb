"""What the scattering chain needs from a kind of guide at one frequency."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.modal.continuation import Pairs
from wgrse_hpc.modal.pencil import Eigenpairs, Entries, Pencil
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.scattering.frontal import Elimination
from wgrse_hpc.units import Array, wavenumber

_DEAD = 42.0  # a state damped by exp(-42) = 6e-19 carries nothing


def surviving(p: Array, ports: int, length: float, dead: float = _DEAD) -> int:
    """How many of the states, [state] with the guided ones first, cross this length."""
    return ports + int(np.count_nonzero(p[ports:].imag * length < dead))


class CellSpace(Protocol):
    """The functions of a cell. The first unknowns are the basis's own, on its left end and then
    on its right; the others lie between its elements."""

    count: int  # of unknowns
    elimination: Elimination

    @property
    def elements(self) -> Sequence[Any]:
        """Those that fill the cell, each with its `unknowns` and its `area`."""

    def weak_form(self, index: int, energy_ev: float) -> tuple[Array, int]:
        """The matrix of one leaf of the elimination, and how many of its first rows are inner."""

    def by_parity(self, index: int, complement: Array) -> Array:
        """A leaf's matrix without those rows; on a mirror plane, [parity, unknown, unknown]."""

    def on_ends(self, complement: Array) -> Array:
        """The whole cell's weak form on its two ends, from what the elimination leaves."""


class Basis(ABC):
    """One space of functions across the guide, in which every section is a pencil."""

    energy_ev: float
    reference: Section  # the uniform guide whose resonant states carry the amplitudes
    order: int  # of the matrices
    mass_varies = True  # from section to section, as it does unless the field is scalar and TE
    parities: list[Array] | None = None  # see `Pencils`
    dead = _DEAD  # e-folds of damping, after which a state is dropped

    @property
    def size(self) -> int:
        """N, the number of states; above the order if they are compressed."""
        return self.order

    @property
    def shift(self) -> complex:
        """See `Pencils`. The κ² of a passive section lie above the real axis."""
        densest = self.reference.eps(self.energy_ev).real.max()
        return wavenumber(self.energy_ev) ** 2 * abs(densest) * (0.7 - 0.5j)

    @abstractmethod
    def pencil(self, section: Section | Blend) -> Pencil: ...

    @abstractmethod
    def ports(self, section: Section) -> PortSet: ...

    @abstractmethod
    def port_signs(self, section: Section, modes: Array) -> Array:
        """The factors ±1 that make a lead's involved modes like the exact ones.

        Args:
            modes: each of unit power, [function, mode].
        """

    def fitted_ports(self, section: Section, modes: Array) -> Array | None:
        """The mixtures of these `modes` that are nearest to the exact ones, [mode, exact mode];
        None if this basis cannot tell."""
        return None

    def halves(self, section: Section | Blend) -> list[Array] | None:
        """See `Pencils`."""
        return None

    def among(self, section: Section | Blend, states: Array) -> Array:
        """Likewise."""
        raise NotImplementedError

    def symmetry_classes(self) -> list[tuple["Basis", Array]]:
        """If its discretisation has any: their bases, each with the ports whose S it gives."""
        raise NotImplementedError

    def closed_form(self, section: Section | Blend) -> Pairs | None:
        """See `Pencils`."""
        return None

    def resonant_states(self, solve: Callable[[Section], Eigenpairs]) -> Eigenpairs:
        """Those of the reference guide: by `solve`, unless they have a closed form."""
        return solve(self.reference)

    def shifted_entries(self, section: Section, shift: complex) -> Entries:
        """Of mass⁻¹ stiffness - shift, block by block, so that no rank need hold it all."""
        stiffness, mass = self.pencil(section)
        assert mass is not None
        matrix = np.linalg.solve(mass, stiffness - shift * mass)
        return lambda rows, columns: matrix[np.ix_(rows, columns)]

    def uncoupled(self) -> list[tuple["Basis", list[Array]]]:
        """Smaller bases whose responses add up to this one's, if it has any. Each has its own
        ports, and comes with their shares in each lead's, [own port, port]."""
        return []

    def cell_space(self, cell: Cell, whole: bool) -> CellSpace:
        """Unless the `whole` is needed for a field, it may be only a symmetric part."""
        raise NotImplementedError

    def point_loads(self) -> Array:
        """Of many sources at fixed random places across the guide, [function, source]."""
        raise NotImplementedError
