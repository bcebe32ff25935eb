"""Looks at a material outside any case: what was read, and its values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import pages, short_names
from wgrse_hpc.materials.axes import unit_name
from wgrse_hpc.materials.files import read_file
from wgrse_hpc.materials.layout import Options
from wgrse_hpc.materials.library import Library
from wgrse_hpc.materials.models import Material
from wgrse_hpc.units import HC_EV_NM, Array


@dataclass(frozen=True)
class MaterialData:
    """A material as a case would use it. `source` says where its values come from."""

    name: str
    source: str
    _material: Material = field(repr=False)
    between_rows: tuple[str, ...] = ()  # of each of its tables

    @property
    def range_nm(self) -> tuple[float, float]:
        """The wavelengths that its data cover."""
        low, high = self._material.range_ev
        return float(HC_EV_NM / high), float(HC_EV_NM / low) if low else math.inf

    @property
    def rows_nm(self) -> Array:
        """The tabulated wavelengths within the range; none for a formula."""
        rows = np.unique(HC_EV_NM / self._material.rows_ev)
        return rows[self._inside(rows)]

    def eps(self, wavelength_nm: ArrayLike) -> Any:
        """The complex permittivity, in the shape of the argument."""
        wavelengths = np.asarray(wavelength_nm, float)
        outside = wavelengths[~self._inside(wavelengths)]
        if outside.size:
            raise WgrseError(
                f"{outside[0]:g} nm is outside the data of {self.name}, "
                "which cover {:.6g} to {:.6g} nm".format(*self.range_nm)
            )
        return self._material.eps(HC_EV_NM / wavelengths) + 0j * wavelengths

    def index(self, wavelength_nm: ArrayLike) -> Any:
        """n + ik."""
        return np.sqrt(self.eps(wavelength_nm))

    def _inside(self, wavelengths: Array) -> Array:
        shortest, longest = self.range_nm
        inside = (wavelengths * (1 + 1e-9) >= shortest) & (wavelengths <= longest * (1 + 1e-9))
        return inside & (wavelengths > 0) & np.isfinite(wavelengths)


class FoundPage(NamedTuple):
    name: str
    title: str
    range_nm: tuple[float, float]


def is_search(text: str) -> bool:
    """Whether the text can only be words to search for, and not a name, a page or a file."""
    named = short_names.pages_of(text) is not None or text.count("/") > 1
    return not (named or _is_file(text))


def _is_file(text: str) -> bool:
    path = Path(text)
    if short_names.pages_of(text) is not None:
        return False
    return path.is_file() or (path.suffix[1:].isalpha() and not _is_page(text))


def _is_page(text: str) -> bool:
    return text.count("/") == 2 and pages.covers(text, None)


def load_material(
    source: str | PathLike[str],
    *,
    unit: str | None = None,
    quantity: str | None = None,
    columns: Sequence[int] | None = None,
    k_file: str | PathLike[str] | None = None,
) -> MaterialData:
    """Read a material as a case would, to look at its values.

    Args:
        source: a short name, a page of refractiveindex.info such as "main/Au/Johnson", or a file.
            The other arguments are for a file, and settle only what it leaves open.
        unit: of its wavelength, energy or frequency, such as "nm", "um" or "ev".
        quantity: "n" if it holds n and k, or "eps" for the permittivity.
        columns: counting from 1: [axis, real part], [axis, real part, imaginary part], or
            [axis, real part, axis, imaginary part].
        k_file: a second file that holds the imaginary part.

    Returns:
        The material, whose `eps` and `index` take wavelengths in nm.
    """
    name, library = str(source), Library({}, Path())
    if isinstance(source, str) and not _is_file(name):
        if k_file:
            raise WgrseError(f"there is no file {name!r} for k_file to go with")
        if unit or quantity or columns:
            raise WgrseError(f"there is no file {name!r} for unit, quantity or columns to describe")
        entry: dict[str, Any] = {"page": name.strip()}
        material = library.material(entry, "")
        return MaterialData(name, str(material), material, (*library.between_rows.values(),))
    if quantity not in (None, "n", "eps"):
        raise WgrseError(f"quantity = {quantity!r}: should be 'n' or 'eps'")
    if columns is not None and not (2 <= len(columns) <= 4 and min(columns) >= 1):
        raise WgrseError(f"columns = {list(columns)}: give 2, 3 or 4 columns, counting from 1")
    given = Options(unit and unit_name(unit), quantity, columns)
    table, how = read_file(Path(name), given, None if k_file is None else Path(k_file))
    material = library.material({"table": table}, name)
    return MaterialData(name, how, material, (*library.between_rows.values(),))


def find_materials(words: str, wavelength_nm: ArrayLike | None = None) -> list[FoundPage]:
    """Search refractiveindex.info for usable pages.

    Args:
        words: to search for. The name of a book, such as "Au", finds only that book.
        wavelength_nm: one or several that a page must cover.

    Returns:
        Each page's name, title and range, best first. `load_material` takes the name.
    """
    span = None
    if wavelength_nm is not None:
        energies = HC_EV_NM / np.asarray(wavelength_nm, float)
        span = float(energies.min()), float(energies.max())
    return [
        FoundPage(name, title, MaterialData(name, name, pages.Page(name)).range_nm)
        for name, title in pages.matching_pages(words.replace("/", " ")).items()
        if pages.covers(name, span)
    ]
