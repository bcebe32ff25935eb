"""What the data of a stored case say about its materials."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from wgrse_hpc.materials.pages import Page, UnusablePage


def short_name_lines(case_data: Mapping[str, Any]) -> list[str]:
    """A line such as "SiO2 = main/SiO2/Malitson" for each short name."""
    lines = (
        f"{entry['name']} = {' + '.join(entry['pages']) or 'eps 1'}"
        for entry in _entries(case_data)
        if isinstance(entry.get("name"), str) and isinstance(entry.get("pages"), list)
    )
    return list(dict.fromkeys(lines))


def has_rows(case_data: Mapping[str, Any]) -> bool:
    """Whether any of its materials is tabulated."""
    for entry in _entries(case_data):
        table, pages = entry.get("table"), entry.get("pages", [entry.get("page")])
        if isinstance(table, Mapping) and (table.get("n") or table.get("k")):
            return True
        with suppress(UnusablePage):
            if any(len(Page(name).rows_ev) for name in pages if isinstance(name, str)):
                return True
    return False


def _entries(data: Any) -> Iterator[Mapping[str, Any]]:
    """Every table within the data, but for those that are only long lists of numbers."""
    if isinstance(data, Mapping):
        yield data
        data = [value for key, value in data.items() if key != "table" or isinstance(value, list)]
    for item in data:
        is_numbers = isinstance(item, list) and item and isinstance(item[0], int | float)
        if isinstance(item, Mapping | list) and not is_numbers:
            yield from _entries(item)
