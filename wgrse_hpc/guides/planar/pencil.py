"""The key equation of a planar section, element by element."""

from bisect import bisect_left, bisect_right

import numpy as np

from wgrse_hpc.device.sections import Section
from wgrse_hpc.fem1d.elements import gauss, polynomials, shapes
from wgrse_hpc.fem1d.space import Space
from wgrse_hpc.modal.pencil import Pencil
from wgrse_hpc.units import Array, wavenumber


def section_pencil(
    space: Space, section: Section, energy_ev: float, tm: bool, absorbers: bool = True
) -> Pencil:
    """The weak form of (w u′)′ + k0² w ε u = κ² w u, where w is 1 in TE and 1/ε in TM:

        stiffness = ∫ w (k0² ε u v - u′v′) dx,        mass = ∫ w u v dx.

    In a crystal that ε is ε_xx, but u′v′ has the weight 1/ε_zz.

    Args:
        absorbers: whether the endless media count; they are no part of an absorbed power.
    """
    k0, eps, axial = wavenumber(energy_ev), section.eps(energy_ev), section.axial_eps(energy_ev)
    stiffness, mass = np.zeros((2, space.order, space.order), complex)
    for (low, high, degree, _), start in zip(space.mesh, space.starts):
        first = bisect_right(section.edges, low + 1e-10)
        last = bisect_left(section.edges, high - 1e-10)
        half = (high - low) / 2
        if last <= first:
            local = uniform_pencil(degree, half, eps[first], axial[first], k0, tm)
        else:
            cuts = (np.array([low, *section.edges[first:last], high]) - low) / half - 1
            within = slice(first, last + 1)
            local = mixed_pencil(degree, half, cuts, eps[within], axial[within], k0, tm)
        span = slice(start, start + degree + 1)
        stiffness[span, span] += local[0]
        mass[span, span] += local[1]
    for (span, absorber_mass, absorber_stiffness), face in zip(space.absorber_blocks, (0, -1)):
        weight, of_slopes = (absorbers * (1 / own[face] if tm else 1) for own in (eps, axial))
        stiffness[span, span] += weight * k0**2 * eps[face] * absorber_mass
        stiffness[span, span] -= of_slopes * absorber_stiffness
        mass[span, span] += weight * absorber_mass
    return Pencil(stiffness, mass)


def uniform_pencil(
    degree: int, half: float, eps: complex, axial: complex, k0: float, tm: bool
) -> tuple[Array, Array]:
    """Stiffness and mass, [degree + 1] squared, of one material over a half-width `half`."""
    shape, (weight, of_slopes) = shapes(degree), (1 / eps, 1 / axial) if tm else (1, 1)
    mass = weight * half * shape.mass
    return k0**2 * eps * mass - of_slopes / half * shape.stiffness, mass


def mixed_pencil(
    degree: int, half: float, cuts: Array, eps: Array, axial: Array, k0: float, tm: bool
) -> tuple[Array, Array]:
    """The same with material edges inside, eps [piece] between `cuts`, from t = -1 to 1."""
    shape = shapes(degree)
    nodes, weights = gauss(degree + 2)
    widths = np.diff(cuts)[:, None] / 2
    t = (cuts[:-1, None] + widths * (nodes + 1)).ravel()
    weights = (widths * weights).ravel()
    local = np.repeat(eps, len(nodes))
    table = polynomials(t, degree + 1)
    values, lower = table[:, :-1] @ shape.value, table[:, :degree]
    norms = 2 / (2 * np.arange(degree) + 1)
    if tm:
        # The flux u'/ε is continuous, so it is ε that is projected (Li's inverse rule).
        slope = norms[:, None] * shape.slope
        projected = (lower.T * (weights * np.repeat(axial, len(nodes)))) @ lower
        stiffness = slope.T @ np.linalg.solve(projected, slope)
        mass = half * (values.T * (weights / local)) @ values
        return k0**2 * half * shape.mass - stiffness / half, mass
    potential = half * (values.T * (weights * local)) @ values
    # An edge kinks u'' in a way that no polynomial follows. All higher bubbles answer that
    # statically, and their energy is added in closed form.
    contrast = (eps - eps @ widths[:, 0])[:, None]
    at_cuts = polynomials(cuts, degree + 1) @ shape.integral
    offsets = np.cumsum(contrast * np.diff(at_cuts, axis=0), axis=0) - contrast * at_cuts[1:]
    force = np.repeat(contrast, len(nodes), axis=0) * (table @ shape.integral)
    force += np.repeat(offsets, len(nodes), axis=0)
    force -= lower @ ((lower.T * weights / norms[:, None]) @ force)
    unresolved = half**3 * (force.T * weights) @ force
    return k0**2 * potential + k0**4 * unresolved - shape.stiffness / half, half * shape.mass
