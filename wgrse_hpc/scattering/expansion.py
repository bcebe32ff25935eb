"""The reference guide's resonant states at one frequency, and other sections' modes in them."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Blend, PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.numerical import NumericalBasis
from wgrse_hpc.guides.planar.ports.port_set import OWN_MODES, Ports, ports_of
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
    """A section's modes: u and mass u, in the reference's states. They differ only in TM."""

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
        choice: PortChoice = OWN_MODES,
        misfits: dict[Section, float] | None = None,
    ) -> None:
        self.basis, self.eigensolver, self._along, self._choice = basis, eigensolver, along, choice
        self._misfits = {} if misfits is None else misfits
        self.guided_count = len(self.ports_of(basis.reference).involved)
        self.states = states or self._states()
        self.p = self.states.p
        self.kept: dict[Hashable, Any] | None = None

    def ports_of(self, section: Section) -> Ports:
        return ports_of(section, self.basis.energy_ev, self.basis.polarization, self._choice)

    def surviving_states(self, length: float) -> int:
        """How many states cross this length of the reference guide."""
        return surviving(self.p, self.guided_count, length)

    def recall(self, key: Hashable, make: Callable[[], T]) -> T:
        """If parts are `kept`, what several devices need is made only once, as far as there is room."""
        if self.kept is None:
            return make()
        if key not in self.kept and len(self.kept) * 48 * len(self.p) ** 2 > memory.SOLVED_PARTS:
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
            if self.basis.polarization == "TE":
                return Modes(kappa, field, field)
            return Modes(kappa, field, self.states.vectors.T @ (mass @ vectors))

    def values(self, x: Array) -> Array:
        """The states, as [x, state]."""
        functions, vectors = self.basis.values(x), self.states.vectors
        return functions * vectors if vectors.ndim == 1 else functions @ vectors

    def guided(self, section: Section, kappa: Array) -> list[int]:
        """Where the modes that make the section's ports are among `kappa`."""
        ports, chosen = self.ports_of(section), list[int]()
        exact = ports.lead.n_eff[ports.involved] * wavenumber(self.basis.energy_ev)
        for own in exact:
            distance = np.abs(kappa - own)
            distance[chosen] = np.inf
            chosen.append(int(np.argmin(distance)))
        used = ports.mixing.any(axis=1)
        misfit = float(np.abs(kappa[chosen] - exact)[used].max(initial=0))
        self._misfits[section] = max(misfit, self._misfits.get(section, 0))
        return chosen

    def port_waves(self, section: Section, guided: Modes) -> tuple[Array, Array]:
        """How a lead's ports are made of its `guided` modes, and how they are measured.

        A port has unit power, Σ κ ∫ w u² dx = 1, and the exact mode's sign. Where modes may
        coincide, the eigensolver returns any mixture of them, so the exact shapes are fitted.

        Returns:
            The modes' amplitudes in each port, [mode, port]; and its left inverse, [port, mode].
        """
        ports, root = self.ports_of(section), np.sqrt(guided.kappa)
        if not ports.count:
            return np.zeros((len(root), 0)), np.zeros((0, len(root)))
        power = root[:, None] * (guided.field.T @ guided.flux) * root
        if ports.may_coincide and isinstance(self.basis, NumericalBasis):
            x, weights, functions, _ = self.basis.space.sampled(())
            shapes = functions @ (self.states.vectors[:, : len(guided.field)] @ guided.field)
            rows = np.sqrt(weights)[:, None]
            fitted = np.linalg.lstsq(rows * shapes, rows * ports.values(x), rcond=None)[0]
            waves = orthonormal(fitted, power) @ ports.mixing
        else:
            power = np.diag(power.diagonal())
            unit = guided.field / np.sqrt(power.diagonal())
            signs = self._signs(section, lambda x: self.values(x)[:, : len(unit)] @ unit)
            waves = (signs / np.sqrt(power.diagonal()))[:, None] * ports.mixing
        return waves, waves.T @ power

    def _signs(self, section: Section, values: Callable[[Array], Array]) -> Array:
        """The factors ±1 that make these modes of unit power, [x, mode], like the exact ones."""
        x, exact = self.ports_of(section).peaks()
        return np.where((values(x).diagonal() * exact.conj()).real < 0, -1, 1)

    @phase("basis")
    def _states(self) -> States:
        basis, first = self.basis, slice(self.guided_count)
        p, vectors, mass = basis.resonant_states(self._eigenpairs)
        if mass is None:
            vectors[first] = self._signs(basis.reference, basis.values)
            return States(p, vectors, vectors)
        guided = self.guided(basis.reference, p)
        rank = guided + [index for index in np.argsort(p.imag).tolist() if index not in guided]
        vectors = orthonormal(vectors[:, rank], mass)
        if guided:
            unit = vectors[:, first] / np.sqrt(p[guided])
            vectors[:, first] *= self._signs(basis.reference, lambda x: basis.values(x) @ unit)
        return States(p[rank], vectors, mass @ vectors)
