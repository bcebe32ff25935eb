"""Permittivity as a function of photon energy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wgrse_hpc.materials import curves
from wgrse_hpc.units import HC_EV_NM, Array

Energies = float | Array


class Material:
    """Materials are immutable and compare by value, so that equal sections are solved once."""

    def eps(self, energy_ev: Energies) -> Any:
        """The complex permittivity, with Im ε > 0 for loss.

        Args:
            energy_ev: one photon energy, or an array.

        Returns:
            ε in the shape of the argument; but a constant material returns a scalar for any.
        """
        raise NotImplementedError

    def axial_eps(self, energy_ev: Energies) -> Any:
        """That which E_z feels, in a planar or a round guide."""
        return self.eps(energy_ev)

    def tensor(self, energy_ev: float) -> Array:
        """ε as a 3 × 3 matrix, in x, y and z."""
        return complex(self.eps(energy_ev)) * np.eye(3)

    @property
    def parts(self) -> tuple["Material", ...]:
        """Isotropic materials, between whose ε all principal values of its own lie."""
        return (self,)

    @property
    def coupled_axes(self) -> frozenset[int]:
        """Those of x, y and z, by number, that are no principal direction."""
        return frozenset()

    def turned(self, angle: float) -> "Material":
        """As a guide sees it that has turned about x by this angle, towards +y."""
        return self

    @cached_property
    def has_a_heading(self) -> bool:
        """Whether that makes a difference."""
        return self.turned(1.0) != self

    @property
    def range_ev(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def kinks_ev(self) -> Array:
        """Energies at which the permittivity is not smooth."""
        return np.empty(0)

    @property
    def rows_ev(self) -> Array:
        """Those of its tables."""
        return self.kinks_ev

    @property
    def poles_ev(self) -> Array:
        """Real energies at which the permittivity is infinite."""
        return np.empty(0)

    def fault(self, energy_ev: Array) -> str | None:
        """Why it means nothing at some of these energies, though they are within its range."""
        return None


@dataclass(frozen=True)
class Constant(Material):
    value: complex

    def eps(self, energy_ev: Energies) -> Any:
        return self.value

    def __str__(self) -> str:
        return f"eps = {self.value if self.value.imag else self.value.real:.6g}"


@dataclass(frozen=True)
class Mixture(Material):
    """ε = ε_start + fraction (ε_end - ε_start), part of the way from one material to another."""

    start: Material
    end: Material
    fraction: float

    def eps(self, energy_ev: Energies) -> Any:
        start = self.start.eps(energy_ev)
        return start + self.fraction * (self.end.eps(energy_ev) - start)

    def axial_eps(self, energy_ev: Energies) -> Any:
        start = self.start.axial_eps(energy_ev)
        return start + self.fraction * (self.end.axial_eps(energy_ev) - start)

    def tensor(self, energy_ev: float) -> Array:
        start = self.start.tensor(energy_ev)
        return start + self.fraction * (self.end.tensor(energy_ev) - start)

    @property
    def parts(self) -> tuple[Material, ...]:
        return tuple(Mixture(a, b, self.fraction) for a in self.start.parts for b in self.end.parts)

    @property
    def coupled_axes(self) -> frozenset[int]:
        return self.start.coupled_axes | self.end.coupled_axes

    def turned(self, angle: float) -> "Mixture":
        return Mixture(self.start.turned(angle), self.end.turned(angle), self.fraction)

    def __str__(self) -> str:
        return f"{self.start} to {self.end}"


@dataclass(frozen=True)
class Altered(Material):
    """One whose data are another's."""

    original: Material

    def fault(self, energy_ev: Array) -> str | None:
        return self.original.fault(energy_ev)

    @property
    def range_ev(self) -> tuple[float, float]:
        return self.original.range_ev

    @property
    def kinks_ev(self) -> Array:
        return self.original.kinks_ev

    @property
    def rows_ev(self) -> Array:
        return self.original.rows_ev

    @property
    def poles_ev(self) -> Array:
        return self.original.poles_ev


@dataclass(frozen=True)
class Lossless(Altered):
    """A material with its extinction coefficient k set to zero."""

    def eps(self, energy_ev: Energies) -> Any:
        return np.sqrt(self.original.eps(energy_ev) + 0j).real ** 2 + 0j

    def __str__(self) -> str:
        return f"{self.original} (lossless)"


@dataclass(frozen=True)
class Offset(Altered):
    """A material with something added to its complex index, as heat or carriers do."""

    delta_n: complex

    def eps(self, energy_ev: Energies) -> Any:
        return (np.sqrt(self.original.eps(energy_ev) + 0j) + self.delta_n) ** 2

    def __str__(self) -> str:
        return f"{self.original} + {self.delta_n if self.delta_n.imag else self.delta_n.real:.6g}"


def unaltered(material: Material) -> Material:
    return unaltered(material.original) if isinstance(material, Altered) else material


@dataclass(frozen=True)
class Table(Material):
    """Rows of (wavelength in nm, value) for n and for k."""

    name: str
    n: tuple[tuple[float, float], ...]
    k: tuple[tuple[float, float], ...]
    join: curves.Join

    def __hash__(self) -> int:
        return hash((self.name, len(self.n)))

    @cached_property
    def _columns(self) -> list[curves.Curve]:
        return [self.join(rows) for rows in (self.n, self.k) if rows]

    def eps(self, energy_ev: Energies) -> Any:
        n, *k = (column.at(HC_EV_NM / energy_ev) for column in self._columns)
        return (n + 1j * sum(k)) ** 2

    @property
    def range_ev(self) -> tuple[float, float]:
        return (
            HC_EV_NM / min(column.rows_nm[-1] for column in self._columns),
            HC_EV_NM / max(column.rows_nm[0] for column in self._columns),
        )

    @property
    def kinks_ev(self) -> Array:
        return HC_EV_NM / np.concatenate([column.kinks_nm for column in self._columns])

    def __str__(self) -> str:
        return self.name


def is_metal(eps: Any) -> Any:
    """Poor conductors, such as titanium, count too."""
    return eps.real <= 0.25 * abs(eps)
