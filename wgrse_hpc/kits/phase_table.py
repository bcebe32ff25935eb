"""Interpolates a spectrum, with the delay of each path taken out.

Each entry of S is written as R exp(iP). The phase P is that of the path between its two ports, and
follows from their n_eff and the drawing. What is left, R, changes slowly, so few points serve.
"""

import keyword
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.kits.interpolant import errors_along, interpolated
from wgrse_hpc.network.paths import longest_loop, path_lengths
from wgrse_hpc.results.spectrum import Spectrum
from wgrse_hpc.units import Array

_USUAL_UM = 1.55
_GOOD_ENOUGH = 3e-3  # in S, or three times the solver's own error; 0.03 dB
_SLACK = 1e-6  # relative; single precision must not put an end of the range outside it
_DOUBT = 0.25  # of a path's delay; a wider or a narrower guide has another group index
_AS_DRAWN = 0.1  # radians from point to point, within which a delay is that of the drawing
_TRIALS = 201  # of a delay
_USUAL_STRAIGHT_NM = 1e5  # for which the points must suffice


class PhaseTable:
    """Its axes are the frequency, as 1/µm, and then a scan's parameters.

    Args:
        indices: of its ports in the spectrum's S.
        s: between them and any beams, [point, out, in]; or None for their own straight guides.

    Attributes:
        doubtful: for each axis, which of its intervals cannot be interpolated.
    """

    def __init__(self, spectrum: Spectrum, indices: Sequence[int], s: Array | None) -> None:
        if not spectrum.done.all():
            raise WgrseError("the result is unfinished, and a model needs all its points")
        case = spectrum.case
        scanned = case.scan.values if case.scan else {}
        for name in (name for name in scanned if name == "wl" or keyword.iskeyword(name)):
            raise WgrseError(f"sweep.parameters.{name}: a model's setting cannot have that name")
        given = [*scanned.values(), 1000 / spectrum.wavelength_nm[: len(case.energy_ev)]]
        axes, kept = zip(*(np.unique(own, return_index=True) for own in given))
        rows = np.arange(len(spectrum.done)).reshape([*map(len, given)])[np.ix_(*kept)]
        rows, self._axes = np.moveaxis(rows, -1, 0), [axes[-1], *axes[:-1]]
        low, high = 1 / axes[-1][[-1, 0]]
        is_usual = low * (1 - _SLACK) <= _USUAL_UM <= high * (1 + _SLACK)
        self.defaults = {"wl": _USUAL_UM if is_usual else float(low + high) / 2} | {
            name: float(np.clip(case.parameters[name], own.min(), own.max()))
            for name, own in scanned.items()
        }
        target = max(_GOOD_ENOUGH, 3 * np.nanmax(spectrum.error, initial=0))
        if s is None:
            n_eff = (spectrum.n_eff + 1j * spectrum.n_eff_imag).reshape(len(spectrum.done), -1)
            self._phases = (2 * np.pi * n_eff[:, indices] / spectrum.wavelength_nm[:, None])[rows]
            self._rests = np.full(self._phases.shape, _USUAL_STRAIGHT_NM)
            self.doubtful = [self._errors(axis) > target for axis in range(len(self._axes))]
            return
        betas, lengths, loop = _paths(spectrum, indices, len(s[0]))
        betas, lengths, s = (own.reshape(len(s), -1)[rows] for own in (betas, lengths, s))
        self._phases = betas * lengths
        aliased = self._take_out_delays(s, betas, lengths, target)
        for axis, nodes in enumerate(self._axes[1:], 1):
            places = np.expand_dims(nodes, [n for n in range(s.ndim) if n != axis])
            steps = np.diff(nodes).max(initial=1e-300)
            self._take_out(s, places + 0 * betas, np.full(s.shape[-1], np.pi / 2 / steps), axis)
        self._rests = s * np.exp(-1j * self._phases)
        self.doubtful = [self._errors(axis) > target for axis in range(len(self._axes))]
        # A ring's lines may all lie between the points.
        steps = np.diff(betas, axis=0).max(axis=tuple(range(1, s.ndim)))
        self.doubtful[0] |= aliased | (steps * loop > np.pi / 2)

    def at(self, values: Sequence[Any], xp: Any) -> Any:
        """S for those of the `defaults`, each [place], as [place, entry]."""
        rests = interpolated(self._rests, self._axes, [1 / values[0], *values[1:]], xp)
        return rests * xp.exp(1j * self.phases_at(values, xp))

    def phases_at(self, values: Sequence[Any], xp: Any) -> Any:
        """Likewise P; or of straight guides, β in 1/nm."""
        places = [1 / values[0], *values[1:]]
        is_outside = xp.expand_dims(sum(map(_is_outside, self._axes, places)), 1)
        return xp.where(is_outside, np.nan, interpolated(self._phases, self._axes, places, xp))

    def check(self, values: Sequence[Array]) -> None:
        for axis, (name, nodes, value) in enumerate(zip(self.defaults, self._axes, values)):
            places = value if axis else 1 / value
            if (outside := _is_outside(nodes, places)).any():
                raise WgrseError(
                    f"{name} = {value[outside][0]:g} is outside what was solved: "
                    f"{self._range(axis, 0, -1)}"
                )
            slack = _SLACK * np.abs(nodes).max()
            after, beyond = (np.searchsorted(nodes, places + way * slack) for way in (-1, 1))
            between = after[after == beyond]
            used = np.isin(np.arange(1, len(nodes)), between) & self.doubtful[axis]
            if used.any():
                warnings.warn(self.warning(axis, used), AccuracyWarning, stacklevel=3)

    def warning(self, axis: int, doubtful: Array) -> str:
        first, last = np.flatnonzero(doubtful)[[0, -1]].tolist()
        advice = "more of them" if axis else 'more of them, or with points = "auto"'
        return (
            f"the points are too far apart to interpolate, for {[*self.defaults][axis]} in "
            f"{self._range(axis, first, last + 1)}; solve with {advice}"
        )

    def _range(self, axis: int, first: int, last: int) -> str:
        ends = self._axes[axis][[first, last]]
        return "{:.7g} to {:.7g}".format(*(ends if axis else 1 / ends[::-1])) + " µm" * (not axis)

    def _take_out_delays(self, s: Array, betas: Array, lengths: Array, least: float) -> bool:
        """Corrects the drawing's own by the data. Returns whether an entry above the `least` may
        be off by whole turns from point to point."""
        step = np.diff(betas, axis=0).reshape(-1, s.shape[-1]).max(axis=0, initial=1e-300)
        longest = lengths.reshape(-1, s.shape[-1]).max(axis=0)
        rises = betas - betas[len(betas) // 2]
        corrections = self._take_out(s, rises, np.pi / step, 0)
        is_strong = np.abs(s).reshape(-1, s.shape[-1]).max(axis=0) > least
        is_as_drawn = np.abs(corrections) * step < _AS_DRAWN
        return bool(np.any(is_strong & ~is_as_drawn & (_DOUBT * longest * step > np.pi)))

    def _take_out(self, s: Array, places: Array, widest: Array, axis: int) -> Array:
        """Adds to each entry's phase the multiple of these places, up to the `widest`, that leaves
        the rest the most alike from point to point. Returns those factors."""
        rests = np.moveaxis(s * np.exp(-1j * self._phases), axis, 0)
        turns = (rests[1:] * rests[:-1].conj()).reshape(-1, s.shape[-1])
        steps = np.diff(np.moveaxis(places, axis, 0), axis=0).reshape(turns.shape)
        trials = np.linspace(-1, 1, _TRIALS)
        fits = [(turns * np.exp(-1j * own * widest * steps)).real.sum(axis=0) for own in trials]
        factors = trials[np.argmax(fits, axis=0)] * widest * np.any(turns, axis=0)
        self._phases = self._phases + factors * places
        return factors

    def _errors(self, axis: int) -> Array:
        """Of S, in each interval."""
        nodes = self._axes[axis]
        if len(nodes) < 2:
            return np.zeros(0)
        rests, phases = (errors_along(own, nodes, axis) for own in (self._rests, self._phases))
        errors = rests + np.abs(self._rests).max(axis=axis, keepdims=True) * phases
        return np.moveaxis(errors, axis, 0).reshape(len(nodes) - 1, -1).max(axis=1)


def _is_outside(nodes: Array, places: Any) -> Any:
    slack = _SLACK * np.abs(nodes).max()
    return ~((places >= nodes[0] - slack) & (places <= nodes[-1] + slack))


def _paths(spectrum: Spectrum, indices: Sequence[int], count: int) -> tuple[Array, Array, float]:
    """The mean β of two ports and the length between them, each [point, port, port]; and the length
    of the longest ring. Beams, which come last, have no path."""
    n_eff = spectrum.n_eff.reshape(len(spectrum.done), -1)
    n_eff = np.where(np.isnan(n_eff), np.nanmin(n_eff), n_eff)
    n_eff = np.pad(n_eff[:, indices], ((0, 0), (0, count - len(indices))), "mean")
    betas = 2 * np.pi * n_eff / spectrum.wavelength_nm[:, None]
    case, leads = spectrum.case, np.array(indices) // spectrum.modes
    variants = [case.combination(number) for number in range(case.scan.size if case.scan else 1)]
    lengths = np.array([path_lengths(own)[np.ix_(leads, leads)] for own in variants])
    lengths = np.pad(lengths, [(0, 0), *2 * [(0, count - len(indices))]])
    means = (betas[:, :, None] + betas[:, None]) / 2
    return means, lengths.repeat(len(case.energy_ev), 0), longest_loop(variants[0])
