"""Seeded random devices, judged by what must hold for any.

    .venv/bin/python tests/hunt.py COUNT [FIRST_SEED] [planar | strip | round | estimates]

A planar one has layered claddings, several guides in its leads, shapes that touch, loss or gain.
The others are in `hunt_3d.py`. `estimates` holds the strips' estimates against their true errors.
"""

import copy
import sys
import time
import warnings
from collections import Counter

import hunt_3d
import numpy as np
from hunt_3d import with_device
from threadpoolctl import threadpool_limits

from wgrse_hpc import Case, WgrseError, solve

TOLERANCE = 1e-4


def random_device(seed):
    rng = np.random.default_rng(seed)
    polarization, wavelength = str(rng.choice(["TE", "TM"])), rng.uniform(1200, 1700)
    core, low = rng.uniform(1.8, 3.5), float(rng.choice([1, 1.444]))
    half = wavelength / np.sqrt(core**2 - low**2) * rng.uniform(0.12, 0.35)

    def cladding():
        kind = rng.choice(["bare", "film", "wafer", "metal"], p=[0.55, 0.2, 0.15, 0.1])
        film = {"material": {"n": rng.uniform(1, core)}, "thickness_nm": rng.uniform(20, 300)}
        buffer = {"material": {"n": low}, "thickness_nm": rng.uniform(500, 2000)}
        beyond = {"film": {"n": low}, "wafer": {"n": 3.5}, "metal": {"eps": [-110, 11]}}
        if kind == "bare":
            return {"n": low}
        return [film if kind == "film" else buffer, {"material": beyond[kind]}]

    below = cladding()
    count = rng.choice([0, 1, 2, 4], p=[0.35, 0.4, 0.2, 0.05])
    guides, top, equal = [], half, rng.random() < 0.6
    gap = rng.choice([0, 10 ** rng.uniform(1.5, 3.7 if count < 3 else 3)], p=[0.1, 0.9])
    for _ in range(count):
        width = 2 * half * (1 if equal else rng.uniform(0.7, 1.3))
        material = {"n": core, "k": rng.choice([0, 10 ** rng.uniform(-5, -2)], p=[0.75, 0.25])}
        guides.append({"x_nm": [top + gap, top + gap + width], "material": material})
        top += gap + width

    def filling():
        k = rng.choice([0, 0.05, -0.02], p=[0.7, 0.2, 0.1])
        return {"n": rng.choice([low, rng.uniform(1, 3.5)]), "k": k}

    def shapes(length):
        r, middle = rng.uniform(0.15, 0.24) * length, length / 2
        circle = {"radius_nm": r, "material": filling()}
        return [
            [circle | {"center_nm": [0, middle + way * r]} for way in (-1, 1)],
            [circle | {"center_nm": [rng.choice([half, half + r, half - r]), middle]}],
            [
                {"x_nm": [0, half], "z_nm": [r, middle], "material": filling()},
                {"x_nm": [-half, 0], "z_nm": [middle, length], "material": filling()},
            ],
            [{"polygon_nm": [[half, r], [0, middle], [half, length]], "material": filling()}],
        ][rng.integers(4)]

    layers = []
    for _ in range(rng.integers(1, 4)):
        section, length = str(rng.choice(["lead", "changed", "plain"])), rng.uniform(150, 900)
        painted = {"shapes": shapes(length)} if rng.random() < 0.3 else {}
        layers.append({"section": section, "length_nm": length} | painted)
    change = {"x_nm": np.sort(rng.uniform(-half, top, 2)).tolist(), "material": filling()}
    return {
        "polarization": polarization,
        "waveguide": {
            "thickness_nm": 2 * half,
            "core": {"n": core},
            "below": below,
            "above": {"n": low} if count else cladding(),
        },
        "sections": {"lead": guides, "changed": [*guides, change]},
        "device": {
            "left": "lead",
            "right": str(rng.choice(["lead", "plain"], p=[0.7, 0.3])),
            "ports": "arms" if gap > 200 and rng.random() < 0.5 else "modes",
            "layers": layers,
        },
        "sweep": {"wavelength_nm": [wavelength]},
        "solver": {"tolerance": TOLERANCE},
    }


def moved(shape, across=lambda x: x, along=lambda z: z):
    shape = dict(shape)
    if "center_nm" in shape:
        shape["center_nm"] = [across(shape["center_nm"][0]), along(shape["center_nm"][1])]
    if "polygon_nm" in shape:
        shape["polygon_nm"] = [[across(x), along(z)] for x, z in shape["polygon_nm"]]
    for key, change in (("x_nm", across), ("z_nm", along)):
        if key in shape:
            shape[key] = sorted(map(change, shape[key]))
    return shape


def with_shapes_moved(layer, **changes):
    own = [moved(shape, **changes) for shape in layer.get("shapes", [])]
    return layer | ({"shapes": own} if own else {})


