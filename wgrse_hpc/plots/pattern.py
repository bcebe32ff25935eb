"""The radiated power against angle."""

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.farfield import FarField
from wgrse_hpc.guides.far_field import Cone, Sky
from wgrse_hpc.plots.style import panels
from wgrse_hpc.units import spoken


def pattern(far: FarField) -> Figure:
    if isinstance(far.up, Cone) and isinstance(far.down, Cone):
        return _cones(far, {"right": far.up, "left": far.down})
    if isinstance(far.up, Sky) and isinstance(far.down, Sky):
        return _skies(far, {"Up": far.up, "Down": far.down})
    figure, (axis, *beyond) = panels(1 + bool(far.facet), 1, (8, 7 if far.facet else 4.5))
    if far.facet:
        beyond[0].plot(far.facet.angle_deg, far.facet.power_per_deg, linewidth=1.2)
        beyond[0].set(
            title=f"Beyond the facet: {far.facet.power:.2%}, {far.facet.width_deg:.1f}° FWHM",
            xlabel="Angle from the axis, towards +x (degrees)",
            ylabel="Power fraction (per degree)",
            xlim=(-90, 90),
            ylim=(0, None),
        )
        beyond[0].grid(alpha=0.3)
    for name, way, dashes in (("up", far.up, "-"), ("down", far.down, "--")):
        label = f"{name}: {way.power:.2%}, peak at {way.peak_angle_deg:+.1f}°"
        axis.plot(way.angle_deg, way.power_per_deg, dashes, linewidth=1.2, label=label)
    axis.set(
        title=f"Radiation of {far.source} at {spoken(far.energy_ev)}",
        xlabel="Angle from the normal, towards +z (degrees)",
        ylabel="Power fraction (per degree)",
        xlim=(-90, 90),
        xticks=range(-90, 91, 30),
    )
    axis.set_ylim(bottom=0)
    axis.grid(alpha=0.3)
    axis.legend()
    return figure


def _skies(far: FarField, skies: dict[str, Sky]) -> Figure:
    """Above and below a strip, in two angles and two polarizations."""
    figure, axes = panels(2, 2, (10, 8.5), sharex=True, sharey=True)
    peak = max(sky.per_steradian.max() for sky in skies.values())
    for row, (name, sky) in zip(axes.reshape(2, 2), skies.items()):
        tilts, turns = sky.angle_deg, np.linspace(-90, 90, 181)
        for axis, intensity, polarization in zip(row, sky.per_steradian, ("TE", "TM")):
            even = np.array([np.interp(turns, *ring) for ring in zip(sky.lateral_deg, intensity)])
            image = axis.pcolormesh(
                tilts, turns, even.T, cmap="magma", vmin=0, vmax=peak, rasterized=True
            )
            axis.set(
                title=polarization, aspect=1, xticks=range(-90, 91, 30), yticks=range(-90, 91, 30)
            )
        within = "" if sky.collected is None else f", and {sky.collected:.2%} within NA {far.na:g}"
        row[0].set(
            title=f"{name} ({sky.power:.2%}{within}): TE", ylabel="Turn towards +y (degrees)"
        )
    for axis in axes[2:]:
        axis.set_xlabel("Tilt from the normal, towards +z (degrees)")
    figure.colorbar(image, ax=axes, label="Power fraction (per steradian)", shrink=0.6)
    figure.suptitle(f"Radiation of {far.source} at {spoken(far.energy_ev)}")
    return figure


def _cones(far: FarField, cones: dict[str, Cone]) -> Figure:
    """Towards each end of a round device, in the two principal planes."""
    figure, axes = panels(2, 1, (8, 7), sharex=True)
    labels = "polarized along θ (where cos mφ = 1)", "polarized along φ (where sin mφ = 1)"
    if far.dipole:
        labels = "polarized along θ (mean over φ)", "polarized along φ (mean over φ)"
    for axis, (side, cone) in zip(axes, cones.items()):
        for intensity, label, dashes in zip(cone.per_steradian, labels, ("-", "--")):
            axis.plot(cone.angle_deg, intensity, dashes, linewidth=1.2, label=label)
        title = f"To the {side}: {cone.power:.2%}"
        if cone.collected is not None:
            title += f", and {cone.collected:.2%} within NA {far.na:g}"
        axis.set(title=title, ylabel="Power fraction (per steradian)", ylim=(0, None))
        axis.grid(alpha=0.3)
    figure.suptitle(f"Radiation of {far.source} at {spoken(far.energy_ev)}")
    axes[0].legend()
    axes[1].set(xlabel="Angle θ from the axis (degrees)", xlim=(0, 90), xticks=range(0, 91, 15))
    return figure
