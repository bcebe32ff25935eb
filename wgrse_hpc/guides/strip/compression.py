"""Compresses snapshots of fields into a few real functions, by their energy."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.grid import Fields, Grid, along_y
from wgrse_hpc.units import Array

_ROWS_AT_ONCE = 96
_SPARE = 0.4  # of the threshold; so weak a direction may yet add up to more
_TASKS_AT_ONCE = 8  # for each rank; all ranks hold all their results

Response = Callable[[], tuple[Fields, float]]  # makes snapshots; see `Snapshots.add`


class Directions:
    """The principal directions of all the rows that it is given (a proper orthogonal
    decomposition).

    Args:
        threshold: the least singular value that is kept.
    """

    def __init__(self, size: int, threshold: float) -> None:
        self._threshold, self._span, self._gram = threshold, np.zeros((0, size)), np.zeros((0, 0))

    def add(self, rows: Array) -> None:
        """Complex rows count as their real and imaginary parts."""
        rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        rows = rows[np.einsum("ij,ij->i", rows, rows) > (0.1 * self._threshold) ** 2]
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            self._add(rows[start : start + _ROWS_AT_ONCE])

    def weighted(self, share: float = 1.0) -> Array:
        """As [direction, coordinate], each times its singular value, down to that `share` of the
        threshold."""
        if not len(self._span):
            return self._span
        _, sizes, directions = np.linalg.svd(self._gram, full_matrices=False)
        kept = sizes > share * self._threshold
        return sizes[kept, None] * directions[kept] @ self._span

    def _add(self, rows: Array) -> None:
        rest = rows - (rows @ self._span.T) @ self._span
        squares, vectors = np.linalg.eigh(rest @ rest.T)
        new = squares > max((_SPARE * self._threshold) ** 2, 1e-14 * squares[-1])
        if new.any():
            fresh = (vectors[:, new] / np.sqrt(squares[new])).T @ rest
            fresh -= (fresh @ self._span.T) @ self._span
            fresh = scipy.linalg.solve_triangular(
                np.linalg.cholesky(fresh @ fresh.T), fresh, lower=True
            )
            self._span = np.vstack([self._span, fresh])
        # Rows with the same Gram matrix as all so far, in the coordinates of the span.
        known = np.pad(self._gram, ((0, 0), (0, len(self._span) - self._gram.shape[1])))
        self._gram = np.vstack([known, rows @ self._span.T])
        if len(self._gram) > 3 * len(self._span) > 0:
            self._gram = scipy.linalg.qr(self._gram, mode="raw")[1]


class Harmonics:
    """Coordinates of a grid's fields in which their energy is a sum of squares.

    The transverse field is parted into a gradient ∇ψ and a swirl that has no divergence.
    """

    def __init__(self, grid: Grid, k0: float) -> None:
        self._grid, self._k0 = grid, k0
        self._x, self._y = grid.x.harmonics, grid.y.harmonics
        shape = grid.x.d_size, grid.y.d_size
        along_x, along_y = (
            np.pad(own[0], (0, size - len(own[0]))) for own, size in zip((self._x, self._y), shape)
        )
        self._size = np.maximum(np.hypot(along_x[:, None], along_y), 1e-300)
        self._cosine, self._sine = along_x[:, None] / self._size, along_y / self._size
        self._own = np.s_[..., : grid.x.c_size, : grid.y.c_size]
        self._swirl_weight = np.hypot(self._size, k0)
        self.sizes = grid.x.c_size * grid.y.c_size, self._size.size

    def of(self, fields: Fields, steepness: Array | float) -> tuple[Array, Array]:
        """Rows for the potentials, and for the swirls.

        Args:
            steepness: how fast each field varies along z, in 1/nm.
        """
        (_, _, to_x, d_x), (_, _, to_y, d_y), count = self._x, self._y, len(fields.x)
        e_x, e_y = np.zeros((2, count, *self._size.shape), fields.x.dtype)
        e_x[..., : len(to_y)] = d_x.T @ along_y(fields.x, to_y)
        e_y[:, : len(to_x)] = to_x @ along_y(fields.y, d_y.T)
        gradient = (self._cosine * e_x + self._sine * e_y)[self._own]
        swirl = self._swirl_weight * (self._cosine * e_y - self._sine * e_x)
        # H turns with ∇(w - ψ), which is small wherever the field is all gradient.
        turning = self._size[self._own] * (to_x @ along_y(fields.w, to_y)) - gradient
        potentials = np.concatenate(
            [self._k0 * gradient, np.reshape(steepness, (-1, 1, 1)) * turning]
        )
        return potentials.reshape(2 * count, -1), swirl.reshape(count, -1)

    def on_functions(self, loads: Fields) -> tuple[Array, Array]:
        """The transverse loads on each coordinate's function: of the potentials, and the swirls."""
        (_, c_x, _, d_x), (_, c_y, _, d_y), count = self._x, self._y, len(loads.x)
        on_x, on_y = np.zeros((2, count, *self._size.shape), complex)
        on_x[..., : len(c_y)] = d_x.T @ along_y(loads.x, c_y.T)
        on_y[:, : len(c_x)] = c_x.T @ along_y(loads.y, d_y.T)
        gradient = (self._cosine * on_x + self._sine * on_y)[self._own] / self._k0
        swirl = (self._cosine * on_y - self._sine * on_x) / self._swirl_weight
        return gradient.reshape(count, -1), swirl.reshape(count, -1)

    def stirred(self, loads: Fields, width_nm: float) -> Array:
        """Rows whose squares add up to about the energy of what each load stirs up, if it is spread
        over that width along z."""
        gradient, swirl = self.on_functions(loads)
        on_w = self._x[1].T @ along_y(loads.w, self._y[1].T) / self._size[self._own]
        on_w, q = on_w.reshape(len(gradient), -1), self._swirl_weight
        depth = np.sqrt(q / (1 + width_nm * q))
        inner = depth[self._own].ravel()
        parts = (
            (gradient + on_w / self._k0) * inner,
            on_w * inner * self._size[self._own].ravel() / q[self._own].ravel() ** 2,
        )
        return np.hstack([*parts, swirl * depth.ravel()])

    def functions(self, potentials: Array, swirls: Array) -> Fields:
        """From such rows: the gradients with their ψ as w, and then the swirls with none."""
        (_, c_x, _, d_x), (_, c_y, _, d_y) = self._x, self._y
        psi = potentials.reshape(len(potentials), len(c_x), len(c_y)) / (
            self._k0 * self._size[self._own]
        )
        psi = c_x @ along_y(psi, c_y)
        swirls = swirls.reshape(len(swirls), *self._size.shape) / self._swirl_weight
        e_x = d_x @ along_y(-(self._sine * swirls)[..., : len(c_y)], c_y)
        e_y = c_x @ along_y((self._cosine * swirls)[:, : len(c_x)], d_y)
        slope_x, slope_y = self._grid.gradient(psi)
        none = np.zeros((len(swirls), *psi.shape[1:]))
        return Fields(*map(np.concatenate, ((slope_x, e_x), (slope_y, e_y), (psi, none))))


