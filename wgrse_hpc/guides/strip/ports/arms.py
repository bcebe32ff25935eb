"""The cores of a section, side by side, and each of them alone."""

import math
from itertools import groupby

import numpy as np

from wgrse_hpc.device.sections import Section, where_media_change
from wgrse_hpc.device.strips import Column, columns_of
from wgrse_hpc.guides.strip.ports.grids import without_wafer
from wgrse_hpc.materials.models import is_metal
from wgrse_hpc.units import Array, wavenumber

_SAME_EPS = 1e-9


def cores_of(section: Section, energy_ev: float) -> list[range]:
    """The columns of each, by rising y. Ribs on one slab are cores of their own."""
    eps = _densities(section, energy_ev)
    return [core for run in _islands(eps) for core in _ribs(section, eps, run, energy_ev)]


def alone(section: Section, core: range, energy_ev: float) -> Section:
    """With the other ribs on its slab taken away, and what lies beside that going on for ever."""
    eps, columns = _densities(section, energy_ev), list(section.materials)
    (island,) = (run for run in _islands(eps) if core.start in run)
    for rib in _ribs(section, eps, island, energy_ev):
        if rib != core:
            beside = rib.start - 1 if rib.start > core.start else rib.stop
            columns[rib.start : rib.stop] = [section.materials[beside]] * len(rib)
    first, last = island.start - 1, island.stop
    return Section(*where_media_change(section.edges[first:last], columns[first : last + 1]))


def _densities(section: Section, energy_ev: float) -> Array:
    """For each column, ∫ ε dx above that of the first, over the plain core's height. It counts the
    dielectrics at every height, but neither metals nor a wafer."""
    profiles = columns_of(without_wafer(section, energy_ev))
    edges = np.unique([0.0, *(edge for profile in profiles for edge in profile.edges)])
    middles = (edges[1:] + edges[:-1]) / 2
    eps = np.array(
        [profile.eps(energy_ev)[np.searchsorted(profile.edges, middles)] for profile in profiles]
    )
    real = np.where(is_metal(eps), np.inf, eps.real)
    real = np.where(np.isinf(real), np.nan_to_num(real.min(axis=0), posinf=0), real)
    column = section.materials[0]
    assert isinstance(column, Column)
    return (real - real[0]) @ np.diff(edges) / np.ptp(column.height)


def _islands(eps: Array) -> list[range]:
    """The runs of columns that are denser than those on either side of them."""
    floors = np.maximum(np.minimum.accumulate(eps), np.minimum.accumulate(eps[::-1])[::-1])
    return _runs(range(len(eps)), eps > floors + _SAME_EPS)


def _runs(columns: range, chosen: Array) -> list[range]:
    runs = groupby(columns, key=lambda index: chosen[index])
    return [
        range(places[0], places[-1] + 1) for dense, run in runs if dense and (places := list(run))
    ]


def _ribs(section: Section, eps: Array, island: range, energy_ev: float) -> list[range]:
    """The island itself, unless several parts of it would each guide above what joins them."""

    def guides(rib: range, level: float) -> bool:
        """The cut-off condition of an asymmetric slab, across y."""
        widths = np.diff(section.edges[rib.start - 1 : rib.stop])
        contrast = np.average(eps[rib], weights=widths) - level
        asymmetry = level - min(eps[rib.start - 1], eps[rib.stop])
        phase = wavenumber(energy_ev) * widths.sum() * math.sqrt(contrast)
        return bool(phase > math.atan(math.sqrt(max(asymmetry, 0) / contrast)))

    for level in np.unique(eps[island]).tolist():
        ribs = [run for run in _runs(island, eps > level + _SAME_EPS) if guides(run, level)]
        if len(ribs) > 1:
            return [core for rib in ribs for core in _ribs(section, eps, rib, energy_ev)]
    return [island]
