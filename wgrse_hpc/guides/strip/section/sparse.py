"""The resolvent of a section whose columns do not separate: a slanted, bent or anisotropic one."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import reach_of
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.strip.section import form
from wgrse_hpc.guides.strip.section.grid import Fields, Grid
from wgrse_hpc.guides.strip.section.line import Line
from wgrse_hpc.guides.strip.section.products import product
from wgrse_hpc.guides.strip.section.resolvent import Resolvent, slab_modes
from wgrse_hpc.units import Array, wavenumber

_CANCELLED = 1e-13  # of the terms of an integral; orthogonal polynomials leave no more


def is_separable(section: Section) -> bool:
    return not reach_of(section) and all(map(_is_isotropic, columns_of(section)))


def resolvent_of(
    grid: Grid, section: Section, energy_ev: float, beta2: complex
) -> "Resolvent | SparseResolvent":
    is_plain = is_separable(section) and not (grid.shear or grid.curvature)
    kind = Resolvent if is_plain else SparseResolvent
    return kind(grid, section, energy_ev, beta2)


class SparseResolvent:
    """(A + β² B)⁻¹, by SuperLU's symmetric elimination."""

    def __init__(self, grid: Grid, section: Section, energy_ev: float, beta2: complex) -> None:
        from scipy.sparse import diags  # slow to load, and most runs do without
        from scipy.sparse.linalg import splu

        a, b = _matrices(grid, section, energy_ev)
        matrix = a + (beta2 if np.imag(beta2) else np.real(beta2)) * b
        self.grid, self._is_real = grid, not np.iscomplexobj(matrix)
        self._scale = (np.abs(a.diagonal()) + np.abs(beta2 * b.diagonal())) ** -0.5
        scaled = (diags(self._scale) @ matrix @ diags(self._scale)).tocsc()
        # Finding an order that keeps the factors sparse takes a third of the time, so it is kept.
        known = _orders(grid)
        self._order: Array = known[0] if known else np.arange(grid.size)
        ordering = "NATURAL" if known else "MMD_AT_PLUS_A"
        scaled = scaled[self._order][:, self._order] if known else scaled
        options = {"SymmetricMode": True, "Equil": False}
        self._factors = splu(scaled, ordering, 0.0, relax=1, panel_size=4, options=options)
        known[:] = known or [np.argsort(self._factors.perm_c)]

    def guided_count(self) -> int:
        """As that of a `Resolvent`."""
        negatives = np.count_nonzero(self._factors.U.diagonal().real < 0)
        return int(negatives) - self.grid.x.c_size * self.grid.y.c_size

    def __call__(self, loads: Fields) -> Fields:
        flat = (loads.flat * self._scale)[:, self._order]
        if self._is_real and np.iscomplexobj(flat):
            found = self._factors.solve(flat.real.T) + 1j * self._factors.solve(flat.imag.T)
        else:
            found = self._factors.solve(flat.T)
        fields = np.empty(flat.shape, found.dtype)
        fields[:, self._order] = found.T
        return self.grid.fields(fields * self._scale)


@lru_cache(maxsize=32)
def _orders(grid: Grid) -> list[Array]:
    return []


