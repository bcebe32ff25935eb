"""A section's mode profiles, and the plain guide's resonant states."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.field import compute_field
from wgrse_hpc.analysis.modes import guided_modes, section_case
from wgrse_hpc.case.case import Case
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.jobs.checks import check_case
from wgrse_hpc.model import leads
from wgrse_hpc.model.model import Model
from wgrse_hpc.plots.style import literal, panels, symbol_of
from wgrse_hpc.solver.refinement import first_resolution
from wgrse_hpc.studies.convergence import analytic_case, suits_analytic
from wgrse_hpc.units import wavenumber

_MOST_PROFILES = 8  # that colours can tell apart


def profiles(case: Case, section: str, energy_ev: float) -> Figure:
    guide = section_case(case, section, energy_ev).with_numerical_basis()
    check_case(guide)
    figure, (axis,) = panels(1, 1, (8, 4.5))
    ports = leads.leads(guide, energy_ev)[0]
    for slot, n_eff in zip(ports.slots, ports.n_eff.real[:_MOST_PROFILES]):
        mode = slot + 1
        shape = compute_field(guide, energy_ev, z_nm=[0], mode=mode, tolerance=1e-3)
        name = f" ({ports.names[slot]})" if ports.names else ""
        label = f"mode {mode}{name}: $n_{{eff}}$ = {n_eff:.5f}"
        first, *others = shape.field.reshape(-1, len(shape.x_nm))
        (line,) = axis.plot(shape.x_nm, first.real, label=label)
        for own, dashes in zip(others, ("--", ":")):  # E_z is a quarter of a period out of step
            axis.plot(
                shape.x_nm, own.imag if dashes == ":" else own.real, dashes, color=line.get_color()
            )
    layout = guide.device.left
    eps = layout.eps(energy_ev).real
    for low, high, value in zip(layout.edges, layout.edges[1:], eps[1:]):
        axis.axvspan(
            low, high, color="0.5", alpha=0.25 * (value - eps.min()) / np.ptp(eps), linewidth=0
        )
    kind = kind_of(guide)
    symbols = [f"${symbol_of(component)}$" for component in kind.components]
    shown = symbols[0] if len(symbols) == 1 else "{}; {} dashed; Im {} dotted".format(*symbols)
    axis.axhline(0, color="0.6", linewidth=0.5)
    axis.set(
        title=f"Guided modes of {literal(section)} at {energy_ev:.6g} eV",
        xlabel=f"{kind.across} (nm)",
        ylabel=f"{shown} (unit power)",
        xlim=shape.x_nm[[0, -1]],
    )
    axis.legend()
    return figure


def bent_profiles(case: Case, section: str, energy_ev: float, radius_nm: float) -> Figure:
    """Of a planar guide."""
    found = guided_modes(case, section, energy_ev, bend_radius_nm=radius_nm)
    edges, margin = found.shape.edges, found.wavelength_nm
    x = np.linspace(edges[0] - 2 * margin, min(edges[-1] + margin, radius_nm), 800)
    fields = found.fields(x)[case.polarization == "TM"][:_MOST_PROFILES, 1]
    figure, (axis,) = panels(1, 1, (8, 4.5))
    for number, n_eff, field in zip(found.numbers, found.n_eff.real, fields):
        label = f"mode {number}: $n_{{eff}}$ = {n_eff:.5f}"
        axis.plot(x, np.where(field != 0, np.abs(field), np.nan), label=label)
    for edge in edges:
        axis.axvline(edge, color="0.6", linewidth=0.5)
    title = f"Modes of {literal(section)}, bent towards +x at R = {radius_nm / 1000:g} µm"
    axis.set(title=title, xlabel="x (nm)", ylabel=f"$|{kind_of(case).components[0]}|$ (unit power)")
    axis.legend()
    return figure


def resonant_states(case: Case, energy_ev: float) -> Figure:
    """In the complex plane of p²: the analytic basis where it applies, else the numerical."""
    guide = section_case(case, "plain", energy_ev).with_numerical_basis()
    check_case(guide)
    scale = wavenumber(energy_ev) ** 2
    figure, (axis,) = panels(1, 1, (8, 5.5))
    if suits_analytic(guide):
        size = case.solver.size or 200
        whole = analytic_case(guide, size).updated({"solver.compress": False})
        basis: Any = Model(whole, [energy_ev], first_resolution(whole), "lapack").basis(energy_ev)
        for kind, marker in (("guided", "o"), ("Fabry-Perot", "s"), ("cut", ".")):
            states = basis.p_squared[basis.kinds == kind] / scale
            axis.plot(states.real, states.imag, marker, label=f"{kind} states, N = {size}")
    else:
        model = Model(guide, [energy_ev], first_resolution(guide, 1e-9), "lapack")
        states = model.expansion(energy_ev).p ** 2 / scale
        count = len(leads.leads(guide, energy_ev)[0].involved)
        axis.plot(states[:count].real, states[:count].imag, "o", label="guided states")
        label = f"other states of the numerical basis, order {model.order}"
        axis.plot(states[count:].real, states[count:].imag, ".", label=label)
    top = guide.device.largest_index(energy_ev) ** 2
    axis.set(
        title=f"Resonant states of the plain guide at {energy_ev:.6g} eV",
        xlabel="Re $p^2/k_0^2$",
        ylabel="Im $p^2/k_0^2$",
        xlim=(-12 * top, 2 * top),
        ylim=(-0.3 * top, 6 * top),
    )
    axis.grid(alpha=0.3)
    axis.legend()
    return figure
