"""Makes materials from their entries in a case."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from wgrse_hpc import limits
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.materials import crystals, curves, short_names
from wgrse_hpc.materials.formulas import Cauchy, DrudeLorentz, Sellmeier
from wgrse_hpc.materials.models import Constant, Lossless, Material, Offset, Table
from wgrse_hpc.materials.pages import (
    ContinuedPage,
    Page,
    PageFormula,
    Span,
    UnusablePage,
    similar_pages,
)
from wgrse_hpc.materials.slab import SlabMode

Entry = dict[str, Any]
M = TypeVar("M", bound=Material)


class _Placed(WgrseError):
    """Names its place already."""


class Library:
    """What a file or a short name stands for is written into its entry, so the case keeps it.

    `named` is the case's [materials]. Only pages that cover `span_ev` are suggested. With
    `linear`, straight lines join the rows of every table.

    Attributes:
        between_rows: for each tabulated material that was made, what stands between its rows.
    """

    def __init__(
        self,
        named: dict[str, Entry],
        folder: Path,
        span_ev: Span | None = None,
        linear: bool = False,
    ) -> None:
        self._join = curves.straight if linear else curves.joined
        self.between_rows: dict[str, str] = {}
        self._named, self._folder, self._span = named, folder, span_ev
        self._made: dict[str, Material] = {}
        self._making: list[str] = []
        self._files: dict[tuple[Any, ...], Any] = {}
        # A file's entry gains a table, so "file" must come before "table".
        self._sources: dict[str, Callable[[Entry], Material]] = {
            "eps": lambda entry: Constant(complex(*entry["eps"])),
            "n": lambda entry: Constant((complex(*entry["n"]) + 1j * entry.get("k", 0)) ** 2),
            "name": self._by_name,
            "page": self._by_page,
            "file": self._from_file,
            "table": self._from_table,
            "sellmeier": lambda entry: _sellmeier(entry["sellmeier"]),
            "cauchy": lambda entry: _cauchy(entry["cauchy"]),
            "drude_lorentz": lambda entry: _drude_lorentz(entry["drude_lorentz"]),
            "slab": lambda entry: self._slab(entry["slab"]),
            "ordinary": self._uniaxial,
            "principal": self._biaxial,
        }
        for name in named:
            self._own(name)

    def material(self, entry: Entry, place: str) -> Material:
        try:
            material = next(make for key, make in self._sources.items() if key in entry)(entry)
            low, high = material.range_ev  # loads a page, so that a wrong name fails here
            if low > high:
                raise WgrseError("its n and k share no range of wavelengths")
        except _Placed:
            raise
        except WgrseError as error:
            raise _Placed(f"{place}: {error}" if place else str(error)) from None
        return crystals.with_parts(material, lambda part: _altered(part, entry))

    def _own(self, name: str) -> Material:
        if name not in self._made:
            if name in self._making:
                circle = " -> ".join([*self._making[self._making.index(name) :], name])
                raise WgrseError(f"these materials are defined by each other: {circle}")
            if len(self._making) > limits.NESTING:
                raise WgrseError(f"names refer to names beyond the limit of {limits.NESTING}")
            self._making.append(name)
            self._made[name] = self.material(self._named[name], f"materials.{name}")
            self._making.pop()
        return self._made[name]

    def _by_name(self, entry: Entry) -> Material:
        name = entry["name"]
        pages = entry.pop("pages", short_names.pages_of(name))
        # Si = { name = "Si", lossless = true } builds on the short name that it hides.
        if name in self._named and not (self._making[-1:] == [name] and pages is not None):
            return self._own(name)
        hidden = [own for own in self._named if own.lower() == name.lower() and own != name]
        if hidden and hidden != self._making[-1:] and name not in short_names.PAGES:
            raise WgrseError(f"unknown material {name!r}; did you mean {hidden[0]!r}?")
        if pages is None:
            known = [*self._named, *short_names.PAGES]
            both = [f"{other!r}" for other in known if other.lower().startswith(name.lower() + "-")]
            hint = f"choose {' or '.join(both)}" if both else suggestion(name, known)
            raise WgrseError(
                f"unknown material {name!r}: it is not in [materials], a short name, or a page "
                f"such as 'main/Au/Johnson'; {hint}{similar_pages(name, self._span)}"
            )
        entry["pages"] = pages
        if not pages:
            return Constant(1 + 0j)
        is_smooth = self._join is curves.joined
        first, *higher = (
            self._noted(
                Page(page, self._join, short_names.PRECISIONS.get(page) if is_smooth else None)
            )
            for page in pages
        )
        if higher:
            return ContinuedPage(first.name, first.join, first.precision, higher=higher[0])
        return first

    def _noted(self, material: M) -> M:
        if len(material.rows_ev):
            precision = getattr(material, "precision", None)
            self.between_rows[str(material)] = (
                f"a smooth fit, within {precision:g} of n in every row"
                if precision
                else "straight lines join its rows"
                if self._join is curves.straight
                else "its rows are joined smoothly, without overshoot"
            )
        return material

    def _parts(self, entries: dict[str, Entry]) -> list[Material]:
        """Of a material that is made of others, from their entries by their places within it."""
        try:
            found = [self.material(entry, place) for place, entry in entries.items()]
        except _Placed as error:
            raise WgrseError(str(error)) from None  # the place of the whole is still to come
        for place, material in zip(entries, found):
            if len(material.parts) > 1:
                raise WgrseError(f"{place}: it must be isotropic")
        return found

    def _uniaxial(self, entry: Entry) -> Material:
        ordinary, other = self._parts({key: entry[key] for key in ("ordinary", "extraordinary")})
        return crystals.uniaxial(ordinary, other, entry["axis"])

    def _biaxial(self, entry: Entry) -> Material:
        entries = {f"principal[{index}]": part for index, part in enumerate(entry["principal"])}
        return crystals.biaxial(self._parts(entries))

    def _slab(self, entry: Entry) -> Material:
        core, below, above = self._parts(
            {f"slab.{k}": entry[k] for k in ("core", "below", "above")}
        )
        return SlabMode(entry["thickness_nm"], (core, below, above), entry["polarization"])

    def _by_page(self, entry: Entry) -> Material:
        if "/" not in entry["page"]:
            entry["name"] = entry.pop("page")
            return self._by_name(entry)
        page = Page(entry["page"], self._join)
        try:
            page.range_ev  # noqa: B018
        except UnusablePage as error:
            hint = similar_pages(page.name, self._span)
            raise WgrseError(f"{error}{hint or '; for a file, write { file = ... }'}") from None
        return self._noted(page)

    def _from_file(self, entry: Entry) -> Material:
        if "table" not in entry:
            # Imported here, since most cases read no file and should start quickly.
            from wgrse_hpc.materials.files import read_file
            from wgrse_hpc.materials.layout import Options

            given = Options(entry.get("unit"), entry.get("quantity"), (*entry.get("columns", ()),))
            k_path = self._folder / entry["k_file"] if "k_file" in entry else None
            key = self._folder / entry["file"], given, k_path
            if key not in self._files:
                self._files[key] = read_file(*key).table
            entry["table"] = self._files[key]
        return self._from_table(entry)

    def _from_table(self, entry: Entry) -> Material:
        table, name = entry["table"], entry.get("file", "table")
        name += f" with {entry['k_file']}" if "k_file" in entry else ""
        n, k = (tuple((row[0], row[1]) for row in table.get(key, ())) for key in "nk")
        if any(row[0] <= 0 for row in n + k):
            raise WgrseError("a table's rows are [wavelength in nm, value], with wavelength > 0")
        if formula := table.get("formula"):
            terms, (shortest, longest) = tuple(formula["coefficients"]), formula["range_nm"]
            span = shortest, longest
            return self._noted(PageFormula(name, formula["number"], terms, span, k, self._join))
        return self._noted(Table(name, n, k, self._join))


def _altered(material: Material, entry: Entry) -> Material:
    if entry.get("lossless") and not isinstance(material, Lossless):
        material = Lossless(material)
    delta_n = complex(*entry.get("delta_n", ()))
    return Offset(material, delta_n) if delta_n else material


def _range(terms: Entry) -> tuple[float, float] | None:
    return (terms["range_nm"][0], terms["range_nm"][1]) if "range_nm" in terms else None


def _sellmeier(terms: Entry) -> Material:
    squares = terms.get("c_um2") or [(pole / 1e3) ** 2 for pole in terms["resonance_nm"]]
    return Sellmeier(_range(terms), terms["a"], tuple(terms["b"]), tuple(squares))


def _cauchy(terms: Entry) -> Material:
    return Cauchy(_range(terms), terms["a"], terms["b_um2"], terms["c_um4"])


def _drude_lorentz(terms: Entry) -> Material:
    bound = (
        (pole["strength"] * pole["energy_ev"] ** 2, pole["energy_ev"], pole["damping_ev"])
        for pole in terms["oscillators"]
    )
    free = (terms["plasma_ev"] ** 2, 0.0, terms["damping_ev"])
    return DrudeLorentz(_range(terms), terms["eps_inf"], (free, *bound))
