"""The device, and the field over it."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from wgrse_hpc.analysis.field import Field
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.beams import Beam
from wgrse_hpc.device.bends import is_before_centres
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.outline import outline
from wgrse_hpc.guides.kinds import kind_of
from wgrse_hpc.materials.models import Mixture
from wgrse_hpc.model.leads import leads
from wgrse_hpc.plots import bends, strips
from wgrse_hpc.plots.style import literal, mark_dipoles, panels, sections_along, symbol_of
from wgrse_hpc.results.port_names import arm_names
from wgrse_hpc.units import HC_EV_NM, Array, spoken, wavenumber

_COLUMNS, _ROWS = 1800, 400  # about one for each pixel of the picture
_CLEAR_STEPS = 20  # that are outlined at full strength
_MOST_OUTLINED_STEPS = 150  # more would only blacken the picture
_CLOSE_UP_STEPS = 24  # changes of section that can still be told apart
_MOST_BEAMS = 10  # more arrows would hide the device


def device(case: Case, energy_ev: float) -> Figure:
    """Coloured by refractive index. A long device also gets close-ups of its start and middle."""
    shape, length = outline(case.device), case.device.body.length
    low, high = shape.extent or (-1.0, 1.0)
    rim = (0.15 if case.layout and high - low > 2000 else 0.4) * (
        high - low
    ) or HC_EV_NM / energy_ev / 4
    kind = kind_of(case)
    is_from_above = len(kind.across) == 2  # and then its stack gets panels too
    key = "y_nm" if is_from_above else "x_nm"
    places = [getattr(dipole, key) for dipole in case.dipoles]
    low, high = min([low, *places]), max([high, *places])
    sides = {beam.side for beam in case.beams if not is_from_above}
    x = np.linspace(
        low - rim * (1 + ("below" in sides)), high + rim * (1 + ("above" in sides)), _ROWS
    )
    margin = max(0.08 * length, rim / 0.8)
    for beam in case.beams:
        if beam.is_axial:
            margin = max(margin, 2 * beam.waist_nm)
            x = np.linspace(
                min(x[0], getattr(beam, key) - 2 * beam.waist_nm),
                max(x[-1], getattr(beam, key) + 2 * beam.waist_nm),
                _ROWS,
            )
    seen = ", from above (mean index)" if is_from_above else ""
    seen += ", cut through its axis" if kind.has_axis else ""
    views = [("Whole device" + seen, -margin, length + margin)]
    if shape.steps > _MOST_OUTLINED_STEPS and not case.device.bends:
        span = length * _CLOSE_UP_STEPS / shape.steps
        views += [
            ("Start", -0.1 * span, 0.9 * span),
            ("Middle", (length - span) / 2, (length + span) / 2),
        ]
    # A layout is drawn to scale, if a page can hold that.
    height = np.clip(7.2 * np.ptp(x) / (length + 2 * margin), 2.2, 6) if case.layout else 2.2
    height = 5.5 if case.device.bends else height
    rows = len(views) + 2 * is_from_above
    figure, axes = panels(rows, 1, (9, 1 + height * len(views) + 4.4 * is_from_above))
    indices = [np.sqrt(material.eps(energy_ev) + 0j).real for material in case.device.materials]
    for axis, (title, start, end) in zip(axes, views):
        z = np.linspace(start, end, _COLUMNS)
        unit, name = _unit(z)
        index = np.sqrt(_permittivity(case.device, energy_ev, x, z))
        colours = {
            "cmap": "Blues",
            "vmin": min(indices),
            "vmax": max(indices) + 0.2 * np.ptp(indices),
        }
        if case.device.bends:
            some = np.flatnonzero(is_before_centres(case.device, x))[::3]
            image = bends.draw(axis, case.device, x[some], z, index.real[some], "black", **colours)
            axis.set_title(title)
            continue
        extent = (start / unit, end / unit, x[0], x[-1])
        shown: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
        if case.device.cells and 0.5 < (end - start) / np.ptp(x) < 12:
            shown["aspect"] = 1 / unit  # so that circles are round
        image = axis.imshow(index.real, **colours, **shown)
        if np.any(index.imag > 0.05):
            axis.imshow(
                np.ma.masked_less(index.imag, 0.05) * 0, cmap="Wistia", vmin=-1, vmax=1, **shown
            )
            title += " (strong absorbers in yellow)"
        _draw_outline(axis, case.device, z, unit, "black")
        if kind.has_axis:
            axis.axhline(0, color="0.4", linewidth=0.5, linestyle="-.")
        for beam in case.beams[:_MOST_BEAMS]:
            if is_from_above:
                _draw_footprint(axis, beam, unit)
            else:
                _draw_beam(axis, case, beam, energy_ev, (x[0], x[-1]), margin, unit)
        mark_dipoles(axis, case, key, unit)
        axis.set(
            title=title,
            xlabel=f"z ({name})",
            ylabel=f"{'xy'[is_from_above]} (nm)",
            xlim=extent[:2],
            ylim=extent[2:],
        )
    if is_from_above:
        limits = dict(zip(("vmin", "vmax"), image.get_clim()))
        halves = axes[-1].get_subplotspec().subgridspec(1, 2)
        axes[-1].remove()
        axes, leads = axes[:-1], [*map(figure.add_subplot, halves)]
        unit, name = _unit(z := np.linspace(-margin, length + margin, _COLUMNS))
        strips.stack([axes[-1], *leads], case, energy_ev, x, z, unit, cmap="Blues", **limits)
        axes[-1].set_xlabel(f"z ({name})")
    _name_ports(axes[0], case, _unit(np.array(views[0][1:]))[0])
    figure.colorbar(image, ax=axes, label=f"Refractive index at {energy_ev:.4g} eV")
    return figure


def _name_ports(axis: Any, case: Case, unit: float) -> None:
    """Of a layout; those of its pins that are no ports are crossed out."""
    if not (layout := case.layout):
        return
    names, box = arm_names(case), {"facecolor": "white", "alpha": 0.8, "pad": 1.5, "linewidth": 0}
    for side, ports in zip(names, leads(case, case.middle_energy_ev)):
        z = case.device.body.length / unit * (side == "right")
        for arm, span in enumerate(ports.core_spans):
            name = names[side][arm] if names[side] else None
            axis.plot([z, z], span, color="C3", linewidth=2.5)
            own = f"{side}_{arm + 1}" if ports.arms or len(ports.core_spans) == 1 else ""
            axis.text(z, span[1], name or own, color="C3", ha="center", va="bottom", bbox=box)
    for pin in layout.ends.stray_pins():
        z, x = (pin.at.real - layout.start) / unit, pin.at.imag - layout.centre
        axis.plot(z, x, "x", color="0.3")
        axis.text(z, x, literal(f" {pin.name} (no port)"), color="0.3", va="bottom", clip_on=True)


def field(light: Field) -> Figure:
    """The magnitude, and the real part of each component too if the grid resolves the waves."""
    case, (across, along) = light.case, (np.argsort(axis) for axis in (light.x_nm, light.z_nm))
    x, z = light.x_nm[across], light.z_nm[along]
    values = light.field.reshape(-1, len(x), len(z))[:, across][..., along]
    symbols = [symbol_of(component) for component in light.components]
    size, coordinate = np.linalg.norm(values, axis=0), f"{kind_of(case).across} (nm)"
    wavelength = HC_EV_NM / light.energy_ev / case.device.largest_index(light.energy_ev)
    peak, (unit, name) = size.max(), _unit(z)
    if len(values) > 1 or light.dipole:  # E is endless at a corner, which would leave the rest dark
        peak = min(peak, 1.3 * np.quantile(size, 0.999))
    views = [(size, f"$|{symbols[0] if len(values) == 1 else 'E'}|$", "magma", 0, "white")]
    if np.ptp(z) / min(len(z), 900) < wavelength / 5:
        views += [
            (own.real, f"Re ${symbol}$", "RdBu_r", -peak, "black")
            for own, symbol in zip(values, symbols)
            if own.any() or len(values) == 1
        ]
    figure, axes = panels(len(views), 1, (9, 1 + 2.4 * len(views)), sharex=True)
    for axis, (data, label, colours, least, ink) in zip(axes, views):
        if len(x) == 1 or len(z) == 1:
            axis.plot(z / unit if len(x) == 1 else x, data.ravel())
            axis.set_ylabel(label)
            continue
        extent = (z[0] / unit, z[-1] / unit, x[0], x[-1])
        shown = {"cmap": colours, "vmin": least, "vmax": peak}
        if all(np.allclose(np.diff(grid, 2), 0, atol=1e-6) for grid in (x, z)):
            image = axis.imshow(data, extent=extent, origin="lower", aspect="auto", **shown)
        else:
            image = axis.pcolormesh(z / unit, x, data, rasterized=True, **shown)
        _draw_outline(axis, case.device, np.linspace(z[0], z[-1], _COLUMNS), unit, ink)
        axis.set(xlim=extent[:2], ylim=extent[2:], ylabel=coordinate)
        figure.colorbar(
            image,
            ax=axis,
            label=label + " (unit power in)" * (not (light.resonance or light.dipole)),
        )
    axes[0].set_title(f"{light.source} at {spoken(light.energy_ev)}")
    axes[-1].set_xlabel(coordinate if len(z) == 1 else f"z ({name})")
    return figure


def _draw_footprint(axis: Any, beam: Beam, unit: float) -> None:
    """Its waist, from above."""
    turn = np.linspace(0, 2 * np.pi, 101)
    z = beam.z_nm + beam.waist_nm * beam.axis[0] * np.cos(turn)
    y = beam.y_nm + beam.waist_nm * np.sin(turn)
    axis.plot(z / unit, y, color="C3", linewidth=1.2)
    axis.text(beam.z_nm / unit, beam.y_nm, f" {beam.name}", color="C3", clip_on=True, va="bottom")


def _draw_beam(
    axis: Any,
    case: Case,
    beam: Beam,
    energy_ev: float,
    x_span: tuple[float, float],
    margin: float,
    unit: float,
) -> None:
    """Its axis and its 1/e width, in the medium in which it is defined."""
    device, angle = case.device, np.radians(beam.angle_deg)
    edges, way = outline(device).extent or (0, 0), 1 if beam.side in ("above", "right") else -1
    if beam.side in ("above", "below"):
        medium = device.left.materials[beam.faces[0]]
        along = np.array([way * np.cos(angle), np.sin(angle)])
        ends = np.array([edges[beam.faces[0]], x_span[beam.faces[0]]]) - beam.x_nm
    else:
        medium = getattr(device, beam.side).materials[0]
        along = np.array([np.sin(angle), way * np.cos(angle)])
        ends = device.body.length * (way > 0) + np.array([0, way * margin]) - beam.z_nm
    normal = int(beam.is_axial)
    distance = np.linspace(ends[0], ends[1], 50) / along[normal]
    k = wavenumber(energy_ev) * np.sqrt(medium.eps(energy_ev).real)
    width = np.array([beam.width_nm(k, own) for own in distance]) / np.cos(angle)
    x, z = np.array([beam.x_nm, beam.z_nm])[:, None] + along[:, None] * distance
    shade: dict[str, Any] = {"color": "C3", "alpha": 0.18, "linewidth": 0}
    if normal:
        axis.fill_between(z / unit, x - width, x + width, **shade)
    else:
        axis.fill_betweenx(x, (z - width) / unit, (z + width) / unit, **shade)
    arrow = {"arrowstyle": "<->", "color": "C3"}
    axis.annotate("", (z[-3] / unit, x[-3]), (z[0] / unit, x[0]), arrowprops=arrow)
    axis.text(z[30] / unit, x[30], f" {beam.name}", color="C3", clip_on=True, va="bottom")


def _unit(z: Array) -> tuple[float, str]:
    return (1000.0, "µm") if np.abs(z).max() > 5000 else (1.0, "nm")


def _permittivity(device: Device, energy_ev: float, x: Array, z: Array) -> Array:
    columns = [s.eps(energy_ev)[np.searchsorted(s.edges, x)] for s in sections_along(device, z)]
    return np.array(columns).T


def _draw_outline(axis: Any, device: Device, z: Array, unit: float, ink: str) -> None:
    sections = list(sections_along(device, z))
    share = np.ptp(z) / max(device.body.length, np.ptp(z))
    if outline(device).steps * share > _MOST_OUTLINED_STEPS:
        sections = [
            device.right if position >= device.body.length else device.left for position in z
        ]
    lines = []
    for start, end, before, after in zip(z / unit, z[1:] / unit, sections, sections[1:]):
        lines += [[(start, edge), (end, edge)] for edge in before.edges]
        cuts = [] if before == after else sorted({-1e9, *before.edges, *after.edges, 1e9})
        for low, high in zip(cuts, cuts[1:]):
            a, b = (
                s.materials[np.searchsorted(s.edges, (low + high) / 2)] for s in (before, after)
            )
            if a != b and not any(isinstance(material, Mixture) for material in (a, b)):
                lines.append([(end, low), (end, high)])
    # Many lines would hide what lies under them.
    alpha = (
        min(_CLEAR_STEPS / max(outline(device).steps * share, 1), 1)
        if len(set(sections)) > 2
        else 1
    )
    axis.add_collection(
        LineCollection(lines, colors=ink, linewidths=0.6, alpha=alpha), autolim=False
    )
