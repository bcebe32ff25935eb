"""Reads a material's file, in whichever format its content shows."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from wgrse_hpc.delimited import split_rows
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.materials import sopra, yaml_pages
from wgrse_hpc.materials.axes import agreed_unit
from wgrse_hpc.materials.layout import Options, agreed_quantity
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


def read_file(path: Path, given: Options) -> Reading:
    text = read_text(path, legacy_encoding="cp1252")
    try:
        return _read(text, path.stem, given)
    except WgrseError as error:
        raise WgrseError(f"{path}: {error}") from None


def _read(text: str, name: str, given: Options) -> Reading:
    if text.startswith(("PK\x03\x04", "MATLAB ")) or "\0" in text.rstrip("\0\n"):
        raise WgrseError("it is not text; save the table as CSV")
    if yaml_pages.is_yaml(text):
        _check_fixed("um", given)
        return Reading(yaml_pages.read_yaml(text), "refractiveindex.info YAML, in um")
    if sopra.is_mat(text):
        _check_fixed("nm", given)
        return Reading(sopra.read_mat(text), "SOPRA .MAT: n and k against nm")
    if model := _MODEL.search(text):
        raise WgrseError(
            f"it holds a {model[model.lastindex or 0]} model, not a table; export n and k, "
            "or write the coefficients in the case"
        )
    rows = split_rows(text.rstrip("\0\n"))
    if unit := sopra.grid_unit(rows):
        _check_fixed(unit, given)
        return Reading(sopra.read_grid(rows, unit), f"SOPRA .nk: n and k on an even grid in {unit}")
    return Reading(*read_columns(rows, name, given))


def _check_fixed(unit: str, given: Options) -> None:
    """For formats that always hold n and k in a known unit."""
    agreed_unit(unit, given.unit)
    agreed_quantity("n", given.quantity)
    if given.columns:
        raise WgrseError("this format fixes its columns; leave out columns")
