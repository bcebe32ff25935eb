"""The paper's basis: guided, Fabry-Perot and cut states of the plain guide, in closed form."""

import math
from collections.abc import Callable
from copy import copy
from itertools import pairwise

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import Blend, Device
from wgrse_hpc.device.outline import is_symmetric
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.analytic import cut, poles
from wgrse_hpc.guides.planar.basis import PlanarBasis
from wgrse_hpc.modal.pencil import Eigenpairs, Entries, Pencil, forward_root
from wgrse_hpc.scattering.basis import Basis
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_BLOCK_ENTRIES = 2**16  # of V_nm, built at a time


class AnalyticBasis(PlanarBasis):
    """State n is amplitude_n cos(q_n x - shift_n) in the core. Guided states come first."""

    @phase("basis")
    def __init__(self, device: Device, energy_ev: float, size: int, compress: bool) -> None:
        super().__init__(device, "TE", energy_ev)
        self.reference = device.plain
        self._a = a = device.half_thickness
        self._k0 = wavenumber(energy_ev)
        cladding, self._core = device.plain.eps(energy_ev).real[:2]
        alpha = self._k0 * a * math.sqrt(self._core - cladding)
        guided = poles.guided_poles(alpha)
        spare = max(size - len(guided[0]), 2)
        # The paper's N_FP / N_cut.
        ratio = self._k0 * a * math.sqrt(cladding) / (2 * math.log(size))
        leaky = poles.fabry_perot_poles(alpha, min(round(spare * ratio / (1 + ratio)), spare - 2))
        orders, k = (np.concatenate(pair) for pair in zip(guided, leaky))
        parts = [(k**2, k / (k + 1j), orders % 2)]
        on_cut = spare - len(leaky[0])
        for parity, count in ((1, on_cut - on_cut // 2), (-1, on_cut // 2)):
            states = cut.cut_states(alpha, parity, count)
            squares, weights = cut.compressed(*states) if compress else states
            parts.append((-1j * squares, 4 * parity * weights, np.full(len(squares), parity < 0)))
        k_squared, norms, odd = (np.concatenate(column) for column in zip(*parts))
        p_squared = self._k0**2 * cladding - k_squared / a**2
        rank = np.argsort(np.abs(np.sqrt(p_squared).imag), kind="stable")
        self._size, self.order = len(guided[0]) + spare, len(rank)
        self.p_squared: Array = p_squared[rank]
        self.p = forward_root(self.p_squared)
        self.kinds: Array = np.repeat(
            ["guided", "Fabry-Perot", "cut"], [len(guided[0]), len(leaky[0]), len(rank) - len(k)]
        )[rank]
        self._q = np.sqrt(alpha**2 + k_squared[rank]) / a
        self._shift = odd[rank] * np.pi / 2
        self._is_a_class = False
        self._amplitude = np.sqrt(norms[rank] / a)

    @property
    def size(self) -> int:
        return self._size

    def halves(self, section: Section | Blend) -> list[Array] | None:
        parts = section.sections if isinstance(section, Blend) else [section]
        if self._is_a_class or not all(map(is_symmetric, parts)):
            return None
        return [np.flatnonzero(self._shift == 0), np.flatnonzero(self._shift)]

    def symmetry_classes(self) -> list[tuple[Basis, Array]]:
        """Each keeps the few guided states of the other parity, and so has all the ports."""
        found, slots = list[tuple[Basis, Array]](), self.ports(self.reference).slots
        for is_own in (self._shift == 0, self._shift != 0):
            half, kept = copy(self), is_own | (self.kinds == "guided")
            for name in ("p_squared", "p", "kinds", "_q", "_shift", "_amplitude"):
                setattr(half, name, getattr(self, name)[kept])
            half.order, half._is_a_class = len(half.p), True
            found += [(half, np.tile(is_own[slots], 2))] * bool(is_own[slots].any())
        return found

    def resonant_states(self, solve: Callable[[Section], Eigenpairs]) -> Eigenpairs:
        return Eigenpairs(self.p, np.ones(self.order, complex), None)

    def shifted_entries(self, section: Section, shift: complex) -> Entries:
        return lambda rows, columns: (
            self.entries(section, rows, columns) - shift * (rows[:, None] == columns)
        )

    def values(self, x: Array) -> Array:
        """The paper's E_n(x), normalised as resonant states, [x, state]."""
        return self._amplitude * np.cos(np.outer(x, self._q) - self._shift)

    def pencil(self, section: Section | Blend) -> Pencil:
        return Pencil(self.among(section, np.arange(self.order)), None)

    def among(self, section: Section | Blend, states: Array) -> Array:
        matrix, places = np.empty((len(states), len(states)), complex), np.arange(len(states))
        for rows in np.array_split(places, math.ceil(matrix.size / _BLOCK_ENTRIES)):
            matrix[rows] = self.entries(section, states[rows], states)
        return matrix.T  # it is symmetric, and LAPACK then needs no copy

    def entries(self, section: Section | Blend, rows: Array, columns: Array) -> Array:
        """The key equation's matrix diag(p_n²) + ω² V_nm, as [row, column]."""
        block = np.where(rows[:, None] == columns, self.p_squared[columns], 0)
        for part, weight in zip(*section) if isinstance(section, Blend) else [(section, 1.0)]:
            for (low, high), eps in zip(pairwise(part.edges), part.eps(self.energy_ev)[1:]):
                if eps != self._core:
                    contrast = weight * self._k0**2 * (eps - self._core)
                    block += contrast * self._overlaps(rows, columns, low, high)
        return block

    def _overlaps(self, rows: Array, columns: Array, low: float, high: float) -> Array:
        """The matrix elements' ∫ E_n E_m dx, [row, column], from the Wronskian at the ends."""
        q_n, q_m = self._q[rows], self._q[columns]
        left, right = self._ends(rows, low, high), self._ends(columns, low, high)
        wronskian = (left.T * [1, -1, -1, 1]) @ right[[2, 3, 0, 1]]
        gap = q_n[:, None] - q_m
        n, m = np.nonzero(np.abs(gap) * self._a < 0.02)
        gap[n, m] = 1
        overlaps = wronskian / (-gap * (q_n[:, None] + q_m))
        # That quotient cancels where two states are close.
        middle, half = (high + low) / 2, (high - low) / 2
        phase_n, phase_m = (self._q[i] * middle - self._shift[i] for i in (rows[n], columns[m]))
        overlaps[n, m] = half * sum(
            np.cos(phase_n + sign * phase_m) * np.sinc((q_n[n] + sign * q_m[m]) * half / np.pi)
            for sign in (1, -1)
        )
        return overlaps * self._amplitude[rows, None] * self._amplitude[columns]

    def _ends(self, states: Array, low: float, high: float) -> Array:
        """As [4, state]: the slope at `high` and at `low`, then the value at each."""
        angle = np.outer([high, low], self._q[states]) - self._shift[states]
        return np.concatenate([-self._q[states] * np.sin(angle), np.cos(angle)])


def parts_by_parity(device: Device) -> bool:
    """Whether its even and its odd light never meet, and each port is one of the states."""
    within = (layer.section_at(0.37) for layer in device.graded)
    is_plain = device.left == device.right == device.plain and not device.ports.n_eff_near
    return is_plain and all(map(is_symmetric, [*device.sections, *within]))


def obstacle(case: Case) -> str | None:
    """What in the case this basis cannot do."""
    device, a = case.device, case.device.half_thickness
    problem = None
    layers = (np.atleast_1d(material.eps(case.energy_ev)) for material in device.plain.materials)
    below, *core, above = layers if device.plain.edges else 2 * list(layers)
    ends = [layer.section_at(0.5) for layer in device.graded]
    surface = (device.plain.edges, device.plain.materials[:2], device.plain.materials[-2:])
    if case.polarization != "TE":
        problem = 'polarization = "TM"'
    elif device.cells:
        problem = "round or slanted shapes, or pixels"
    elif case.radiates:
        problem = "beams or output.radiation"
    elif np.any(below != above):
        problem = "waveguide.below and waveguide.above that differ"
    elif device.plain.cladding_edges:
        problem = "a cladding that is a stack"
    elif len(core) != 1 or np.any(core[0].real <= below.real) or np.any(below.real <= 0):
        problem = "a waveguide.core that guides no mode in a dielectric cladding"
    elif np.any(core[0].imag) or np.any(below.imag):
        problem = "a waveguide.core or cladding that absorbs"
    elif any(
        (s.edges[:1] + s.edges[-1:], s.materials[:2], s.materials[-2:]) != surface
        for s in [*device.sections, *ends]
    ):
        problem = (
            f"sections with a region that touches or lies outside the core's surface, x = ±{a:g} "
            "nm: the expansion does not converge there"
        )
    return problem
