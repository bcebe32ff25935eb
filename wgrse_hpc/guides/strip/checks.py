"""Refuses the strip devices that cannot be answered, before any work."""

import numpy as np

from wgrse_hpc import limits
from wgrse_hpc.case.case import Case
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.guides.strip.section.line import Axis
from wgrse_hpc.guides.strip.section.mesher import edges_of
from wgrse_hpc.modal import slepc
from wgrse_hpc.units import spoken, wavenumber


def check_geometry(case: Case) -> None:
    device, top = case.device, float(case.energy_ev.max())
    if device.ports.n_eff_near and device.ports.arms:
        raise WgrseError('a strip guide cannot have device.n_eff_near with ports = "arms" yet')
    if case.solver.eigensolver == "slepc" and slepc.why_unusable():
        raise WgrseError(f'solver.eigensolver = "slepc": {slepc.why_unusable()}; see wgrse doctor')
    densest = max(np.max(np.real(material.eps(case.energy_ev))) for material in device.materials)
    if densest <= 0 or not any(section.edges for section in device.sections):
        raise WgrseError("waveguide.core: there is no guided mode, as nothing here can guide one")
    for name, edges in zip("xy", edges_of(device.sections)):
        span = edges.places[-1] - edges.places[0]
        if wavenumber(top) * densest**0.5 * span > limits.STRIP_LINE:
            raise WgrseError(
                f"waveguide and sections span {span:g} nm in {name}, which at {spoken(top)} needs "
                f"over the limit of {limits.STRIP_LINE} functions; check their units, and those of "
                f"sweep.{case.quantity}"
            )


def check_axes(x: Axis, y: Axis) -> None:
    if max(x.size, y.size) > limits.STRIP_LINE or 3 * x.size * y.size > limits.STRIP_UNKNOWNS:
        raise WgrseError(
            f"the cross-section needs {x.size} × {y.size} functions, above the limit of "
            f"{limits.STRIP_LINE} each or {limits.STRIP_UNKNOWNS} unknowns; give it fewer edges, "
            "or a looser solver.tolerance"
        )
