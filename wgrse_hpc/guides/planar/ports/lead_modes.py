"""Every bound mode of a section, and which of them a user would call guided.

The guide without its wafer and its losses has real modes, which its Prüfer angle counts. They
number the guided modes, and are the first guesses for the complex roots of the whole section. A
contour integral then shows whether any root is still missing.
"""

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.planar.ports.multilayer import Multilayer
from wgrse_hpc.guides.planar.ports.profiles import SAME_DECAY, Profiles
from wgrse_hpc.guides.planar.ports.roots import Box, LostRootError, all_roots, root_near
from wgrse_hpc.guides.planar.ports.slab import WEAKEST_DECAY, Slab
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.modal.grouping import best_pairs, clusters
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
from wgrse_hpc.units import Array, spoken, wavenumber

_SAME_WIDTH_NM = 3e-9  # edges are rounded to 1e-9 nm
_UNMIXED = 0.9  # of a mode's power in one lossless mode, above which it continues that one
_FOREIGN = 0.02  # of its power in all of them, below which it belongs to the wafer or a mirror


class Nearest(NamedTuple):
    """A request for so many modes, leaky or not, nearest to an effective index."""

    n_eff: float
    number: int


class _Found(NamedTuple):
    decays: Array  # [mode], by falling real part
    guided: Array  # the indices of the guided ones, in their own order
    signs: Array | None = None  # [mode], where they are not those of the lowest interface


