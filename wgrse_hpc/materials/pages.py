"""The refractiveindex.info database, and its formulas, through the refractiveindex library."""

import difflib
import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import curves
from wgrse_hpc.materials.models import Energies, Material
from wgrse_hpc.materials.short_names import entries_of
from wgrse_hpc.units import HC_EV_NM, Array

Span = tuple[float, float]  # of photon energy, in eV
_BRIDGE = 1.02  # the ratio of energies over which one page gives way to the next
_CONTINUING_STEP = 1e-4  # relative; round-off then leaves a curvature right to 1e-7
_NUDGE = 1e-12  # of a wavelength: well above round-off, and well below any dispersion
_SUGGESTIONS, _PAGES_TRIED = 6, 80  # a hint stays short, and each page tried must be loaded
_SHORT_FORMULA = "its formula lacks a coefficient"


class UnusablePage(WgrseError):
    """The page is not in the database, or its data give no permittivity."""


@dataclass(frozen=True)
class Page(Material):
    """A page of the database, as "shelf/book/page".

    With a `precision`, a table of n is fitted to within that, and not joined.
    """

    name: str
    join: curves.Join = curves.joined
    precision: float | None = None

    @cached_property
    def _columns(self) -> dict[str, curves.Curve]:
        """Of n and of k, as far as they are tabulated."""
        return _columns_of(self.name, self.join, self.precision)

    def eps(self, energy_ev: Energies) -> Any:
        page, columns = _load_page(self.name), self._columns
        wavelength = np.clip(HC_EV_NM / energy_ev, *page.get_wl_range())
        if not columns:
            return _continuous(page.get_epsilon, wavelength) + 0j
        n = _continuous(
            columns["n"].at if "n" in columns else page.get_refractive_index, wavelength
        )
        return (n + 1j * (columns["k"].at(wavelength) if "k" in columns else 0)) ** 2

    @property
    def range_ev(self) -> Span:
        shortest, longest = _load_page(self.name).get_wl_range()
        return HC_EV_NM / longest, HC_EV_NM / shortest

    @property
    def kinks_ev(self) -> Array:
        return HC_EV_NM / np.concatenate([[], *(own.kinks_nm for own in self._columns.values())])

    @property
    def rows_ev(self) -> Array:
        return HC_EV_NM / np.concatenate([[], *(own.rows_nm for own in self._columns.values())])

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, kw_only=True)
class ContinuedPage(Page):
    """A page, and another for the energies above it. One fades into the other over a seam."""

    higher: Page

    @cached_property
    def _seam(self) -> Array:
        return super().range_ev[1] * np.array([1, _BRIDGE])

    @cached_property
    def _beyond(self) -> Polynomial:
        """The parabola that continues the first page's ε."""
        energies = self._seam[0] * (1 - _CONTINUING_STEP * np.arange(3))
        return Polynomial.fit(energies, super().eps(energies), 2)

    def eps(self, energy_ev: Energies) -> Any:
        start, end = self._seam
        lower = super().eps(energy_ev)
        if np.all(energy_ev <= start):
            return lower
        share = np.clip((energy_ev - start) / (end - start), 0, 1)
        if self.join is curves.straight:
            return (1 - share) * lower + share * self.higher.eps(np.maximum(energy_ev, end))
        share = share**3 * (10 - 15 * share + 6 * share**2)  # no slope or curvature at either end
        lower = np.where(energy_ev > start, self._beyond(energy_ev), lower)
        return (1 - share) * lower + share * self.higher.eps(energy_ev)

    @property
    def range_ev(self) -> Span:
        return super().range_ev[0], self.higher.range_ev[1]

    @property
    def kinks_ev(self) -> Array:
        return self._on_each_side(super().kinks_ev, self.higher.kinks_ev)

    @property
    def rows_ev(self) -> Array:
        return self._on_each_side(super().rows_ev, self.higher.rows_ev)

    def _on_each_side(self, lower: Array, higher: Array) -> Array:
        start, end = self._seam
        first = end if self.join is curves.straight else start
        return np.concatenate([lower[lower < start], self._seam, higher[higher > first]])

    def __str__(self) -> str:
        return f"{self.name} + {self.higher}"


@dataclass(frozen=True)
class PageFormula(Material):
    """n by one of the database's nine formulas, and k from rows of (wavelength in nm, k)."""

    name: str
    number: int
    coefficients: tuple[float, ...]
    range_nm: tuple[float, float]
    k: tuple[tuple[float, float], ...]
    join: curves.Join

    def __hash__(self) -> int:
        return hash((self.name, self.coefficients))

    @cached_property
    def _k(self) -> curves.Curve:
        return self.join(self.k)

    def eps(self, energy_ev: Energies) -> Any:
        wavelength = np.clip(HC_EV_NM / energy_ev, *self.range_nm)
        page = _formula_page(self.number, self.coefficients, self.range_nm)
        with np.errstate(all="ignore"):
            k = self._k.at(wavelength) if self.k else 0
            n = _continuous(page.get_refractive_index, wavelength)
            return (n + 1j * k + 0 * wavelength) ** 2

    @property
    def range_ev(self) -> Span:
        _formula_page(self.number, self.coefficients, self.range_nm)  # a faulty one fails here
        shortest, longest = self.range_nm
        if self.k:
            shortest, longest = max(shortest, self._k.rows_nm[0]), min(longest, self._k.rows_nm[-1])
        return HC_EV_NM / longest, HC_EV_NM / shortest

    @property
    def kinks_ev(self) -> Array:
        return HC_EV_NM / self._k.kinks_nm if self.k else np.empty(0)

    def __str__(self) -> str:
        return self.name


