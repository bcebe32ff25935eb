"""Cuts an apodized or chirped grating into its teeth or holes, and the gaps between them."""

import math
from itertools import pairwise

import numpy as np

from wgrse_hpc.device.cells import Cell, Slice
from wgrse_hpc.device.geometry import Chain, Repeat, Uniform
from wgrse_hpc.device.sections import Section
from wgrse_hpc.interpolation.series import CELL_ROUNDING_NM, series_among, to_solve
from wgrse_hpc.scattering.tree import Lead, Part, Segment, items_of
from wgrse_hpc.units import Array

_FEWEST_PERIODS = 16  # fewer would hardly outnumber the nodes of a series
_MOST_SOLVED = 80  # segments: the nodes of the series, and those that are in none
_MOST_ODD_GAPS = 8  # with more lengths than this, the gaps are chirped
_MOST_WRITTEN_OUT = 32  # a longer repeat is left whole, since squaring it is cheap
_NO_GAP_NM = 1e-10  # the gaps' lengths are rounded to this
_LEAST_MARGIN = 0.85  # of that which a cell had


def is_plain(part: Part, reference: Section) -> bool:
    return isinstance(part, Uniform) and part.section == reference


def periods_of(run: list[Part], reference: Section) -> list[Part] | None:
    """A row of layers and cells as segments, or None unless series spare many of their solves.

    Each scatterer takes a margin from the gaps beside it that depends on no other scatterer.

    Args:
        run: the row, along z.
        reference: the section of the gaps.
    """
    if len(run) < _FEWEST_PERIODS:
        return None
    run = [part for item in run for part in _written_out(item)]
    if any(isinstance(item, Cell) and not item.can_be_redrawn for item in run):
        return None
    crowded = any(isinstance(a, Cell) and isinstance(b, Cell) for a, b in pairwise(run))
    opened: dict[Part, list[Part]]
    opened = {item: _opened(item, reference) for item in run if crowded and isinstance(item, Cell)}
    gaps, groups = _alternating([p for item in run for p in opened.get(item, [item])], reference)
    if len(groups) < _FEWEST_PERIODS:
        return None
    margins = _cell_margins(gaps, groups) if crowded else _even_margins(gaps)
    if margins is None:
        return None
    margins[[_is_open_end(group, reference) for group in groups]] = 0
    # What each gap gives to the scatterer before it and to that after it, as [gap, side].
    given = np.column_stack([[0, *margins], [*margins, 0]])
    given *= np.minimum(1, gaps / (given.sum(axis=1) + 1e-300))[:, None]
    rests = (gaps - given.sum(axis=1)).round(10)  # rounding keeps a symmetry exact
    rows: list[list[Part]] = []
    for index, rest in enumerate(rests.tolist()):
        if rest > (CELL_ROUNDING_NM if crowded else _NO_GAP_NM):
            rows.append([Uniform(reference, rest)])
        if index < len(groups):
            before, after = float(given[index, 1]), float(given[index + 1, 0])
            rows.append(_closed(groups[index], reference, before, after, crowded))
    segments = [Segment(Chain(tuple(row))) for row in rows]
    distinct = list(dict.fromkeys(segments))
    solved = len(to_solve(distinct, series_among(distinct)))
    return list(segments) if solved <= min(0.7 * len(distinct), _MOST_SOLVED) else None


def _written_out(item: Part) -> list[Part]:
    """Equal neighbours, as in the middle of a taper, are periods like the others."""
    if isinstance(item, Repeat) and item.times <= _MOST_WRITTEN_OUT:
        return items_of(item.body) * item.times
    return [item]


def _alternating(parts: list[Part], reference: Section) -> tuple[Array, list[list[Part]]]:
    """The gaps, of which the outer two may have no length, and the scatterers between them."""
    gaps, groups = [0.0], list[list[Part]]()
    for part in parts:
        if is_plain(part, reference):
            gaps[-1] += part.length
        elif groups and not gaps[-1]:
            groups[-1].append(part)
        else:
            groups.append([part])
            gaps.append(0.0)
    return np.array(gaps), groups


def _even_margins(gaps: Array) -> Array:
    """Chirped gaps keep a good part of their length: near zero, S is not smooth in it."""
    chirped = len(np.unique(gaps.round(6))) > _MOST_ODD_GAPS
    return np.full(len(gaps) - 1, gaps[2:-2].min() / (3 if chirped else 2))


def _cell_margins(gaps: Array, groups: list[list[Part]]) -> Array | None:
    """Linear in the scatterers' lengths, and close to half of the gaps, for which the basis was
    made. None if there are none such."""
    lengths = np.array([math.fsum(part.length for part in group) for group in groups])
    pairs, inner = lengths[1:-2] + lengths[2:-1], gaps[2:-2]
    rising = np.argsort(pairs)
    low, high = rising[: len(rising) // 2], rising[-(len(rising) // 2) :]
    slope = np.median((inner[high] - inner[low]) / np.maximum(pairs[high] - pairs[low], 1e-3))
    rests = inner - slope * pairs
    least = rests.min() - (np.quantile(rests, 0.8) - rests.min()) / 4
    margins = np.maximum(least / 2 + slope * lengths, 0)
    had = np.minimum(inner[1:], inner[:-1]) / 2
    return margins if np.all(margins[2:-2] > _LEAST_MARGIN * had) else None


def _is_open_end(group: list[Part], reference: Section) -> bool:
    return all(isinstance(part, Lead) and part.section == reference for part in group)


def _opened(cell: Cell, reference: Section) -> list[Part]:
    """Its margins, whose lengths depend on its neighbours, and between them the rest."""
    slices, margins = list(cell.slices), []
    for end in (0, -1):
        piece = slices[end]
        plain = piece.is_uniform and piece.section_at(piece.start)[:2] == reference[:2]
        margins.append(Uniform(reference, piece.end - piece.start if plain else 0.0))
        if plain:
            del slices[end]
    return [margins[0], Cell.of(slices), margins[1]]


def _closed(
    group: list[Part], reference: Section, before: float, after: float, opened: bool
) -> list[Part]:
    """With its margins, which `opened` cells take into themselves again."""
    row = list(group)
    for end, length in ((0, before), (-1, after)):
        if length > _NO_GAP_NM and opened and isinstance(cell := row[end], Cell):
            margin, slices = Slice.of(reference, 0.0, length), cell.slices
            row[end] = Cell.of([*slices, margin] if end else [margin, *slices])
        elif length > _NO_GAP_NM:
            row.insert(len(row) if end else 0, Uniform(reference, length))
    return row
