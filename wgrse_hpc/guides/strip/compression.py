"""Compresses snapshots of fields into a few real functions, by their energy."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.grid import Fields, Grid, LineMaps, along_both, along_y
from wgrse_hpc.units import Array

_ROWS_AT_ONCE = 160
_SWIRL_SLACK = 4.0  # of the threshold; S feels a missing gradient ε times more, and there are more
_FINE = 30.0  # times k0; the wavenumber from which a wrong divergence is magnified
_CLEAR = 1e-12  # relative; a square above this is not lost in the round-off of a Gram matrix
_SPARE = 0.4  # of the threshold; so weak a direction may yet add up to more
_TASKS_AT_ONCE = 8  # for each rank; all ranks hold all their results

Response = Callable[[], tuple[Fields, float]]  # makes snapshots; see `Snapshots.add`


class RowGram:
    """Holds few rows with the same Gram matrix as all that it is given."""

    def __init__(self, size: int) -> None:
        self._rows = np.zeros((0, size))

    def add(self, rows: Array) -> None:
        """Rows may grow longer; the earlier ones then end in zeros."""
        known = np.pad(self._rows, ((0, 0), (0, rows.shape[1] - self._rows.shape[1])))
        self._rows = np.vstack([known, _real(rows)])
        if len(self._rows) > 3 * rows.shape[1] > 0:
            self._rows = scipy.linalg.qr(self._rows, mode="raw", check_finite=False)[1]

    def principal(self, threshold: float) -> Array:
        """The directions, each times its singular value, down to the threshold."""
        if not self._rows.size:
            return self._rows[:0]
        _, sizes, directions = np.linalg.svd(self._rows, full_matrices=False)
        return sizes[sizes > threshold, None] * directions[sizes > threshold]


class Directions:
    """The principal directions of all the long rows that it is given (a proper orthogonal
    decomposition).

    Args:
        threshold: the least singular value that is kept.
    """

    def __init__(self, size: int, threshold: float) -> None:
        self._threshold, self._gram, self._waiting = threshold, RowGram(0), list[Array]()
        self._span = self._room = np.zeros((0, size))

    def start_from(self, rows: Array) -> None:
        """The first rows, if they are real and orthogonal."""
        sizes = np.linalg.norm(rows, axis=1)
        self._extend(rows / sizes[:, None])
        self._gram.add(np.diag(sizes))

    def add(self, rows: Array) -> None:
        """Complex rows count as their real and imaginary parts."""
        rows = _real(rows)
        rows = rows[np.einsum("ij,ij->i", rows, rows) > (0.1 * self._threshold) ** 2]
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            self._waiting.append(rows[start : start + _ROWS_AT_ONCE])
            if sum(map(len, self._waiting)) > _ROWS_AT_ONCE / 2:
                self._take_waiting()

    def principal(self, threshold: float) -> Array:
        """As [direction, coordinate], each times its singular value, down to this threshold."""
        self._take_waiting()
        return self._gram.principal(threshold) @ self._span

    def _take_waiting(self) -> None:
        if not self._waiting:
            return
        rows, self._waiting = np.vstack(self._waiting), []
        least, is_clear = (_SPARE * self._threshold) ** 2, False
        while not is_clear:  # weak directions may show only once the strong ones are known
            known, rest = rows @ self._span.T, rows
            gram, inside = rows @ rows.T, known
            if least < _CLEAR * gram.trace():
                rest, inside = rows - known @ self._span, 0 * known
                gram = rest @ rest.T
            squares, vectors = np.linalg.eigh(gram - inside @ inside.T)
            new = squares > max(least, _CLEAR * squares[-1])
            is_clear = not least < _CLEAR * squares[-1]
            if new.any():
                mixing = (vectors[:, new] / np.sqrt(squares[new])).T
                fresh = mixing @ rest - (mixing @ inside) @ self._span
                fresh -= (fresh @ self._span.T) @ self._span
                fresh = np.linalg.inv(np.linalg.cholesky(fresh @ fresh.T)) @ fresh
                known = np.hstack([known, rows @ fresh.T])
                self._extend(fresh)
        self._gram.add(known)

    def _extend(self, fresh: Array) -> None:
        """Copying the span for each few rows would take as long as finding them."""
        start, stop = len(self._span), len(self._span) + len(fresh)
        if stop > len(self._room):
            self._room = np.empty((2 * stop, fresh.shape[1]))
            self._room[:start] = self._span
        self._room[start:stop] = fresh
        self._span = self._room[:stop]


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
        gradient, swirl = self.transverse(fields)
        if not np.any(steepness):
            return gradient, swirl
        w = along_both(fields.w, self._x[2], self._y[2])
        # H turns with ∇(w - ψ), which is small wherever the field is all gradient.
        turning = (self._size[self._own] * w).reshape(len(w), -1) - gradient / self._k0
        return np.vstack([gradient, np.reshape(steepness, (-1, 1)) * turning]), swirl

    def transverse(self, fields: Fields, maps: LineMaps | None = None) -> tuple[Array, Array]:
        """Likewise of e alone. With `maps`, the fields are another grid's."""
        own = [(to_c, d.T) for _, _, to_c, d in (self._x, self._y)]
        if maps:
            own = [(to_c @ c, to_d @ d) for (to_c, to_d), (c, d) in zip(own, maps)]
        (c_x, d_x), (c_y, d_y) = own
        e_x, e_y = along_both(fields.x, d_x, c_y), along_both(fields.y, c_x, d_y)
        return self._parted(e_x, e_y, self._k0, self._swirl_weight)

    def _parted(
        self, on_x: Array, on_y: Array, gradient_factor: float, swirl_factors: Array
    ) -> tuple[Array, Array]:
        """From the harmonics of the two components, as rows."""
        own, (_, rows, _), (count, _, columns) = self._own, on_y.shape, on_x.shape
        gradient = on_x[own] * (gradient_factor * self._cosine)[own]
        gradient += on_y[own] * (gradient_factor * self._sine)[own]
        swirl = np.zeros((count, *self._size.shape), gradient.dtype)
        np.multiply(on_y, (swirl_factors * self._cosine)[:rows], out=swirl[:, :rows])
        swirl[..., :columns] -= on_x * (swirl_factors * self._sine)[:, :columns]
        return gradient.reshape(count, self.sizes[0]), swirl.reshape(count, self.sizes[1])

    def products(self, potentials: Array, swirls: Array) -> tuple[Array, Array]:
        """∫ e · e′ and ∫ ψ ψ′ among the functions of orthonormal rows, if all lengths were real."""
        psi, swirls = (
            potentials / self._size[self._own].ravel(),
            swirls / self._swirl_weight.ravel(),
        )
        transverse = scipy.linalg.block_diag(np.eye(len(psi)) / self._k0**2, swirls @ swirls.T)
        return transverse, psi @ psi.T / self._k0**2

    def on_functions(self, loads: Fields) -> tuple[Array, Array]:
        """The transverse loads on each coordinate's function: of the potentials, and the swirls."""
        (_, c_x, _, d_x), (_, c_y, _, d_y) = self._x, self._y
        on_x, on_y = along_both(loads.x, d_x.T, c_y.T), along_both(loads.y, c_x.T, d_y.T)
        return self._parted(on_x, on_y, 1 / self._k0, 1 / self._swirl_weight)

    def balanced(self, loads: Fields) -> Fields:
        """With none on w, but alike on every fine field whose e is the gradient of its w.

        So a flux of H from a reduced space gets the divergence that its E_z asks for.
        """
        (_, c_x, to_x, d_x), (_, c_y, to_y, d_y) = self._x, self._y
        weights, own = self._size / (self._size**2 + (_FINE * self._k0) ** 2), self._own
        excess = along_both(loads.w, c_x.T, c_y.T) * weights[own]
        return Fields(
            loads.x + along_both(self._cosine[own] * excess, d_x[:, : len(c_x)], to_y.T),
            loads.y + along_both(self._sine[own] * excess, to_x.T, d_y[:, : len(c_y)]),
            np.zeros_like(loads.w),
        )

    def stirred(self, loads: Fields, width_nm: float) -> Array:
        """Rows whose squares add up to about the energy of what each load stirs up, if it is spread
        over that width along z."""
        gradient, swirl = self.on_functions(loads)
        on_w = along_both(loads.w, self._x[1].T, self._y[1].T) / self._size[self._own]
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
        self._harmonics, self._thresholds = harmonics, (threshold, _SWIRL_SLACK * threshold)
        self._parts = [Directions(*own) for own in zip(harmonics.sizes, self._thresholds)]

    def add(self, fields: Fields, steepness: Array | float) -> None:
        self.add_rows(*self._harmonics.of(fields, steepness))

    def start_from(self, *rows: Array) -> None:
        """With what `rows` of others gave."""
        for part, own in zip(self._parts, rows):
            part.start_from(own)

    def gather(self, responses: Sequence[Response], sharing: Sharing) -> None:
        """On the first rank. The result is the same however many share the work."""

        def rows_of(number: int) -> list[Array]:
            rows = self._harmonics.of(*responses[number]()) if number < len(responses) else ()
            return [_principal_rows(own, 0.2 * least) for own, least in zip(rows, self._thresholds)]

        # Round-off may have left a rank with one weak response more or less than the others.
        count, step = sharing.from_root(len(responses)), _TASKS_AT_ONCE * sharing.size
        for start in range(0, count, step):
            for rows in sharing.map(rows_of, range(start, min(start + step, count))):
                self.add_rows(*(() if sharing.rank else rows))

    def add_rows(self, *rows: Array) -> None:
        for part, own in zip(self._parts, rows):
            part.add(own)

    def rows(self, share: float = 1.0) -> list[Array]:
        """Of the potentials and of the swirls; down to that `share` of the threshold."""
        return [part.principal(share * own) for part, own in zip(self._parts, self._thresholds)]


def _principal_rows(rows: Array, threshold: float) -> Array:
    """Fewer real ones with the same Gram matrix, but for singular values below the threshold."""
    rows = _real(rows)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    return vectors[:, squares > threshold**2].T @ rows


def principal_mixtures(columns: Array, threshold: float) -> tuple[Array, Array]:
    """Those of some columns that are larger than the threshold, [column, mixture], and their
    sizes."""
    _, sizes, rows = np.linalg.svd(columns, full_matrices=False)
    return rows[sizes > threshold].conj().T, sizes[sizes > threshold]


def _real(rows: Array) -> Array:
    return np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
