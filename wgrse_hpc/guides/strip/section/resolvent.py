"""Solves (A + β² B) fields = loads for one section, in milliseconds.

A section of rectangles is a row of columns along y. Within a column, its planar TE and TM modes
along x part Maxwell's equations into scalar ones along y, which that column's own eigenfunctions
solve. Only E_x and E_z on the faces between the columns are left, as a block-tridiagonal matrix.
This is a direct solver, and a new β costs little more than one solve.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.guides.strip.section.grid import Fields, Grid
from wgrse_hpc.guides.strip.section.line import ElementRun, Line, symmetric_pairs
from wgrse_hpc.guides.strip.section.products import along_y, product
from wgrse_hpc.units import Array, wavenumber


class SlabModes(NamedTuple):
    """Of one column. With amplitudes b(y) of the TM modes, and a(y) and z(y) of the TE ones,

    E_x = tm b,        E_y = te a + lift b′,        E_z / i = te z + β lift b.
    """

    squares: Array  # of their wavenumbers in the plane: TM, and then TE
    tm: Array  # [D, mode]
    te: Array  # [C, mode]
    lift: Array  # [C, TM mode]
    to_tm: Array  # the inverses of `tm` and of `te`
    to_te: Array
    lifted: Array  # to_te lift to_tm: the TE amplitudes of the w that an E_x brings with it


@lru_cache(maxsize=128)
def slab_modes(line: Line, profile: Section, energy_ev: float) -> SlabModes:
    k0 = wavenumber(energy_ev)
    eps = profile.eps(energy_ev)
    eps = eps if eps.imag.any() else eps.real
    on_points, on_d = (
        eps[np.searchsorted(profile.edges, places)] for places in (line.c_places, line.d_places)
    )
    c_mass, d_mass = line.c_mass(on_points), on_d * line.d_mass
    shift = k0**2 * (max(on_d.real.max(), 0) + 1)
    te_squares, te = symmetric_pairs(k0**2 * c_mass - line.stiffness, line.mass, shift)
    scale = np.abs(c_mass.diagonal())[:, None] ** -0.5
    bend = scale * np.linalg.solve(scale * c_mass * scale.T, scale * line.derivative.T * d_mass)
    stiffness = np.diag(k0**2 * on_d * d_mass) - d_mass[:, None] * line.derivative @ bend
    tm_squares, tm = symmetric_pairs((stiffness + stiffness.T) / 2, np.diag(d_mass), shift)
    lift = -bend @ tm / tm_squares
    to_tm, to_te = tm.T * d_mass, te.T @ line.mass
    squares = np.append(tm_squares, te_squares)
    return SlabModes(squares, tm, te, lift, to_tm, to_te, to_te @ lift @ to_tm)


class _ColumnLoads(NamedTuple):
    """On one column's slab modes, each [field, mode, along y]."""

    tm: Array  # all that the TM modes feel, by eigenfunction along y
    axial: Array  # likewise what the TE ones feel of the loads on E_z,
    sloped: Array  # and of those on E_y
    lateral: Array  # the latter, by function of D
    tm_faces: Array  # what of the loads on E_y reaches each face
    te_faces: Array


def _on_column(modes: SlabModes, line: Line, run: ElementRun, loads: Fields) -> _ColumnLoads:
    inner, faces, broken, _, vectors, *_ = run
    load_y, load_z, slopes = loads.y[..., broken], loads.w[..., inner], line.derivative[broken]
    lifted, lateral = modes.lift.T @ load_y, modes.te.T @ load_y
    direct = modes.tm.T @ loads.x[..., inner] + modes.lift.T @ load_z
    return _ColumnLoads(
        tm=along_y(direct + along_y(lifted, slopes[:, inner].T), vectors.T),
        axial=along_y(modes.te.T @ load_z, vectors.T),
        sloped=along_y(along_y(lateral, slopes[:, inner].T), vectors.T),
        lateral=lateral,
        tm_faces=along_y(lifted, slopes[:, faces].T),
        te_faces=along_y(lateral, slopes[:, faces].T),
    )


