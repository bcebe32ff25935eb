"""The key equation of a fully vectorial section, in a space that holds its gradients.

The transverse field e is a sum of gradients ∇ψ, which come first, and of other functions. E_z lies
among the ψ, so that no mode is spurious.
"""

from typing import NamedTuple

import numpy as np

from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.units import Array


class Integrals(NamedTuple):
    """Over the cross-section, with the weight ε."""

    transverse: Array  # of e · e′, [function, function]
    axial: Array  # of ψ ψ′, [potential, potential]


def vector_pencil(plain: Array, curls: Array, with_eps: Integrals, k0: float) -> Pencil:
    """From the weak form of curl curl E = k0² ε E, with E_z eliminated:

        stiffness = k0² ∫ ε e·e′ - ∫ curl e curl e′,
        mass = M - M G (GᵀM G - k0² Z)⁻¹ GᵀM,

    where M = ∫ e·e′, Z = ∫ ε ψ ψ′, and G takes ψ to its gradient. The mass is written so that
    nothing cancels in it.

    Args:
        plain: M, [function, function].
        curls: ∫ curl e curl e′, among the functions that are no gradients.
    """
    transverse, axial = with_eps
    own, others = slice(len(axial)), slice(len(axial), None)
    stiffness = k0**2 * transverse.astype(np.result_type(transverse, curls))
    stiffness[others, others] -= curls
    response = axial_response(plain, axial, k0)
    mass = np.empty(plain.shape, response.dtype)
    mass[own] = -(k0**2) * axial @ response
    mass[own, own] = (mass[own, own] + mass[own, own].T) / 2
    mass[others, own] = mass[own, others].T
    mass[others, others] = plain[others, others] - plain[others, own] @ response[:, others]
    return Pencil(stiffness, mass)


def axial_response(plain: Array, axial: Array, k0: float) -> Array:
    """E_z for a unit of ∂e/∂z, as [potential, function]."""
    gradients = plain[: len(axial)]
    matrix = gradients[:, : len(axial)] - k0**2 * axial
    scale = (np.abs(gradients.diagonal()) + k0**2 * np.abs(axial.diagonal()))[:, None] ** -0.5
    return scale * np.linalg.solve(scale * matrix * scale.T, scale * gradients)
