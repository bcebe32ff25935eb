"""The full spaces of one symmetry class, and the reduced ones that rows of snapshots make."""

from collections.abc import Mapping, Sequence

from wgrse_hpc.guides.strip.compression import Snapshots
from wgrse_hpc.guides.strip.grid import Fields, Grid, dots, grid_of
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.guides.strip.moving.forms import Patterns, StretchSpace
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, PlacedGrid
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import Array

Owner = MovingMesh | None  # of a space; None stands for the uniform layers
Rows = dict[Owner, list[Array]]  # of the potentials and of the swirls

_CARRIED = 0.5  # of a coarser level's weakest function; less is an error of the projection


class FullSpaces:
    """The uniform layers have the `grid`, and each stretch of a cell has its own.

    Args:
        currents: on that grid, if resonances are to be lit.
    """

    def __init__(
        self,
        grid: Grid,
        patterns: Mapping[MovingMesh, Patterns],
        k0: float,
        currents: Fields | None,
    ) -> None:
        self.grid, self.k0, self._patterns, self._currents = grid, k0, patterns, currents
        self.meshes = list(patterns)
        self._grids: dict[Owner, Grid] = {None: grid}
        self._grids |= {mesh: grid_of(*mesh.axes, grid.parity) for mesh in patterns}
        self.harmonics = {owner: Harmonics(own, k0) for owner, own in self._grids.items()}

    def snapshots(self, threshold: float) -> dict[Owner, Snapshots]:
        """With nothing in them yet."""
        return {owner: Snapshots(own, threshold) for owner, own in self.harmonics.items()}

    def merged(self, several: Sequence[Rows], threshold: float) -> Rows:
        found = {}
        for owner, harmonics in self.harmonics.items():
            whole = Snapshots(harmonics, threshold)
            for rows in several:
                whole.add_rows(*rows[owner])
            found[owner] = whole.rows()
        return found

    def flat(self, rows: Rows) -> list[Array]:
        """As ranks exchange them."""
        return [part for owner in self._grids for part in rows[owner]]

    def rows(self, flat: Sequence[Array]) -> Rows:
        return {owner: list(flat[2 * n : 2 * n + 2]) for n, owner in enumerate(self._grids)}

    def reduced(self, rows: Rows, precision: type = complex) -> ClassSpaces:
        spaces = {
            owner: ReducedSpace(
                grid,
                self.harmonics[owner],
                *rows[owner],
                graded=bool(owner) and precision is not complex,
            )
            for owner, grid in self._grids.items()
        }
        if self._currents:
            sources = spaces[None].sources = dots(spaces[None].functions[:2], self._currents[:2])
            sources[: spaces[None].split] = 0  # or their charges' near field would drown the light
        stretches = {
            m: StretchSpace(m, self._patterns[m], spaces[m], precision) for m in self.meshes
        }
        return ClassSpaces(spaces[None], stretches, self.k0)

    def carried_over(
        self, coarser: ClassSpaces, forerunners: Mapping[MovingMesh, MovingMesh]
    ) -> Rows:
        """The functions of a coarser level, whose absorbers begin these grids'.

        Args:
            forerunners: for each mesh, that level's with the same lines.
        """
        found = {}
        for owner, grid in self._grids.items():
            old = coarser.of(owner and forerunners[owner])
            target, source = PlacedGrid(grid, grid), PlacedGrid(old.grid, old.grid)
            if owner:
                source = forerunners[owner].grid_on(owner.lines, grid.parity)
            parts = self.harmonics[owner].transverse(old.functions, target.maps_from(source))
            potentials, swirls = (old.importance[:, None] * rows for rows in parts)
            snapshots = Snapshots(self.harmonics[owner], _CARRIED * old.importance.min())
            snapshots.add_rows(potentials, swirls[old.split :])
            found[owner] = snapshots.rows()
        return found