def reversed_along_z(data):
    device = data["device"]
    layers = [
        with_shapes_moved(layer, along=lambda z, length=layer["length_nm"]: length - z)
        for layer in device["layers"][::-1]
    ]
    return with_device(data, left=device["right"], right=device["left"], layers=layers)


def turned_over(data):
    data = copy.deepcopy(data)
    guide = data["waveguide"]
    guide["below"], guide["above"] = guide["above"], guide["below"]
    for regions in data["sections"].values():
        regions[:] = [moved(region, lambda x: -x) for region in regions]
    layers = [with_shapes_moved(layer, across=lambda x: -x) for layer in data["device"]["layers"]]
    return with_device(data, layers=layers)


def cut_in_two(data):
    *before, last = data["device"]["layers"]
    cut = 0.41 * last["length_nm"]
    second = with_shapes_moved(last, along=lambda z: z - cut)
    halves = [last | {"length_nm": cut}, second | {"length_nm": last["length_nm"] - cut}]
    return with_device(data, layers=[*before, *halves])


class Solved:
    def __init__(self, data):
        self.spectrum = spectrum = solve(Case(data))
        self.s, self.error = np.nan_to_num(spectrum.S[0]), spectrum.error[0]
        self.n_eff = spectrum.n_eff[0] + 1j * spectrum.n_eff_imag[0]

    def arms_reversed(self):
        """The order of the ports, if each lead's arms are counted from the top."""
        numbers, count = np.arange(self.spectrum.modes), self.spectrum.modes
        left, right = (numbers + arms - 1 - 2 * (numbers % arms) for arms in self.spectrum.arms)
        return np.append(
            np.where(left < count, left, numbers), count + np.where(right < count, right, numbers)
        )


def faults(seed):
    """The laws that it breaks by more than its estimates allow; and if all met the tolerance."""
    data = random_device(seed)
    own, misses, errors = Solved(data), {}, []

    def compare(law, other, expected, found=None):
        difference = np.abs((other.s if found is None else found) - expected).max()
        misses[law] = difference / (2 * (own.error + other.error) + 1e-10)
        errors.append(other.error)

    compare("reciprocity", own, own.s.T)
    passive = all(material.eps(1).imag >= 0 for material in own.spectrum.case.device.materials)
    if passive and np.nanmax(np.abs(own.n_eff.imag)) < 1e-12:
        compare("passivity", own, 1, max(np.linalg.norm(own.s, 2), 1))
    compare("a tighter tolerance", Solved(data | {"solver": {"tolerance": 1e-6}}), own.s)
    errors[-1] *= TOLERANCE / 1e-6
    compare("mirror in z", Solved(reversed_along_z(data)), np.roll(own.s, len(own.s) // 2, (0, 1)))
    turned, order = Solved(turned_over(data)), own.arms_reversed()
    compare("mirror in x", turned, np.abs(own.s[np.ix_(order, order)]), np.abs(turned.s))
    compare("cut in two", Solved(cut_in_two(data)), own.s)
    straight = [{"section": "lead", "length_nm": 20_000}]
    plain = Solved(with_device(data, right="lead", ports="modes", layers=straight))
    phases = 2j * np.pi * plain.n_eff[0] * 20_000 / data["sweep"]["wavelength_nm"][0]
    exact = np.kron([[0, 1], [1, 0]], np.diag(np.nan_to_num(np.exp(phases))))
    misses["a plain guide"] = np.abs(plain.s - exact).max() / (2 * plain.error + 1e-10)
    broken = {law: float(f"{miss:.2g}") for law, miss in misses.items() if not miss <= 1}
    return broken, max(*errors, plain.error) <= TOLERANCE


KINDS = {
    "planar": faults,
    "strip": lambda seed: hunt_3d.faults(hunt_3d.random_strip(seed)),
    "round": lambda seed: hunt_3d.faults(hunt_3d.random_fibre(seed)),
}


def estimates(seeds):
    shares = []
    for seed in seeds:
        device = hunt_3d.random_strip(seed)
        try:
            shares.append(hunt_3d.true_over_estimated(device))
        except WgrseError as error:
            print(f"seed {seed}: refused: {error}")
        else:
            print(f"seed {seed}, {device.family}: {shares[-1]:.2f}", flush=True)
    print(f"true over estimated: median {np.median(shares):.2f}, at most {max(shares):.2f}")
    return not (max(shares) <= 1.5 and np.median(shares) >= 0.1)


def main(count, first=0, kind="planar"):
    warnings.simplefilter("ignore")
    outcomes, seeds = Counter(), range(int(first), int(first) + int(count))
    if kind == "estimates":
        return estimates(seeds)
    for seed in seeds:
        start = time.process_time()
        try:
            broken, met = KINDS[kind](seed)
            outcome = "wrong" if broken else "right" if met else "right, and flagged"
        except WgrseError as error:
            broken, outcome = error, "refused"
        outcomes[outcome] += 1
        print(
            f"seed {seed}, {time.process_time() - start:.0f} s: {outcome} {broken or ''}",
            flush=True,
        )
    print(dict(outcomes))
    return bool(outcomes["wrong"])


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
