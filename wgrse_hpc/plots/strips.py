"""Cross-sections of a strip device, its modes, and slices of its field."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.analysis.field import Field
from wgrse_hpc.analysis.modes import guided_modes
from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.device.sections import Section
from wgrse_hpc.device.slants import Row, reach_of
from wgrse_hpc.device.strips import columns_of
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.plots.style import literal, mark_dipoles, panels, sections_along
from wgrse_hpc.units import HC_EV_NM, Array, spoken

_MOST_MODES = 6  # that a page holds
_MOST_OUTLINED = 12  # materials; more are the shades of one that fades
_OUTLINE_POINTS = 1200  # each way; on the field's own grid, a taper would look like a staircase
_PIXELS = 240  # across a mode's picture
_FAINT, _MOST_WIDENINGS = 0.06, 7  # of a mode's peak, on the rim of its picture
_BENT_WIDENINGS = 2  # since its radiation never fades


def modes(case: Case, section: str, energy_ev: float, bend_radius_nm: float | None) -> Figure:
    """A row for each mode, and a column for each component."""
    found = guided_modes(case, section, energy_ev, bend_radius_nm=bend_radius_nm)
    shape = case.section(section)
    margin = 0.3 * HC_EV_NM / energy_ev
    for _ in range(_BENT_WIDENINGS if bend_radius_nm else _MOST_WIDENINGS):
        x, y = (np.linspace(low - margin, high + margin, _PIXELS) for low, high in _bounds(shape))
        fields = found.fields(x, y)[0][:_MOST_MODES]
        sizes = np.linalg.norm(fields, axis=1)
        rim = np.hstack([sizes[:, 0], sizes[:, -1], sizes[..., 0], sizes[..., -1]]).max(axis=1)
        if np.all(rim < _FAINT * sizes.max(axis=(1, 2))):
            break
        margin *= 1.5
    figure, axes = panels(len(fields), 3, (11, 1 + 2.4 * len(fields)), sharex=True, sharey=True)
    for number, (row, (e_x, e_y, e_z)) in enumerate(zip(np.reshape(axes, (-1, 3)), fields)):
        peak = 1.2 * np.quantile(np.abs([e_x, e_y, e_z]), 0.999)
        for axis, values, name in zip(
            row, (e_x.real, e_y.real, e_z.imag), ("$E_x$", "$E_y$", "Im $E_z$")
        ):
            image = axis.pcolormesh(
                y, x, values, cmap="RdBu_r", vmin=-peak, vmax=peak, rasterized=True
            )
            _outline(axis, y, x, _materials(shape, x, y), "black")
            n_eff = f"$n_{{eff}}$ = {found.n_eff[number].real:.5f}"
            axis.set(title=f"{name} of mode {found.numbers[number]}, {n_eff}", aspect=1)
        row[0].set_ylabel("x (nm)")
        figure.colorbar(image, ax=row, label="1/nm, at unit power", shrink=0.8)
    for axis in axes[-3:]:
        axis.set_xlabel("y (nm)")
    bent = f", bent towards +y at R = {bend_radius_nm / 1000:g} µm," if bend_radius_nm else ""
    figure.suptitle(f"Guided modes of {literal(section)}{bent} at {spoken(energy_ev)}")
    return figure


def stack(
    axes: Any, case: Case, energy_ev: float, y: Array, z: Array, unit: float, **shown: Any
) -> None:
    """The device from the side, and then the cross-section of each lead, by refractive index.

    Args:
        y, z: the places to show.
        unit: of z on its axis, in nm.
    """
    device = case.device
    sections = list(sections_along(device, z))
    edges = [edge for section in {*sections} for p in columns_of(section) for edge in p.edges]
    low, high = (
        min(edges, default=-device.half_thickness),
        max(edges, default=device.half_thickness),
    )
    rim = max((high - low) / 4, np.ptp(y) / 12)
    x, y = np.linspace(low - rim, high + rim, 2 * _PIXELS), np.linspace(y[0], y[-1], 4 * _PIXELS)

    @cache
    def densest(section: Section) -> Array:
        columns = [p.eps(energy_ev)[np.searchsorted(p.edges, x)] for p in columns_of(section)]
        # A metal has no index to speak of, and must not hide behind the cladding.
        return np.sqrt(np.abs(columns)).max(axis=0)

    axes[0].pcolormesh(
        z / unit, x, np.transpose([*map(densest, sections)]), rasterized=True, **shown
    )
    axes[0].set(title="From the side (greatest index)", ylabel="x (nm)")
    mark_dipoles(axes[0], case, "x_nm", unit)
    for axis, side in zip(axes[1:], SIDES):
        materials, numbers = Row.of(getattr(device, side)).materials_at(x, y)
        indices = np.sqrt([complex(material.eps(energy_ev)) for material in materials]).real
        axis.pcolormesh(y, x, indices[numbers], rasterized=True, **shown)
        _outline(axis, y, x, numbers, "black")
        axis.set(title=f"The {side} lead", xlabel="y (nm)", ylabel="x (nm)", aspect=1)


def _bounds(section: Section) -> list[tuple[float, float]]:
    """In x and in y, of all that does not go on for ever."""
    profiles = columns_of(section)
    steps = [set(zip(p.edges, p.materials, p.materials[1:])) for p in profiles]
    x = [step[0] for step in set.union(*steps) - set.intersection(*steps)] or [0.0]
    y = [edge + way * reach_of(section) for edge in section.edges for way in (-1, 1)] or [0.0]
    return [(min(x), max(x)), (min(y), max(y))]


def field(light: Field) -> Figure:
    """One slice: the magnitude, and the real part of each component."""
    assert light.y_nm is not None
    grids = {"x": light.x_nm, "y": light.y_nm, "z": light.z_nm}
    shown = [name for name, grid in grids.items() if len(grid) > 1]
    if len(shown) != 2:
        raise WgrseError(
            "a picture is of one slice: give exactly one of x_nm, y_nm and z_nm a single point"
        )
    (fixed,), (rows, columns) = grids.keys() - shown, (grids[name] for name in shown)
    values = light.field.reshape(3, len(rows), len(columns))
    fine = {name: np.linspace(grid[0], grid[-1], _OUTLINE_POINTS) for name, grid in grids.items()}
    fine[fixed] = grids[fixed]
    sections = sections_along(light.case.device, fine["z"])
    solid = np.stack([_materials(own, fine["x"], fine["y"]) for own in sections], axis=-1).squeeze()
    size = np.linalg.norm(values, axis=0)
    peak = min(size.max(), 1.3 * np.quantile(size, 0.999))  # E is endless at a corner
    views = [(size, "$|E|$", "magma", 0, "white")]
    views += [
        (own.real, f"Re $E_{name}$", "RdBu_r", -peak, "black") for own, name in zip(values, "xyz")
    ]
    figure, axes = panels(*(2, 2, (10, 7)) if fixed == "z" else (4, 1, (9, 10)), sharex=True)
    for axis, (data, label, colours, least, ink) in zip(axes, views):
        image = axis.pcolormesh(
            columns, rows, data, cmap=colours, vmin=least, vmax=peak, rasterized=True
        )
        _outline(axis, fine[shown[1]], fine[shown[0]], solid, ink)
        axis.set_ylabel(f"{shown[0]} (nm)")
        figure.colorbar(image, ax=axis, label=label)
    axes[-1].set_xlabel(f"{shown[1]} (nm)")
    place = f"on {fixed} = {grids[fixed][0]:g} nm"
    figure.suptitle(f"{light.source} at {spoken(light.energy_ev)}, {place}")
    return figure


def _materials(section: Section, x: Array, y: Array) -> Array:
    """A number for the material at each point, [x, y]."""
    materials, numbers = Row.of(section).materials_at(x, y)
    return np.array([*map(hash, materials)])[numbers]


def _outline(axis: Any, columns: Array, rows: Array, materials: Array, ink: str) -> None:
    kinds = np.unique(materials)
    for own in kinds[1:] if len(kinds) < _MOST_OUTLINED else ():
        axis.contour(columns, rows, materials == own, [0.5], colors=ink, linewidths=0.6)
