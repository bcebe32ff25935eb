"""The radiated power against angle."""

from matplotlib.figure import Figure

from wgrse_hpc.analysis.farfield import FarField
from wgrse_hpc.plots.style import panels
from wgrse_hpc.units import spoken


def pattern(far: FarField) -> Figure:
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
        title=f"Radiation of mode {far.mode} from the {far.side} at {spoken(far.energy_ev)}",
        xlabel="Angle from the normal, towards +z (degrees)",
        ylabel="Power fraction (per degree)",
        xlim=(-90, 90),
        xticks=range(-90, 91, 30),
    )
    axis.set_ylim(bottom=0)
    axis.grid(alpha=0.3)
    axis.legend()
    return figure
