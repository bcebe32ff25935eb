"""Refuses, before any work, the cases that the physics or the chosen basis cannot answer."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.strips import ingredients_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.dipoles import check_dipoles
from wgrse_hpc.guides.kind import USE_NUMERICAL
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.modal.ports import WEAK_ABSORPTION
from wgrse_hpc.model import leads
from wgrse_hpc.network import chains_of
from wgrse_hpc.solver.refinement import first_resolution, second_order
from wgrse_hpc.units import spoken

_LAYOUT_ADVICE = (
    "a guide, denser than the cladding, must run into the least or the greatest x of the layout. "
    "layout.range_um can cut it where one does, and wgrse layout shows the ends"
)
_TOLD_APART = 1e-6  # in n_eff, by the analytic basis at any affordable size


def check_case(case: Case, guides: bool = True) -> None:
    """Unless it `guides`, its leads may have no mode at all."""
    if case.pinned:
        for part in chains_of(case):
            check_case(part, guides)
        return
    kind, energies = kind_of(case), case.energy_ev
    for side in SIDES:
        _check_lead(case, getattr(case.device, side), side)
    kind.check_geometry()
    _check_ports(case)
    check_dipoles(case)
    if guides and not case.dipoles and leads.most_modes(case, energies) == 0:
        light = "mode" if case.polarization == "both" else f"{case.polarization} mode"
        light += "" if case.azimuthal_order is None else f" of order {case.azimuthal_order}"
        advice = _LAYOUT_ADVICE if case.layout else kind.how_to_guide
        raise WgrseError(
            f"sweep.{case.quantity}: there is no guided {light} in either lead "
            f"from {energies.min():g} to {energies.max():g} eV; {advice}"
        )
    check_basis(case)
    kind.check_options()


def check_basis(case: Case) -> None:
    kind = kind_of(case)
    kind.check_basis()
    if kind.refinable:
        _check_order(case)
    else:
        _check_size(case)


def _check_lead(case: Case, section: Section, side: str) -> None:
    for material in ingredients_of(section):
        eps = np.atleast_1d(material.eps(case.energy_ev))
        if eps.imag.min() < -WEAK_ABSORPTION:
            raise WgrseError(
                f"the {side} lead amplifies: {case.place_of(material)} has Im eps = "
                f"{eps.imag.min():.3g}, and light in an endless lead would grow without bound. "
                "Loss is Im eps > 0, or k > 0; keep gain to the layers"
            )


def _check_ports(case: Case) -> None:
    choice, solver = case.device.ports, case.solver
    if choice.n_eff_near and (solver.guided_only or not kind_of(case).refinable):
        raise WgrseError("device.n_eff_near needs the numerical basis, and no solver.guided_only")
    if not (choice.arms or choice.n_eff_near or solver.basis == "analytic"):
        return
    for energy in leads.representative_energies(case, case.energy_ev):
        for side, ports in zip(SIDES, leads.leads(case, energy)):
            where = f"at {spoken(energy)} the {side} lead"
            if ports.arms and not ports.count and any(arm.count for arm in ports.arms):
                raise WgrseError(
                    f'device.ports = "arms": {where} has {len(ports.arms)} arms but only '
                    f'{ports.lead.count} mode(s) to make their ports of; part them, or use "modes"'
                )
            if choice.n_eff_near and ports.lead.section.edges and ports.count < (choice.modes or 0):
                raise WgrseError(
                    f"device.modes = {choice.modes}: {where} has only {ports.count} mode(s) that "
                    f"travel, near device.n_eff_near = {choice.n_eff_near:g} or far from it"
                )
            gaps = np.abs(np.diff(ports.lead.n_eff))
            if solver.basis == "analytic" and gaps.min(initial=1) < _TOLD_APART:
                raise WgrseError(
                    f'solver.basis = "analytic": {where} has modes that are too close for it to '
                    f"tell apart; {USE_NUMERICAL}"
                )


def _check_order(case: Case) -> None:
    order = second_order(case, first_resolution(case).first_digits)
    if order > limits.NUMERICAL_ORDER:
        raise WgrseError(
            f"at {case.energy_ev.max():g} eV the sections need matrices of order {order}, above "
            f"the limit of {limits.NUMERICAL_ORDER}; narrow them, or give them fewer edges"
        )


def _check_size(case: Case) -> None:
    guided = leads.most_modes(case, case.energy_ev)
    if (case.solver.size or 0) < guided + 2:
        raise WgrseError(
            f"solver.size = {case.solver.size}: {guided} modes are guided, so it must be at least "
            f"{guided + 2}"
        )
