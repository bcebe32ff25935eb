"""The claddings' absorbers, carried along a cell by polynomials in z."""

import numpy as np
import scipy.linalg

from wgrse_hpc.fem1d import elements
from wgrse_hpc.fem1d.absorber import Tables
from wgrse_hpc.guides.meshing.trapezoids import Trapezoid
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber


class AbsorberPanel:
    """The absorber beside one element. Its unknowns are its nodes, from the face outwards,
    at its start and at its end, and then the bubbles on the face."""

    def __init__(
        self,
        beside: Trapezoid,
        face: int,
        degree: int,
        absorber: tuple[Array, Array],
        unknowns: Array,
    ) -> None:
        self.start, self.end, self.face, self.unknowns = beside.start, beside.end, face, unknowns
        medium, nodes = beside.outside[face], len(absorber[0])
        assert isinstance(medium, Material)
        self._medium, self.degree, self._absorber = medium, degree, absorber
        self.on_face = unknowns[[0, nodes, *range(2 * nodes, len(unknowns))]]

    def values(self, z: Array) -> Array:
        """Of the unknowns `on_face`, as [z, unknown]."""
        t = 2 * (z - self.start) / (self.end - self.start) - 1
        return elements.polynomials(t, self.degree) @ elements.decoupled(self.degree)[0]

    def matrix(self, energy_ev: float, tm: bool, added_eps: float = 0.0) -> Array:
        """As [unknown, unknown], with the bubbles inside the absorber eliminated one by one."""
        eps, half = complex(self._medium.eps(energy_ev)) + added_eps, (self.end - self.start) / 2
        (mass, stiffness), along = self._absorber, elements.decoupled(self.degree)[1]
        if len(self._medium.parts) > 1:
            stiffness = stiffness * (eps / self._medium.axial_eps(energy_ev))
        across, nodes = half * (stiffness - wavenumber(energy_ev) ** 2 * eps * mass), len(mass)
        bubbles = along.diagonal()[2:, None, None] * across + mass / half
        coupling = along[2:, :2]
        # For each bubble: what its inner nodes pass on between the ends' nodes and its face's.
        sources = np.concatenate(
            [np.broadcast_to(across[1:], (len(bubbles), nodes - 1, nodes)), bubbles[:, 1:, :1]], 2
        )
        passed = sources.swapaxes(1, 2) @ np.linalg.solve(bubbles[:, 1:, 1:], sources)
        ends = np.multiply.outer(along[:2, :2], across) + np.multiply.outer(
            [[1, -1], [-1, 1]], mass / (2 * half)
        )
        ends -= np.tensordot(coupling[:, :, None] * coupling[:, None], passed[:, :-1, :-1], (0, 0))
        mixed = (coupling[:, :, None] * (across[0] - passed[:, -1, :-1])[:, None]).reshape(
            -1, 2 * nodes
        )
        own = np.diag(bubbles[:, 0, 0] - passed[:, -1, -1])
        matrix = np.block([[ends.swapaxes(1, 2).reshape(2 * nodes, -1), mixed.T], [mixed, own]])
        return matrix / eps if tm else matrix


class BentAbsorberPanel(AbsorberPanel):
    """The same beside a bend, where h may vary both ways and so couples all bubbles."""

    def __init__(
        self,
        beside: Trapezoid,
        face: int,
        degree: int,
        tables: Tables,
        unknowns: Array,
        clear_nm: float,
    ) -> None:
        super().__init__(beside, face, degree, (*tables.matrices(),), unknowns)  # type: ignore[arg-type]
        assert beside.turn
        (t, weights), half = elements.gauss(degree + 3), (self.end - self.start) / 2
        z = self.start + half * (t[:, None] + 1)
        place, way = (beside.upper.x, 1) if face else (beside.lower.x, -1)
        self._h = beside.turn.stretch(place, z, way * tables.depths, clear_nm)
        coefficients, legendre = elements.decoupled(degree)[0], elements.polynomials(t, degree)
        values = legendre @ coefficients
        slopes = legendre[:, :-1] @ np.polynomial.legendre.legder(coefficients) / half
        self._products = [
            np.einsum("z,zi,zj->ijz", half * weights, table, table) for table in (values, slopes)
        ]
        self._tables = tables

    def matrix(self, energy_ev: float, tm: bool, added_eps: float = 0.0) -> Array:
        eps, h = complex(self._medium.eps(energy_ev)) + added_eps, self._h
        (mass, stiffness), axial = self._tables.matrices(h, h), self._tables.matrices(1 / h, h)[0]
        across, nodes = stiffness - wavenumber(energy_ev) ** 2 * eps * mass, mass.shape[1]
        whole = sum(np.tensordot(a, b, 1) for a, b in zip(self._products, (across, axial)))
        whole = np.swapaxes(whole, 1, 2).reshape(2 * [(self.degree + 1) * nodes])
        numbers = np.arange(len(whole)).reshape(-1, nodes)
        kept, inner = np.append(numbers[:2], numbers[2:, 0]), numbers[2:, 1:].T.ravel()
        links = whole[np.ix_(inner, kept)]
        passed = links.T @ _banded_solve(whole[np.ix_(inner, inner)], links)
        return (whole[np.ix_(kept, kept)] - passed) / (eps if tm else 1)


def _banded_solve(matrix: Array, loads: Array) -> Array:
    lower, upper = scipy.linalg.bandwidth(matrix)
    bands = np.zeros((lower + upper + 1, len(matrix)), complex)
    for offset in range(-lower, upper + 1):
        bands[upper - offset, max(offset, 0) :][: len(matrix) - abs(offset)] = matrix.diagonal(
            offset
        )
    return scipy.linalg.solve_banded((lower, upper), bands, loads, check_finite=False)
