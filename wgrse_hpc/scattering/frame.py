"""The reference guide's resonant states at one frequency, and other sections' modes in them."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from wgrse_hpc.basis.ports import Ports, ports_of
from wgrse_hpc.basis.protocol import Basis, Eigenpairs, surviving
from wgrse_hpc.case.geometry import Blend
from wgrse_hpc.case.sections import Section
from wgrse_hpc.scattering.continuation import Continuation
from wgrse_hpc.scattering.eigen import eigenpairs
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

T = TypeVar("T")
_MEMORY_BYTES = 2**28


class States(NamedTuple):
    """Guided states first, then the others by rising decay."""

    p: Array  # [state]
    vectors: Array  # [function, state]; or [state], the diagonal, if the functions are the states
    duals: Array  # dualsᵀ vectors = I


class Modes(NamedTuple):
    """A section's modes: u and mass u, in the reference's states. They differ only in TM."""

    kappa: Array  # [mode]
    field: Array  # [state, mode]: the paper's c_m
    flux: Array  # [state, mode]


class Frame:
    """The expansion at one frequency: the field is Σ A_n(z) E_n(x), over these resonant states.

    Ranks that share a frequency pass one rank's `states`, so that all agree on them.
    """

    def __init__(
        self,
        basis: Basis,
        eigensolver: str,
        states: States | None = None,
        along: Continuation | None = None,
    ) -> None:
        self.basis, self.eigensolver, self._along = basis, eigensolver, along
        self.ports = self.ports_of(basis.reference).count
        self.states = states or self._states()
        self.p = self.states.p
        self.memory: dict[Hashable, Any] | None = None

    def ports_of(self, section: Section) -> Ports:
        return ports_of(section, self.basis.energy_ev, self.basis.polarization)

    def alive(self, length: float) -> int:
        """How many states cross this length of the reference guide."""
        return surviving(self.p, self.ports, length)

    def recall(self, key: Hashable, make: Callable[[], T]) -> T:
        """With a `memory`, what several devices need is made only once, as far as there is room."""
        if self.memory is None:
            return make()
        if key not in self.memory and len(self.memory) * 48 * len(self.p) ** 2 > _MEMORY_BYTES:
            return make()
        return self.memory[key] if key in self.memory else self.memory.setdefault(key, make())

    def modes(self, section: Section | Blend) -> Modes:
        return self.recall(section, lambda: self._modes(section))

    def _eigenpairs(self, section: Section | Blend) -> Eigenpairs:
        return eigenpairs(self.basis, section, self.eigensolver, self._along)

    def _modes(self, section: Section | Blend) -> Modes:
        kappa, vectors, mass = self._eigenpairs(section)
        with phase("layers"):
            if mass is None:
                vectors *= self.states.vectors[:, None]
                return Modes(kappa, vectors, vectors)
            field = self.states.duals.T @ vectors
            if self.basis.polarization == "TE":
                return Modes(kappa, field, field)
            return Modes(kappa, field, self.states.vectors.T @ (mass @ vectors))

    def values(self, x: Array) -> Array:
        """The states, as [x, state]."""
        functions, vectors = self.basis.values(x), self.states.vectors
        return functions * vectors if vectors.ndim == 1 else functions @ vectors

    def guided(self, section: Section, kappa: Array) -> list[int]:
        """Where the section's guided modes are among `kappa`, found from the exact equation."""
        chosen: list[int] = []
        for n_eff in self.ports_of(section).n_eff:
            distance = np.abs(kappa - n_eff * wavenumber(self.basis.energy_ev))
            distance[chosen] = np.inf
            chosen.append(int(np.argmin(distance)))
        return chosen

    def signs(self, section: Section, values: Callable[[Array], Array]) -> Array:
        """The factors ±1, [port], that make Re φ positive at the guide's lowest interface.

        `values` gives the ports' modes, of unit power, as [x, port].
        """
        exact = self.ports_of(section)
        x, phases = np.reshape([exact.anchor(port) for port in range(exact.count)], (-1, 2)).T
        return np.where((values(x.real).diagonal() * phases).real < 0, -1, 1)

    @phase("basis")
    def _states(self) -> States:
        basis, ports = self.basis, slice(self.ports)
        p, vectors, mass = basis.resonant_states(self._eigenpairs)
        if mass is None:
            vectors[ports] = self.signs(basis.reference, basis.values)
            return States(p, vectors, vectors)
        guided = self.guided(basis.reference, p)
        rank = guided + [index for index in np.argsort(p.imag).tolist() if index not in guided]
        vectors = orthonormal(vectors[:, rank], mass)
        unit = vectors[:, ports] / np.sqrt(p[guided])
        vectors[:, ports] *= self.signs(basis.reference, lambda x: basis.values(x) @ unit)
        return States(p[rank], vectors, mass @ vectors)


def orthonormal(vectors: Array, mass: Array) -> Array:
    """The nearest [function, state] with vectorsᵀ mass vectors = I, even if they are degenerate."""
    gram = vectors.T @ mass @ vectors
    scale = gram.diagonal() ** -0.5
    excess = scale[:, None] * gram * scale - np.eye(len(gram))
    vectors = vectors * scale
    if np.abs(excess).max() < 1e-6:
        return vectors - vectors @ (excess / 2 - 3 / 8 * excess @ excess)
    return np.linalg.solve(scipy.linalg.sqrtm(excess + np.eye(len(gram))), vectors.T).T
