"""A lead's modes over a whole sweep. They are chosen and numbered at its highest energy, and then
followed, so that each keeps its number and its sign where modes cross or are cut off."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.checks import check_axes
from wgrse_hpc.guides.strip.grid import Grid, Parity, grid_of
from wgrse_hpc.guides.strip.line import EVEN, ODD, Axis
from wgrse_hpc.guides.strip.mesh import WEAKEST_DECAY, Mesher
from wgrse_hpc.guides.strip.ports.mode import Mode, overlaps, rayleigh, with_usual_sign
from wgrse_hpc.guides.strip.ports.refinement import refined
from wgrse_hpc.guides.strip.ports.survey import light_line, surveyed, without_wafer
from wgrse_hpc.timing import phase
from wgrse_hpc.units import HC_EV_NM, spoken, wavenumber

_SURVEY_DIGITS = 3.5
_LONGEST_STEP, _SHORTEST_STEP = 0.04, 2e-6  # relative, in energy; the second places a cut-off
_ALIKE = 0.85  # the overlap of a mode with itself one step before
_SURE = (
    3e-3  # in n_eff²; a surveyed mode so far above the light line is no error of its coarse grid
)
_TIED = 1e-9  # in n_eff; of modes that are closer, the even one comes first
_SPARE_MODES = 2  # that are refined beyond those wanted, since a coarse grid may misplace them
_LEAKY_MARGIN = 1.0  # wavelengths of real elements around a guide that leaks


class Request(NamedTuple):
    """Which modes are wanted, and how well."""

    span: tuple[float, float]  # of energies
    polarization: str
    most: int | None
    digits: float
    eigensolver: str


class Grids:
    """Those on which a section's modes are solved to so many digits, up to this energy."""

    def __init__(self, section: Section, energy_ev: float, digits: float) -> None:
        self.section, self.bare = section, without_wafer(section, energy_ev)
        mesher, bare = (Mesher([own], energy_ev, digits) for own in (section, self.bare))
        x, y = (own._replace(plane=whole.plane) for own, whole in zip(bare.edges, mesher.edges))
        self.bound = self.axes = bare.bound_axes((x, y))
        if self.bare != section:
            margin = _LEAKY_MARGIN * HC_EV_NM / energy_ev
            window = tuple((own.places[0] - margin, own.places[-1] + margin) for own in (x, y))
            self.axes = mesher.open_axes(margin, window, digits, 0.1 * mesher.k0)
        check_axes(*self.axes)

    @property
    def parities(self) -> list[Parity]:
        return list(product(self.axes[0].parities, self.axes[1].parities))

    def of(self, parity: Parity, axes: tuple[Axis, Axis] | None = None) -> Grid:
        return grid_of(*(axes or self.axes), parity)

    def light_line(self, parity: Parity, energy_ev: float) -> float:
        return light_line(self.of(parity, self.bound), self.bare, energy_ev)

    def refined(self, guesses: list[Mode], energy_ev: float, eigensolver: str) -> list[Mode | None]:
        """None for each that is not guided there."""
        found = list[Mode | None]([None] * len(guesses))
        for parity in dict.fromkeys(guess.grid.parity for guess in guesses):
            places = [i for i, guess in enumerate(guesses) if guess.grid.parity == parity]
            lowest, own = self.light_line(parity, energy_ev), [guesses[i] for i in places]
            modes = refined(self.of(parity), self.section, energy_ev, own, lowest, eigensolver)
            for place, mode in zip(places, modes):
                found[place] = (
                    mode if mode and mode.square.real > lowest + WEAKEST_DECAY**2 else None
                )
        return found


@phase("basis")
def modes_at(grids: Grids, energy_ev: float, request: Request) -> list[Mode]:
    """Those that are wanted, by falling n_eff."""
    rough = rough_modes(grids.section, energy_ev)
    wanted = [mode for mode in rough if suits(mode, request.polarization, slack=0.05)]
    wanted = wanted[
        : request.most + _SPARE_MODES * _is_crowded(wanted, request.most) if request.most else None
    ]
    found = []
    for guess, mode in zip(wanted, grids.refined(wanted, energy_ev, request.eigensolver)):
        if mode and suits(mode, request.polarization):
            found.append(with_usual_sign(mode, grids.section))
        elif (
            not mode and guess.square.real > grids.light_line(guess.grid.parity, energy_ev) + _SURE
        ):
            raise WgrseError(
                f"at {spoken(energy_ev)} a section has a mode near n_eff = {guess.n_eff:.6g} that "
                "a finer grid does not confirm; corners of metals can do that"
            )
    return sorted(found, key=lambda mode: -mode.n_eff.real - _TIED * _is_even(mode))[: request.most]


