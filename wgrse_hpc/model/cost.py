"""Nominal seconds of the kernels on one core. They order and size the work; `plan` calibrates."""

from typing import NamedTuple

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Blend, Chain, Repeat, Uniform, layer_count
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.tree import Lead, Part, Solvable, count_uses
from wgrse_hpc.units import wavenumber

ELEMENT_SECONDS = 1e-3  # of a cell, on the first level, at each energy
ELEMENT_SETUP = 2.0  # times that, once, for its integrals
ELEMENT_GROWTH = 1.4  # from level to level, as their degrees rise


def eigen_seconds(order: float) -> float:
    """Setting up and solving one section."""
    return 4e-4 + 6e-7 * order**2 + 1.2e-6 * order**2 * min(order / 500, 1) + 0.9e-9 * order**3


def star_seconds(order: float) -> float:
    return 3e-5 + 4e-8 * order**2 + 1.0e-9 * order**3


class Work(NamedTuple):
    """What one cascade has to do."""

    sections: int
    layers: int
    stars: int
    reused: int  # results that are needed more than once
    cells: int

    def seconds(self, order: float, keep: float) -> float:
        layer = star_seconds(order) * (0.3 + 0.7 * keep / order)
        solves = self.sections * eigen_seconds(order) + (self.layers + 4 * self.cells) * layer
        return solves + self.stars * star_seconds(keep)


def work_of(roots: list[Part], reference: Section) -> Work:
    uses = count_uses(roots)
    sections = layers = stars = reused = cells = 0
    for part, count in uses.items():
        if isinstance(part, Chain):
            stars += max(sum(not _is_plain(item, reference) for item in part.items) - 1, 0)
        elif isinstance(part, Repeat):
            stars += part.times.bit_length() + part.times.bit_count() - 2
        elif isinstance(part, Section | Blend):
            sections += part != reference
        elif isinstance(part, Cell):
            cells += 1
        elif isinstance(part, Uniform | Lead):
            layers += part.section != reference
        reused += count > 1 and part != reference and not _is_plain(part, reference)
    return Work(sections, layers, stars, reused, cells)


def radiation_seconds(case: Case, energy_ev: float, work: Work, order: float) -> float:
    """The waves in every layer, and their overlap with the plane waves."""
    body = case.device.body
    phase = wavenumber(energy_ev) * case.device.largest_index(energy_ev) * body.length
    angles = (300 + 3 * phase) * (1 if case.radiation else 0.2)
    overlaps = angles * (
        order * 3e-8 * (work.sections + 1) + layer_count(body) * (1e-7 + 2e-9 * order)
    )
    return 3e-3 + 1.5 * (work.stars + work.layers) * star_seconds(order) + overlaps


def _is_plain(part: Solvable, reference: Section) -> bool:
    if isinstance(part, Chain):
        return all(_is_plain(item, reference) for item in part.items)
    return isinstance(part, Uniform | Lead) and part.section == reference
