"""What a kind of guide tells the derivatives about its fields."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.expansion import Modes
from wgrse_hpc.scattering.field_solution import CellField, FieldSolution, Source
from wgrse_hpc.units import Array, wavenumber


class Term(NamedTuple):
    """A factor times the square of some part of the field."""

    row: Array  # that part, for a unit of each mode's amplitude or of the slope of that, [mode]
    is_of_slope: int
    factor: complex


class BeamOnFaces(Source, Protocol):
    """Currents on the faces of the claddings."""

    def terms(self, modes: Modes, start: float, inside: float) -> Any: ...

    def current(self, face: int, z: Array, inside: Any = None) -> Array: ...

    def on_face(self, face: int) -> Array:
        """The states' values there, [state]."""


class Stresses(ABC):
    """A stress is what a unit of outward motion adds to the weak form, [point, field, field]. A
    normal is nx + i nz. All are summed over the copies of a layer."""

    def __init__(self, solution: FieldSolution) -> None:
        self.space, self.energy_ev = solution.basis.space, solution.basis.energy_ev
        self.k0, self.mass_varies = wavenumber(self.energy_ev), solution.basis.mass_varies

    @abstractmethod
    def on_edge(self, section: Section, number: int, shapes: Array) -> list[Term]:
        """Of a uniform layer with these modes, [function, mode], as that edge rises."""

    @abstractmethod
    def on_plane(
        self, section: Section, cuts: list[float], u: Array, slope: Array
    ) -> tuple[Array, Array, Array]:
        """Gauss points that respect the `cuts`, their weights, and the stress there, for a field
        and its slope [function, copy, field]."""

    @abstractmethod
    def on_side(
        self, element: Any, values: Array, x: Array, z: Array, normal: Array, eps: Array
    ) -> Array:
        """For its unknowns [unknown, copy, field]."""

    @abstractmethod
    def by_eps(self, element: Any, values: Array, x: Array, z: Array, eps: Array) -> Array:
        """What a unit of ε adds for each unit of area."""

    def in_absorbers(self, stretch: CellField) -> Iterator[tuple[float, int, Any]]:
        """Each panel's middle, its face, and a function that gives the same for all of it."""
        return iter(())