class _Slice:
    """One column at one β. Each mode's amplitude obeys weight (-u″ - (λ - β²) u) = load."""

    def __init__(
        self, modes: SlabModes, line: Line, run: ElementRun, k0: float, beta: complex
    ) -> None:
        self._modes, self.run, self._beta, self._split = modes, run, beta, modes.tm.shape[1]
        self._line = line
        self._slopes, self._d_mass = line.derivative[run.broken], line.d_mass[run.broken]
        self._across = across = modes.squares - beta**2
        tm, te = np.split(modes.squares, [self._split])
        self._weights = np.append(k0**2 / tm, te / across[self._split :])
        self._inverse = 1 / (run.squares - across[:, None])  # [mode, eigenfunction]
        self._coupling = run.couplings[0][:, None] - across[:, None] * run.couplings[1][:, None]
        self._to_modes = np.zeros(2 * across.shape, np.result_type(beta, modes.lifted))
        self._to_modes[: len(tm), : len(tm)] = modes.to_tm
        self._to_modes[len(tm) :] = np.hstack([-beta * modes.lifted, modes.to_te])

    def on_faces(self, row: int, column: int) -> Array:
        """Its part of the faces' matrix."""
        stiffness, mass = self.run.on_faces[:, row, column]
        inner = np.sum(self._coupling[row] * self._inverse * self._coupling[column], axis=1)
        tm, te = np.split(self._weights * (stiffness - self._across * mass - inner), [self._split])
        # _to_modesᵀ diag _to_modes, by its blocks: one is zero, and the others are often real.
        modes, beta = self._modes, self._beta
        on_te = te[:, None] * modes.to_te
        mixed_part = -beta * product(modes.lifted.T, on_te)
        on_x = product(modes.to_tm.T, tm[:, None] * modes.to_tm)
        on_x = on_x + product(modes.lifted.T, beta**2 * te[:, None] * modes.lifted)
        return np.block([[on_x, mixed_part], [mixed_part.T, product(modes.to_te.T, on_te)]])

    def negatives(self) -> int:
        """How many eigenvalues of its inner matrix are, if that is real."""
        lateral = np.count_nonzero(self._across[self._split :] > 0) * len(self._d_mass)
        return int(np.count_nonzero(self._weights[:, None] * self._inverse < 0) + lateral)

    def forward(self, whole: Fields) -> tuple[list[Array], tuple[Array, Array]]:
        """The loads that reach each face, [field, unknown], and what `backward` needs."""
        loads = _on_column(self._modes, self._line, self.run, whole)
        beta, factors = self._beta, -1 / self._across[self._split :, None]
        on_te = loads.axial / beta + beta * factors * loads.sloped
        response = np.concatenate([loads.tm, on_te], axis=1) * self._inverse
        sloped = np.concatenate([loads.tm_faces, beta * factors * loads.te_faces], axis=1)
        reaching = [
            (sloped[..., face] - np.einsum("fme,me->fm", response, coupling)) @ self._to_modes
            for face, coupling in enumerate(self._coupling)
        ]
        response /= self._weights[:, None]
        return reaching, (response, loads.lateral * (factors / self._d_mass))

    def backward(self, state: tuple[Array, Array], on_faces: list[Array], fields: Fields) -> None:
        """Fills in its part of the `fields`."""
        (inner, faces, broken, _, vectors, *_), modes, beta = self.run, self._modes, self._beta
        (response, lateral), slopes = state, np.zeros(1)
        for face, coupling, values in zip(faces, self._coupling, on_faces):
            amplitudes = (values @ self._to_modes.T)[..., None]
            response = response - amplitudes * (coupling * self._inverse)
            slopes = slopes + amplitudes * self._slopes[:, face]
        inside, split = along_y(response, vectors), self._split
        slopes = slopes + along_y(inside, self._slopes[:, inner])
        lateral = lateral - beta * slopes[:, split:] / self._across[split:, None]
        fields.x[..., inner] = modes.tm @ inside[:, :split]
        fields.y[..., broken] = modes.te @ lateral + modes.lift @ slopes[:, :split]
        fields.w[..., inner] = modes.te @ inside[:, split:] / beta + modes.lift @ inside[:, :split]


class Resolvent:
    """(A + β² B)⁻¹ of a section."""

    def __init__(self, grid: Grid, section: Section, energy_ev: float, beta2: complex) -> None:
        is_real = not np.imag(beta2) and np.real(beta2) > 0
        self.grid, self._beta = grid, np.sqrt(np.real(beta2) if is_real else complex(beta2))
        profiles, k0 = columns_of(section), wavenumber(energy_ev)
        self._slices = slices = [
            _Slice(slab_modes(grid.x, profiles[number], energy_ev), grid.y, run, k0, self._beta)
            for number, run in grid.y.runs(section.edges)
        ]
        self._faces = [column.run.faces[-1] for column in slices[:-1]]
        # Of block Gaussian elimination.
        self._pivots, self._links, self._passed = list[Array](), list[Array](), list[Array]()
        self._factors = list[tuple[Array, Any]]()
        for number, (before, after) in enumerate(zip(slices, slices[1:])):
            matrix = before.on_faces(-1, -1) + after.on_faces(0, 0)
            if number:
                self._links.append(before.on_faces(1, 0))
                self._passed.append(self._on_face(number - 1, self._links[-1]))
                matrix = matrix - self._links[-1] @ self._passed[-1].T
            scale = np.abs(matrix).max(axis=1) ** -0.5
            self._pivots.append(scale[:, None] * matrix * scale)
            self._factors.append(
                (scale, scipy.linalg.lu_factor(self._pivots[-1], check_finite=False))
            )

    def guided_count(self) -> int:
        """How many modes have a greater β, if the section is of lossless dielectrics on a real
        grid.

        By Sylvester's law of inertia, the negative pivots count them, and the gradients.
        """
        on_faces = sum(np.count_nonzero(np.linalg.eigvalsh(pivot) < 0) for pivot in self._pivots)
        gradients = self.grid.x.c_size * self.grid.y.c_size
        return sum(column.negatives() for column in self._slices) + on_faces - gradients

    def __call__(self, loads: Fields) -> Fields:
        beta, split = self._beta, self.grid.x.d_size
        on_x, on_w = loads.x[..., self._faces], loads.w[..., self._faces]
        reaching, states = zip(*(column.forward(loads) for column in self._slices))
        values = list[Array]()
        for number in range(len(self._faces)):
            load = np.hstack([on_x[..., number], on_w[..., number] / beta])
            load = load + reaching[number][-1] + reaching[number + 1][0]
            load = load - values[-1] @ self._links[number - 1].T if number else load
            values.append(self._on_face(number, load))
        for number in reversed(range(len(self._passed))):
            values[number] = values[number] - values[number + 1] @ self._passed[number]
        kind = np.result_type(*values, *(part for state in states for part in state))
        fields = Fields(*(np.empty((len(on_x), *shape), kind) for shape in self.grid.shapes))
        for face, both in zip(self._faces, values):
            fields.x[..., face], fields.w[..., face] = both[:, :split], both[:, split:] / beta
        for number, (column, state) in enumerate(zip(self._slices, states)):
            column.backward(state, values[max(number - 1, 0) : number + 1], fields)
        return fields

    def _on_face(self, number: int, rows: Array) -> Array:
        scale, factors = self._factors[number]
        return scale * scipy.linalg.lu_solve(factors, (scale * rows).T, check_finite=False).T
