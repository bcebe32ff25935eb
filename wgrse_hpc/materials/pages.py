"""Permittivity as a function of photon energy."""

import difflib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.units import HC_EV_NM, Array


@dataclass(frozen=True)
class Page(Material):
    """A page of the refractiveindex.info database, as "shelf/book/page"."""

    name: str

    def eps(self, energy_ev: Energies) -> Any:
        page = _load_page(self.name)
        wavelength = np.clip(HC_EV_NM / energy_ev, *page.get_wl_range())
        with np.errstate(invalid="ignore"):
            return page.get_epsilon(wavelength) + 0j

    @property
    def range_ev(self) -> tuple[float, float]:
        shortest, longest = _load_page(self.name).get_wl_range()
        return HC_EV_NM / longest, HC_EV_NM / shortest

    @property
    def kinks_ev(self) -> Array:
        # The library keeps its rows private. Missing them costs time, not accuracy.
        rows = getattr(_load_page(self.name), "_original_data", None) or {}
        microns = np.asarray(rows.get("wavelength (um)", []))
        sampled_formula = len(microns) == 1000 and np.allclose(np.diff(microns, 2), 0)
        return np.empty(0) if sampled_formula else HC_EV_NM / (1000 * microns)

    def __str__(self) -> str:
        return self.name


def _similar_pages(name: str, book: str) -> str:
    import refractiveindex

    found = refractiveindex.search(book) if book.strip() else []
    pages = [f"{match.shelf}/{match.book}/{match.page}" for match in found]
    close = difflib.get_close_matches(name, pages, n=6, cutoff=0)
    return f"; similar pages: {', '.join(close)}" if close else ""


@cache
def _load_page(name: str) -> Any:
    import refractiveindex

    parts = name.split("/")
    if len(parts) != 3:
        raise WgrseError(
            f"unknown material {name!r}: name a refractiveindex.info page as shelf/book/page, "
            'such as "main/Au/Johnson", or write { eps = ... }, { n = ... } or { file = ... }'
            + _similar_pages(f"main/{name}/", name)
        )
    try:
        page = refractiveindex.RefractiveIndexMaterial(*parts)
    except KeyError:
        hint = _similar_pages(name, parts[1])
        raise WgrseError(f"refractiveindex.info has no page {name!r}{hint}") from None
    try:
        page.get_wl_range()
    except Exception as error:  # the library raises a bare Exception for a page without n
        raise WgrseError(f"the page {name!r} cannot be used: {error}") from None
    return page
