"""Replaces values in a case's data, by paths such as "device.layers[0].repeat"."""

import re
from collections.abc import Mapping
from typing import Any

from wgrse_hpc.case.origins import pin_origins
from wgrse_hpc.case.tables.twins import converted, twin_of
from wgrse_hpc.case.tables.validation import brief, plain_data
from wgrse_hpc.errors import WgrseError

_USERS_NAMES = (
    "sections",
    "materials",
    "beams",
    "dipoles",
    "parameters",
)  # tables whose keys the user chooses
FILE_KEYS = ("file", "k_file", "gds", "pixels")  # each names a file, whose contents a case keeps
# What a new value of a key makes stale, or takes the place of.
_DISPLACES = {
    **dict.fromkeys(("k_file", "unit", "quantity", "columns"), ("table",)),
    **dict.fromkeys(("gds", "layer"), ("polygons_nm",)),
    "file": ("table", "contents"),
    "cell": ("polygons_nm", "contents"),
    "pin_layer": ("contents",),
    "pixels": ("values",),
    "name": ("pages",),
    "step": ("points",),
    "points": ("step",),
}


def with_changes(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = plain_data(data)
    pin_origins(changed, numbers_too=True)
    for path, value in changes.items():
        assign(changed, path, value)
    return changed


def assign(data: dict[str, Any], path: str, value: Any) -> None:
    try:
        _assign(data, re.findall(r"[^.\[\]]+", path), plain_data(value))
    except (IndexError, ValueError, TypeError):
        raise WgrseError(f"{path} = {brief(value)}: the case has no such place") from None


def _assign(data: dict[str, Any], keys: list[str], value: Any) -> None:
    node: Any = data
    for depth, key in enumerate(keys):
        index: Any = int(key) if isinstance(node, list) else _spelling(node, key)
        if depth == 1 and keys[0].lower() == "parameters":
            index = key  # names are exact
        if isinstance(node, dict) and not (depth == 1 and keys[0].lower() in _USERS_NAMES):
            twin = twin_of(key)
            if twin and index not in node and (twin := _spelling(node, twin)) in node:
                node[index] = converted(node.pop(twin), key)
            for stale in _DISPLACES.get(key.lower(), ()):
                node.pop(_spelling(node, stale), None)
        if depth == 1 and keys[0].lower() == "sweep" and index not in node and key != "parameters":
            for other in [name for name in node if name.lower() != "parameters"]:
                del node[other]  # a sweep has one quantity
        if (
            depth == len(keys) - 1
            and value is None
            and index in ("beams", "dipoles", "output", "optimize")
            and not depth
        ):
            node.pop(index, None)
            return
        if depth == len(keys) - 1:
            _put(node, index, value)
            return
        node = node[index] if isinstance(node, list) else node.setdefault(index, {})
    raise IndexError


def _put(node: Any, index: Any, value: Any) -> None:
    """A list changes entry by entry, so that one in a TOML document keeps its comments."""
    old = node[index] if isinstance(node, list) else node.get(index)
    if not (isinstance(old, list) and isinstance(value, list)):
        node[index] = value
        return
    while len(old) > len(value):
        del old[-1]
    for position, item in enumerate(value):
        if position < len(old):
            _put(old, position, item)
        else:
            old.append(item)


def _spelling(table: Any, key: str) -> str:
    if not isinstance(table, dict):
        raise TypeError
    return key if key in table else next((k for k in table if k.lower() == key.lower()), key)
