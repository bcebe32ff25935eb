"""The modes of a bent planar section."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import scipy.linalg

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.turns import stretch
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.fem1d import absorber
from wgrse_hpc.fem1d.elements import Element, gauss
from wgrse_hpc.fem1d.space import Space
from wgrse_hpc.guides.bends.following import BentSpace, followed, margins_of
from wgrse_hpc.guides.bends.margins import scaled_elements
from wgrse_hpc.guides.bends.table import BentMode, Description, table_of
from wgrse_hpc.guides.meshing.line import degree_for_phase
from wgrse_hpc.guides.mode_shapes import ModeShapes, core_layers
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.planar.ports.port_set import Ports
from wgrse_hpc.guides.planar.ports.shapes import shapes_of
from wgrse_hpc.units import Array, wavenumber

_WIDEST_PHASE = 12.0  # radians across one element
_COARSE_DIGITS, _MOST_DIGITS = 7.0, 13.0
_TAILS = 12  # decay rates, that the absorbers are made for


class _BentLine(BentSpace):
    """With w = 1 in TE and 1/ε in TM: A = ∫ h w (ε u v - u′v′ / k0²), and B = ∫ w u v / h."""

    def __init__(self, case: Case, n_eff: Array, curvature: float, digits: float) -> None:
        self._section, self._tm = case.device.left, case.polarization == "TM"
        self._finer = partial(_BentLine, case, curvature=curvature)
        energy, edges = float(case.energy_ev[0]), self._section.edges
        eps, k0 = self._section.eps(energy), wavenumber(energy)
        outer, inner = np.sqrt(np.maximum(eps[[0, -1]].real, 0.01)).tolist()
        lines, ends = (outer, inner, min(outer, inner)), (edges[0], edges[-1])
        margins = margins_of(n_eff, lines, ends, k0, curvature, digits)
        cuts, mesh = [edges[0] - margins.outer, *edges, edges[-1] + margins.inner], list[Element]()
        for low, high, own in zip(cuts, cuts[1:], eps):
            # On the inner side a mode falls ever faster, but soon does not matter.
            h = np.maximum(stretch(curvature, np.array([[low], [high]])), 0.5)
            phase = (high - low) * k0 * np.sqrt(np.abs(own - (n_eff / h) ** 2).max()) + 1e-9
            if (count := math.ceil(phase / _WIDEST_PHASE)) * _WIDEST_PHASE > limits.NUMERICAL_ORDER:
                raise WgrseError(
                    f"bend_radius_nm = {1 / curvature:g}: light that leaks towards the centre "
                    f"needs matrices above the limit of {limits.NUMERICAL_ORDER}"
                )
            places = np.linspace(low, high, count + 1).tolist()
            degree = degree_for_phase(phase / count, digits) + 2
            mesh += [Element(*span, degree) for span in zip(places, places[1:])]
        steepest = k0 * math.sqrt(max(np.abs(eps[[0, -1]]).max(), np.abs(n_eff).max() ** 2))
        # A straight mode's tail may yet reach them, as the curvature starts from zero.
        tails = 1j * k0 * np.sqrt(n_eff[:_TAILS, None] ** 2 - eps[[0, -1]]).T
        behind = [np.append(own * np.sign(own.real + own.imag), absorber.RAY * k0) for own in tails]
        scaled = scaled_elements(margins.scaled, steepest, digits), ()
        self.space = space = Space(mesh, behind[0], behind[1], False, scaled)
        self.size, self._matrices = space.order, lru_cache(maxsize=4)(self._matrices_at)
        rules = [(e, *gauss(e.degree + 6)) for e in mesh]
        self.x = np.concatenate([e.low + (e.high - e.low) * (t + 1) / 2 for e, t, _ in rules])
        self.weights = np.concatenate([(e.high - e.low) / 2 * own for e, _, own in rules])
        self._values, self._slopes = space.values(self.x), space.values(self.x, slopes=True)

    def w(self, energy_ev: float, x: Array) -> Array:
        eps = self._section.eps(energy_ev)[np.searchsorted(self._section.edges, x)]
        return 1 / eps if self._tm else 1 + 0 * eps

    def _matrices_at(self, curvature: float, energy_ev: float) -> tuple[Array, Array]:
        eps, k2 = self._section.eps(energy_ev), wavenumber(energy_ev) ** 2
        h, w = stretch(curvature, self.x), self.weights * self.w(energy_ev, self.x)
        inside = eps[np.searchsorted(self._section.edges, self.x)]
        a = (self._values.T * (h * w * inside)) @ self._values
        a -= (self._slopes.T * (h * w / k2)) @ self._slopes
        b = (self._values.T * (w / h)) @ self._values
        for face, way in ((0, -1), (-1, 1)):
            tables, weight = self.space.absorber_tables[face], 1 / eps[face] if self._tm else 1
            h = stretch(curvature, self.space.bounds[face], way * tables.depths)
            nodes = np.ix_(*2 * [self.space.faces[face] + way * np.arange(tables.values.shape[1])])
            mass, stiffness = tables.matrices(h, h)
            a[nodes] += weight * (eps[face] * mass - stiffness / k2)
            b[nodes] += weight * tables.matrices(1 / h, h)[0]
        return a, b

    def finer(self, n_eff: Array, digits: float) -> "_BentLine":
        return self._finer(n_eff, digits=digits)

    def forms(self, curvature: float, energy_ev: float, vectors: Array) -> tuple[Array, Array]:
        a, b = self._matrices(curvature, energy_ev)
        return vectors @ a @ vectors.T, vectors @ b

    def resolvent(
        self, curvature: float, energy_ev: float, n_eff2: complex
    ) -> Callable[[Array], Array]:
        a, b = self._matrices(curvature, energy_ev)
        factors = scipy.linalg.lu_factor(a - n_eff2 * b)
        return lambda loads: scipy.linalg.lu_solve(factors, loads.T).T

    def loads_of(self, values: Array, energy_ev: float) -> Array:
        """From those of some fields at its points `x`, [field, point]."""
        return (values * self.weights * self.w(energy_ev, self.x)) @ self._values

    def loads_from(self, other: "_BentLine", vectors: Array) -> Array:
        return (other.sampled(vectors, self.x) * self.weights) @ self._values

    def sampled(self, vectors: Array, x: Array, slopes: bool = False) -> Array:
        """As [vector, x]; 0 beyond the real elements."""
        inside = np.clip(x, *self.space.bounds)
        return vectors @ self.space.values(inside, slopes).T * (inside == x)


def bent_table(case: Case, ports: Ports, energy_ev: float, curvature: float) -> ModeTable:
    """Of the case's left lead, whose straight modes the `ports` list."""
    n_eff, is_tm = np.append(ports.used_n_eff, ports.other_bound) + 0j, case.polarization == "TM"
    classes, aim = [], -math.log10(case.solver.tolerance)

    def straight_loads(line: _BentLine) -> Array:
        values = shapes_of(ports, energy_ev, is_tm).fields(line.x)[int(is_tm), :, 1]
        return line.loads_of(values, energy_ev)

    if len(n_eff):
        coarse = _BentLine(case, n_eff, curvature, _COARSE_DIGITS)
        loads, numbers = straight_loads(coarse), np.arange(len(n_eff))
        classes = [followed(coarse, n_eff**2, loads, numbers, curvature, energy_ev)]
    digits = np.arange(min(max(aim, _COARSE_DIGITS) + 1, _MOST_DIGITS), _MOST_DIGITS + 2, 1.5)

    def described(modes: list[BentMode]) -> Description:
        def shapes() -> ModeShapes:
            line, vectors = modes[0].space, np.array([m.vector / m.n_eff**0.5 for m in modes])
            overlaps = np.sum(vectors * straight_loads(line)[[m.number for m in modes]], axis=1)
            vectors *= np.where(overlaps.real < 0, -1, 1)[:, None]
            return _shapes(case, line, np.array([m.n_eff for m in modes]), vectors, curvature)

        return Description(ModeShapes(lambda x: shapes().fields(x), lambda: shapes().core_shares()))

    is_port = np.arange(len(n_eff)) < ports.count
    return table_of(case, curvature, classes, digits.tolist(), is_port, described)


def _shapes(
    case: Case, line: _BentLine, n_eff: Array, vectors: Array, curvature: float
) -> ModeShapes:
    energy_ev, section = float(case.energy_ev[0]), case.device.left

    def fields(x: Array) -> Array:
        u, w = line.sampled(vectors, x), line.w(energy_ev, x)
        across = n_eff[:, None] * u * w / stretch(curvature, x)
        along = 1j * w * line.sampled(vectors, x, slopes=True) / wavenumber(energy_ev)
        own, other = np.array([0 * u, u, 0 * u]), np.array([across, 0 * u, along])
        return np.swapaxes([other, own] if case.polarization == "TM" else [own, -other], 1, 2)

    def core_shares() -> Array:
        inside = core_layers(section, energy_ev)[np.searchsorted(section.edges, line.x)]
        weights = inside * line.weights * line.w(energy_ev, line.x) / stretch(curvature, line.x)
        return (n_eff * (line.sampled(vectors, line.x) ** 2 @ weights)).real

    return ModeShapes(fields, core_shares)