class LeadModes:
    """The modes of a section at one energy, each found when it is first asked for.

    Args:
        polarization: "TE" or "TM".
        nearest: modes to take as the guided ones, in place of those of the bare guide.

    Attributes:
        guide: the whole section, with its losses and any wafer or mirror.
        bare: its layers `first` to `last`, lossless, and with those two taken as endless.
        lossless: the real ε that stands for each layer's, [layer]; negative in a metal.
        countable: whether the bare guide has just as many modes as the section.
    """

    def __init__(
        self, section: Section, energy_ev: float, polarization: str, nearest: Nearest | None = None
    ) -> None:
        self.section, self._energy, self._nearest = section, energy_ev, nearest
        self._tm = polarization == "TM"
        eps = [complex(material.eps(energy_ev)) for material in section.materials]
        axial, stretches = [*eps], list[complex]([1.0] * len(eps))
        for layer, material in enumerate(section.materials):
            if len(material.parts) > 1:
                axial[layer] = complex(material.axial_eps(energy_ev))
                stretches[layer] = (axial[layer] / eps[layer]) ** 0.5
        self._stretches = [
            abs(z.real / x.real) ** 0.5 if z != x else 1.0 for z, x in zip(axial, eps)
        ]
        self.lossless = [-abs(value) if is_metal(value) else value.real for value in eps]
        self.first, self.last = self._buffer(-1), self._buffer(1)
        k0 = wavenumber(energy_ev)
        edges, widths = [k0 * x for x in section.edges], [k0 * x for x in _widths(section.edges)]
        densest = max((self.first, self.last), key=self.lossless.__getitem__)
        light_line = eps[densest] if self.lossless[densest] > 0 else 0j
        self.guide = Multilayer(eps, edges, widths, self._tm, light_line, stretches)
        own, inner = slice(self.first, self.last + 1), slice(self.first, self.last - 1)
        self.bare = Slab(self.lossless[own], widths[inner], self._tm, self._stretches[own])
        self._leaks = (self.first, self.last) != (0, len(eps) - 1)
        self._absorption = max(abs(value.imag) for value in (*eps, *axial))
        self.countable = not (self._leaks or self.bare.plasmonic or nearest)
        self.countable &= self._absorption <= WEAK_ABSORPTION

    @property
    def count(self) -> int:
        """Of the guided modes. If it is `countable`, the Prüfer angle gives this unsolved."""
        return self.bare.count if self.countable else len(self.guided)

    @property
    def guided(self) -> Array:
        """The guided modes' places among all, in the order in which they are numbered."""
        return self._found.guided

    @property
    def decays(self) -> Array:
        """√(n_eff² - light line) of all modes, [mode], by falling real part."""
        return self._found.decays

    @cached_property
    def n_eff(self) -> Array:
        """Of all modes, [mode], complex."""
        return self.guide.n_eff(self.decays)

    @cached_property
    def profiles(self) -> Profiles:
        """Of all modes."""
        profiles = Profiles(self.guide, self.decays, self._lowest_interface)
        if self._found.signs is not None:
            profiles.values *= self._found.signs
        return profiles

    @property
    def _lowest_interface(self) -> int:
        edges, outer = self.section.edges, self.section.cladding_edges
        return next((i for i, edge in enumerate(edges) if edge not in outer), self.first)

    def _buffer(self, way: int) -> int:
        """The layer that parts the guide from a wafer or a mirror; else the endless one."""
        edges, eps = self.section.edges, self.lossless
        end = len(edges) if way > 0 else 0
        thickness = {}
        for layer in range(1, len(edges))[::way]:
            inner, outer = edges[layer - 1 : layer + 1][::way]
            denser_beyond = eps[layer + way] > max(eps[layer], 0)
            if way * outer > 0 and outer in self.section.cladding_edges and denser_beyond:
                thickness[layer] = abs(outer - inner)
                if thickness[layer] >= abs(inner):
                    return layer
        # Thin ones belong to the guide, unless nothing else keeps it from the endless medium.
        below_end = [layer for layer in thickness if eps[layer] < eps[end]]
        return max(below_end, key=thickness.__getitem__, default=end)

    @cached_property
    def _found(self) -> _Found:
        """The bare guide's modes, continued to the whole section, and any others that it has."""
        hints = self.bare.decays + 0j
        if not self.section.edges or (self.countable and not self._absorption):
            return _Found(hints, np.arange(len(hints)))
        continued: list[complex] = []
        for hint in hints.tolist():
            root = root_near(self.guide, hint, continued)
            if self.countable and (root is None or root.real <= 0):
                root = hint  # it is at its cut-off
            continued += [] if root is None else [root]
        try:
            roots = continued if self.countable else self._with_all_bound(continued)
            if self._nearest:
                return self._found_nearest([root for root in roots if self._is_bound(root)])
        except LostRootError:
            edges = self.section.edges
            raise WgrseError(
                f"at {spoken(self._energy)} the modes of the section from x = {edges[0]:g} to "
                f"{edges[-1]:g} nm could not all be found, so its ports would be incomplete; two "
                "may coincide there, and a slightly different wavelength or loss would part them"
            ) from None
        decays = np.array(roots, complex)
        if _are_plainly_continued(decays, hints):
            decays = decays[[self.countable or self._is_bound(root) for root in roots]]
            rank = np.argsort(-decays.real, kind="stable")
            return _Found(decays[rank], np.argsort(rank))
        return self._numbered(decays[np.argsort(-decays.real, kind="stable")], hints)

    def _is_bound(self, decay: complex) -> bool:
        """Above the bare guide's light line, and travelling more than it decays."""
        return decay.real > abs(decay.imag) and (self.guide.light_line + decay**2).real > 0

    def _with_all_bound(self, roots: list[complex]) -> list[complex]:
        """These decays, followed by those of all the other bound modes."""
        dielectrics = [value for value in self.guide.eps if not is_metal(value)]
        # No mode has more than the densest dielectric's ε, unless it is a plasmon.
        top = max(map(abs, dielectrics), default=0) + 1
        reach = top + 2 * max((abs(value.imag) for value in dielectrics), default=0)
        boxes = [Box(WEAKEST_DECAY**2, top, -reach, reach)]
        if self._tm and min(self.lossless) < 0:
            whole = Slab(self.lossless, self.guide.widths, True, self._stretches)
            steepest = whole.steepest_plasmon**2
            boxes += [Box(top, steepest, -steepest, steepest)] * (steepest > top)
        for box in boxes:
            roots = all_roots(self.guide, box, roots)
        return roots

    def _found_nearest(self, roots: list[complex]) -> _Found:
        """In ever larger boxes, until one holds all that are as near as the last one chosen."""
        assert self._nearest
        (target, number), guide = self._nearest, self.guide
        centre, half = target**2 - guide.light_line, 0.01
        while True:
            low, high = centre - complex(half, half), centre + complex(half, half)
            roots = all_roots(guide, Box(low.real, high.real, low.imag, high.imag), roots)
            decays = np.array(sorted(roots, key=lambda root: -root.real), complex)
            n_eff = guide.n_eff(_merged(decays))
            forward = np.flatnonzero((n_eff.imag > -WEAK_ABSORPTION) & (n_eff.real > n_eff.imag))
            distances = np.abs(n_eff[forward] - target)
            chosen = forward[np.argsort(distances, kind="stable")[:number]]
            farthest = np.abs(n_eff[chosen] - target).max(initial=0)
            enough = len(chosen) == number and farthest * (2 * target + farthest) <= half
            if enough or half > target**2 + max(self.lossless):
                return _Found(decays, chosen[np.lexsort((chosen, -n_eff[chosen].real))])
            half *= 2.3

    def _numbered(self, decays: Array, hints: Array) -> _Found:
        """Each guided mode gets the number of the bare mode that it overlaps most.

        Args:
            decays: of the whole section, [mode], by falling real part.
            hints: those of the bare guide, [bare mode].
        """
        if not len(decays):
            return _Found(decays, np.arange(0))
        profiles = Profiles(self.guide, decays, self._lowest_interface)
        x, weights = profiles.quadrature()
        x, weights = np.append(x, profiles.nodes[[0, -1]]), np.append(weights, [0.5, 0.5])
        values, weight = profiles.at(x), profiles.weight_at(x)
        sizes = weights * np.abs(weight)
        overlaps = _unit(self._bare_values(hints, x), sizes).T @ _unit(values, sizes)
        shares = np.abs(overlaps) ** 2  # [bare mode, mode]
        own = np.flatnonzero(shares.sum(axis=0) > _FOREIGN * self._leaks)
        partners = np.append(own, -1)[best_pairs(shares[:, own])]
        numbers = np.flatnonzero(partners >= 0)
        guided = partners[numbers]
        # Loss can part a pair into its two guides. They are then numbered least lossy first.
        mixed = shares[numbers, guided] < _UNMIXED
        squares = _merged(decays) ** 2
        guided[mixed] = sorted(
            guided[mixed], key=lambda i: (abs(squares[i].imag) - squares[i].real, i)
        )
        signs = np.ones(len(decays))
        signs[guided] = np.where(overlaps[numbers, guided].real < -0.1, -1, 1)
        bound = np.array([self.countable or self._is_bound(root) for root in decays.tolist()])
        # The power along z is Re n_eff ∫ w |u|² dx, and a port must carry it forwards.
        flow = (profiles.n_eff * ((weights * weight) @ np.abs(values) ** 2)).real
        forward = flow > 1e-6 * np.abs(profiles.n_eff) * (sizes @ np.abs(values) ** 2)
        guided = self._with_others(guided[bound[guided]], bound & forward, profiles.n_eff)
        return _Found(decays[bound], (np.cumsum(bound) - 1)[guided], signs[bound])

    def _bare_values(self, hints: Array, x: Array) -> Array:
        """The bare guide's modes, [x, mode], and zero beyond its two buffers."""
        if not len(hints):
            return np.zeros((len(x), 0))
        first, last, edges = self.first, self.last, self.guide.edges
        bare = Multilayer(
            self.lossless[first : last + 1],
            edges[first:last],
            self.guide.widths[first : last - 1],
            self._tm,
            self.bare.light_line,
            self._stretches[first : last + 1],
        )
        bounds = [-math.inf, *edges, math.inf]
        within = (bounds[first] <= x) & (x <= bounds[last + 1])
        lowest = min(max(self._lowest_interface - first, 0), last - first - 1)
        return Profiles(bare, hints, lowest).at(x).real * within[:, None]

    def _with_others(self, guided: Array, possible: Array, n_eff: Array) -> Array:
        """Without a wafer, a mode that only the losses bind is guided too. So is the plasmon on
        the far side of a metal film that lies on the guide."""
        edges, outer = self.section.edges, self.section.cladding_edges
        has_film = self._tm and any(
            0 < layer < len(edges) and self.lossless[layer] < 0 and edges[inner] not in outer
            for layer, inner in ((self.first, self.first), (self.last, self.last - 1))
        )
        if self._leaks and not has_film:
            return guided
        trapped = (n_eff**2).real > max(self.lossless[0], self.lossless[-1])
        others = np.setdiff1d(np.flatnonzero(possible & trapped), guided)
        guided = np.append(guided, others)
        return guided[np.argsort(-n_eff[guided].real, kind="stable")] if has_film else guided