@lru_cache(maxsize=32)
def rough_modes(section: Section, energy_ev: float) -> list[Mode]:
    """All that are bound without the wafer, by falling n_eff."""
    coarse = Grids(section, energy_ev, _SURVEY_DIGITS)
    grids = (coarse.of(parity, coarse.bound) for parity in coarse.parities)
    found = [mode for grid in grids for mode in surveyed(grid, coarse.bare, energy_ev)]
    return sorted(found, key=lambda mode: -mode.square.real)


def _is_crowded(modes: list[Mode], most: int) -> bool:
    """Whether the last that is wanted may yet change its place, or its polarization."""
    near_half = any(abs(mode.te_fraction() - 0.5) < 0.05 for mode in modes[:most])
    return len(modes) > most and (
        near_half or (modes[most - 1].square - modes[most].square).real < 0.01
    )


def suits(mode: Mode, polarization: str, slack: float = 0.0) -> bool:
    way = {"both": 0, "TE": 1, "TM": -1}[polarization]
    return not way or way * (mode.te_fraction() - 0.5) > -slack


def _is_even(mode: Mode) -> bool:
    """In its larger component, about the mirror plane in y."""
    return mode.grid.parity[1] == (ODD if mode.te_fraction() > 0.5 else EVEN)


class Lead:
    """Its modes are numbered once for all energies. Where one is not guided, it is None."""

    def __init__(self, section: Section, request: Request) -> None:
        (low, high), self._request = request.span, request
        self.section, self.grids = section, Grids(section, high, request.digits)
        first = list[Mode | None](modes_at(self.grids, high, request))
        self.cutoffs: list[float] = []
        self._tracks = [self._followed(first, high, low)]
        if low < high and len(first) < (request.most or np.inf):
            # A rib guides more modes at lower energies.
            known = [mode for mode in self._tracks[0][low] if mode]
            there = modes_at(self.grids, low, request._replace(most=None))
            likeness = np.abs(overlaps(there, known, wavenumber(low))) ** 2
            new = [mode for mode, row in zip(there, likeness) if row.sum() < 0.5]
            room = (request.most or len(there) + len(first)) - len(first)
            self._tracks += [self._followed(list(new[:room]), low, high)] if new else []
        self.at = lru_cache(maxsize=128)(self._at)

    @phase("basis")
    def _at(self, energy_ev: float) -> list[Mode | None]:
        found = []
        for track in self._tracks:
            # The track runs from where its modes were chosen, so this node has all that exist.
            nodes = list(track)
            way = np.sign(nodes[-1] - nodes[0]) or 1
            passed = [node for node in nodes if way * (energy_ev - node) >= 0] or nodes[:1]
            if passed[-1] == energy_ev:
                found += track[energy_ev]
            else:
                found += self._followed(track[passed[-1]], passed[-1], energy_ev, False)[energy_ev]
        return found

    @phase("basis")
    def _followed(
        self, modes: list[Mode | None], start: float, end: float, records: bool = True
    ) -> dict[float, list[Mode | None]]:
        """The modes at each step from one energy to the other."""
        track, step = {start: modes}, _LONGEST_STEP
        while start != end:
            energy = (
                end if abs(end / start - 1) <= step else start * (1 + np.sign(end - start) * step)
            )
            reached = self._stepped(modes, energy)
            lost = any(before and not after for before, after in zip(modes, reached))
            if lost and abs(energy / start - 1) > _SHORTEST_STEP:
                step = abs(energy / start - 1) / 2
                continue
            self.cutoffs += [(start + energy) / 2] * (lost and records)
            step = _LONGEST_STEP if lost else min(1.3 * step, _LONGEST_STEP)
            start, modes = energy, track.setdefault(energy, reached)
        return track

    def _stepped(self, modes: list[Mode | None], energy_ev: float) -> list[Mode | None]:
        """None for each that is cut off there, or too unlike what it was."""
        k0, alive = wavenumber(energy_ev), [mode for mode in modes if mode]
        guesses = [rayleigh(mode, self.section, energy_ev) for mode in alive]
        found = self.grids.refined(guesses, energy_ev, self._request.eigensolver)
        kept = iter([new if new and _is_like(new, alive, k0) else None for new in found])
        return [next(kept) if mode else None for mode in modes]


def _is_like(mode: Mode, before: list[Mode], k0: float) -> bool:
    """Like one of them, or a mixture of them."""
    same_class = [own for own in before if own.grid.parity == mode.grid.parity]
    return bool(np.linalg.norm(overlaps([mode], same_class, k0)) > _ALIKE)


lead_of = lru_cache(maxsize=16)(Lead)
