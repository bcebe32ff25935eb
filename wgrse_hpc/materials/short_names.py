"""Everyday names of materials. Results depend on these choices, so they must never change."""

from collections.abc import Iterator, Mapping
from typing import Any

# The first page holds wherever it has data; a second continues it to shorter wavelengths.
PAGES: dict[str, tuple[str, ...]] = {
    "air": (),
    "vacuum": (),
    "Si": ("main/Si/Li-293K", "main/Si/Green-2008"),
    "SiO2": ("main/SiO2/Malitson",),
    "Si3N4": ("main/Si3N4/Luke",),
    "Ge": ("main/Ge/Li-293K", "main/Ge/Nunley"),
    "GaAs": ("main/GaAs/Skauli", "main/GaAs/Papatryfonos"),
    "InP": ("main/InP/Pettit",),
    "GaP": ("main/GaP/Bond",),
    "GaN": ("main/GaN/Barker-o",),
    "AlN": ("main/AlN/Pastrnak-o",),
    "SiC": ("main/SiC/Wang-4H-o",),
    "Al2O3": ("main/Al2O3/Malitson-o",),
    "TiO2": ("main/TiO2/Siefke",),
    "Ta2O5": ("main/Ta2O5/Gao",),
    "HfO2": ("main/HfO2/Al-Kuhaili",),
    "LiNbO3-o": ("main/LiNbO3/Zelmon-o",),
    "LiNbO3-e": ("main/LiNbO3/Zelmon-e",),
    "LiTaO3-o": ("main/LiTaO3/Bond-o",),
    "LiTaO3-e": ("main/LiTaO3/Bond-e",),
    "MgF2": ("main/MgF2/Dodge-o",),
    "CaF2": ("main/CaF2/Malitson",),
    "diamond": ("main/C/Phillip",),
    "PMMA": ("organic/poly_methyl_methacrylate/Beadie",),
    "water": ("main/H2O/Hale",),
    "Au": ("main/Au/Johnson",),
    "Ag": ("main/Ag/Johnson",),
    "Cu": ("main/Cu/Johnson",),
    "Al": ("main/Al/Rakic",),
    "Ti": ("main/Ti/Johnson",),
    "Cr": ("main/Cr/Johnson",),
}
# Of n in the tabulated ones: their last digit, or the scatter of their rows where that is more.
PRECISIONS = {
    "main/Si/Li-293K": 1e-4,
    "main/Si/Green-2008": 1e-3,
    "main/Ge/Li-293K": 1e-4,
    "main/Ge/Nunley": 1e-3,
    "main/GaAs/Papatryfonos": 1e-3,
    "main/GaP/Bond": 3e-3,
    "main/LiTaO3/Bond-o": 1e-3,
    "main/LiTaO3/Bond-e": 1e-3,
    "main/TiO2/Siefke": 1e-5,
    "main/Ta2O5/Gao": 1e-5,
    "main/C/Phillip": 1e-2,
    "main/H2O/Hale": 1e-3,
    "main/Al/Rakic": 1e-4,
} | {f"main/{metal}/Johnson": 1e-2 for metal in ("Au", "Ag", "Cu", "Ti", "Cr")}
_ALIASES = {
    "silicon": "Si",
    "silica": "SiO2",
    "sin": "Si3N4",
    "germanium": "Ge",
    "sapphire": "Al2O3",
    "h2o": "water",
    "gold": "Au",
    "silver": "Ag",
    "copper": "Cu",
    "aluminium": "Al",
    "aluminum": "Al",
}
_SPELLINGS = {name.lower(): name for name in PAGES} | _ALIASES


def pages_of(name: str) -> list[str] | None:
    """None if it is no short name; empty for vacuum."""
    known = _SPELLINGS.get(name.strip().lower())
    return list(PAGES[known]) if known else None


def short_name_lines(case_data: Mapping[str, Any]) -> list[str]:
    """A line such as "SiO2 = main/SiO2/Malitson" for each short name in a stored case."""
    lines = (
        f"{entry['name']} = {' + '.join(entry['pages']) or 'eps 1'}"
        for entry in entries_of(case_data)
        if isinstance(entry.get("name"), str) and isinstance(entry.get("pages"), list)
    )
    return list(dict.fromkeys(lines))


def entries_of(data: Any) -> Iterator[Mapping[str, Any]]:
    """Every table within the data, but for those that are only long lists of numbers."""
    if isinstance(data, Mapping):
        yield data
        data = [value for key, value in data.items() if key != "table" or isinstance(value, list)]
    for item in data:
        is_numbers = isinstance(item, list) and item and isinstance(item[0], int | float)
        if isinstance(item, Mapping | list) and not is_numbers:
            yield from entries_of(item)
