"""The numbers of a case that vary, and what each does to the device's ε."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.template import Place, at, replaced, spelt
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.outline import outline
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.adjoint.placement import DrawnLayer, Layout
from wgrse_hpc.guides.resolution import FieldNeeds, field_needs
from wgrse_hpc.guides.variation import Jacobian, Slopes
from wgrse_hpc.materials.crystals import as_seen
from wgrse_hpc.materials.library import Library
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import Array, wavenumber

_OF_MATERIALS = ("materials", "material", "core", "below", "above", "cladding")
_WITHOUT_GRADIENT = {
    "origin_nm": "move the layers beside it instead",
    "pixel_nm": "pixel maps have none",
    "values": "pixel maps have none",
    "polygons_nm": "layouts have none; use polygon_nm",
}


def _fills(place: Place) -> bool:
    """Whether it is within a material's entry."""
    own = place[2:] if place[0] in ("sections", "beams") else place
    in_stack = place[0] == "waveguide" and len(place) == 4 and isinstance(place[2], int)
    return any(key in _OF_MATERIALS for key in own) and not in_stack


def is_followed(case: Case, jacobian: Jacobian) -> bool:
    """Whether the stresses on the walls can give its gradient at all."""
    is_drawn = not any(place[0] == "layout" for place in jacobian)
    return is_drawn and not (case.device.bends or case.dipoles or case.crystals)


