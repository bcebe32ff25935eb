"""How finely a device is discretised."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole

DIGITS_PER_LEVEL = 1.2  # a factor of 16, so that a difference is nearly the coarser level's error
FEWEST_DIGITS = 3.5  # on coarser meshes the errors do not yet fall steadily
_MOST_DIGITS = 11.0  # aiming higher only adds round-off
_MARGIN = 0.5  # digits by which the first level aims past the tolerance


def aimed_digits(tolerance: float, fewest: float = FEWEST_DIGITS) -> float:
    return min(max(_MARGIN - math.log10(tolerance), fewest), _MOST_DIGITS)


class Resolution(NamedTuple):
    """A level of a refinement that starts out aiming for `first_digits` correct digits."""

    first_digits: float
    level: int = 0

    @property
    def digits(self) -> float:
        return self.first_digits + DIGITS_PER_LEVEL * self.level

    @property
    def angle_tolerance(self) -> float:
        """Of a cautious estimate. The true error is far less, so results stay smooth in energy."""
        return min(0.1 * 10**-self.digits, 1e-8)


class FieldNeeds(NamedTuple):
    """Where the field is wanted, beyond what S needs."""

    x_nm: tuple[float, ...] = ()
    length_nm: float = 0.0
    far: bool = False  # whether it is wanted far away in the claddings
    facet_waist_nm: float = 0.0  # of the widest beam along the axis
    moving: bool = False  # whether it is wanted on the edges, for the derivative by their place
    inside: bool = False  # whether light that starts inside the device is wanted, as a resonance is
    y_nm: tuple[float, ...] = ()
    lit_faces: tuple[int, ...] = ()  # through which beams come in: 0 is the lower, -1 the upper
    bloch: bool = False  # whether Bloch modes are wanted, as mixtures of the left lead's states
    dipoles: tuple[Dipole, ...] = ()
    beams: tuple[Beam, ...] = ()  # that a fitted basis must hold
    radiation: bool = False  # likewise, whether it must hold all that is radiated
    beam_pairs: bool = False  # and all that the beams scatter
    z_nm: tuple[float, ...] = ()  # between which the field of a beam or a dipole is wanted


def field_needs(case: Case, variants: Sequence[Case] = ()) -> FieldNeeds:
    """What its beams, dipoles and radiated powers need, and those of any `variants` of it."""
    if case.guide_kind == "strip":
        beams = dict.fromkeys(beam for own in variants or [case] for beam in own.beams)
        return FieldNeeds(dipoles=case.dipoles, beams=(*beams,), radiation=case.radiation)
    waist = max((beam.waist_nm for beam in case.beams if beam.is_axial), default=0.0)
    faces = tuple(sorted({face for beam in case.beams for face in beam.faces}))
    return FieldNeeds(
        far=case.radiates, facet_waist_nm=waist, lit_faces=faces, dipoles=case.dipoles
    )
