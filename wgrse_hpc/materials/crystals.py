"""Anisotropic materials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.units import Array

_ON_AN_AXIS = 1e-12  # a direction's component that is smaller is round-off, as in cos(90°)


@dataclass(frozen=True)
class Crystal(Material):
    """ε = Σ ε_i P_i, over its principal materials and the projectors on their directions.

    Its scalar `eps` is the mean over all directions, which serves for pictures and first guesses.
    """

    principal: tuple[Material, ...]
    projectors: tuple[tuple[float, ...], ...]  # each 3 × 3, row after row, in x, y and z

    def eps(self, energy_ev: Energies) -> Any:
        shares = np.array(self.projectors)[:, ::4].mean(axis=1)
        return sum(share * part.eps(energy_ev) for share, part in zip(shares, self.principal))

    def tensor(self, energy_ev: float) -> Array:
        values = np.array([part.eps(energy_ev) for part in self.principal], complex)
        return (values @ self.projectors).reshape(3, 3)

    @property
    def parts(self) -> tuple[Material, ...]:
        return self.principal

    @property
    def coupled_axes(self) -> frozenset[int]:
        crossed = np.any(self.projectors, axis=0).reshape(3, 3) & ~np.eye(3, dtype=bool)
        return frozenset(np.flatnonzero(crossed.any(axis=0)).tolist())

    @lru_cache(maxsize=256)  # noqa: B019
    def turned(self, angle: float) -> "Crystal":  # type: ignore[override]
        seen = turned_tensors(np.reshape(self.projectors, (-1, 3, 3)), angle).reshape(-1, 9)
        if np.abs(seen - self.projectors).max() < _ON_AN_AXIS:
            return self
        return replace(self, projectors=tuple(map(tuple, (seen.round(11) + 0.0).tolist())))

    def __str__(self) -> str:
        return f"crystal of {' and '.join(map(str, self.principal))}"


@dataclass(frozen=True)
class AxialCrystal(Material):
    """A crystal as a planar guide in TM, or a round one, sees it. Its `eps` is the `transverse`."""

    transverse: Material
    axial: Material

    def eps(self, energy_ev: Energies) -> Any:
        return self.transverse.eps(energy_ev)

    def axial_eps(self, energy_ev: Energies) -> Any:
        return self.axial.eps(energy_ev)

    @property
    def parts(self) -> tuple[Material, ...]:
        return self.transverse, self.axial

    def __str__(self) -> str:
        return f"crystal of {self.transverse}, and {self.axial} along z"


def turned_tensors(tensors: Array, angles: Any) -> Array:
    """[..., 3, 3], as a guide sees them that has turned about x by these angles, towards +y."""
    cos, sin, one = np.cos(angles), np.sin(angles), np.ones_like(angles)
    rows = [[one, 0 * one, 0 * one], [0 * one, cos, -sin], [0 * one, sin, cos]]
    axes = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    return axes @ tensors @ axes.swapaxes(-1, -2)


def as_seen(material: Material, guide_kind: str, polarization: str) -> Material:
    """With only those principal values that the light of such a guide feels."""
    if not isinstance(material, Crystal) or guide_kind == "strip":
        return material
    shares = np.array(material.projectors)[:, ::4]
    x, y, z = (material.principal[number] for number in shares.argmax(axis=0))
    if guide_kind == "round" and (material.coupled_axes or x != y):
        raise WgrseError("in a round guide the optic axis must lie along z, as in axis = [0, 0, 1]")
    if material.coupled_axes:
        raise WgrseError(
            "in a planar guide the optic axis must lie along x, y or z; a strip takes any"
        )
    return y if polarization == "TE" else x if x == z else AxialCrystal(x, z)


def uniaxial(ordinary: Material, extraordinary: Material, axis: Sequence[float]) -> Material:
    unit = np.divide(axis, np.linalg.norm(axis))
    along = np.outer(*2 * [np.where(np.abs(unit) < _ON_AN_AXIS, 0, unit)])
    return _crystal((ordinary, extraordinary), [np.eye(3) - along, along])


def biaxial(principal: Sequence[Material]) -> Material:
    """Along x, y and z."""
    return _crystal(principal, [*map(np.diag, np.eye(3))])


def with_parts(material: Material, change: Callable[[Material], Material]) -> Material:
    """The change is made to each of a crystal's principal materials, or to the whole of another."""
    if isinstance(material, Crystal):
        return replace(material, principal=tuple(map(change, material.principal)))
    return change(material)


def _crystal(principal: Sequence[Material], projectors: Sequence[Array]) -> Material:
    if len(set(principal)) == 1:
        return principal[0]
    return Crystal((*principal,), tuple((*(p + 0.0).ravel().tolist(),) for p in projectors))
