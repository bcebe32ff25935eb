"""What a kind of guide gives to the solver. Nothing above this asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, NoReturn

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.dipoles import Dipole
from wgrse_hpc.device.geometry import PortChoice
from wgrse_hpc.device.sections import Section
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.dipoles import Emitted, LitByDipoles
from wgrse_hpc.guides.discretisation import Discretisation
from wgrse_hpc.guides.economy import Economy
from wgrse_hpc.guides.far_field import Emission, Radiation
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.guides.resolution import FEWEST_DIGITS, FieldNeeds, Resolution
from wgrse_hpc.guides.variation import Adjoint, Variation
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.scattering.field_grid import Sampler, on_grid
from wgrse_hpc.scattering.field_solution import FieldSolution
from wgrse_hpc.units import Array, wavenumber

USE_NUMERICAL = "leave out solver.basis and solver.size to use the numerical basis"


class Kind(ABC):
    """The guide of one case. It is made often, so it holds nothing but that case."""

    name: ClassVar[str]
    how_to_guide: ClassVar[str]  # advice for a case whose leads have no mode
    across: ClassVar[str]  # the names of the one or two coordinates across it
    has_axis = False  # whether that coordinate is a radius, and starts from 0
    field_tolerance = 1e-5  # by default
    field_unit_name = "/√nm"  # of `field_unit`, as it follows a number
    # A study of convergence aims for these digits, and compares with a solve between those.
    study_digits: tuple[float, ...] = (2, 3, 4, 5, 6, 7)
    study_tolerances = 1e-7, 1e-7
    pole_tolerance = 1e-4  # the loosest; or two levels could not tell which poles are the same
    sharp_pole_share = 1e-3  # of the tolerance, to which the energy of a very sharp one is pursued
    fewest_digits = fewest_pole_digits = FEWEST_DIGITS
    economy = Economy()
    has_te_fraction = False  # whether its ports mix polarizations, and a result says how much
    is_sized_by_unknowns = False  # whether a study's sizes count those, and not analytic states
    has_side_ports = False
    has_aperture = False  # whether its far field gives the power within a numerical aperture
    # Of a dipole's power in its endless medium. One of several azimuthal orders may hold next to
    # nothing, and need be right only against so much.
    dipole_floor = 0.0
    is_fitted = False  # whether its basis is fitted to the device, and so dear
    refinable = True  # its basis follows the tolerance, and is smooth in energy

    def __init__(self, case: Case) -> None:
        self.case = case

    # Every kind has these.

    @abstractmethod
    def check_geometry(self) -> None:
        """Refuses what cannot guide, or is too large, before any mode is sought."""

    @abstractmethod
    def ports(self, section: Section, energy_ev: float, choice: PortChoice) -> PortSet: ...

    @abstractmethod
    def cutoffs(self, section: Section, probes: tuple[float, ...]) -> Sequence[float]:
        """The energies at which it gains or loses a mode, as far as these rising ones show it."""

    @abstractmethod
    def discretised(
        self, low: float, high: float, resolution: Resolution, needs: FieldNeeds
    ) -> Discretisation:
        """For all energies from `low` to `high`."""

    def refined(
        self,
        coarser: Discretisation | None,
        low: float,
        high: float,
        resolution: Resolution,
        needs: FieldNeeds,
    ) -> Discretisation:
        """The same, for a kind that can make use of the level before."""
        return self.discretised(low, high, resolution, needs)

    @property
    @abstractmethod
    def components(self) -> tuple[str, ...]:
        """Of the field, in the order of a sampler's points."""

    @abstractmethod
    def sampler(self, solution: FieldSolution, x_nm: Array, y_nm: Array | None = None) -> Sampler:
        """Of the field at these places across the guide."""

    # It may add these.

    def check_basis(self) -> None:
        """Refuses what the basis that the case chose cannot do."""
        if self.case.solver.basis != "numerical":
            self.refuse(f'solver.basis = "{self.case.solver.basis}"')

    def check_options(self) -> None:
        """Likewise for beams, radiated powers and the guided-only model."""
        if self.case.radiates or self.case.solver.guided_only:
            self.refuse("[beams], output.radiation or solver.guided_only")

    @property
    def field_unit(self) -> float:
        """About the size of a field of unit power, by which its tolerance is measured."""
        return 1.0

    @property
    def n_eff_error(self) -> float:
        """About that of its ports."""
        return 0.0

    def likeness(self) -> Hashable:
        """What else two devices of the same sections and cells must share, to share a basis."""
        return None

    def mode_table(self, section: Section, energy_ev: float) -> ModeTable | None:
        """None if its ports are exact, and the basis's modes can be set beside them."""
        return None

    def bent_modes(self, section: Section, energy_ev: float, curvature: float) -> ModeTable:
        raise WgrseError(f"a {self.name} guide cannot be bent; a strip can")

    def mode_shapes(self, section: Section, energy_ev: float) -> ModeShapes:
        """Without such a table: of the modes that make its ports, and then the other bound ones."""
        self.refuse("the fields of its modes")

    def slips(self) -> Iterator[str]:
        """Warnings of geometry that can be solved, but was almost surely not meant."""
        return iter(())

    def port_notes(self) -> Iterator[str]:
        """What a user should know about the ports that the leads turned out to have."""
        return iter(())

    # It may lack these, which are then refused by name.

    def leaving(self, solution: FieldSolution, resolution: Resolution) -> Array:
        """As [row, incoming port]: each beam's amplitude, then the powers that go up and down."""
        self.refuse("[beams] or output.radiation")

    def hidden_error(self, solution: FieldSolution) -> float:
        """Of what is `leaving`, that all levels may share."""
        return 0.0

    def lit_by_dipoles(self, solution: FieldSolution) -> LitByDipoles:
        self.refuse("[dipoles]")

    def emitted(self, solution: FieldSolution, resolution: Resolution) -> Emitted:
        """By its dipoles; in a round guide, into its own azimuthal order."""
        energy = solution.basis.energy_ev
        k = wavenumber(energy) * self.case.device.largest_index(energy)
        return self.lit_by_dipoles(solution).emitted(k, resolution.digits)

    def with_side_ports(self, solution: FieldSolution) -> Array:
        """S among all of `Device.leads`. Those on the side faces refer to the plane x = 0."""
        self.refuse("arms through its sides")

    def radiation(
        self,
        solution: FieldSolution,
        inputs: Array,
        resolution: Resolution,
        na: float | None = None,
    ) -> Radiation:
        """For the ports' amplitudes `inputs`, [port, 1]."""
        self.refuse("the far field")

    def dipole_radiation(
        self, solution: FieldSolution, resolution: Resolution, na: float | None
    ) -> Radiation:
        """Of its one dipole, in the units of `emitted`."""
        lit = self.lit_by_dipoles(solution)
        return self.radiation(lit.solution, lit.inputs(0), resolution, na)

    def emission(self, resolution: Resolution, na: float | None) -> Emission:
        self.refuse(
            "the far field of a resonance, or a numerical aperture,"
            if not self.has_aperture
            else "the far field of a resonance"
        )

    def field_of(
        self, solution: FieldSolution, source: Beam | Dipole, across: Sequence[Array], z: Array
    ) -> Array:
        """Of a beam that comes in, or of its one dipole; as a `sampler` has it, [point, z]."""
        if isinstance(source, Beam):
            self.refuse("the field of a beam")
        lit = self.lit_by_dipoles(solution)
        inputs = lit.inputs(0).sum(axis=1, keepdims=True)
        return on_grid(lit.solution, inputs, self.sampler(solution, *across), z)

    def beam_pair_needs(self, needs: FieldNeeds, tolerance: float) -> FieldNeeds:
        """With what `between_beams` needs besides."""
        return needs

    def between_beams(self, solution: FieldSolution, resolution: Resolution) -> Array:
        """As [beam out, beam in]."""
        self.refuse("[beams]")

    def adjoint(self, variation: Variation) -> Adjoint | None:
        """None if only differences of solves can give this case's gradient."""
        return None

    def adjoint_by_bias(self) -> Adjoint:
        """By a nanometre of width, and by one of thickness."""
        self.refuse("a sensitivity to width and thickness")

    def refuse(self, feature: str) -> NoReturn:
        raise WgrseError(f"a {self.name} guide cannot have {feature} yet")
