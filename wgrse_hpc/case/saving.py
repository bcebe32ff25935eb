"""Writes a user's case file again with new values, and with its comments and layout."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wgrse_hpc.case.changes import FILE_KEYS, assign
from wgrse_hpc.case.shipped import EXAMPLE_PREFIX, example_path
from wgrse_hpc.text import read_text


class CaseText:
    """A case file that is to be saved as `target`, with its paths made to work from there.

    Args:
        name: its path, or the name of an example.
        changes: new values by their dotted keys.
    """

    def __init__(self, name: str, changes: Mapping[str, Any], target: Path) -> None:
        import tomlkit

        shipped = name.startswith(EXAMPLE_PREFIX)
        source = example_path(name.removeprefix(EXAMPLE_PREFIX)) if shipped else Path(name)
        self._as_json, text = target.suffix.lower() == ".json", read_text(source)
        self._data: Any = json.loads(text) if source.suffix == ".json" else tomlkit.parse(text)
        for path, value in changes.items():
            assign(self._data, path, value)
        folder = Path() if shipped else source.parent
        if folder.resolve() != target.resolve().parent:
            _repoint(self._data, folder.resolve(), target.resolve().parent)

    def with_parameters(self, parameters: Mapping[str, Any]) -> str:
        import tomlkit

        for name, value in parameters.items():
            assign(self._data, f"parameters.{name}", value)
        if self._as_json:
            return json.dumps(getattr(self._data, "unwrap", lambda: self._data)(), indent=1)
        return tomlkit.dumps(self._data)


def _repoint(node: Any, old: Path, new: Path) -> None:
    """Files are found from the case's own folder."""
    for key, item in list(node.items() if isinstance(node, dict) else enumerate(node)):
        if isinstance(item, dict | list):
            _repoint(item, old, new)
        elif (
            isinstance(item, str)
            and str(key).lower() in FILE_KEYS
            and not Path(item).is_absolute()
            and not item.startswith(EXAMPLE_PREFIX)
        ):
            node[key] = os.path.relpath(old / item, new)
