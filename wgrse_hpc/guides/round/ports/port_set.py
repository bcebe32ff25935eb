"""The ports of a round lead."""

import math
import warnings
from collections import Counter
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.device.geometry import OWN_MODES, PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.round.ports.bessel import BesselEquation
from wgrse_hpc.guides.round.ports.estimates import (
    WEAKEST_DECAY,
    Estimate,
    estimates,
    outgoing_root,
)
from wgrse_hpc.guides.round.rings import Light, Rings, rings_of
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.units import Array, spoken, wavenumber

_SURE_DECAY = 0.03  # an estimate with more is no state of the radiation, and must have its root
_MISJUDGED = 0.01  # in n_eff²; far more than an estimate is ever off by
_CUTOFF_WITHIN = 1e-13  # relative
_FLICKER = 1e-8  # relative; so near a cut-off, round-off may decide whether a mode is there
_COMPLEX = 0.02  # of Re n_eff; a mode that grows by more is one of a pair that carries no power
_SPARE_TRIES = 60  # states of the radiation that may lie nearer to n_eff_near than the modes do


class Mode(NamedTuple):
    n_eff: complex
    decay: complex  # in the endless ring, in units of k0
    estimate: Estimate


class RoundModes:
    """The guided modes of a section by falling n_eff; or so many, `nearest` to an index."""

    countable = False

    def __init__(
        self, section: Section, energy_ev: float, light: Light, nearest: tuple[float, int] | None
    ) -> None:
        self.section, self._energy, self._light = section, energy_ev, light
        self._rings, self._k0 = rings_of(section, energy_ev), wavenumber(energy_ev)
        self._bare = _without_jacket(self._rings)
        self.light_line = max(float(self._bare.eps[-1].real), 0.0)
        found = [] if not section.edges else self._nearest(*nearest) if nearest else self._guided()
        self.modes = sorted(found, key=lambda mode: -mode.n_eff.real)
        self.n_eff: Array = np.array([mode.n_eff for mode in self.modes], complex)
        self.count, self.guided = len(found), np.arange(len(found))

    @property
    def names(self) -> list[str]:
        """As in HE11 and TE01: the family, m, and the mode's number within its family."""
        seen, names, m = Counter[str](), [], self._light.m
        for family in (mode.estimate.family for mode in self.modes):
            seen[family] += 1
            names.append(f"{family}{m}{',' * (max(m, seen[family]) > 9)}{seen[family]}")
        return names

    def _guided(self) -> list[Mode]:
        bare, found = self._bare, list[Mode]()
        if bare.eps.real.max() <= self.light_line and not (
            bare.eps.real.min() < 0 or not bare.is_lossless
        ):
            return []
        # Within a metal no radiation lies below the cut-off, and the estimates are rougher there.
        lowest = self.light_line + ((WEAKEST_DECAY / 3) ** 2 if self.light_line else -_MISJUDGED)
        for estimate in estimates(bare, self._k0, self._light, lowest):
            if self._is_complex(estimate.square):
                continue
            mode = self._exact(estimate, found)
            if not mode and bare is not self._rings:
                mode = self._leaking(estimate, found)
                if not mode:
                    continue
            if mode and (mode.n_eff**2).real - self.light_line > WEAKEST_DECAY**2:
                found.append(mode)
            elif not mode and estimate.square.real - self.light_line > _SURE_DECAY**2:
                raise WgrseError(
                    f"at {spoken(self._energy)} a lead has a mode near n_eff = "
                    f"{estimate.square**0.5:.6g} that the exact equation does not confirm; "
                    "choose its ports with device.modes and device.n_eff_near"
                )
        return found

    def _leaking(self, bare: Estimate, known: list[Mode]) -> Mode | None:
        """For a mode that the jacket moves far: the root that is nearest to it, if that is still
        nearer to it than the cut-off is."""
        height = bare.square.real - self.light_line
        if height < _SURE_DECAY**2:
            return None
        candidates = estimates(self._rings, self._k0, self._light, 0.0, bare.square.real**0.5)
        for estimate in sorted(candidates, key=lambda own: abs(own.square - bare.square)):
            if abs(estimate.square - bare.square) > height:
                break
            mode = self._exact(estimate, known) if estimate.family == bare.family else None
            if mode and all(abs(mode.n_eff - own.n_eff) > _FLICKER for own in known):
                return mode._replace(estimate=bare)
        message = "a mode of the guide leaks so strongly into its jacket that it makes no port"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
        return None

    def _nearest(self, index: float, count: int) -> list[Mode]:
        candidates = estimates(self._rings, self._k0, self._light, 0.0, index, count)
        candidates.sort(key=lambda estimate: abs(estimate.square**0.5 - index))
        found = list[Mode]()
        for estimate in candidates[: count + _SPARE_TRIES]:
            mode = self._exact(estimate, found) if len(found) < count else None
            if mode and abs(mode.decay) > WEAKEST_DECAY and mode.decay.real > mode.decay.imag:
                found += [mode] * (mode.n_eff.imag > -_COMPLEX * mode.n_eff.real)
        return found

    def _is_complex(self, square: complex) -> bool:
        n_eff = complex(square) ** 0.5
        lossless = self._bare.is_lossless
        return n_eff.imag < -_COMPLEX * n_eff.real or (lossless and square.imag != 0)

    def _exact(self, estimate: Estimate, known: list[Mode]) -> Mode | None:
        """None if the equation has no root there."""
        rings, m = self._rings, self._light.m
        equation = BesselEquation(rings, self._k0, m, "hybrid" if m else estimate.family)
        guess = complex(outgoing_root(estimate.square - rings.eps[-1]))
        twins = [
            mode.decay
            for mode in known
            if (m or mode.estimate.family == estimate.family)
            and abs(mode.decay - guess) < 1e-3 * abs(guess)
        ]
        decay = equation.root_near(guess, twins)
        if decay is None or abs(decay**2 - guess**2) > min(
            0.6 * abs(guess) ** 2 + 1e-8, _MISJUDGED * (abs(estimate.square) + 1)
        ):
            return None
        if rings.is_lossless and abs(decay.imag) < 1e-6 * decay.real:
            decay = complex(decay.real)
        n_eff = complex(np.sqrt(rings.eps[-1] + decay**2))
        is_bound = (
            decay.real > abs(decay.imag) and (n_eff**2).real > self.light_line + _SURE_DECAY**2
        )
        if is_bound and not estimate.forward:
            raise WgrseError(
                f"at {spoken(self._energy)} a lead has a backward wave, of n_eff = {n_eff:.6g}, "
                "whose power flows against its phase; such a lead cannot have ports yet"
            )
        return Mode(n_eff, decay, estimate)


