"""Reads a page of refractiveindex.info from its YAML file."""

import re
from typing import Any

from wgrse_hpc import limits
from wgrse_hpc.delimited import is_number
from wgrse_hpc.errors import WgrseError

_DATA = re.compile(r"^DATA *:[ \t]*(?:#.*)?\n(?:[-\s#].*\n?)*", re.MULTILINE)


def is_yaml(text: str) -> bool:
    data = _DATA.search(text)
    return bool(data and re.search(r"\btype *:", data[0]))


def read_yaml(text: str) -> dict[str, Any]:
    """Rows under "n", or else a "formula"; and any rows under "k"."""
    table: dict[str, Any] = {}
    for block in _blocks(text):
        kind = " ".join(str(block.get("type")).split())
        if kind in ("tabulated n", "tabulated k", "tabulated nk"):
            parts = _tabulated(str(block.get("data", "")), kind.split()[1])
        elif re.fullmatch("formula [1-9]", kind):
            parts = {"formula": _formula(block, int(kind[-1]))}
        else:
            raise WgrseError(f"DATA of type {kind!r} is not n, k or one of the formulas 1 to 9")
        if {"n", "formula"} & set(parts):  # of two, the later holds, as in the database's library
            table = {"k": table["k"]} if "k" in table else {}
        table |= parts
    if "n" in table and len(table["n"]) < 2:
        wavelength, n = table["n"][0]
        raise WgrseError(f"it has one row only, at {wavelength:g} nm; write {{ n = {n:g} }}")
    return table


def _blocks(text: str) -> list[dict[str, Any]]:
    import yaml

    # Only DATA is parsed: the references around it are often not valid YAML.
    found = _DATA.search(text)
    if not found:
        raise WgrseError("it has no DATA")
    source = "\n" * text.count("\n", 0, found.start()) + found[0].expandtabs(1)
    if re.search(r"[\[{&*]", re.sub("#.*", "", source)):
        raise WgrseError("DATA should hold plain numbers, with no brackets or aliases")
    try:
        blocks = yaml.load(source, getattr(yaml, "CBaseLoader", yaml.BaseLoader))["DATA"]
    except yaml.YAMLError as error:
        raise WgrseError(f"not valid YAML: {' '.join(str(error).split())}") from None
    blocks = [blocks] if isinstance(blocks, dict) else blocks
    if not isinstance(blocks, list) or not all(isinstance(block, dict) for block in blocks):
        raise WgrseError("DATA should be a list of blocks, each with a type")
    return blocks


def _numbers(text: Any, what: str) -> list[float]:
    words = str(text).split()
    for word in words:
        if not is_number(word) or re.search("[,dD]", word) or not abs(float(word)) < 1e100:
            raise WgrseError(f"{what}: {word[:40]!r} is not a number")
    return [float(word) for word in words]


def _tabulated(data: str, parts: str) -> dict[str, Any]:
    rows = []
    for line in filter(str.strip, data.split("\n")):
        place = f"the row {line.strip()[:60]!r}"
        rows.append(_numbers(line, place))
        if len(rows[-1]) != 1 + len(parts) or rows[-1][0] <= 0:
            raise WgrseError(f"{place} should be a wavelength above 0 and {' and '.join(parts)}")
    if not 0 < len(rows) <= limits.TABLE_ROWS:
        raise WgrseError(f"tabulated {parts} should have from 1 to {limits.TABLE_ROWS} rows")
    rows.sort(key=lambda row: row[0])
    return {part: [[row[0] * 1e3, row[i]] for row in rows] for i, part in enumerate(parts, 1)}


def _formula(block: dict[str, Any], number: int) -> dict[str, Any]:
    span = _numbers(block.get("wavelength_range", block.get("range", "")), "wavelength_range")
    if len(span) != 2 or not 0 < span[0] < span[1]:
        raise WgrseError(f"formula {number} needs a wavelength_range of two rising values in µm")
    coefficients = _numbers(block.get("coefficients", ""), "coefficients")
    if not 0 < len(coefficients) <= limits.COEFFICIENTS:
        raise WgrseError(f"formula {number} needs from 1 to {limits.COEFFICIENTS} coefficients")
    return {"number": number, "coefficients": coefficients, "range_nm": [x * 1e3 for x in span]}
