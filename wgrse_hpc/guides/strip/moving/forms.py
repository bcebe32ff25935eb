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
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array, wavenumber

_NEGLIGIBLE = 1e-9  # of a weight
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
    """A reduced space on a moving mesh."""

    def __init__(self, mesh: MovingMesh, patterns: Patterns, space: ReducedSpace) -> None:
        self.mesh, self.patterns, self.space, self.order = mesh, patterns, space, space.order

    def equation(self, course: int, z: Array, energy_ev: float) -> Equation:
        """With E_ζ eliminated, as `vector_pencil` does it where nothing moves."""
        own, k0, split = (
            self._integrals(course, z, energy_ev),
            wavenumber(energy_ev),
            self.space.split,
        )
        matrix, sources = self._axial_equation(own, k0)
        scale = np.abs(own["plain"][0].diagonal()[:split, None]) ** -0.5
        response = scale * np.linalg.solve(scale * matrix * scale.T, scale * sources)
        gradients, others = np.split(sources, 2, axis=2)
        first = gradients.swapaxes(1, 2) @ response
        coupling = -first[..., self.order :]
        coupling[..., split:] += own["shear"]
        stiffness = k0**2 * own["with_eps"] + others.swapaxes(1, 2) @ response[..., self.order :]
        stiffness[:, split:, split:] -= own["curls"]
        return Equation(own["plain"] - first[..., : self.order], coupling, stiffness)

    def axial(self, course: int, z: Array, energy_ev: float, field: Array, slope: Array) -> Array:
        """E_ζ as [z, potential, column], from e and ė as [z, function, column]."""
        own = self._integrals(course, z, energy_ev, ("plain", "shear", "axial", "leaning"))
        matrix, sources = self._axial_equation(own, wavenumber(energy_ev))
        return np.linalg.solve(matrix, sources @ np.concatenate([slope, field], axis=1))

    def _axial_equation(self, own: dict[str, Array], k0: float) -> tuple[Array, Array]:
        """matrix E_ζ = sources (ė, e)."""
        split = self.space.split
        sources = np.concatenate([own["plain"][:, :split], -(k0**2) * own["leaning"]], axis=2)
        sources[..., self.order + split :] += own["shear"][:, :split]
        return own["plain"][:, :split, :split] - k0**2 * own["axial"], sources

    def _integrals(
        self, course: int, z: Array, energy_ev: float, names: Sequence[str] = ()
    ) -> dict[str, Array]:
        amounts, found = self.patterns.amounts(course, z, energy_ev), {}
        for name in names or amounts:
            parts = self._parts[name]
            flat = parts.reshape(len(parts), np.prod(parts.shape[1:]))
            found[name] = product(amounts[name], flat).reshape(len(z), *parts.shape[1:])
        return found

    @cached_property
    @phase("matrix")
    def _parts(self) -> dict[str, Array]:
        """Of each integral, for each of its patterns."""
        grid, (x_lift, y_lift), split = self.space.grid, self.mesh.lifts, self.space.split
        e_x, e_y, w = self.space.functions
        named = {"x": e_x, "y": e_y, "curl": grid.curl(e_x[split:], e_y[split:]), "w": w[:split]}
        found: dict[str, list[Array]] = defaultdict(list)
        zones = [
            np.flatnonzero(y_lift[:, 3 * zone : 3 * zone + 3].any(axis=1))
            for zone in range(y_lift.shape[1] // 3)
        ]
        values = {}
        for name, part in named.items():
            x, y = tables_of(grid, name)
            own = along_y(x @ part, y)
            values[name] = [
                own[..., points].reshape(len(own), len(x) * len(points)) for points in zones
            ]
        for term, patterns in self.patterns.of_term.items():
            measure = measure_of(grid, term.first, term.second)
            found[term.integral].append(
                np.zeros((0, len(named[term.first]), len(named[term.second])), complex)
            )
            for zone, rows in patterns:
                lifted = (
                    x_lift
                    @ rows.reshape(len(rows), -1, 3)
                    @ y_lift[zones[zone], 3 * zone : 3 * zone + 3].T
                )
                weights = (lifted * measure[:, zones[zone]]).reshape(len(rows), -1)
                own = np.array(
                    [
                        gram(values[term.first][zone], weight, values[term.second][zone])
                        for weight in weights
                    ]
                )
                found[term.integral].append(
                    (own + own.swapaxes(1, 2)) / 2 if term == ("with_eps", "x", "y") else own
                )
        return {name: np.concatenate(own).astype(complex) for name, own in found.items()}
