"""A section's guided modes from the basis's matrix, set beside the exact equation."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.bends import check_radius
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.errors import AccuracyWarning, WgrseError
from wgrse_hpc.guides.bends.following import MOST_LOSS_DB, loss_db_per_90_deg
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.guides.mode_shapes import ModeShapes
from wgrse_hpc.guides.mode_table import ModeTable
from wgrse_hpc.jobs.checks import check_basis
from wgrse_hpc.jobs.common_case import common_case
from wgrse_hpc.jobs.slips import warn_of_slips
from wgrse_hpc.materials.crystals import AxialCrystal
from wgrse_hpc.modal import slepc
from wgrse_hpc.modal.grouping import best_pairs, nearest_partners
from wgrse_hpc.modal.pencil import Entries
from wgrse_hpc.modal.ports import PortSet
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel import resources
from wgrse_hpc.parallel.team import Team
from wgrse_hpc.parallel.threads import blas_threads
from wgrse_hpc.solver.refinement import first_resolution
from wgrse_hpc.units import HC_EV_NM, Array, one_energy, wavenumber

_MATRIX_COPIES = 2.1  # the matrix and its LU factors
_MOST_ORDER_FOR_ALL = 1000  # a larger eigenproblem takes minutes, and would only confirm the roots
_GROUP_STEP, _DISPERSION_STEP = 1e-6, 1e-3  # relative
_LIGHT_KM_PER_PS = 2.99792458e-7


class NoModeError(WgrseError):
    """The section guides nothing at that energy."""


class LeftOutWarning(UserWarning):
    """A bend has lost a mode of the straight guide."""


@dataclass(frozen=True, eq=False)
class GuidedModes:
    """A section's modes at one energy. Each array has an entry for each mode, the ports first."""

    section: str
    energy_ev: float
    n_eff: Array  # complex: the ports' modes, and then every other bound one
    exact_n_eff: Array
    basis_size: int
    order: int
    method: str
    group_index: Array = field(
        default_factory=lambda: np.empty(0)
    )  # materials' dispersion included
    is_port: Array = field(default_factory=lambda: np.empty(0, bool))
    names: tuple[str, ...] = ()  # in a round guide, such as "HE11"
    table: ModeTable | None = None  # of a strip or a bend, whose exact_n_eff are NaN
    _case: Case | None = field(default=None, repr=False)  # of this section alone
    bend_radius_nm: float | None = None

    @property
    def wavelength_nm(self) -> float:
        return HC_EV_NM / self.energy_ev

    @property
    def error(self) -> Array:
        """Against the exact equation; or for a strip or a bend, estimated."""
        return self.table.error if self.table else np.abs(self.n_eff - self.exact_n_eff)

    @property
    def loss_db_per_cm(self) -> Array:
        """Of power; negative with gain."""
        return 20 / np.log(10) * 1e7 * wavenumber(self.energy_ev) * self.n_eff.imag

    @property
    def loss_db_per_90_deg(self) -> Array | None:
        """In a bend."""
        radius = self.bend_radius_nm
        return loss_db_per_90_deg(self.n_eff, self.energy_ev, 1 / radius) if radius else None

    @property
    def mismatch_db(self) -> Array | None:
        """In a bend: the loss at one junction with the same mode of the straight guide."""
        return self.table.mismatch_db if self.table else None

    @property
    def numbers(self) -> Array:
        """From 1. A bent mode has that of the straight one which it continues."""
        known = self.table.numbers if self.table else None
        return 1 + (np.arange(len(self.n_eff)) if known is None else known)

    @property
    def shape(self) -> Section:
        assert self._case
        return self._case.device.left

    @cached_property
    def dispersion_ps_per_nm_km(self) -> Array:
        """D = -(λ / c) d²n/dλ², with the materials' own. NaN at a cut-off, or their data's end."""
        assert self._case
        case, (lowest, highest) = self._case, leads.data_range(self._case)
        wavelengths = self.wavelength_nm * (1 + _DISPERSION_STEP * np.array([-1, 0, 1]))
        energies = HC_EV_NM / wavelengths[0], self.energy_ev, HC_EV_NM / wavelengths[2]
        if not lowest <= energies[2] < energies[0] <= highest:
            return np.nan * self.error
        at = self.table.at if self.table else partial(_continued, case, self.exact_n_eff)
        bend = np.diff(np.real([*map(at, energies)]), 2, axis=0)[0] / _DISPERSION_STEP**2
        return -bend / (self.wavelength_nm * _LIGHT_KM_PER_PS)

    @cached_property
    def core_fraction(self) -> Array:
        """The share of the power that flows in the core: in the guide's own dielectrics that are
        denser than its claddings."""
        return self._shapes.core_shares()

    def fields(self, x_nm: Any, y_nm: Any = None) -> tuple[Array, Array]:
        """E and H at unit power, with H in the units of E.

        Args:
            x_nm: places across the guide; in a round one, radii.
            y_nm: likewise, for a strip.

        Returns:
            Each [mode, component, x], or in a strip [mode, component, x, y]. The components are x,
            y and z; or r, φ and z.
        """
        places = [np.atleast_1d(np.asarray(own, float)) for own in (x_nm, y_nm) if own is not None]
        if len(places) != 1 + (self.te_fraction is not None) or any(own.ndim > 1 for own in places):
            raise WgrseError(
                "fields takes a list x_nm; and for a strip, and only then, a list y_nm"
            )
        electric, magnetic = self._shapes.fields(*places)
        return electric, magnetic

    @cached_property
    def _shapes(self) -> ModeShapes:
        assert self._case
        return (
            self.table.shapes
            if self.table
            else kind_of(self._case).mode_shapes(self.shape, self.energy_ev)
        )

    @property
    def te_fraction(self) -> Array | None:
        """In a strip: ∫ |E_y|² / ∫ (|E_x|² + |E_y|²)."""
        return self.table.te_fraction if self.table else None

    @property
    def effective_area_um2(self) -> Array | None:
        """In a strip: (∫ |E|²)² / ∫ |E|⁴."""
        return self.table.effective_area_um2 if self.table else None