@lru_cache(maxsize=4)
def _matrices(grid: Grid, section: Section, energy_ev: float) -> tuple[Any, Any]:
    """A and B of `form.a_form`."""
    from scipy import sparse

    (dx, cy), (cx, dy), _ = grid.shapes
    x, y = (sparse.csr_matrix(line.derivative) for line in (grid.x, grid.y))
    starts, unit = (
        np.cumsum([0, dx * cy, cx * dy, cx * cy]),
        sparse.identity(grid.size, format="csr"),
    )
    e_x, e_y, w = (unit[start:stop] for start, stop in zip(starts, starts[1:]))

    def by_x(part: Any, columns: int) -> Any:
        return sparse.kron(x, sparse.identity(columns), "csr") @ part

    def by_y(part: Any, rows: int) -> Any:
        return sparse.kron(sparse.identity(rows), y, "csr") @ part

    of_a = {form.E_X: e_x, form.E_Y: e_y, form.CURL_ZETA: by_x(e_y, dy) - by_y(e_x, dx)}
    of_b = {form.E_ZETA: w, form.CURL_X: e_y - by_y(w, cx), form.CURL_Y: e_x - by_x(w, cy)}
    found = []
    for maps in (of_a, of_b):
        total = sparse.csr_matrix((grid.size, grid.size))
        for (first, second), weight in form.straight(grid, section, energy_ev).items():
            if first in maps and second in maps:  # the rest couple z to x or y, as in no lead
                term = maps[first].T @ _integrals(grid, first, second, weight) @ maps[second]
                total = total + (term if first == second else term + term.T)
        found.append(total)
    return found[0], found[1]


def _integrals(grid: Grid, first: int, second: int, weight: Array) -> Any:
    """Between the functions of two components. They are products, so each direction is summed on
    its own, over the pairs of functions that share an element."""
    from scipy import sparse

    tables = [
        (a.forth.dense, b.forth.dense)
        for a, b in zip(form.tables_of(grid, first), form.tables_of(grid, second))
    ]
    (i, j), (k, m) = pairs = [np.nonzero(np.abs(a).T @ np.abs(b)) for a, b in tables]
    x, y = (a[:, rows] * b[:, columns] for (a, b), (rows, columns) in zip(tables, pairs))
    values = product(product(x.T, weight if weight.imag.any() else weight.real), y)
    p, q = np.nonzero(np.abs(values) > _CANCELLED * (np.abs(x).T @ np.abs(weight) @ np.abs(y)))
    (x_rows, x_columns), (rows, columns) = ([t.shape[1] for t in both] for both in tables)
    places = i[p] * rows + k[q], j[p] * columns + m[q]
    return sparse.csr_matrix((values[p, q], places), (x_rows * rows, x_columns * columns))


@lru_cache(maxsize=128)
def slab_squares(line: Line, profile: Section, energy_ev: float) -> Array:
    """The β² of one column's modes that travel along z."""
    if _is_isotropic(profile):
        return slab_modes(line, profile, energy_ev).squares
    k2, slope = wavenumber(energy_ev) ** 2, line.derivative
    eps = form.tensors_of(profile, energy_ev)
    eps = eps if eps.imag.any() else eps.real
    c, d = (eps[np.searchsorted(profile.edges, at)] for at in (line.c_places, line.d_places))
    lengths = np.abs(line.weights)  # as `form.measure_of` has them, between D and C
    crossed = (line.tables[1].forth.dense.T * lengths * c[:, 0, 1]) @ line.table
    a = -k2 * np.block(
        [[np.diag(d[:, 0, 0] * line.d_mass), crossed], [crossed.T, line.c_mass(c[:, 1, 1])]]
    )
    a[line.d_size :, line.d_size :] += line.stiffness
    axial, weighted = k2 * line.c_mass(c[:, 2, 2]), line.d_mass[:, None] * slope
    scale = np.abs(line.stiffness.diagonal())[:, None] ** -0.5
    w = scale * np.linalg.solve(scale * (line.stiffness - axial) * scale.T, scale * weighted.T)
    b = scipy.linalg.block_diag(np.diag(line.d_mass) - weighted @ w, line.mass)
    shift = k2 * (np.abs(eps).max() + 1)
    scale = np.abs(a.diagonal())[:, None] ** -0.5
    inverses = np.linalg.eigvals(
        np.linalg.solve(*(scale * m * scale.T for m in (a + shift * b, b)))
    )
    return shift - 1 / inverses[np.abs(inverses) * shift > 1e-6]


def _is_isotropic(profile: Section) -> bool:
    return all(len(material.parts) == 1 for material in profile.materials)