class Snapshots:
    """Gathers fields whose sizes say how much each matters."""

    def __init__(self, harmonics: Harmonics, threshold: float) -> None:
        self._harmonics, self._threshold = harmonics, threshold
        self._parts = [Directions(size, threshold) for size in harmonics.sizes]

    def add(self, fields: Fields, steepness: Array | float) -> None:
        self.add_rows(*self._harmonics.of(fields, steepness))

    def gather(self, responses: Sequence[Response], sharing: Sharing) -> None:
        """On the first rank. The result is the same however many share the work."""

        def rows_of(response: Response) -> list[Array]:
            rows = self._harmonics.of(*response())
            return [_in_pairs(principal_rows(own, 0.2 * self._threshold)) for own in rows]

        step = _TASKS_AT_ONCE * sharing.size
        for start in range(0, len(responses), step):
            for rows in sharing.map(rows_of, responses[start : start + step]):
                self.add_rows(*(() if sharing.rank else rows))

    def add_rows(self, *rows: Array) -> None:
        for part, own in zip(self._parts, rows):
            part.add(own)

    def rows(self, share: float = 1.0) -> list[Array]:
        """Of the potentials and of the swirls; see `Directions.weighted`."""
        return [part.weighted(share) for part in self._parts]


def principal_rows(rows: Array, threshold: float) -> Array:
    """Fewer real ones with the same Gram matrix, but for singular values below the threshold."""
    rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    return vectors[:, squares > threshold**2].T @ rows


def _in_pairs(rows: Array) -> Array:
    """Ranks exchange only complex numbers."""
    rows = np.pad(rows, ((0, len(rows) % 2), (0, 0)))
    return rows[::2] + 1j * rows[1::2]
