"""Coordinates of a cross-section's fields in which their energy is a sum of squares.

They are the eigenfunctions of the Laplacian, with wavenumbers q, as if all lengths were real. The
transverse field is parted into a gradient ∇ψ and a solenoidal part, which has no divergence.
"""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.guides.strip.section.grid import Fields, Grid, LineMaps
from wgrse_hpc.guides.strip.section.products import along_both, along_x, along_y, like
from wgrse_hpc.units import Array

# Times k. In coarser harmonics a face's H is known better than its E_z, which is singular there.
_FINE = 8.0


class Parts(NamedTuple):
    """Something for each of the two kinds of function; mostly rows of coordinates."""

    gradient: Array
    solenoidal: Array


class Harmonics:
    """Those of one grid. The energy per length is ∫ |curl E|² + k² |E|².

    Attributes:
        steepness: √(q² + k²) of each coordinate; a field on a face reaches about its inverse deep.
    """

    def __init__(self, grid: Grid, k: float) -> None:
        self._grid, self._k = grid, k
        self._x, self._y = grid.x.harmonics, grid.y.harmonics
        shape = grid.x.d_size, grid.y.d_size
        q_x, q_y = (
            np.pad(harmonics[0], (0, size - len(harmonics[0])))
            for harmonics, size in zip((self._x, self._y), shape)
        )
        self._q = np.maximum(np.hypot(q_x[:, None], q_y), 1e-300)
        self._cosine, self._sine = q_x[:, None] / self._q, q_y / self._q
        self._own = np.s_[..., : grid.x.c_size, : grid.y.c_size]  # those that have a gradient
        self._steep = np.hypot(self._q, k)
        self.steepness = Parts(self._steep[self._own].ravel(), self._steep.ravel())

    def of(self, fields: Fields, beta: float) -> Parts:
        """For fields that vary along z with this wavenumber. Each has a second row among the
        gradients, since H turns with ∇(w - ψ)."""
        gradient, solenoidal = self.transverse(fields)
        w = along_both(fields.w, self._x[2], self._y[2])
        w *= like(self._q[self._own], w)
        turning = beta * (w.reshape(gradient.shape) - gradient / self._k)
        return Parts(np.vstack([gradient, turning]), solenoidal)

    def transverse(self, fields: Fields, maps: LineMaps | None = None) -> Parts:
        """Of e alone. With `maps`, the fields are another grid's."""
        to_harmonics = [(to_c, d.T) for _, _, to_c, d in (self._x, self._y)]
        if maps:
            to_harmonics = [
                (to_c @ c, to_d @ d) for (to_c, to_d), (c, d) in zip(to_harmonics, maps)
            ]
        (c_x, d_x), (c_y, d_y) = to_harmonics
        e_x, e_y = along_both(fields.x, d_x, c_y), along_both(fields.y, c_x, d_y)
        (_, rows, _), (count, _, columns), some = e_y.shape, e_x.shape, self._own
        cosine, sine, steep = (
            like(factor, e_x) for factor in (self._cosine, self._sine, self._steep)
        )
        gradient = e_x[some] * (self._k * cosine)[some]
        gradient += e_y[some] * (self._k * sine)[some]
        rest = np.zeros((count, *self._q.shape), gradient.dtype)
        np.multiply(e_y, (steep * cosine)[:rows], out=rest[:, :rows])
        rest[..., :columns] -= e_x * (steep * sine)[:, :columns]
        sizes = map(len, self.steepness)
        return Parts(*(part.reshape(count, size) for part, size in zip((gradient, rest), sizes)))

    def on_a_face(self, rows: Parts) -> Array:
        """Rows whose squares add up to the energy of what reaches in from a face with that
        field."""
        return np.hstack([part / steepness**0.5 for part, steepness in zip(rows, self.steepness)])

    def functions(self, rows: Parts) -> Fields:
        """The gradients with their ψ as w, and then the solenoidal ones with none."""
        (_, c_x, _, d_x), (_, c_y, _, d_y) = self._x, self._y
        psi = rows.gradient.reshape(len(rows.gradient), len(c_x), len(c_y))
        psi = along_both(psi / (self._k * self._q[self._own]), c_x, c_y)
        stream = rows.solenoidal.reshape(len(rows.solenoidal), *self._q.shape) / self._steep
        e_x = along_both(-(self._sine * stream)[..., : len(c_y)], d_x, c_y)
        e_y = along_both((self._cosine * stream)[:, : len(c_x)], c_x, d_y)
        slope_x, slope_y = self._grid.gradient(psi)
        none = np.zeros((len(stream), *psi.shape[1:]))
        return Fields(*map(np.concatenate, ((slope_x, e_x), (slope_y, e_y), (psi, none))))

    def balanced(self, flux: Fields) -> Fields:
        """With no load on w, but alike on every fine field whose e is the gradient of its w. So a
        flux of H from a reduced space gets the divergence that its E_z asks for."""
        (_, c_x, to_x, d_x), (_, c_y, to_y, d_y), some = self._x, self._y, self._own
        excess = (
            along_both(flux.w, c_x.T, c_y.T)
            * (self._q / (self._q**2 + (_FINE * self._k) ** 2))[some]
        )
        return Fields(
            flux.x + along_both(self._cosine[some] * excess, d_x[:, : len(c_x)], to_y.T),
            flux.y + along_both(self._sine[some] * excess, to_x.T, d_y[:, : len(c_y)]),
            np.zeros_like(flux.w),
        )

    def response_energy(self, loads: Fields, betas: Array) -> Array:
        """Rows whose squares add up to about the energy of the response to each load, if it varies
        along z with its wavenumber and nothing resonates: the dual norm of H(curl)."""
        grid, (_, c_x, _, d_x), (_, c_y, _, d_y) = self._grid, self._x, self._y
        charge = along_x(loads.x, grid.x.derivative.T) + along_y(loads.y, grid.y.slopes.back)
        charge += loads.w
        betas = betas[:, None, None].astype(np.single)
        on_x, on_y = along_both(loads.x, d_x.T, c_y.T), along_both(loads.y, c_x.T, d_y.T)
        on_w = along_both(loads.w, c_x.T, c_y.T) / np.hypot(betas, np.single(self._k))
        on_charge = along_both(charge, c_x.T / self._k, c_y.T)
        depth = 1 / np.hypot(betas, self._steep.astype(np.single))
        parts = (
            part * depth[:, : part.shape[1], : part.shape[2]]
            for part in (on_x, on_y, on_w, on_charge)
        )
        return np.hstack([part.reshape(len(part), -1) for part in parts])
