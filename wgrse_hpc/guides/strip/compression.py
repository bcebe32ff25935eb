"""Compresses snapshots of fields into a few real functions, by their energy."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.units import Array

_ROWS_AT_ONCE = 160
_SWIRL_SLACK = 4.0  # of the threshold; S feels a missing gradient ε times more, and there are more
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
