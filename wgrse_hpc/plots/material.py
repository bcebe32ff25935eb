"""A material's n and k against wavelength."""

import numpy as np
from matplotlib.figure import Figure

from wgrse_hpc.materials.lookup import MaterialData
from wgrse_hpc.plots import style

_MARKED_ROWS = 200  # more would hide the line


def draw_material(material: MaterialData) -> Figure:
    shortest, longest = material.range_nm if material.range_nm[0] else (400, 2000)
    rows = material.rows_nm
    wavelengths = np.union1d(np.geomspace(shortest, longest, 600), rows)
    figure, axes = style.panels(2, 1, (7, 5), sharex=True)
    for panel, label, part in zip(axes, "nk", (np.real, np.imag)):
        panel.plot(wavelengths, part(material.index(wavelengths)))
        if 0 < len(rows) <= _MARKED_ROWS:
            panel.plot(rows, part(material.index(rows)), ".", color="C0")
        panel.set(ylabel=label, xscale="log" if longest > 20 * shortest else "linear")
    axes[0].set_title(style.literal(material.name))
    axes[1].set_xlabel("Wavelength (nm)")
    return figure
