"""The curvature of a bend. Its z is the length along the line that has the stated radius."""

import math
from typing import Any, NamedTuple

import numpy as np

NEAREST_EDGE = 0.2  # the least distance of a section from its centre of curvature, in radii
LEAST_STRETCH = 0.02  # nearer to that centre the equations are singular, so h stays at this


class Turn(NamedTuple):
    """A curvature that is linear in z, and positive towards +y (in a planar guide, +x)."""

    z: float
    curvature: float  # there, in 1/nm
    rate: float
    ramp: float  # the length over which the curvature of its bend rises from zero

    def at(self, z: Any) -> Any:
        return self.curvature + self.rate * (z - self.z)

    def angle(self, z: Any) -> Any:
        """In radians, since its own z."""
        return (self.curvature + self.at(z)) / 2 * (z - self.z)

    def sharpest(self, start: float, end: float) -> float:
        return float(max(self.at(start), self.at(end), key=abs))

    def stretch(self, y: Any, z: Any, depth: Any = 0.0, clear_nm: float = 0.0) -> Any:
        return stretch(self.at(z), y, depth, clear_nm)

    def longest(self, faces: tuple[float, float], start: float, end: float) -> float:
        """The most by which it lengthens the way between those y and those z; at least 1."""
        return 1 + max(0, *(-self.sharpest(start, end) * y for y in faces))

    def bends(self, start: float, end: float) -> list[tuple[float, float]]:
        """As `Device.bends`."""
        return [(self.sharpest(start, end), self.ramp)]

    def key(self, z: Any) -> list[Any]:
        return [f"{curvature:.9e}" for curvature in self.at(z)]

    @property
    def is_even(self) -> bool:
        """Whether it is its own mirror image in y."""
        return False

    def moved(self, dz: float) -> "Turn":
        return self._replace(z=self.z + dz)

    def since(self, z: float) -> "Turn":
        """The same, with its angle counted from there."""
        return self._replace(z=z, curvature=self.at(z))


def turns_of(radius: float, angle: float, euler: float) -> list[tuple[Turn, float]]:
    """A clothoid, an arc and a clothoid, each with its end.

    Args:
        euler: the share of the angle that the clothoids turn.
    """
    curvature, arc = math.copysign(1 / radius, angle), radius * abs(angle)
    ramp = euler * arc
    rate = curvature / ramp if ramp else 0.0
    return [
        (Turn(0.0, 0.0, rate, ramp), ramp),
        (Turn(ramp, curvature, 0.0, ramp), arc),
        (Turn(arc, curvature, -rate, ramp), arc + ramp),
    ]


def stretch(curvature: Any, across: Any, depth: Any = 0.0, clear_nm: float = 0.0) -> Any:
    """h = 1 - κ y: the true length of a unit of z.

    Args:
        across: y, as far as it is real.
        depth: what complex scaling adds to it. That would amplify light on the inner side, so there
            h stays as it is on the absorber's face.
        clear_nm: by how much sooner than usual h stops falling, on its way to the centre.
    """
    outwards, least = -curvature * depth, LEAST_STRETCH + abs(curvature) * clear_nm
    return np.maximum(1 - curvature * across, least) + outwards * (np.real(outwards) > 0)
