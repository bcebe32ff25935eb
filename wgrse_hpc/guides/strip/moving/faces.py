"""The light on the faces where two spaces meet, as each side has it."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.strip.grid import Fields
from wgrse_hpc.guides.strip.lit_layers import ends_of, place_of
from wgrse_hpc.guides.strip.moving.lit_spans import LitSpans
from wgrse_hpc.guides.strip.moving.mesh import PlacedGrid
from wgrse_hpc.guides.strip.moving.pieces import Span
from wgrse_hpc.scattering.expansion import Expansion
from wgrse_hpc.scattering.field_solution import LayerField
from wgrse_hpc.units import Array


class End(NamedTuple):
    span: Span
    end: int


class Side(NamedTuple):
    """Of a face, for some weighted lights."""

    at: End | None  # None in the uniform layers
    grids: PlacedGrid
    trace: Fields  # e, on the placed grid
    flux: Fields  # the loads that its H exerts there, outwards


class _Seen(NamedTuple):
    """On one side of one face."""

    where: End | Section
    amounts: Array  # of a span's basis, or of a layer's e and ė; [column, input]
    copy: int


def faces(
    light: LitSpans, layers: list[LayerField], expansion: Expansion, length_nm: float
) -> Iterator[tuple[Side, Side]]:
    """Those between the same two things are taken together."""

    rounded = partial(place_of, length_nm=length_nm)
    at_place: dict[int, list[_Seen]] = defaultdict(list)
    for z, seen in _on_stretches(light):
        at_place[rounded(z)].append(seen)
    for z, seen in _on_layers(light, layers, expansion, lambda z: rounded(z) in at_place):
        at_place[rounded(z)].append(seen)
    alike = defaultdict(list)
    for pair in (pair for pair in at_place.values() if len(pair) == 2):
        alike[pair[0].where, pair[1].where].append(pair)
    for (first, second), pairs in alike.items():
        assert isinstance(first, End)
        lit = light.spans[first.span]
        mixing = lit.weight * light.mixing(lit.ends[:, [pair[0].copy for pair in pairs]])
        own, other = (np.hstack([pair[side].amounts for pair in pairs]) @ mixing for side in (0, 1))
        yield _side(light, first, own), _side(light, second, other)


def _on_stretches(light: LitSpans) -> Iterator[tuple[float, _Seen]]:
    for span, lit in light.spans.items():
        is_outermost = span.numbers.start == 0, span.numbers.stop == len(span.mesh.panels)
        for copy, (start, piece) in enumerate(lit.copies):
            for end in np.flatnonzero(is_outermost).tolist():
                z = start + piece.length * (end != (piece.way < 0))
                yield z, _Seen(End(span, end), lit.amounts[:, copy], copy)


def _on_layers(
    light: LitSpans, layers: list[LayerField], expansion: Expansion, wanted: Callable[[float], bool]
) -> Iterator[tuple[float, _Seen]]:
    order = light.solver.spaces.common.order
    for layer in layers:
        for places, *both, _ in ends_of(layer):
            for copy in (n for n, z in enumerate(places) if wanted(z)):
                own = [expansion.in_functions(layer.modes.field @ u[:, copy])[:order] for u in both]
                yield places[copy], _Seen(layer.section, np.vstack(own), copy)


def _side(light: LitSpans, where: End | Section, amounts: Array) -> Side:
    spaces, energy = light.solver.spaces, light.energy_ev
    if not isinstance(where, End):
        space, (field, slope) = spaces.common, np.split(amounts, 2)
        rates = space.fields(slope, space.axial_field(where, energy) @ slope)
        trace, flux = (
            space.fields(field, 0 * field[: space.split]),
            space.grid.b_form(where, energy, rates),
        )
        return Side(None, PlacedGrid(space.grid, space.grid), trace, flux)
    (span, end), space = where, spaces.stretches[where.span.mesh].space
    grids = span.mesh.grid_at(*span.place(end), space.grid.parity)
    field = np.split(light.spans[span].basis, 2)[end] @ amounts
    flux = light.residuals(span, span.numbers[-end])[2 * end].mixed(amounts)
    trace = space.fields(field, 0 * field[: space.split])
    return Side(where, grids, grids.scaled(trace, 1), grids.scaled(flux, -1))
