"""Couplers, round holes, tapers and pixels, beside NGSolve and ceviche."""

import json
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from benchmarks import ngsolve_runs
from benchmarks.measure import REFERENCES, Finding, ask, best_seconds, run
from wgrse_hpc import Case, load_case, solve


@cache
def ngsolve_seconds(name: str) -> float:
    """At the cheapest order and number of corner levels that err by under 1e-6."""
    point = json.loads((REFERENCES / f"{name}.json").read_text())["points"][0]
    exact = point["S_re"] + 1j * np.array(point["S_im"])
    settings = [
        (order, levels)
        for order in range(6, 13)
        for levels in ((order - 4, order - 2) if name.endswith("tm") else (0, 1, 2))
    ]
    return ngsolve_runs.cheapest_seconds(REFERENCES / f"{name}.toml", exact, 1e-6, settings)


def _band(name: str, start: float, stop: float, points: int) -> Case:
    sweep = {"start": start, "stop": stop, "points": points}
    return load_case(REFERENCES / f"{name}.toml", {"sweep.wavelength_nm": sweep})


def against_ngsolve() -> Iterator[Finding]:
    for name, target in (("round_tm", 1), ("taper_tm", 1), ("slanted_tm", 0.1)):
        path, peer = REFERENCES / f"shapes/{name}.toml", ngsolve_seconds(f"shapes/{name}")
        ours = best_seconds(partial(solve, path))
        yield Finding(f"{name}: seconds for one wavelength, with its estimate", ours)
        yield Finding(f"{name}: NGSolve's time over ours", peer / ours, at_least=target)
    for name, band, target in (
        ("shapes/round_tm", (1680, 1720, 401), 20),
        ("ports/coupler_te", (1500, 1600, 201), 50),
    ):
        ours, peer = run(_band(name, *band), tries=3).seconds, ngsolve_seconds(name)
        yield Finding(f"{name}: seconds for {band[2]} wavelengths", ours)
        yield Finding(
            f"{name}: NGSolve's cost per point over ours", peer * band[2] / ours, at_least=target
        )


def tapers() -> Iterator[Finding]:
    core, oxide = {"n": 2.85}, {"n": 1.444}
    for width, length, tolerance, target in ((2000, 10_000, 1e-6, 3), (10_000, 20_000, 1e-4, 20)):
        case = Case(
            {
                "waveguide": {"thickness_nm": 500, "core": core, "below": oxide, "above": oxide},
                "sections": {
                    name: [{"x_nm": [-w / 2, w / 2], "material": core}]
                    for name, w in (("a", 500), ("b", width))
                },
                "device": {"right": "b", "layers": [{"from": "a", "to": "b", "length_nm": length}]},
                "sweep": {"wavelength_nm": [1550]},
                "solver": {"tolerance": tolerance},
            }
        )
        yield Finding(
            f"Taper to {width} nm, at {tolerance:g}: seconds",
            run(case, tries=2).seconds,
            at_most=target,
        )


def resonances() -> Iterator[Finding]:
    core, oxide = {"n": 2.85}, {"n": 1.444}
    circles = [
        {"center_nm": [1750, 1500], "radius_nm": radius, "material": material}
        for radius, material in ((1500, core), (1200, oxide))
    ]
    ring = Case(
        {
            "waveguide": {"thickness_nm": 300, "core": core, "below": oxide, "above": oxide},
            "device": {"layers": [{"section": "plain", "length_nm": 3000, "shapes": circles}]},
            "sweep": {"wavelength_nm": [1450, 1650]},
        }
    )
    holey = load_case(REFERENCES / "shapes/holey_cavity_tm.toml")
    for name, case, target in (("Holey cavity", holey, 10), ("Ring beside a bus", ring, 20)):
        seconds = best_seconds(partial(ask, "resonances", case), tries=2)
        yield Finding(f"{name}: seconds for all its resonances", seconds, at_most=target)


def pixels() -> Iterator[Finding]:
    """A seeded design with features of about 100 nm, in ceviche's own mode converter."""
    from ceviche_challenges import mode_converter, params, units
    from scipy.ndimage import gaussian_filter

    design = 1.0 * (gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 6) > 0)
    wavelengths, nm = [1265, 1270, 1275, 1285, 1290, 1295], units.nm
    spec = mode_converter.spec.ModeConverterSpec(
        left_wg_width=400 * nm,
        left_wg_mode_padding=520 * nm,
        left_wg_mode_order=1,
        right_wg_width=400 * nm,
        right_wg_mode_padding=520 * nm,
        right_wg_mode_order=2,
        wg_length=720 * nm,
        padding=400 * nm,
        port_pml_offset=40 * nm,
        variable_region_size=(1600 * nm, 1600 * nm),
        cladding_permittivity=2.25,
        slab_permittivity=12.25,
        input_monitor_offset=40 * nm,
        pml_width=20,
    )
    settings = params.CevicheSimParams(resolution=10 * nm, wavelengths=units.Array(wavelengths, nm))
    model = mode_converter.model.ModeConverterModel(settings, spec)
    peer = best_seconds(lambda: model.simulate(design, max_parallelizm=1), tries=1)
    core, cladding = {"eps": 12.25}, {"eps": 2.25}
    shape = {"values": design, "pixel_nm": 10, "materials": [cladding, core]}
    case = Case(
        {
            "waveguide": {"thickness_nm": 400, "core": core, "below": cladding, "above": cladding},
            "device": {"layers": [{"section": "plain", "length_nm": 1600, "shapes": [shape]}]},
            "sweep": {"wavelength_nm": wavelengths},
            "solver": {"tolerance": 1e-3},
        }
    )
    ours = run(case, tries=2).seconds
    yield Finding("160 x 160 pixels, 6 wavelengths at 1e-3: seconds", ours)
    yield Finding("160 x 160 pixels: ceviche's time over ours", peer / ours, at_least=5)
