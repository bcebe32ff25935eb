"""Fibres, far fields and emitters in three dimensions."""

import json
from collections.abc import Iterator

import numpy as np

from benchmarks.measure import REFERENCES, Finding, Run, run
from wgrse_hpc import Case, load_case, solve

_OXIDE, _SILICON = {"n": 1.444}, {"n": 3.476}
_WAIST_NM = 5200


def _described(name: str, done: Run, at_most: float) -> Iterator[Finding]:
    yield Finding(f"{name}: seconds", done.seconds, at_most=at_most)
    tolerance = done.spectrum.case.solver.tolerance
    yield Finding(f"{name}: estimated error", done.spectrum.error.max(), at_most=tolerance)
    yield Finding(f"{name}: GiB", done.peak_bytes / 2**30, at_most=4)


def inverse_taper() -> Case:
    """Of 100 µm, on 3 µm of oxide on silicon, and under as much."""
    stack = [{"material": _OXIDE, "thickness_nm": 3000}]
    return load_case(
        "example:edge_coupler",
        {
            "waveguide.below": [*stack, {"material": _SILICON}],
            "device.layers[0].length_um": 100,
            "parameters": {"x": 0, "y": 0},
            "beams.fibre.x_nm": "x",
            "beams.fibre.y_nm": "y",
        },
    )


def alignment_map(case: Case) -> Case:
    offsets = {"start": -1000, "stop": 1000, "points": 21}
    return case.updated({"sweep.parameters": {"x": offsets, "y": offsets}})


def grating(width_nm: float | None, periods: int = 20) -> Case:
    """Etched by 70 nm, under oxide; without a width, planar."""
    guide = {"thickness_nm": 220, "core": _SILICON, "below": _OXIDE, "above": _OXIDE}
    period = [{"section": name, "length_nm": 315} for name in ("groove", "plain")]
    return Case(
        {
            "polarization": "TE",
            "waveguide": guide | ({"width_nm": width_nm} if width_nm else {}),
            "sections": {"groove": [{"x_nm": [40, 110], "material": _OXIDE}]},
            "device": {"modes": 1, "layers": [{"repeat": periods, "layers": period}]},
            "beams": {"fibre": {"waist_nm": _WAIST_NM, "angle_deg": 10, "z_nm": 4500}},
            "sweep": {"wavelength_nm": [1550]},
        }
    )


def lateral_overlap(width_nm: float) -> float:
    """Of the beam with a cosine across the guide."""
    y = np.linspace(-width_nm / 2, width_nm / 2, 2001)
    overlap = np.mean(np.cos(np.pi * y / width_nm) * np.exp(-((y / _WAIST_NM) ** 2))) * width_nm
    return float(overlap**2 / (width_nm / 2 * _WAIST_NM * np.sqrt(np.pi / 2)))


def beams() -> Iterator[Finding]:
    antenna = run(load_case(REFERENCES / "light/antenna.toml"))
    yield from _described("Antenna", antenna, 20)
    known = json.loads((REFERENCES / "light/antenna.json").read_text())
    yield Finding("Antenna: recorded seconds of finite elements", known["seconds"])
    yield from _described("Inverse taper", run(inverse_taper()), 40)
    rough = inverse_taper().updated({"solver.tolerance": 1e-2})
    yield from _described("The same at 1e-2", taper := run(rough), 40)
    scan = run(alignment_map(rough))
    yield from _described("21 x 21 positions of its fibre", scan, 2 * taper.seconds)


def grating_coupler() -> Iterator[Finding]:
    case = grating(12_000)
    yield from _described("Grating coupler", one := run(case), 300)
    planar = solve(grating(None)).efficiency()[0] * lateral_overlap(12_000)
    ratio = one.spectrum.efficiency()[0] / planar
    yield Finding("Its efficiency over the planar one times the overlap", ratio, 0.95, 1.05)
    rough = case.updated({"solver.tolerance": 1e-2})
    yield from _described("The same at 1e-2", one := run(rough), 300)
    band = rough.updated({"sweep.wavelength_nm": {"start": 1530, "stop": 1570, "points": 41}})
    yield from _described("The same at 41 wavelengths", run(band), 4 * one.seconds)


def purcell() -> Iterator[Finding]:
    spectrum = run(load_case("example:single_photon_source"))
    yield from _described("A micropillar's Purcell factor at 401 points", spectrum, 20)
