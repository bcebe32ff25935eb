"""Reads a material's file, in whichever format its content shows."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from wgrse_hpc.delimited import split_rows
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import sopra, yaml_pages
from wgrse_hpc.materials.axes import agreed_unit
from wgrse_hpc.materials.layout import Options, agreed_quantity
from wgrse_hpc.materials.samples import IMAGINARY_PARTS, Parts, as_table
from wgrse_hpc.materials.tables import read_columns
from wgrse_hpc.text import read_text

# These list a model's parameters, which could pass for rows of a table.
_MODEL = re.compile(
    r"\A.*\n\s*(cauchy|genosc|ema|lorentz|sellmeier|user|graded|uniaxial|biaxial)\s*\n"
    r"|^(?:model|format): *(cauchy|sellmeier|constant)\b|^kind: *(mixture)",
    re.IGNORECASE | re.MULTILINE,
)


class Reading(NamedTuple):
    """`table` has rows of [wavelength in nm, value] under "n" and "k", or a "formula" for n."""

    table: dict[str, Any]
    how: str


def read_file(path: Path, given: Options, k_path: Path | None = None) -> Reading:
    """The imaginary part comes from `k_path`, if there is one. `given` describes both files."""
    parts, how = _read_parts(path, given)
    if k_path:
        second, k_how = _read_parts(k_path, given._replace(imaginary=True))
        imaginary = {part: rows for part, rows in second.items() if part in IMAGINARY_PARTS}
        if not imaginary:
            raise WgrseError(f"{k_path}: it holds no k, nor the imaginary part of a permittivity")
        parts = {part: rows for part, rows in parts.items() if part not in IMAGINARY_PARTS}
        if not parts:
            raise WgrseError(f"{path}: it holds no n, nor the real part of a permittivity")
        parts |= imaginary
        how += f"; the imaginary part from {k_path.name}: {k_how}"
    try:
        return Reading(as_table(parts), how)
    except WgrseError as error:
        raise WgrseError(f"{path}{f' with {k_path}' if k_path else ''}: {error}") from None


def _read_parts(path: Path, given: Options) -> tuple[Parts, str]:
    text = read_text(path, legacy_encoding="cp1252")
    try:
        return _read(text, path.stem, given)
    except WgrseError as error:
        raise WgrseError(f"{path}: {error}") from None


def _read(text: str, name: str, given: Options) -> tuple[Parts, str]:
    if text.startswith(("PK\x03\x04", "MATLAB ")) or "\0" in text.rstrip("\0\n"):
        raise WgrseError("it is not text; save the table as CSV")
    if yaml_pages.is_yaml(text):
        _check_fixed("um", given)
        return yaml_pages.read_yaml(text), "refractiveindex.info YAML, in um"
    if sopra.is_mat(text):
        _check_fixed("nm", given)
        return sopra.read_mat(text), "SOPRA .MAT: n and k against nm"
    if model := _MODEL.search(text):
        raise WgrseError(
            f"it holds a {model[model.lastindex or 0]} model, not a table; export n and k, "
            "or write the coefficients in the case"
        )
    rows = split_rows(text.rstrip("\0\n"))
    if grid := sopra.find_grid(rows):
        _check_fixed(grid.unit, given)
        return sopra.read_grid(grid), f"SOPRA .nk: n and k on an even grid in {grid.unit}"
    return read_columns(rows, name, given)


def _check_fixed(unit: str, given: Options) -> None:
    """For formats that always hold n and k in a known unit."""
    agreed_unit(unit, given.unit)
    agreed_quantity("n", given.quantity)
    if given.columns:
        raise WgrseError("this format fixes its columns; leave out columns")
