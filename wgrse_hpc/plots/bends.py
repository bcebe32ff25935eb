"""A device with bends, and the field over it, in the true plane."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from wgrse_hpc.analysis.field import Field
from wgrse_hpc.device.bends import in_true_plane
from wgrse_hpc.device.geometry import Device
from wgrse_hpc.plots.style import panels, sections_along, symbol_of
from wgrse_hpc.units import Array, spoken

_OUTLINE_POINTS = 1800


def draw(
    axis: Any, device: Device, across: Array, z: Array, data: Array, ink: str, **shown: Any
) -> Any:
    """Values [across, z], under the device's edges. The axes are those of the left lead, in µm."""
    places = in_true_plane(device.body, across, z) / 1000
    image = axis.pcolormesh(
        places.real, places.imag, data, shading="gouraud", rasterized=True, **shown
    )
    z = np.linspace(z[0], z[-1], _OUTLINE_POINTS)
    middle, beside = in_true_plane(device.body, np.arange(2), z) / 1000
    normals, lines = beside - middle, []
    for number, section in enumerate(sections_along(device, z[:-1])):
        for edge in (edge for edge in section.edges if across[0] <= edge <= across[-1]):
            ends = middle[number : number + 2] + edge * normals[number : number + 2]
            lines.append(np.transpose([ends.real, ends.imag]))
    axis.add_collection(LineCollection(lines, colors=ink, linewidths=0.6), autolim=False)
    axis.set(aspect=1, xlabel="Along the left lead (µm)", ylabel="Across it (µm)")
    return image


def is_flat(light: Field) -> bool:
    """Whether it is seen from above."""
    across = light.x_nm if light.y_nm is None else light.y_nm
    return (light.y_nm is None or len(light.x_nm) == 1) and min(len(across), len(light.z_nm)) > 1


def is_from_above(light: Field) -> bool:
    """Whether it shows the plane of a bend or of a layout with pins."""
    return is_flat(light) and (light.places_nm is not None or bool(light.case.device.bends))


def field(light: Field) -> Figure:
    """The magnitude, and the real part of the strongest component."""
    grids = light.x_nm if light.y_nm is None else light.y_nm, light.z_nm
    rows, columns = map(np.argsort, grids)
    values = light.field.reshape(-1, len(rows), len(columns))[:, rows][..., columns]
    size = np.linalg.norm(values, axis=0)
    strongest = int(np.linalg.norm(values, axis=(1, 2)).argmax())
    symbol = symbol_of(light.components[strongest])
    peak = min(size.max(), 1.3 * np.quantile(size, 0.999))  # E is endless at a corner
    views = (
        (size, f"$|{symbol if len(values) == 1 else 'E'}|$", "magma", 0, "white"),
        (values[strongest].real, f"Re ${symbol}$, in the guide's frame", "RdBu_r", -peak, "black"),
    )
    figure, axes = panels(1, 2, (11, 5.2))
    for axis, (data, label, colours, least, ink) in zip(axes, views):
        shown = {"cmap": colours, "vmin": least, "vmax": peak}
        if light.places_nm is None:
            device = light.case.device
            image = draw(axis, device, grids[0][rows], grids[1][columns], data, ink, **shown)
        else:
            from wgrse_hpc.plots import pins  # few runs need shapely

            image = pins.draw(
                axis, light.case, light.places_nm[rows][:, columns], data, ink, **shown
            )
        figure.colorbar(image, ax=axis, label=label, shrink=0.8)
    source = f"Mode {light.mode} from the {'pin ' * (light.places_nm is not None)}{light.side}"
    source = f"Resonance {light.resonance.number}" if light.resonance else source
    figure.suptitle(f"{source} at {spoken(light.energy_ev)}")
    return figure
