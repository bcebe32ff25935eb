"""Points of a segment's mesh at one z: where they truly lie, and the fields and loads there."""

import numpy as np

from wgrse_hpc.guides.strip.light.background import Nodes
from wgrse_hpc.guides.strip.section.grid import Fields, Grid, sampling
from wgrse_hpc.guides.strip.section.products import along_x
from wgrse_hpc.guides.strip.section.shear import hats
from wgrse_hpc.guides.strip.segments.segment import Plane, Segment
from wgrse_hpc.units import Array, wavenumber

Tables = tuple[Array, ...]  # of C and of D, each [..., function]


def is_still(segment: Segment, number: int) -> bool:
    """Whether nothing changes along that interval."""
    z = segment.tracks.intervals[number].samples
    rates = [segment.tracks.lines(along, number, z)[1] for along in (0, 1)]
    rates += [segment.slants.shifts(number, z)[1]] if segment.slants else []
    return segment.tracks.intervals[number].piece.is_uniform and not any(map(np.any, rates))


def _unfolded(values: Array, mirror: float | None, origin: float | None = None) -> Array:
    """Along its last axis. It is odd about the `origin`, or else about the mirror plane."""
    if mirror is None:
        return values
    return np.append(2 * (mirror if origin is None else origin) - values[..., :0:-1], values, -1)


class Mesh:
    """The lines of a plane, on both sides of any mirror: where they are fixed, where they stand,
    and how fast they move along z. Those along y are [line along x, line along y]."""

    def __init__(self, plane: Plane) -> None:
        segment, z = plane.segment, np.full(1, plane.z)
        mirrors = [axis.plane for axis in segment.axes]
        self.fixed = [*map(_unfolded, segment.lines, mirrors)]
        (x, rising), (y, moving) = (segment.tracks.lines(n, plane.interval, z) for n in (0, 1))
        shifts, tilts = (
            segment.slants.shifts(plane.interval, z) if segment.slants else np.zeros((2, 1))
        )
        self.x, self.rising = _unfolded(x[0], mirrors[0]), _unfolded(rising[0], mirrors[0], 0)
        shape = [*map(len, self.fixed)]
        self.y = np.broadcast_to(_unfolded(y + shifts[0], mirrors[1]), shape)
        self.moving = np.broadcast_to(_unfolded(moving + tilts[0], mirrors[1], 0), shape)
        self.is_sheared = bool(segment.slants)


class Points:
    """In rows of one x. Fields and loads on them are [axis, column, x, y].

    Args:
        xi, eta: their places on the fixed grid, [x], and [y] or [x, y].
    """

    def __init__(self, mesh: Mesh, xi: Array, eta: Array, on_x: Tables, on_y: Tables) -> None:
        self._on_x, self._on_y, self.xi, self.eta = on_x, on_y, xi, eta
        along_x, by_x = hats(mesh.fixed[0], xi)
        along_y, by_y = (
            t.reshape(-1, eta.shape[-1], t.shape[1]) for t in hats(mesh.fixed[1], eta.ravel())
        )

        def between(rows: Array, table: Array, columns: Array) -> Array:
            return (columns @ (rows @ table)[..., None])[..., 0]

        self.x, self.y = along_x @ mesh.x, between(along_x, mesh.y, along_y)
        self.y = self.y if mesh.is_sheared or eta.ndim > 1 else self.y[:1]
        self._widening = (by_x @ mesh.x)[:, None], between(along_x, mesh.y, by_y)
        self._widening = tuple(np.maximum(own, 1e-9) for own in self._widening)  # type: ignore[assignment]
        self._lean = between(by_x, mesh.y, along_y)
        self._drift = (along_x @ mesh.rising)[:, None], between(along_x, mesh.moving, along_y)
        self.areas = self._widening[0] * self._widening[1]

    @classmethod
    def at(cls, plane: Plane, grid: Grid, x: Array, y: Array) -> "Points":
        """In these true places, each [place]."""
        mesh = Mesh(plane)
        xi = np.interp(x, mesh.x, mesh.fixed[0])
        eta = np.array(
            [np.interp(y, row, mesh.fixed[1]) for row in hats(mesh.fixed[0], xi)[0] @ mesh.y]
        )
        on_y = (table.reshape(*eta.shape, -1) for table in grid.y.values(eta.ravel()))
        return cls(mesh, xi, eta, grid.x.values(xi), (*on_y,))

    def on(self, mesh: Mesh) -> "Points":
        """The same places of the fixed grid, on a mesh that stands elsewhere."""
        return Points(mesh, self.xi, self.eta, self._on_x, self._on_y)

    def field(self, fields: Fields) -> Array:
        return self.upright(self.along_the_mesh(fields))

    def along_the_mesh(self, fields: Fields) -> Array:
        (c_x, d_x), (c_y, d_y) = self._on_x, self._on_y
        each = zip(fields, (d_x, c_x, c_x), (c_y, d_y, c_y))
        return np.array([_by_row(along_x(own, x), y.swapaxes(-1, -2)) for own, x, y in each])

    def upright(self, along_the_mesh: Array) -> Array:
        e_xi, e_eta, e_zeta = along_the_mesh
        e_y = e_eta / self._widening[1]
        e_x = (e_xi - self._lean * e_y) / self._widening[0]
        return np.array([e_x, e_y, e_zeta - self._drift[0] * e_x - self._drift[1] * e_y])

    def loads(self, currents: Array) -> Fields:
        """The transpose of `field`. Those on w are the loads on E_ζ."""
        (c_x, d_x), (c_y, d_y), (j_x, j_y, j_z) = self._on_x, self._on_y, currents
        j_xi = (j_x - self._drift[0] * j_z) / self._widening[0]
        j_eta = (j_y - self._drift[1] * j_z - self._lean * j_xi) / self._widening[1]
        each = zip((j_xi, j_eta, j_z), (d_x, c_x, c_x), (c_y, d_y, c_y))
        return Fields(*(along_x(_by_row(own, y), x.T) for own, x, y in each))

    def from_nodes(self, values: Array, nodes: tuple[Nodes, Nodes]) -> Array:
        across = np.swapaxes(nodes[1].weights(self.y), 1, 2)
        return _by_row(along_x(values, nodes[0].weights(self.x)), across)

    def to_nodes(self, currents: Array, nodes: tuple[Nodes, Nodes]) -> Array:
        """Those on the nodes that any smooth field feels alike."""
        return along_x(_by_row(currents, nodes[1].weights(self.y)), nodes[0].weights(self.x).T)


