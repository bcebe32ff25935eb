"""Round guides for the tests, and the closed forms that they are held against."""

import numpy as np
from scipy.optimize import brentq, newton
from scipy.special import jv, jvp, kv, kvp, spherical_jn, spherical_yn

from wgrse_hpc import Case


def material(index):
    return {"n": index} if isinstance(index, int | float) else index


def ring(inner, outer, index):
    return [{"r_nm": [inner, outer], "material": material(index)}]


def shells(*layers):
    """From (index, thickness) pairs, and then the endless medium's index."""
    inner = [{"material": material(n), "thickness_nm": width} for n, width in layers[:-1]]
    return [*inner, {"material": material(layers[-1])}]


def fibre(radius, core, cladding, wavelengths, m=1, sections=None, tolerance=1e-6, **device):
    return Case(
        {
            "azimuthal_order": m,
            "waveguide": {
                "radius_nm": radius,
                "core": material(core),
                "cladding": material(cladding),
            },
            "sections": sections or {},
            "device": device,
            "sweep": {"wavelength_nm": wavelengths},
            "solver": {"tolerance": tolerance},
        }
    )


def step_index_modes(radius, core, cladding, wavelength, m):
    """Each one's n_eff by its name, from the textbook equation (Snyder and Love, table 12-4).

    It is a quadratic in J′/(u J), whose two branches are the HE and the EH modes.
    """
    size = 2 * np.pi * radius / wavelength
    v, ratio = size * np.sqrt(core**2 - cladding**2), (cladding / core) ** 2

    def mismatch(w, way):
        u, n_eff = np.sqrt(v**2 - w**2), np.hypot(cladding, w / size)
        outer = kvp(m, w) / (w * kv(m, w))
        root = np.hypot((1 - ratio) / 2 * outer, m * n_eff / core * (1 / u**2 + 1 / w**2))
        return jvp(m, u) / u + jv(m, u) * ((1 + ratio) / 2 * outer + way * root)

    grid, found = v * np.sin(np.linspace(np.pi / 2 - 1e-3, 1e-3, 3000)), {}
    for family, way in zip(("HE", "EH") if m else ("TE", "TM"), (1, -1) if m else (-1, 1)):
        changes = np.flatnonzero(np.diff(np.sign(mismatch(grid, way))))
        for number, at in enumerate(changes, 1):
            w = brentq(mismatch, grid[at], grid[at + 1], (way,), xtol=1e-15)
            found[f"{family}{m}{',' * (max(m, number) > 9)}{number}"] = np.hypot(cladding, w / size)
    return dict(sorted(found.items(), key=lambda entry: -entry[1]))


def mie_pole(degree, index, size, electric):
    """The complex k0 a near `size` at which a sphere's Mie coefficient of this degree diverges."""

    def denominator(x):
        inside, slope = (spherical_jn(degree, index * x, d) for d in (False, True))
        outside, rise = (
            spherical_jn(degree, x, d) + 1j * spherical_yn(degree, x, d) for d in (False, True)
        )
        weight = index**-2 if electric else 1
        return weight * (inside + index * x * slope) * outside - inside * (outside + x * rise)

    return newton(denominator, complex(size), tol=1e-14)