class VariedNumbers:
    """Of a case whose materials are isotropic, as its light sees them."""

    def __init__(self, case: Case, jacobian: Jacobian, variables: int) -> None:
        self.case, self._data, self.places = case, case.plain, set(jacobian)
        self._jacobian, self._variables = jacobian, variables
        for place in self.places:
            causes = [cause for key, cause in _WITHOUT_GRADIENT.items() if key in place[2:]]
            if "shapes" in place and "materials" in place:
                causes.append("pixel maps have none")
            if "length_nm" in place and "profile" in place:
                causes.append("vary the lengths themselves")
            if causes:
                raise WgrseError(f"{spelt(place)} has no gradient: {causes[0]}")
        self.layout, self._eps = Layout(case), cache(self._eps_of)
        self._filling = [place for place in self.places if _fills(place)]
        self._layers = set(self.layout.layers)
        stretched = {p for layer in self._layers if layer.graded for p, _ in layer.length_terms}
        moving = {
            p for p in self.places if p[0] != "beams" and "length_nm" not in p and not _fills(p)
        }
        self._moving = moving | (stretched & self.places)
        self.moves = bool(self._moving)
        self.fills = bool(self._filling) or any("profile" in place for place in self.places)
        pixels = [shape for layer in self._layers for shape in layer.shapes if "values" in shape]
        if any(
            self._slopes(("materials", name), case.middle_energy_ev)
            for shape in pixels
            for entry in shape["materials"]
            if (name := entry.get("name")) in self._data.get("materials", ())
        ):
            raise WgrseError("a pixel map's materials have no gradient")

    def needs(self, energy_ev: float) -> FieldNeeds:
        """An edge that moves must lie inside the mesh, with the field on both its sides."""
        case, needs = self.case, field_needs(self.case)
        if not self.moves:
            return needs
        low, high = outline(case.device).extent or (0, 0)
        rim = 0.5 / wavenumber(energy_ev) / case.device.largest_index(energy_ev)
        return needs._replace(x_nm=(low - rim, high + rim), moving=True)

    def by_variables(self, values: Array, changes: Mapping[Place, Array]) -> Slopes:
        """From the slopes by each number."""
        slopes = np.zeros((*values.shape, self._variables), complex)
        for place, change in changes.items():
            own = self._jacobian[place]
            slopes[..., list(own)] += change[..., None] * list(own.values())
        return Slopes(values, slopes)

    def concern(self, layer: DrawnLayer) -> bool:
        """Whether any edge or material that varies may lie in it."""
        if layer.shapes or self._filling or any("profile" in place for place in self._moving):
            return True
        return any(
            place in self._moving
            for pair in layer.bands
            for band in pair
            for terms in band.terms
            for place, _ in terms
        )

    @cached_property
    def all_edges(self) -> list[float]:
        return outline(self.case.device).edges

    def beam_terms(self, beam: Beam, key: str) -> list[tuple[Place, float]]:
        """The numbers that place a beam, with their factors. Its defaults follow the device."""
        if key in self._data["beams"][beam.name]:
            return [(("beams", beam.name, key), 1.0)]
        if key == "x_nm":
            return [
                (("waveguide", "thickness_nm"), {"above": 0.5, "below": -0.5}.get(beam.side, 0.0))
            ]
        share = {"left": 0.0, "right": 1.0}.get(beam.side, 0.5)
        return [
            (p, share * factor) for layer in self.layout.layers for p, factor in layer.length_terms
        ]

    def eps_slopes(
        self, layer: DrawnLayer, x: Array, z: Array, energy_ev: float
    ) -> Iterator[tuple[Place, Array, Array]]:
        """Each number, the points [point] whose ε it changes, and by how much."""
        for chosen, first, last in layer.fillings(x, z):
            share = layer.fraction(z[chosen])
            for entry, weight in ((first, 1 - share), (last, share)):
                yield from (
                    (place, chosen, weight * slope)
                    for place, slope in self._slopes(entry, energy_ev).items()
                )
            if first != last and (gap := self._eps(last, energy_ev) - self._eps(first, energy_ev)):
                yield from (
                    (place, chosen, gap * slope)
                    for place, slope in layer.fraction_slopes(z[chosen])
                )

    def section_slopes(
        self, layer: DrawnLayer, section: Section, z: float, energy_ev: float
    ) -> dict[Place, tuple[tuple[float, ...], tuple[complex, ...]]]:
        """For each number: edges across the guide, and the slopes of ε between them."""
        if not self.fills:
            return {}
        edges = np.unique(np.round([*section.edges, *layer.edges(z)], 9))
        middles = np.array([edges[0] - 1, *(edges[1:] + edges[:-1]) / 2, edges[-1] + 1])
        found: dict[Place, Array] = defaultdict(lambda: np.zeros(len(middles), complex))
        for place, chosen, slopes in self.eps_slopes(layer, middles, 0 * middles + z, energy_ev):
            found[place][chosen] += slopes
        return {
            place: ((*edges.tolist(),), (*slopes.tolist(),))
            for place, slopes in found.items()
            if slopes.any() and place in self.places
        }

    def cladding_slopes(
        self, energy_ev: float, face: int, bounds: Sequence[float]
    ) -> dict[Place, Array]:
        """Of the endless media that change at these z, each [medium]."""
        found: dict[Place, Array] = defaultdict(lambda: np.zeros(len(bounds) + 1, complex))
        middles = (np.array(bounds[1:]) + bounds[:-1]) / 2
        layers = [
            self.layout.leads[0],
            *(self.layout.layers[i] for i in self.layout.index_at(middles)),
            self.layout.leads[1],
        ]
        for number, layer in enumerate(layers[: len(bounds) + 1] if self._filling else ()):
            for place, _, (slope,) in self.eps_slopes(
                layer, np.array([1e15 if face else -1e15]), np.zeros(1), energy_ev
            ):
                found[place][number] += slope
        return {place: slopes for place, slopes in found.items() if slopes.any()}

    def section_of(self, layer: DrawnLayer) -> Section:
        """That of a layer with no length, which the device does not hold."""
        edges = np.unique(layer.edges(0.0))
        middles = np.array([edges[0] - 1, *(edges[1:] + edges[:-1]) / 2, edges[-1] + 1])
        materials = [self._library(()).material({"eps": [1, 0]}, "")] * len(middles)
        for chosen, first, _ in layer.fillings(middles, 0 * middles):
            for index in chosen:
                materials[index] = self._material(first, ())
        return Section(tuple(edges.tolist()), tuple(materials))

    def _library(self, nudged: tuple[Place, float] | tuple[()]) -> Library:
        return Library(self._nudged(nudged).get("materials", {}), Path())

    def _nudged(self, nudged: tuple[Place, float] | tuple[()]) -> dict[str, Any]:
        return (
            replaced(self._data, nudged[0], at(self._data, nudged[0]) + nudged[1])
            if nudged
            else self._data
        )

    def _eps_of(
        self, entry: Place, energy_ev: float, nudged: tuple[Place, float] | tuple[()] = ()
    ) -> complex:
        return complex(self._material(entry, nudged).eps(energy_ev))

    def _material(self, entry: Place, nudged: tuple[Place, float] | tuple[()]) -> Material:
        material = self._library(nudged).material(at(self._nudged(nudged), entry), "")
        return as_seen(material, self.case.guide_kind, self.case.polarization)

    def _slopes(self, entry: Place, energy_ev: float) -> dict[Place, complex]:
        named = not {"n", "eps"} & at(self._data, entry).keys()
        found = {}
        for place in self._filling:
            if place[: len(entry)] == entry or (named and place[0] == "materials"):
                step = 1e-6 * (1 + abs(at(self._data, place)))
                ahead, behind = (
                    self._eps(entry, energy_ev, (place, way * step)) for way in (1, -1)
                )
                found[place] = (ahead - behind) / (2 * step)
        return {place: slope for place, slope in found.items() if slope}