def section_case(case: Case, section: str, energy_ev: float) -> Case:
    """A guide that is this section throughout, at one energy."""
    if case.layout and section == "plain":  # which is only its cladding
        section = "left"
    elif case.pinned and section == "plain":
        section = case.pinned.pins[0].name
    case = case.written_out()
    case.section(section)
    layers = [{"section": section, "length_nm": HC_EV_NM / energy_ev / 50}]
    device = case.to_dict()["device"] | {"left": section, "right": section, "layers": layers}
    return case.ports_only().updated({"device": device, "sweep": {"energy_ev": [energy_ev]}})


def guided_modes(
    case: Case,
    section: str = "plain",
    energy_ev: float | None = None,
    *,
    wavelength_nm: float | None = None,
    comm: Any = None,
    bend_radius_nm: float | None = None,
) -> GuidedModes:
    """The bound modes of one section, from stiffness c = (k0 n_eff)² mass c.

    Args:
        section: its name in the case, or "plain".
        energy_ev: by default the middle of the sweep.
        wavelength_nm: in place of `energy_ev`.
        comm: an mpi4py communicator, across whose ranks the matrix is built and held.
        bend_radius_nm: of the line y = 0 (in a planar guide x = 0), if the section is to be bent
            towards +y (+x). A field then goes as exp(i k0 n_eff R θ).
    """
    team = Team(comm)
    case = common_case(team, case).one_device()
    energy_ev = one_energy(energy_ev, wavelength_nm) or case.middle_energy_ev
    case = section_case(case, section, energy_ev)
    warn_of_slips(case)
    shape = case.device.left
    eps, kind = shape.eps(energy_ev), kind_of(case)
    if bend_radius_nm is not None:
        return _bent(case, section, bend_radius_nm)
    if table := kind.mode_table(shape, energy_ev):
        return _of_table(table, section, case)
    check_basis(case)
    ports = leads.leads(case, energy_ev)[0]
    exact, k0 = _listed(ports), wavenumber(energy_ev)
    if not len(exact):
        raise NoModeError(f"section {section!r} guides no mode at {energy_ev:g} eV")
    resolution = first_resolution(case)._replace(level=1)
    model = Model(case, [energy_ev], resolution, "lapack")
    basis = model.basis(energy_ev)

    def result(n_eff: Array, method: str) -> GuidedModes:
        sizes, is_port = (basis.size, basis.order), np.arange(len(exact)) < ports.count
        group_index = _group_index(case, exact)
        about = group_index, is_port
        return GuidedModes(
            section,
            energy_ev,
            n_eff,
            exact,
            *sizes,
            method,
            *about,
            names=(*ports.names,),
            _case=case,
        )

    if (ports.may_coincide or not ports.lead.countable) and kind_of(case).refinable:
        # Modes that leak or are plasmons lie among other states, and a Krylov space holds only one
        # of two equal ones. So all are found.
        if basis.order > _MOST_ORDER_FOR_ALL:
            return result(exact, "the exact equation alone")
        found = model.expansion(energy_ev).p / k0
        return result(found[nearest_partners(exact, found)], "LAPACK, 1 rank")
    spread = all(team.allgather(case.solver.eigensolver != "lapack" and slepc.has_scalapack()))
    if case.solver.eigensolver == "slepc" and not spread:
        raise WgrseError('solver.eigensolver = "slepc": no complex SLEPc with ScaLAPACK was found')
    share = resources.share_of(team)
    need = _MATRIX_COPIES * 16 * basis.order**2 * (share.ranks_on_node / team.size if spread else 1)
    if need > share.memory.bytes:
        raise WgrseError(
            f"a matrix of order {basis.order} and its factors need {need / 2**30:.3g} GiB on a "
            f"node, but {share.memory.source} is {share.memory.bytes / 2**30:.3g} GiB; use more "
            "nodes, or a smaller solver.size"
        )
    # The guided modes are the eigenvalues nearest to the top of their range.
    target = k0**2 * eps.real.max()
    with (
        blas_threads(share.cores if basis.order > 400 else 1),
        team.abort_on_failure(stoppable=True),
    ):
        entries = basis.shifted_entries(shape, target)  # spares the solver a copy
        if spread:
            offsets = slepc.smallest_eigenvalues(entries, basis.order, len(exact), comm)
        else:
            offsets = team.on_root(lambda: _arpack(entries, basis.order, len(exact)))
    n_eff = np.sort(np.sqrt(target + offsets) / k0)[::-1]
    method = f"SLEPc Krylov-Schur on ScaLAPACK, {team.size} rank(s)" if spread else "ARPACK, 1 rank"
    return result(n_eff, method)


