"""All modes of a grid near a shift, by block Arnoldi on the resolvent.

Libraries want to be told how many eigenvalues to converge. Here the guided modes are wanted,
however many, and never the continuum that crowds up to them from below. So the caller looks at the
Ritz values of each step, and says when it has enough. See Saad, Numerical Methods for Large
Eigenvalue Problems (2011), chapter 6.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.ports.mode import Mode, core_bounds, ritz_modes
from wgrse_hpc.guides.strip.section.form import b_form
from wgrse_hpc.guides.strip.section.grid import Fields, Grid
from wgrse_hpc.guides.strip.section.sparse import resolvent_of
from wgrse_hpc.units import Array, wavenumber


class RitzPairs(NamedTuple):
    squares: Array  # n_eff², [pair]
    residuals: Array  # relative, [pair]
    vectors: Array  # [function, pair]; the first functions span the responses to the loads


class Arnoldi:
    """Args:
    shift: an n_eff².
    loads: to start from. As many modes as there are of them may be degenerate.
    """

    def __init__(
        self, grid: Grid, section: Section, energy_ev: float, shift: complex, loads: Fields
    ) -> None:
        self._grid, self._section, self._energy = grid, section, energy_ev
        self._k0, self._shift, self._loads = wavenumber(energy_ev), shift, loads
        self._resolvent = resolvent_of(grid, section, energy_ev, self._k0**2 * shift)
        self._norms = function_norms(grid)

    def steps(self, most: int) -> Iterator[RitzPairs]:
        width, first = len(self._loads.x), self._response(self._loads)
        self._functions = np.empty(((most + 1) * width, self._grid.size), first.dtype)
        self._append(first, 0)
        hessenberg = np.zeros(((most + 1) * width, most * width), first.dtype)
        for size in range(width, (most + 1) * width, width):
            fields = self._grid.fields(self._functions[size - width : size])
            new = self._response(b_form(self._grid, self._section, self._energy, fields))
            hessenberg[: size + width, size - width : size] = self._append(new, size)
            values, vectors = np.linalg.eig(hessenberg[:size, :size])
            left_over = hessenberg[size : size + width, :size] @ vectors
            residuals = np.linalg.norm(left_over, axis=0) / np.abs(values)
            yield RitzPairs(self._shift - 1 / (self._k0**2 * values), residuals, vectors)

    def modes(self, vectors: Array) -> list[Mode]:
        """Of some of a step's `vectors`."""
        if not vectors.size:
            return []
        if np.iscomplexobj(self._functions):
            span = np.linalg.qr(vectors)[0]
        else:  # round-off may have made a conjugate pair of two equal modes
            span = np.linalg.svd(np.hstack([vectors.real, vectors.imag]))[0][:, : vectors.shape[1]]
        flat = span.T @ self._functions[: len(span)]
        return ritz_modes(self._grid, self._section, self._energy, self._grid.fields(flat))

    def _response(self, loads: Fields) -> Array:
        """With no load on w, which follows from e in every mode."""
        return self._resolvent(loads._replace(w=np.zeros_like(loads.w))).flat

    def _append(self, new: Array, size: int) -> Array:
        """Makes them orthonormal in e to so many functions, and gives their coefficients."""
        before, on_e = self._functions[:size], np.s_[:, : len(self._norms)]
        known = np.zeros((size, len(new)), new.dtype)
        for _ in range(2):  # twice is enough (Kahan and Parlett)
            overlaps = (before[on_e] @ (new[on_e] * self._norms**2).conj().T).conj()
            known += overlaps
            new -= overlaps.T @ before
        triangle = np.linalg.qr((new[on_e] * self._norms).T, mode="r")
        self._functions[size : size + len(new)] = np.linalg.inv(triangle).T @ new
        return np.vstack([known, triangle])


def function_norms(grid: Grid) -> Array:
    """√∫ e² of each function of E_x and E_y. The elements' sizes span many decades."""
    x, y = (np.abs(line.mass.diagonal()) ** 0.5 for line in (grid.x, grid.y))
    return np.append(np.tile(y, grid.x.d_size), np.repeat(x, grid.y.d_size))


def random_loads(grid: Grid, section: Section, energy_ev: float, count: int) -> Fields:
    """White noise on and near the cores. Every guided mode has a part there, and the continuum of
    the wide margins very little."""
    k0, random, nearness = wavenumber(energy_ev), np.random.default_rng(0), []
    for line, (low, high) in zip((grid.x, grid.y), core_bounds(section)):
        sizes = np.abs(line.table)
        c_places, d_places = (np.clip(own, -1e9, 1e9) for own in (line.c_places, line.d_places))
        places = c_places @ sizes / sizes.sum(axis=0), d_places
        nearness.append(
            [1 / (1 + (k0 * (along - np.clip(along, low, high))) ** 2) for along in places]
        )
    (c_x, d_x), (c_y, d_y) = nearness
    weights = function_norms(grid) * np.append(np.outer(d_x, c_y), np.outer(c_x, d_y))
    loads = random.normal(size=(count, len(weights))) * weights
    return grid.fields(np.pad(loads, ((0, 0), (0, grid.size - len(weights)))))
