"""A stretch's weak form in its reduced space, at any z.

Within each zone a weight varies along z in only a few ways. So the integrals over the zone are
taken once for each of those, and any z needs only their sum.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wgrse_hpc.fem1d.elements import gauss
from wgrse_hpc.guides.strip.grid import along_y, product
from wgrse_hpc.guides.strip.moving.mesh import MovingMesh, Term
from wgrse_hpc.guides.strip.moving.panels import Panel
from wgrse_hpc.guides.strip.points import gram, measure_of, tables_of
from wgrse_hpc.guides.strip.precision import like, symmetric_solve
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_NEGLIGIBLE = 1e-9  # of a weight
_NARROWEST = 0.03  # of a zone's greatest width, for single precision
_MOST_SAMPLED = 200  # panels


def nodes_of(panel: Panel) -> tuple[Array, Array]:
    """Its Gauss points along z, and their weights."""
    (nodes, weights), half = gauss(panel.degree + 1), (panel.end - panel.start) / 2
    return panel.start + half * (nodes + 1), half * weights


class Patterns:
    """The ways in which the weights of a stretch vary, at these energies.

    Attributes:
        of_term: for each zone along y its number, and orthonormal patterns on its knots.
    """

    def __init__(self, mesh: MovingMesh, energies: Sequence[float]) -> None:
        samples: dict[Term, list[Array]] = defaultdict(list)
        for course, z in _samples(mesh).items():
            for energy in energies:
                for term, weight in mesh.motion(course, z, energy).weights().items():
                    samples[term].append(_by_zone(weight))
        self.of_term: dict[Term, list[tuple[int, Array]]] = {}
        self._mesh, self._known = mesh, dict[tuple[bytes, bytes], dict[str, Array]]()
        for term, rows in samples.items():
            zones = np.concatenate(rows, axis=1)
            used = range(int(mesh.axes[1].plane is not None), len(zones))
            found = [(zone, _principal(zones[zone])) for zone in used]
            self.of_term[term] = [(zone, own) for zone, own in found if len(own)]

    def amounts(self, course: int, z: Array, energy_ev: float) -> dict[str, Array]:
        """Of the patterns of each integral, [z, pattern]."""
        key = z.tobytes(), self._mesh.eps_at(course, z, energy_ev).tobytes()
        if key not in self._known:
            if len(self._known) > 3 * len(self._mesh.panels) + 100:  # a dispersive sweep has no end
                self._known.clear()
            self._known[key] = self._amounts(self._mesh.motion(course, z, energy_ev).weights())
        return self._known[key]

    def _amounts(self, weights: dict[Term, Array]) -> dict[str, Array]:
        found = defaultdict[str, list[Array]](list)
        for term, zones in self.of_term.items():
            own = _by_zone(weights[term])
            found[term.integral] += [own[0, :, :0], *(own[zone] @ rows.T for zone, rows in zones)]
        return {name: np.hstack(own) for name, own in found.items()}


def _samples(mesh: MovingMesh) -> dict[int, Array]:
    """Some z of each course."""
    found = defaultdict[int, list[float]](list)
    for panel in mesh.panels:
        found[panel.course] += [*nodes_of(panel)[0]]
    return {course: np.array(z[:: len(z) // _MOST_SAMPLED + 1]) for course, z in found.items()}


def _by_zone(weight: Array) -> Array:
    """From [z, x, y] to [zone along y, z, knot]."""
    split = weight.reshape(*weight.shape[:2], -1, 3)
    return split.transpose(2, 0, 1, 3).reshape(split.shape[2], len(weight), -1)


def _principal(rows: Array) -> Array:
    rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    sizes = np.linalg.norm(rows, axis=1)
    rows = rows[sizes > _NEGLIGIBLE] / np.maximum(sizes[sizes > _NEGLIGIBLE, None], 1e-3)
    if not len(rows):
        return rows
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return directions[sizes > _NEGLIGIBLE * len(rows) ** 0.5]


class Equation(NamedTuple):
    """At some z, each [z, function, function]: ėᵀ mass ė + 2 ėᵀ coupling e - eᵀ stiffness e."""

    mass: Array
    coupling: Array
    stiffness: Array


class StretchSpace:
    """A reduced space on a moving mesh.

    Args:
        precision: the complex type of its matrices. Single precision halves their time.
    """

    def __init__(
        self, mesh: MovingMesh, patterns: Patterns, space: ReducedSpace, precision: type
    ) -> None:
        self.mesh, self.patterns, self.space, self.order = mesh, patterns, space, space.order
        # The weights of a zone that closes grow without bound, and their terms nearly cancel.
        closes = any((least < _NARROWEST * most).any() for least, most in mesh.stretch.widths)
        self.precision = complex if closes else precision

    def equation(self, course: int, z: Array, energy_ev: float) -> Equation:
        """With E_ζ eliminated, as `vector_pencil` does it where nothing moves."""
        own, k0 = self._integrals(course, z, energy_ev), wavenumber(energy_ev)
        n, split, (matrix, sources) = self.order, self.space.split, self._axial_equation(own, k0)
        mass, coupling, stiffness = found = Equation(*np.empty((3, len(z), n, n), self.precision))
        for node, rows in enumerate(sources):
            response = symmetric_solve(matrix[node], rows)
            # The rows of the potentials are a product, in which nothing cancels.
            first = np.vstack([k0**2 * own["axial"][node], rows[split:n]])
            np.matmul(-first, response[:n].T, out=mass[node])
            np.matmul(-rows[:n], response[n:].T, out=coupling[node])
            np.matmul(rows[n:], response[n:].T, out=stiffness[node])
        mass[:, split:, :split] = mass[:, :split, split:].swapaxes(1, 2)
        mass[:, split:, split:] += own["plain"][:, split:, split:]
        mass += mass.swapaxes(1, 2)
        mass /= 2
        coupling[..., split:] += own["shear"]
        stiffness += k0**2 * own["with_eps"]
        stiffness[:, split:, split:] -= own["curls"]
        return found

    def axial(self, course: int, z: Array, energy_ev: float, field: Array, slope: Array) -> Array:
        """E_ζ as [z, potential, column], from e and ė as [z, function, column]."""
        own = self._integrals(course, z, energy_ev, ("plain", "shear", "axial", "leaning"))
        matrix, sources = self._axial_equation(own, wavenumber(energy_ev))
        both = like(np.concatenate([slope, field], axis=1), matrix)
        return np.array(
            [own.T for own in map(symmetric_solve, matrix, both.swapaxes(1, 2) @ sources)]
        )

    def sampled(self, field: Array, turned: Array, axial: Array) -> list[Array]:
        """At the quadrature's points: the two components of e and of `turned`, curl e and E_ζ.

        Args:
            field, turned, axial: coefficients, [z, function or potential, column].

        Returns:
            Each as [real or imaginary part, z, column, x, y].
        """

        def values(name: str, coefficients: Array) -> Array:
            functions = self._functions[name]
            x, y = (like(table, functions) for table in tables_of(self.space.grid, name))
            parts = like(np.array([coefficients.real, coefficients.imag]), functions)
            parts = np.tensordot(parts, functions, (-2, 0))
            return x @ along_y(parts, y)

        both, swirls = np.array([field, turned]), field[:, self.space.split :]
        (e_x, t_x), (e_y, t_y) = (values(name, both).swapaxes(0, 1) for name in "xy")
        return [e_x, e_y, t_x, t_y, values("curl", swirls), values("w", axial)]

    @cached_property
    def _functions(self) -> dict[str, Array]:
        """Only the swirls have a curl, and only the potentials a w."""
        (e_x, e_y, w), split = self.space.functions, self.space.split
        curl = self.space.grid.curl(e_x[split:], e_y[split:])
        named = {"x": e_x, "y": e_y, "curl": curl, "w": w[:split]}
        return {name: like(own, np.empty(0, self.precision)) for name, own in named.items()}

    def _axial_equation(self, own: dict[str, Array], k0: float) -> tuple[Array, Array]:
        """E_ζ matrix = (ė, e) sources."""
        n, split, plain = self.order, self.space.split, own["plain"]
        sources = np.empty((len(plain), 2 * n, split), plain.dtype)
        sources[:, :n] = plain[..., :split]
        np.multiply(own["leaning"].swapaxes(1, 2), -(k0**2), out=sources[:, n:])
        sources[:, n + split :] += own["shear"][:, :split].swapaxes(1, 2)
        return plain[:, :split, :split] - k0**2 * own["axial"], sources

    def _integrals(
        self, course: int, z: Array, energy_ev: float, names: Sequence[str] = ()
    ) -> dict[str, Array]:
        amounts, found = self.patterns.amounts(course, z, energy_ev), {}
        for name in names or amounts:
            parts = self._parts[name]
            flat = parts.reshape(len(parts), np.prod(parts.shape[1:]))
            found[name] = product(like(amounts[name], parts), flat).reshape(
                len(z), *parts.shape[1:]
            )
        return found

    @cached_property
    @phase("matrix")
    def _parts(self) -> dict[str, Array]:
        """Of each integral, for each of its patterns."""
        grid, (x_lift, y_lift), named = self.space.grid, self.mesh.lifts, self._functions
        found: dict[str, list[Array]] = defaultdict(list)
        zones = [
            np.flatnonzero(y_lift[:, 3 * zone : 3 * zone + 3].any(axis=1))
            for zone in range(y_lift.shape[1] // 3)
        ]
        values, model = {}, named["x"]
        for name, part in named.items():
            x, y = (like(table, model) for table in tables_of(grid, name))
            own = x @ part
            values[name] = [
                along_y(own, y[points]).reshape(len(own), len(x) * len(points)) for points in zones
            ]
        for term, patterns in self.patterns.of_term.items():
            measure = measure_of(grid, term.first, term.second)
            found[term.integral].append(
                np.zeros((0, len(named[term.first]), len(named[term.second])), self.precision)
            )
            for zone, rows in patterns:
                lifted = (
                    x_lift
                    @ rows.reshape(len(rows), -1, 3)
                    @ y_lift[zones[zone], 3 * zone : 3 * zone + 3].T
                )
                weights = like(lifted * measure[:, zones[zone]], model).reshape(len(rows), -1)
                own = np.array(
                    [
                        gram(values[term.first][zone], weight, values[term.second][zone])
                        for weight in weights
                    ]
                )
                found[term.integral].append(
                    (own + own.swapaxes(1, 2)) / 2 if term == ("with_eps", "x", "y") else own
                )
        return {name: np.concatenate(own, dtype=self.precision) for name, own in found.items()}
