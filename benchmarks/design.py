"""Optimised couplers, and the cost of a gradient beside a solve's and ceviche's."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import RESULTS, Finding, ask, best_seconds
from wgrse_hpc import Case, gradient, load_case, optimize, sensitivity, solve


def two_layer_coupler() -> Case:
    """The starting design and the bounds of Flexcompute's inverse-design seminar (2025)."""
    oxide, silicon, guide_end = {"n": 1.44}, {"n": 3.47}, 1000

    def teeth(name: str, x_nm: list[int], material: dict[str, float]) -> Iterator[dict[str, Any]]:
        for i in range(15):
            start = f"{guide_end} + {name}_start + sum({name}_width[:{i}]) + sum({name}_gap[:{i}])"
            yield {
                "x_nm": x_nm,
                "z_nm": [start, f"{start} + {name}_width[{i}]"],
                "material": material,
            }

    shapes = [
        {"x_nm": [-200, 200], "z_nm": [0, guide_end], "material": {"n": 2}},
        *teeth("silicon", [-590, -500], silicon),
        *teeth("nitride", [-200, 200], {"n": 2}),
    ]
    numbers = {
        "silicon_start": (-693.3388, [-1000, 1000]),
        "silicon_width": ([398.318] * 15, [100, 1000]),
        "silicon_gap": ([799.2416] * 14, [200, 1000]),
        "nitride_start": (450, [300, 1000]),
        "nitride_width": ([578.1958] * 15, [200, 1000]),
        "nitride_gap": ([513.5103] * 14, [300, 1000]),
    }
    wafer = [{"material": oxide, "thickness_nm": 2390}, {"material": silicon}]
    layers = [{"section": "gap", "length_nm": 31_000, "shapes": shapes}]
    return Case(
        {
            "parameters": {name: start for name, (start, _) in numbers.items()},
            "waveguide": {"thickness_nm": 400, "core": {"n": 2}, "below": wafer, "above": oxide},
            "sections": {"gap": [{"x_nm": [-200, 200], "material": oxide}]},
            "device": {"right": "gap", "layers": layers},
            "beams": {
                "fibre": {"side": "above", "waist_nm": 4600, "angle_deg": 10, "x_nm": 2200}
                | {"z_nm": guide_end + 5000}
            },
            "sweep": {"wavelength_nm": [1550]},
            "optimize": {
                "maximize": "fibre",
                "vary": {name: bounds for name, (_, bounds) in numbers.items()},
            },
        }
    )


def optimised() -> Iterator[Finding]:
    for name, case, least, seconds in (
        ("Coupler, 40 lengths", load_case("example:coupler_design"), 0.585, 30),
        ("Two-layer coupler, 60 parameters", two_layer_coupler(), 0.6, 120),
    ):
        start = time.perf_counter()
        found = ask("optimize", case, "-o", RESULTS / "best.json", "--overwrite")
        yield Finding(f"{name}: seconds", time.perf_counter() - start, at_most=seconds)
        yield Finding(f"{name}: efficiency, from {found['start']:.5f}", found["value"], least)


def _taper_of(count: int) -> Case:
    data = load_case("example:taper_design").to_dict()
    (shape,) = data["device"]["layers"][0]["shapes"]
    shape["widths_nm"] = [500, *(f"w[{number}]" for number in range(count)), 2000]
    return Case(data | {"parameters": {"w": np.linspace(500, 2000, count + 2)[1:-1].tolist()}})


def strips() -> Iterator[Finding]:
    """The costs are without start-up, and after the leads' modes are known."""
    case = _taper_of(50)
    alone = best_seconds(partial(solve, case), 2)
    for what, work, most in (
        ("A gradient by 50 widths", gradient, 1.5),
        ("A sensitivity", sensitivity, 2),
    ):
        yield Finding(
            f"{what}, in solves", best_seconds(partial(work, case), 1) / alone, at_most=most
        )
    times, case = list[float](), load_case("example:taper_design")
    best = optimize(case, progress=lambda *_: times.append(time.perf_counter()))
    step = np.median(np.diff(times)) / best_seconds(partial(solve, best.case), 1)
    yield Finding("A step of the optimiser, in solves", step, at_most=1)
    for name, ranks, seconds in (("taper_design", 1, 120), ("y_branch_design", 2, 1200)):
        start, case = time.perf_counter(), load_case(f"example:{name}")
        found = ask("optimize", case, "-o", RESULTS / "best.json", "--overwrite", "--ranks", ranks)
        yield Finding(f"{name}: seconds", time.perf_counter() - start, at_most=seconds)
        before, after = -10 * np.log10([found["start"], found["value"]])
        most = 0.1 if ranks > 1 else before / 2
        yield Finding(f"{name}: loss in dB, from {before:.3f}", after, at_most=most)


def _with_periods(count: int) -> Case:
    lengths = {name: [315.0 + 0.01 * i for i in range(count)] for name in ("groove", "tooth")}
    data = load_case("example:coupler_design").to_dict()
    data["device"]["layers"][0]["repeat"] = count
    return Case(data | {"parameters": lengths})


def _ceviche_seconds() -> float:
    """One value and gradient of a coupler of the same size, by finite differences of 20 nm."""
    import autograd
    import autograd.numpy as anp
    import ceviche

    step, pml = 20, 20
    z = np.arange(-2000 - pml * step, 14_600 + pml * step, step)[:, None] + step / 2
    x = np.arange(-2600 - pml * step, 1000 + pml * step, step)[None, :] + step / 2
    groove = (x > 40) & (z > 0) & (z < 12_600) & (z % 630 < 315)
    eps = np.where((x < -2110) | ((abs(x) < 110) & ~groove), 3.476**2, 1.444**2)
    omega = 2 * np.pi * 299_792_458 / (1550 * 1e-9)
    source = (abs(z + 1490) < 1) * np.exp(-((x / 170) ** 2))
    tilt = 2j * np.pi / 1550 * 1.444 * np.sin(np.radians(10))
    fibre = (abs(x - 810) < 1) * np.exp(-(((z - 4500) / 5200) ** 2) - tilt * z)
    model = ceviche.fdfd_ez(omega, step * 1e-9, eps, [pml, pml])

    def efficiency(permittivity: Any) -> Any:
        model.eps_r = permittivity
        return anp.abs(anp.sum(fibre * model.solve(source)[2])) ** 2

    return best_seconds(lambda: autograd.value_and_grad(efficiency)(eps), tries=2)


def gradients() -> Iterator[Finding]:
    """Without start-up. A gradient includes the solve that gives its value and error."""
    for count in (2, 200):
        case = _with_periods(count)
        both, alone = (best_seconds(partial(work, case)) for work in (gradient, solve))
        yield Finding(
            f"Value and gradient by {2 * count} lengths, in solves", both / alone, at_most=3
        )
    case = load_case("example:coupler_design")
    ours = best_seconds(partial(gradient, case))
    yield Finding("The coupler's value and gradient: seconds", ours)
    yield Finding("Ceviche's time over ours", _ceviche_seconds() / ours, at_least=30)
