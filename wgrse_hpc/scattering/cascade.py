"""Works out the S-matrix of a tree of parts, each distinct part once."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Blend, Chain, Repeat
from wgrse_hpc.device.sections import Section
from wgrse_hpc.scattering.blocks import Piece, flipped, power, star
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.scattering.leaves import leaf_piece
from wgrse_hpc.scattering.tree import Flipped, Lead, Part, Solvable, count_uses, mirrored
from wgrse_hpc.timing import phase


class Cascade:
    """Joins pieces. The results for the `given` parts are to be supplied before they are needed."""

    def __init__(self, roots: Iterable[Part], given: Iterable[Solvable] = ()) -> None:
        self._given = set(given)
        self._uses = count_uses(roots, self._given)
        self._known: dict[Solvable, Any] = {}
        self._bytes = 0

    def supply(self, key: Solvable, result: Any) -> None:
        if self._uses[key] > 0:
            self._known[key] = result
            self._bytes += _size(result)

    def piece(self, part: Part) -> Piece:
        return self._once(part, self._joined)

    def fold(self, items: Sequence[Part]) -> Piece:
        """From a lead inwards if there is one: its few modes make every product cheaper."""
        if isinstance(items[-1], Lead) and not isinstance(items[0], Lead):
            return reduce(lambda right, left: star(left, right), map(self.piece, items[::-1]))
        return reduce(star, map(self.piece, items))

    def _leaf(self, part: Part) -> Piece:
        raise KeyError(part)

    def _joined(self, part: Part) -> Piece:
        if isinstance(part, Flipped):
            return flipped(self.piece(part.body))
        with phase("cascade"):
            if isinstance(part, Chain):
                return self.fold(part.items)
            if isinstance(part, Repeat):
                return power(self.piece(part.body), part.times, part.body == mirrored(part.body))
        return self._leaf(part)

    def _once(self, key: Solvable, make: Callable[[Any], Any]) -> Any:
        """Keeps a result just as long as it has uses left."""
        result = self._known.pop(key, None)
        if result is None:
            result = make(key)
        else:
            self._bytes -= _size(result)
        self._uses[key] -= 1
        room = (
            len(self._known) < memory.FEWEST_SOLVED_PARTS
            or self._bytes + _size(result) <= memory.SOLVED_PARTS
        )
        if room or key in self._given:
            self.supply(key, result)
        return result


class LayerCascade(Cascade):
    """Solves the leaves too. Layers list only the first `keep` states."""

    def __init__(
        self, expansion: Expansion, roots: Iterable[Part], keep: int, given: Iterable[Solvable] = ()
    ) -> None:
        super().__init__(roots, given)
        self.expansion, self._keep = expansion, keep

    def modes(self, section: Section | Blend) -> Modes:
        return self._once(section, self.expansion.modes)

    def _leaf(self, part: Part) -> Piece:
        return leaf_piece(self.expansion, part, self.modes, self._keep)


def _size(result: tuple[Any, ...]) -> int:
    return sum({id(array): array.nbytes for array in result}.values())