def _bent(case: Case, section: str, radius_nm: float) -> GuidedModes:
    shape, energy_ev = case.device.left, float(case.energy_ev[0])
    if not 0 < radius_nm <= limits.LENGTH_NM:
        raise WgrseError(
            f"bend_radius_nm = {radius_nm:g}: it must be positive, and at most {limits.LENGTH_NM:g}"
        )
    if not kind_of(case).has_axis:
        check_radius(shape, 1 / radius_nm, "bend_radius_nm")
        for material in (m for profile in columns_of(shape) or [shape] for m in profile.materials):
            if material.has_a_heading or isinstance(material, AxialCrystal):
                raise WgrseError(
                    f"{case.place_of(material)}: this crystal turns against a bent guide, which so "
                    "has no modes of its own. A strip's bend can still be solved as a layer"
                )
    table = kind_of(case).bent_modes(shape, energy_ev, 1 / radius_nm)
    if table.left_out:
        numbers = ", ".join(str(number + 1) for number in table.left_out)
        message = (
            f"at a radius of {radius_nm:g} nm, mode {numbers} of section {section!r} loses over "
            f"{MOST_LOSS_DB:g} dB in 90 degrees, or cannot be told from the radiation"
        )
        if not len(table.n_eff):
            raise NoModeError(message)
        warnings.warn(f"{message}; it is left out", LeftOutWarning, stacklevel=3)
    return replace(_of_table(table, section, case), bend_radius_nm=radius_nm)


def _of_table(table: ModeTable, section: str, case: Case) -> GuidedModes:
    energy_ev, tolerance = float(case.energy_ev[0]), case.solver.tolerance
    if not len(table.n_eff):
        raise NoModeError(f"section {section!r} guides no mode at {energy_ev:g} eV")
    if (worst := table.error.max()) > tolerance:
        message = f"the tolerance {tolerance:g} was not reached: n_eff may be off by {worst:.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    sizes = table.unknowns, table.unknowns
    exact, about = np.nan * table.n_eff, (table.group_index, table.is_port)
    return GuidedModes(
        section,
        energy_ev,
        table.n_eff,
        exact,
        *sizes,
        table.method,
        *about,
        table=table,
        _case=case,
    )


def _listed(ports: PortSet) -> Array:
    """The exact n_eff of the modes that make the ports, and then of the other bound ones."""
    return np.append(ports.used_n_eff, ports.other_bound)


def _continued(case: Case, exact: Array, energy_ev: float) -> Array:
    """What has become of these n_eff at a nearby energy; NaN beyond a cut-off."""
    n_eff = _listed(leads.leads(case, energy_ev)[0])
    if len(n_eff) == len(exact):  # close ones move together, by more than they are apart
        return n_eff
    return np.append(n_eff, np.nan)[best_pairs(-np.abs(exact[:, None] - n_eff))]


def _group_index(case: Case, exact: Array) -> Array:
    """n + E dn/dE, [mode], by differences that cross neither a cut-off nor the end of the data."""
    energy, (lowest, highest) = float(case.energy_ev[0]), leads.data_range(case)
    near = {energy: exact.real}
    for other in (energy * (1 - _GROUP_STEP), energy * (1 + _GROUP_STEP)):
        if lowest <= other <= highest:
            n_eff = _listed(leads.leads(case, other)[0])
            if len(n_eff) >= len(exact):
                near[other] = n_eff[nearest_partners(exact, n_eff)].real
    low, high = min(near), max(near)
    return near[energy] + energy * (near[high] - near[low]) / (high - low or np.nan)


def _arpack(entries: Entries, order: int, count: int) -> Any:
    everything, matrix = np.arange(order), np.empty((order, order), complex, order="F")
    for rows in np.array_split(everything, 1 + order**2 // 2**18):
        matrix[rows] = entries(rows, everything)
    if count >= order - 2:
        return sorted(np.linalg.eigvals(matrix), key=abs)[:count]
    from scipy.sparse.linalg import eigs  # few runs need it

    return eigs(matrix, count, sigma=0, v0=np.ones(order), return_eigenvectors=False)
