"""Coordinates of a cross-section's fields in which their energy is a sum of squares."""

import numpy as np
import scipy.linalg

from wgrse_hpc.guides.strip.grid import Fields, Grid, LineMaps, along_both, along_y
from wgrse_hpc.units import Array

_FINE = 30.0  # times k0; the wavenumber from which a wrong divergence is magnified


class Harmonics:
    """Those of one grid. The transverse field is parted into a gradient ∇ψ, and a swirl that has
    no divergence."""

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
