"""The outgoing waves beyond the face, carried along a cell by polynomials in z."""

import numpy as np
from numpy.polynomial import legendre

from wgrse_hpc.fem1d.elements import decoupled, polynomials
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid
from wgrse_hpc.guides.round.space import RoundSpace
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber


class OuterFunctions:
    """Those of a space that reach beyond its face, as far as the polarization keeps them.

    There E = ∇ψ + q d + v ẑ as in a layer, with v among the functions of ψ. Below, x holds the
    waves of ψ and then of q, and y holds ∂x/∂z and then v.

    Attributes:
        in_basis: the places of x among the basis's functions.
        faces: the places in y of the waves that do not vanish on the face, by name.
    """

    def __init__(self, space: RoundSpace) -> None:
        polarization, split = space.light.polarization, space.split
        potential = np.arange(space.potential.face, split if polarization != "TE" else 0)
        swirl = split + np.arange(space.swirl.face, space.swirl.size * (polarization != "TM"))
        both, count = np.append(potential, swirl), len(potential)
        self.in_basis, self.size = both - space.kept.start, len(both)
        firsts = {"potential": 0, "swirl": count, "axial": self.size}
        present = {"potential": count, "swirl": len(swirl), "axial": count}
        self.faces = {name: place for name, place in firsts.items() if present[name]}
        self._mass = space.outer_integrals.transverse[np.ix_(both, both)]
        self._curls = np.zeros_like(self._mass)
        self._curls[count:, count:] = space.outer_curls[np.ix_(swirl - split, swirl - split)]
        # The transverse curl is ∂q/∂z d - ∇v, and E_z is ∂ψ/∂z + v.
        identity = np.eye(self.size + count)
        turning = np.vstack([-identity[self.size :], identity[count : self.size]])
        axial = identity[:count] + identity[self.size :]
        self._turning = turning.T @ self._mass @ turning
        self._axial = axial.T @ space.outer_integrals.axial[np.ix_(potential, potential)] @ axial

    def forms(self, light_squared: complex, axial: complex) -> tuple[Array, Array]:
        """The weak form is ∫ xᵀ first x + yᵀ second y dz, in a medium with this k0² ε, and this
        k0² ε_zz."""
        return self._curls - light_squared * self._mass, self._turning - axial * self._axial


class AbsorberPanel:
    """The absorber beside one element.

    Its unknowns are x at its start and at its end; then, for each bubble along z, the waves on the
    face in the order of `OuterFunctions.faces`; and last the mean of v on the face, if there is
    any.
    """

    def __init__(
        self, beside: Trapezoid, degree: int, outer: OuterFunctions, unknowns: Array
    ) -> None:
        self.start, self.end, self.unknowns = beside.start, beside.end, unknowns
        medium = beside.outside[-1]
        assert isinstance(medium, Material)
        self._medium, self._degree, self._outer = medium, degree, outer

    def along(self, z: Array) -> tuple[Array, Array]:
        """The two vertex functions and the bubbles, and their slopes; each [z, function]."""
        half = (self.end - self.start) / 2
        table = polynomials((z - self.start) / half - 1, self._degree)
        series = decoupled(self._degree)[0]
        return table @ series, table[:, :-1] @ legendre.legder(series) / half

    def on_face(self, name: str) -> Array:
        """The unknowns of that field: for `along`'s functions; in v, for the slopes of all but the
        first."""
        outer, names = self._outer, list(self._outer.faces)
        rest = self.unknowns[2 * outer.size :]
        bubbles = rest[names.index(name) :: len(names)][: self._degree - 1]
        if name == "axial":
            return np.append(rest[-1], bubbles)
        return np.append(self.unknowns[outer.faces[name] + np.array([0, outer.size])], bubbles)

    def matrix(self, energy_ev: float) -> Array:
        """As [unknown, unknown]. No bubble meets another, so each is eliminated alone."""
        outer, half = self._outer, (self.end - self.start) / 2
        k2, medium = wavenumber(energy_ev) ** 2, self._medium
        first, second = outer.forms(k2 * medium.eps(energy_ev), k2 * medium.axial_eps(energy_ev))
        size, mass = outer.size, decoupled(self._degree)[1]
        first, second = half * first, second / half
        faces = np.array(list(outer.faces.values()))
        inner = np.setdiff1d(np.arange(len(second)), faces)
        padded = np.pad(first, ((0, len(second) - size), (0, 0)))
        bubbles = mass.diagonal()[2:, None, None] * np.pad(
            padded, ((0, 0), (0, len(second) - size))
        )
        bubbles += second
        # For each bubble: what its inner waves pass on between x at the ends and its face.
        sources = np.concatenate(
            [
                np.broadcast_to(padded[inner], (len(bubbles), len(inner), size)),
                bubbles[:, inner][..., faces],
            ],
            2,
        )
        passed = sources.swapaxes(1, 2) @ _solved(bubbles[:, inner][..., inner], sources)
        matrix, coupling = np.zeros(2 * [len(self.unknowns)], complex), mass[2:, :2]
        ends = np.multiply.outer(mass[:2, :2], first)
        ends -= np.tensordot(
            coupling[:, :, None] * coupling[:, None], passed[:, :size, :size], (0, 0)
        )
        matrix[: 2 * size, : 2 * size] = ends.swapaxes(1, 2).reshape(2 * size, -1)
        for number, (bubble, own) in enumerate(zip(bubbles, passed)):
            here = slice(2 * size + number * len(faces), 2 * size + (number + 1) * len(faces))
            matrix[here, : 2 * size] = np.kron(coupling[number], padded[faces] - own[size:, :size])
            matrix[: 2 * size, here] = matrix[here, : 2 * size].T
            matrix[here, here] = bubble[np.ix_(faces, faces)] - own[size:, size:]
        # The part of y that is constant along z: the difference of the ends, and the mean of v.
        kept = size + ("axial" in outer.faces)
        constant = second[:kept, :kept] - second[:kept, kept:] @ _solved(
            second[kept:, kept:], second[kept:, :kept]
        )
        to_constant = np.zeros((kept, len(matrix)))
        to_constant[:size, : 2 * size] = np.kron([-1, 1], np.eye(size))
        to_constant[size:, -1] = 1
        return matrix + to_constant.T @ (constant / 2) @ to_constant


def _solved(matrix: Array, columns: Array) -> Array:
    """The waves reach from nanometres to metres, so the pivots need a scaled matrix."""
    scale = np.abs(matrix).max(axis=-1, initial=0)[..., None] ** -0.5
    return scale * np.linalg.solve(scale * matrix * scale.swapaxes(-1, -2), scale * columns)
