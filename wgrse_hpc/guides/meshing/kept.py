"""Keeps the spaces of a device's cells, which serve all energies, as far as there is room."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from wgrse_hpc import memory
from wgrse_hpc.scattering.basis import CellSpace
from wgrse_hpc.timing import phase

Space = TypeVar("Space", bound=CellSpace)


class KeptSpaces(Generic[Space]):
    def __init__(self, make: Callable[..., Space]) -> None:
        self._make, self._kept, self._bytes = make, dict[Hashable, Space](), 0

    def of(self, *arguments: Hashable) -> Space:
        found = self._kept.get(arguments)
        if found is None:
            with phase("basis"):
                found = self._make(*arguments)
            self._bytes += sum(element.bytes for element in found.elements)
            if self._bytes <= memory.CELL_ELEMENTS or not self._kept:
                self._kept[arguments] = found
        return found