def _without_jacket(rings: Rings) -> Rings:
    """An endless medium that is denser than all else binds nothing, and is taken for a jacket. The
    ports are then the modes of the guide within it, which leak."""
    while (
        len(rings.radii) > 1
        and rings.eps.real.min() > 0
        and rings.eps.real.argmax() == len(rings.radii)
    ):
        rings = Rings(rings.radii[:-1], rings.eps[:-1], rings.axial_eps[:-1])
    return rings


modes_of = lru_cache(maxsize=512)(RoundModes)


class RoundPorts(PortSet):
    lead: RoundModes

    def __init__(
        self, section: Section, energy_ev: float, light: Light, choice: PortChoice = OWN_MODES
    ) -> None:
        nearest = (choice.n_eff_near, choice.modes or 1) if choice.n_eff_near else None
        self._own = section, energy_ev, light
        self.lead, self.arms, self.most = modes_of(*self._own, nearest), [], choice.modes

    @property
    def may_coincide(self) -> bool:
        """TE and TM modes do not repel each other."""
        return {"TE", "TM"} <= {mode.estimate.family for mode in self.lead.modes}

    @property
    def other_bound(self) -> Array:
        bound = modes_of(*self._own, None).n_eff
        distances = np.abs(bound[:, None] - self.used_n_eff).min(axis=1, initial=1)
        return bound[distances > 1e-12]

    @property
    def names(self) -> list[str]:
        bound = modes_of(*self._own, None)
        named = list(zip(bound.n_eff.tolist(), bound.names))
        return (
            [
                next((name for own, name in named if abs(own - n_eff) <= 1e-12), "leaky")
                for n_eff in [*self.used_n_eff, *self.other_bound]
            ]
            if self.lead is not bound
            else bound.names
        )

    @property
    def cutoff_index(self) -> float:
        return math.sqrt(self.lead.light_line)

    def decay_rates(self) -> Array:
        return np.array([mode.decay for mode in self.lead.modes], complex)

    def _overlaps(self, arm: Any) -> Array:
        raise NotImplementedError("a round guide has no arms")


ports_of = lru_cache(maxsize=512)(RoundPorts)


@lru_cache(maxsize=16)
def cutoffs_of(section: Section, light: Light, probes: tuple[float, ...]) -> list[float]:
    """The energies at which it gains or loses a mode, or a TE and a TM mode change places."""

    def families(energy_ev: float) -> list[bool]:
        return [
            mode.estimate.family == "TE" for mode in modes_of(section, energy_ev, light, None).modes
        ]

    found = list[float]()
    for low, high in pairwise(probes):
        while families(low) != families(high) and len(found) < limits.PORTS:
            below, above = low, high
            while above - below > _CUTOFF_WITHIN * high:
                middle = (below + above) / 2
                below, above = (
                    (middle, above) if families(middle) == families(low) else (below, middle)
                )
            found.append((below + above) / 2)
            low = min(above * (1 + _FLICKER), high)
    return found