def _continuous(formula: Callable[[Any], Any], wavelength: Any) -> Any:
    """The formula, or its limit where it is 0 / 0, as an unused term of formula 4 is at 1 µm."""
    with np.errstate(all="ignore"):
        value = formula(wavelength)
        if np.isfinite(value).all():
            return value
        before, after = (formula(wavelength * (1 + step)) for step in (-_NUDGE, _NUDGE))
        # At a true pole the two sides differ.
        removable = ~np.isfinite(value) & np.isclose(before, after)
        return np.where(removable, (before + after) / 2, value)[()]


def matching_pages(words: str) -> dict[str, str]:
    """The title of each page that the words find, best first. A book's name finds only it."""
    import refractiveindex

    found = refractiveindex.search(words) if words.strip() else []
    exact = [match for match in found if match.book.lower() == words.strip().lower()]
    return {f"{m.shelf}/{m.book}/{m.page}": f"{m.book_name}: {m.name}" for m in exact or found}


def covers(name: str, span: Span | None) -> bool:
    try:
        low, high = Page(name).range_ev
        ends = np.array(span or (low, high))
        finite = span is None or bool(np.isfinite(Page(name).eps(ends)).all())
    except UnusablePage:
        return False
    return finite and low <= ends[0] * (1 + 1e-9) and ends[1] <= high * (1 + 1e-9)


def has_rows(case_data: Mapping[str, Any]) -> bool:
    """Whether any material of a stored case is tabulated."""
    for entry in entries_of(case_data):
        table, pages = entry.get("table"), entry.get("pages", [entry.get("page")])
        if isinstance(table, Mapping) and (table.get("n") or table.get("k")):
            return True
        with suppress(UnusablePage):
            if any(len(Page(name).rows_ev) for name in pages if isinstance(name, str)):
                return True
    return False


def similar_pages(name: str, span: Span | None) -> str:
    """A hint to follow a complaint: pages like this name that have data over the whole span."""
    parts = name.split("/")
    books = parts[1:2] if len(parts) == 3 else parts[::-1]
    found = next(filter(None, map(matching_pages, books)), None) or matching_pages(parts[-1])
    names = list(found)
    if len(parts) > 1:
        names.sort(key=lambda page: -difflib.SequenceMatcher(None, name, page).ratio())
    usable = (page for page in names[:_PAGES_TRIED] if covers(page, span))
    close = ", ".join(islice(usable, _SUGGESTIONS))
    return f"; similar pages{' that cover the sweep' if span else ''}: {close}" if close else ""


@cache
def _load_page(name: str) -> Any:
    import refractiveindex

    parts = name.split("/")
    if len(parts) != 3:
        raise UnusablePage(f'{name!r} is not shelf/book/page, as "main/Au/Johnson" is')
    try:
        with np.errstate(all="ignore"):
            page = refractiveindex.RefractiveIndexMaterial(*parts)
        page.get_wl_range()
    except KeyError:
        raise UnusablePage(f"refractiveindex.info has no page {name!r}") from None
    except Exception as error:  # the library raises a bare Exception for a page without n
        cause = _SHORT_FORMULA if isinstance(error, IndexError) else str(error).split(". Use")[0]
        raise UnusablePage(f"the page {name!r} cannot be used: {cause}") from None
    return page


@cache
def _columns_of(name: str, join: curves.Join, precision: float | None) -> dict[str, curves.Curve]:
    """The library joins rows by straight lines, and keeps them private. So its file is read."""
    from refractiveindex import refractiveindex as library

    from wgrse_hpc.materials.yaml_pages import read_yaml

    page, table = _load_page(name), {}
    path = library._load_catalog(page._db_path)[page._key].path
    with suppress(WgrseError):  # it has one row, which is the same for both
        table = read_yaml(path.read_text(encoding="utf-8"))
    return {
        part: curves.fitted(table[part], precision)
        if precision and part == "n"
        else join(table[part])
        for part in "nk"
        if part in table
    }


@cache
def _formula_page(number: int, coefficients: tuple[float, ...], range_nm: Span) -> Any:
    """The library evaluates only pages of a database, so the formula gets one to itself."""
    import refractiveindex

    block = {
        "type": f"formula {number}",
        "coefficients": " ".join(map(repr, coefficients)),
        "wavelength_range": " ".join(repr(end / 1e3) for end in range_nm),
    }
    book = {"BOOK": "own", "content": [{"PAGE": "own", "data": "own.yml"}]}
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        Path(folder, "data").mkdir()
        Path(folder, "data", "own.yml").write_text(json.dumps({"DATA": [block]}))
        Path(folder, "catalog-nk.yml").write_text(json.dumps([{"SHELF": "own", "content": [book]}]))
        try:
            return refractiveindex.RefractiveIndexMaterial("own", "own", "own", db_path=folder)
        except IndexError:
            raise WgrseError(_SHORT_FORMULA) from None
        except ArithmeticError:
            raise WgrseError("its formula has no finite value") from None