def _widths(edges: tuple[float, ...]) -> list[float]:
    """Those that differ only by the rounding of their edges are made equal."""
    widths = [high - low for low, high in pairwise(edges)]
    for narrower, wider in pairwise(sorted(range(len(widths)), key=widths.__getitem__)):
        if widths[wider] - widths[narrower] < _SAME_WIDTH_NM:
            widths[wider] = widths[narrower]
    return widths


def _are_plainly_continued(decays: Array, hints: Array) -> bool:
    """Whether each root lies beside its own hint, with no other hint near and no root to spare."""
    if len(decays) != len(hints):
        return False
    gaps = np.abs(np.diff(hints.real, prepend=np.inf, append=-np.inf))
    room = np.minimum(gaps[1:], gaps[:-1])
    moves = decays - hints
    small = np.abs(moves) < 0.3 * np.abs(hints) + 0.05
    return bool(np.all(small & (np.abs(moves) + 1e-6 < 0.3 * room)))


def _merged(decays: Array) -> Array:
    """With those that round-off cannot tell apart made equal, so that sorting keeps their order."""
    merged = decays.copy()
    for equal in clusters(decays, 100 * SAME_DECAY * max(np.abs(decays).max(initial=0), 1)):
        merged[equal] = decays[equal[0]]
    return merged


def _unit(values: Array, weights: Array) -> Array:
    """The columns of `values` [x, mode], scaled so that their dot products are overlaps."""
    scaled = values * np.sqrt(weights)[:, None]
    return scaled / (np.linalg.norm(scaled, axis=0) + 1e-300)


@lru_cache(maxsize=1024)
def modes_of(
    section: Section, energy_ev: float, polarization: str, nearest: Nearest | None = None
) -> LeadModes:
    return LeadModes(section, energy_ev, polarization, nearest)
