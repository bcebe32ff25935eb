"""The few ways in which a segment's weights vary along z.

The integrals over the cross-section are taken once for each such pattern, and any z needs only
their sum: the affine decomposition of reduced-basis methods (Hesthaven, Rozza and Stamm, 2016,
chapter 3).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wgrse_hpc.guides.strip.section.form import (
    COMPONENTS,
    CURL_ZETA,
    E_X,
    E_Y,
    E_ZETA,
    measure_of,
    tables_of,
)
from wgrse_hpc.guides.strip.section.grid import Grid
from wgrse_hpc.guides.strip.section.products import along_both, like
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

# Of a weight, over the accuracy of S; its error acts on the phase all along the device. In a zone
# that closes, large terms nearly cancel, and only the second share is negligible.
_NEGLIGIBLE, _ROUND_OFF = 3e-4, 1e-9
# A zone has only a few patterns, so any few intervals of a kind show them all.
_INTERVALS_OF_A_KIND, _SAMPLES_OF_A_KIND = 6, 36
_INTERVALS_IF_SLANTED = 60  # whose patterns change with the width between two walls

Pair = tuple[str, str]  # of unknowns, as `form.COMPONENTS` names them


class Patterns:
    """Of one segment, between the least and the greatest of some energies."""

    def __init__(self, segment: Segment, energies: Sequence[float], accuracy: float) -> None:
        samples = defaultdict[tuple[int, int], list[Array]](list)
        for interval, z in _sampled(segment):
            distinct = {
                segment.eps_at(interval, z, energy).tobytes(): energy for energy in energies
            }
            for energy in distinct.values():
                for frozen in (False, True):
                    for term, weight in segment.weights(interval, z, energy, frozen).items():
                        samples[term].append(weight)
        self._segment = segment
        # For each term and each zone along y, [pattern, knot in x, knot of that zone].
        knots = segment.knots[1].knots
        least = (
            _ROUND_OFF if segment.has_a_closing_zone else max(_NEGLIGIBLE * accuracy, _ROUND_OFF)
        )
        self._of_term = {
            term: _by_zone(np.concatenate(weights), knots, least)
            for term, weights in samples.items()
        }
        self._readers = {term: _reader(zones, knots) for term, zones in self._of_term.items()}

    def amounts(self, interval: int, z: Array, energy_ev: float, frozen: bool) -> dict[Pair, Array]:
        """Of the patterns of each integral, [z, pattern]."""
        weights, found = self._segment.weights(interval, z, energy_ev, frozen), defaultdict(list)
        for term, reader in self._readers.items():
            weight = weights[term].reshape(len(z), -1) if term in weights else None
            read = np.zeros((len(z), reader.shape[1])) if weight is None else weight @ reader
            found[_pair(term)].append(read)
        return {pair: np.hstack(parts) for pair, parts in found.items()}

    @phase("matrix")
    def integrals(self, grid: Grid, functions: Sequence[Array]) -> dict[Pair, Array]:
        """For each pattern, [pattern, function, function]; in the precision of the `functions`,
        which are e_x, e_y, E_ζ and curl e."""
        (x_lift, y_lift), along_y = self._segment.lifts, self._segment.knots[1]
        points, knots = along_y.points, along_y.knots
        values = {}
        for component, part in zip((E_X, E_Y, E_ZETA, CURL_ZETA), functions):
            x, y = tables_of(grid, component)
            both = along_both(part, x.forth, y.forth)
            values[COMPONENTS[component].broken] = [both[..., in_zone].copy() for in_zone in points]
        found = defaultdict[Pair, list[Array]](list)
        for term, zones in self._of_term.items():
            first, second = (values[COMPONENTS[component].broken] for component in term)
            found[_pair(term)].append(np.zeros((0, len(first[0]), len(second[0])), np.csingle))
            for zone, (patterns, in_zone) in enumerate(zip(zones, points)):
                weights = (
                    x_lift
                    @ patterns
                    @ y_lift[in_zone, knots[zone]].T
                    * measure_of(grid, *term)[:, in_zone]
                )
                for weight in like(weights, functions[0]):
                    matrix = _gram(first[zone], weight, second[zone])
                    is_twice = term[0] != term[1] and len(set(_pair(term))) == 1
                    found[_pair(term)].append((matrix + matrix.T if is_twice else matrix)[None])
        return {pair: np.concatenate(parts) for pair, parts in found.items()}


def _pair(term: tuple[int, int]) -> Pair:
    return COMPONENTS[term[0]].unknown, COMPONENTS[term[1]].unknown


def _sampled(segment: Segment) -> Iterator[tuple[int, Array]]:
    """Some intervals of each kind, with some z of each."""
    tracks, kinds = segment.tracks, defaultdict(list)
    for number, interval in enumerate(tracks.intervals):
        moving = (tracks.lines(along, number, interval.samples)[1].any(axis=0) for along in (0, 1))
        filling = segment.filling(number)
        kinds[filling, interval.piece.turn, np.concatenate([*moving]).tobytes()].append(number)
    for numbers in kinds.values():
        most = _INTERVALS_IF_SLANTED if segment.slants else _INTERVALS_OF_A_KIND
        chosen = np.unique(np.linspace(0, len(numbers) - 1, most).round())
        for number in (numbers[int(index)] for index in chosen):
            sampled = tracks.intervals[number]
            count = (
                max(_SAMPLES_OF_A_KIND // len(chosen), 4 * bool(segment.slants))
                if sampled.length
                else 1
            )
            shares = (np.arange(count) + 0.5) / count
            if segment.slants:  # two walls are closest at an end
                shares = np.sin(np.pi / 2 * shares) ** 2
            yield number, sampled.start + sampled.length * shares


def _by_zone(weights: Array, knots: list[slice], least: float) -> list[Array]:
    """From [sample, knot in x, knot in y], orthonormal patterns for each zone along y."""
    weights = np.vstack([weights.real, weights.imag]) if np.iscomplexobj(weights) else weights
    found = []
    for zone in (weights[..., own] for own in knots):
        rows = zone.reshape(len(zone), -1)
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows / np.maximum(sizes, 1e-3 * np.median(sizes) + 1e-300)
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        kept = directions[sizes > least * len(rows) ** 0.5]
        found.append(kept.reshape(len(kept), *zone.shape[1:]))
    return found


def _reader(zones: list[Array], knots: list[slice]) -> Array:
    """From a weight on all knots to its amounts, [knot, pattern]."""
    padded = (
        np.pad(patterns, ((0, 0), (0, 0), (own.start, knots[-1].stop - own.stop)))
        for own, patterns in zip(knots, zones)
    )
    whole = np.concatenate([*padded])
    return whole.reshape(len(whole), whole.shape[1] * whole.shape[2]).T


def _gram(first: Array, weights: Array, second: Array) -> Array:
    """Of real values, [function, x, y]. Only in the absorbers are the weights complex."""
    weights = weights.ravel()
    first, second = (values.reshape(len(values), weights.size) for values in (first, second))
    real, absorbing = (first * weights.real) @ second.T, np.flatnonzero(weights.imag)
    return real + 1j * ((first[:, absorbing] * weights.imag[absorbing]) @ second[:, absorbing].T)
