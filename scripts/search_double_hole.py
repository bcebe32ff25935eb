"""Finds the double hole of example:double_hole: two mirror-image gaps that turn mode 1 into 3."""

import numpy as np
from scipy.optimize import differential_evolution

from wgrse_hpc import load_case, solve
from wgrse_hpc.units import Array

CASE = load_case("example:double_hole", {"sweep.energy_ev": [4.783], "solver.tolerance": 1e-3})
BOUNDS_NM = {"inner edge": (5, 180), "outer edge": (10, 200), "length": (100, 2000)}


def unconverted(sizes: Array) -> float:
    inner, outer, length = sizes
    if inner >= outer:
        return 1.0
    changes = {
        "sections.holes[0].x_nm": [-outer, -inner],
        "sections.holes[1].x_nm": [inner, outer],
        "device.layers[0].length_nm": length,
    }
    return float(1 - solve(CASE.updated(changes)).transmission(1, into=3)[0])


if __name__ == "__main__":
    best = differential_evolution(
        unconverted, list(BOUNDS_NM.values()), rng=0, maxiter=70, popsize=20, strategy="rand1bin"
    )
    print(dict(zip(BOUNDS_NM, np.round(best.x, 1).tolist())), f"converts {1 - best.fun:.4f}")