def _by_row(values: Array, tables: Array) -> Array:
    """From [..., x, y] to [..., x, new], by one table [y, new] or by one for each x."""
    if tables.ndim == 2 or len(tables) == 1:
        return values @ tables.reshape(tables.shape[-2:])
    return np.einsum("...xy,xyn->...xn", values, tables, optimize=True)


def quadrature_of(
    plane: Plane, grid: Grid, rows: Array | slice = np.s_[:], columns: Array | slice = np.s_[:]
) -> tuple[Points, Array]:
    """Some of the Gauss points of the real elements, and their weights [x, y]."""
    (xi, heights, on_x), (eta, widths, on_y) = sampling(grid.x, 2), sampling(grid.y, 2)
    tables = tuple(table[rows] for table in on_x), tuple(table[columns] for table in on_y)
    points = Points(Mesh(plane), xi[rows], eta[columns], *tables)
    return points, points.areas * np.outer(heights[rows], widths[columns])


class Contrast:
    """The Gauss points where a plane differs from the background; or with `of_loss`, where it
    absorbs."""

    def __init__(self, plane: Plane, grid: Grid, energy_ev: float, of_loss: bool = False) -> None:
        segment, zones = plane.segment, []
        eps = segment.eps_at(plane.interval, np.full(1, plane.z), energy_ev)[0]
        eps = eps.imag if of_loss else eps - eps[:, -1:]
        for line, axis, lines in zip((grid.x, grid.y), segment.axes, segment.lines):
            places = sampling(line, 2)[0]
            folded = places if axis.plane is None else axis.plane + np.abs(places - axis.plane)
            zones.append(np.searchsorted(lines, folded))
        differs = eps.any(axis=(2, 3))[np.ix_(*zones)]
        differs[0, 0] |= not differs.any()  # one idle point spares a case of its own
        rows, columns = differs.any(axis=1), differs.any(axis=0)
        self.points, self.weights = quadrature_of(plane, grid, rows, columns)
        self._tensors = eps[np.ix_(zones[0][rows], zones[1][columns])].transpose(2, 3, 0, 1)
        self._tensors = self._tensors * (wavenumber(energy_ev) ** 2 * self.weights)

    def currents(self, field: Array) -> Array:
        """k0² Δε E, times the points' weights."""
        found = np.zeros(field.shape, complex)
        for row, column in np.argwhere(self._tensors.any(axis=(2, 3))):
            found[row] += self._tensors[row, column] * field[column]
        return found


def contrast_at(plane: Plane, points: Points, energy_ev: float, more: Array | float) -> Array:
    """k0² Δε, [x, y, 3, 3]; with `more` added to each zone's ε, on both sides of any mirror."""
    segment, own, both = plane.segment, [], []
    for places, axis, lines in zip((points.xi, points.eta), segment.axes, segment.lines):
        folded = places if axis.plane is None else axis.plane + np.abs(places - axis.plane)
        own.append(np.searchsorted(lines, folded))
        both.append(np.searchsorted(_unfolded(lines, axis.plane), places))
    eps = segment.eps_at(plane.interval, np.full(1, plane.z), energy_ev)[0]
    found = (eps - eps[:, -1:])[np.ix_(*own)]
    if isinstance(more, np.ndarray):
        found = found + (more - more[:, -1:])[np.ix_(*both)]
    return wavenumber(energy_ev) ** 2 * found
