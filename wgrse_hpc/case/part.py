"""One chain of a layout with pins, as a case of its own."""

from collections.abc import Mapping
from typing import Any

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.changes import with_changes
from wgrse_hpc.device.frames import Frame


class Part(Case):
    """Its `data` draw one layer, in the coordinates of its `frame`."""

    def __init__(self, data: Mapping[str, Any], frame: Frame) -> None:
        self.frame = frame
        super().__init__(data)

    def updated(self, changes: Mapping[str, Any]) -> "Part":
        return Part(with_changes(self._data, changes), self.frame)
