"""The reference guide's resonant states at one frequency, and other sections' modes in them."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Blend
from wgrse_hpc.device.sections import Section
from wgrse_hpc.modal.continuation import Continuation
from wgrse_hpc.modal.eigen import eigenpairs
from wgrse_hpc.modal.pencil import Eigenpairs, orthonormal
from wgrse_hpc.scattering.basis import Basis, surviving
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

T = TypeVar("T")


class States(NamedTuple):
    """Guided states first, then the others by rising decay."""

    p: Array  # [state]
    vectors: Array  # [function, state]; or [state], the diagonal, if the functions are the states
    duals: Array  # dualsᵀ vectors = I


class Modes(NamedTuple):
    """A section's modes: u and mass u, in the reference's states. In TE they are equal."""

    kappa: Array  # [mode]
    field: Array  # [state, mode]: the paper's c_m
    flux: Array  # [state, mode]


class Expansion:
    """The expansion at one frequency: the field is Σ A_n(z) E_n(x), over these resonant states.

    Ranks that share a frequency pass one rank's `states`, so that all agree on them. `misfits`
    gathers, for each lead, the greatest distance of a port's κ from its exact value.
    """

    def __init__(
        self,
        basis: Basis,
        eigensolver: str,
        states: States | None = None,
        along: Continuation | None = None,
        misfits: dict[Section, float] | None = None,
    ) -> None:
        self.basis, self.eigensolver, self._along = basis, eigensolver, along
        self._misfits = {} if misfits is None else misfits
        self.guided_count = len(self.basis.ports(basis.reference).involved)
        self.states = states or self._states()
        self.p = self.states.p
        self.kept: dict[Hashable, Any] | None = None

    def surviving_states(self, length: float) -> int:
        """How many states cross this length of the reference guide."""
        return surviving(self.p, self.guided_count, length, self.basis.dead)

    def recall(self, key: Hashable, make: Callable[[], T]) -> T:
        """If parts are `kept`, what several devices need is made once, as far as there is room."""
        if self.kept is None:
            return make()
        full = len(self.kept) * 48 * len(self.p) ** 2 > memory.SOLVED_PARTS
        if full and key not in self.kept:
            return make()
        return self.kept[key] if key in self.kept else self.kept.setdefault(key, make())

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
            if not self.basis.mass_varies:
                return Modes(kappa, field, field)
            return Modes(kappa, field, self.states.vectors.T @ (mass @ vectors))

    def in_functions(self, amplitudes: Array) -> Array:
        """From [one of the first states, column] to [function, column]."""
        vectors, count = self.states.vectors, len(amplitudes)
        if vectors.ndim == 2:
            return vectors[:, :count] @ amplitudes
        return np.pad(vectors[:count, None] * amplitudes, ((0, len(vectors) - count), (0, 0)))

    def guided(self, section: Section, kappa: Array) -> list[int]:
        """Where the modes that make the section's ports are among `kappa`."""
        ports, chosen = self.basis.ports(section), list[int]()
        exact = ports.lead.n_eff[ports.involved] * wavenumber(self.basis.energy_ev)
        for own in exact:
            distance = np.abs(kappa - own)
            distance[chosen] = np.inf
            chosen.append(int(np.argmin(distance)))
        used = ports.mixing.any(axis=1)
        misfit = float(np.abs(kappa[chosen] - exact)[used].max(initial=0)) * ports.exact
        self._misfits[section] = max(misfit, self._misfits.get(section, 0))
        return chosen

    def port_waves(self, section: Section, guided: Modes) -> tuple[Array, Array]:
        """How a lead's ports are made of its `guided` modes, and how they are measured.

        A port has unit power, Σ κ ∫ w u² dx = 1, and the exact mode's sign. Where modes may
        coincide, the eigensolver returns any mixture of them, so the exact shapes are fitted.

        Returns:
            The modes' amplitudes in each port, [mode, port]; and its left inverse, [port, mode].
        """
        ports, root = self.basis.ports(section), np.sqrt(guided.kappa)
        if not ports.count:
            return np.zeros((len(root), 0)), np.zeros((0, len(root)))
        power = root[:, None] * (guided.field.T @ guided.flux) * root
        shapes = self.in_functions(guided.field)
        fitted = self.basis.fitted_ports(section, shapes) if ports.may_coincide else None
        if fitted is not None:
            waves = orthonormal(fitted, power) @ ports.mixing
        else:
            power = np.diag(power.diagonal())
            to_unit_power = power.diagonal() ** -0.5
            signs = self.basis.port_signs(section, shapes * to_unit_power)
            waves = (signs * to_unit_power)[:, None] * ports.mixing
        return waves, waves.T @ power

    @phase("basis")
    def _states(self) -> States:
        basis, first = self.basis, slice(self.guided_count)
        p, vectors, mass = basis.resonant_states(self._eigenpairs)
        if mass is None:
            vectors[first] = basis.port_signs(basis.reference, np.eye(len(p), self.guided_count))
            return States(p, vectors, vectors)
        guided = self.guided(basis.reference, p)
        rank = guided + [index for index in np.argsort(p.imag).tolist() if index not in guided]
        vectors = orthonormal(vectors[:, rank], mass)
        if guided:
            unit = vectors[:, first] / np.sqrt(p[guided])
            vectors[:, first] *= basis.port_signs(basis.reference, unit)
        return States(p[rank], vectors, mass @ vectors)
