"""Run a peer solver, CAMFR (PyPI camfr3) or a-FMM (PyPI a-fmm), on one of two TE devices.

The last line printed is JSON: the seconds spent solving and the guided S[out, in], ordered
[left modes, right modes], at unit power, for exp(-iwt). Each mode's sign is arbitrary, but the
same on both sides. Use a fresh process for each solve: CAMFR keeps global state and caches.
"""

import argparse
import copy
import importlib
import json
import math
import time
from typing import Any

import numpy as np

Array = np.ndarray
HBAR_C_EV_UM = 0.1973269804
CORE_EPS = 2.4
EDGES_UM = (-0.2, -0.09, 0.04, 0.2)  # the core's faces and, between them, the hole's
HOLE_EPS = {"hole": 1.0, "cavity": 2.6}
LENGTH_UM = 0.9  # of a hole, and of the plain guide between two holes
PERIODS = 100  # in each of the cavity's two mirrors

CAMFR_HOLE_1E6: dict[str, float] = {"modes": 320, "cladding_um": 2.5, "pml_um": 0.3}
# Twice these modes are no more accurate.
CAMFR_CAVITY_1E5: dict[str, float] = {"modes": 160, "cladding_um": 6, "pml_um": 1.4}

# Fast to slow, tuned against known answers: the hole at 3 eV and the cavity at 1.245 eV.
# Check any change, since nearby settings can give NaN or nonsense without a warning.
SETTINGS: dict[tuple[str, str], list[dict[str, float]]] = {
    ("camfr", "hole"): [
        {"modes": 40, "cladding_um": 1, "pml_um": 0.2},
        {"modes": 80, "cladding_um": 1.2, "pml_um": 0.22},
        {"modes": 160, "cladding_um": 1.85, "pml_um": 0.27},
        CAMFR_HOLE_1E6,
        {"modes": 480, "cladding_um": 3.5, "pml_um": 0.3},
    ],
    ("camfr", "cavity"): [
        {"modes": 20, "cladding_um": 1.3, "pml_um": 0.6},
        {"modes": 40, "cladding_um": 2, "pml_um": 0.8},
        {"modes": 80, "cladding_um": 3, "pml_um": 1},
        CAMFR_CAVITY_1E5,
    ],
    ("afmm", "hole"): [
        {"harmonics": 61, "window_um": 1.3, "inner_um": 0.5},
        {"harmonics": 101, "window_um": 1.3, "inner_um": 0.7},
        {"harmonics": 201, "window_um": 1.15, "inner_um": 0.45},
        {"harmonics": 321, "window_um": 1.15, "inner_um": 0.45},
    ],
    ("afmm", "cavity"): [
        {"harmonics": 31, "window_um": 1.3, "inner_um": 0.45},
        {"harmonics": 101, "window_um": 1.5, "inner_um": 1},
        {"harmonics": 151, "window_um": 1.1, "inner_um": 0.5},
        {"harmonics": 241, "window_um": 1.1, "inner_um": 0.5},
    ],
}


def guided_indices(n_eff: Array, k0: float) -> Array:
    """Positions of the guided modes in n_eff, by falling effective index."""
    count = math.ceil(k0 * (EDGES_UM[-1] - EDGES_UM[0]) * math.sqrt(CORE_EPS - 1) / math.pi)
    # Modes of the absorber can have as high a real part, but are far lossier.
    bound = np.flatnonzero((n_eff.real > 1) & (n_eff.real < math.sqrt(CORE_EPS)))
    if len(bound) < count:
        raise RuntimeError(f"the peer found {len(bound)} of {count} guided modes")
    guided = bound[np.argsort(abs(n_eff[bound].imag))[:count]]
    return guided[np.argsort(-n_eff[guided].real)]


def solve_camfr(device: str, k0: float, modes: int, cladding_um: float, pml_um: float) -> Array:
    import camfr

    camfr.set_lambda(2 * math.pi / k0)
    camfr.set_N(int(modes))
    camfr.set_polarisation(camfr.TE)
    camfr.set_solver(camfr.series)
    camfr.set_lower_PML(-pml_um)
    camfr.set_upper_PML(-pml_um)
    vacuum, core, fill = (camfr.Material(math.sqrt(e)) for e in (1, CORE_EPS, HOLE_EPS[device]))
    clad, (below, width, above) = vacuum(cladding_um), np.diff(EDGES_UM)
    plain = camfr.Slab(clad + core(below + width + above) + clad)
    holed = camfr.Slab(clad + core(below) + fill(width) + core(above) + clad)
    hole, gap = holed(LENGTH_UM), plain(LENGTH_UM)
    body = hole if device == "hole" else PERIODS * (hole + gap) + PERIODS * (gap + hole)
    stack = camfr.Stack(plain(0) + body + plain(0))
    stack.calc()
    ports = guided_indices(np.array([plain.mode(i).n_eff() for i in range(int(modes))]), k0)
    block = np.ix_(ports, ports)
    rows = [[stack.R12()[block], stack.T21()[block]], [stack.T12()[block], stack.R21()[block]]]
    return np.block(rows).conj()  # CAMFR's time dependence is exp(+iwt)


def afmm_cavity(stack: Any, gap: float) -> None:
    """Turn a solved hole into the cavity in place: one mirror by doubling, then its image."""
    stack.S.add_uniform(stack.layers[0], gap)
    period = copy.deepcopy(stack.S)
    for bit in f"{PERIODS:b}"[1:]:
        stack.double()
        if bit == "1":
            stack.S.add(period)
    mirror = copy.deepcopy(stack)
    mirror.flip()
    stack.join(mirror)


def afmm_ports(lead: Any, k0: float) -> tuple[Array, Array]:
    """The guided TE modes, and the factor by which each exceeds a real mode of unit power."""
    e_x, e_y = np.split(lead.V, 2)  # a-FMM always solves both polarisations
    te = np.linalg.norm(e_y, axis=0) > np.linalg.norm(e_x, axis=0)
    ports = guided_indices(np.where(te, lead.gamma, 0), k0)
    # The integral of E_y^2 dx. a-FMM's own P_norm ignores the mapping and leaves the phase free.
    overlap = np.sum(e_y[::-1, ports] * np.linalg.solve(lead.FX, e_y[:, ports]), axis=0)
    return ports, np.sqrt(lead.gamma[ports] * overlap)


def solve_afmm(device: str, k0: float, harmonics: int, window_um: float, inner_um: float) -> Array:
    import A_FMM

    # a-FMM's unit of length is the window, mapped to complex infinity outside inner_um.
    edges = [-0.5, *(x / window_um for x in EDGES_UM)]  # each ends an interval; the first wraps
    fills = ([[1], [1], [CORE_EPS], [e], [CORE_EPS]] for e in (CORE_EPS, HOLE_EPS[device]))
    order = int(harmonics) // 2
    plain, holed = (A_FMM.Layer(order, 0, A_FMM.Creator(edges, [0.5], eps)) for eps in fills)
    length = LENGTH_UM / window_um
    stack = A_FMM.Stack([plain, holed, plain], [0, length, 0])
    stack.transform(ex=inner_um / window_um, complex_transform=True)
    stack.solve(k0 * window_um / (2 * math.pi))
    if device == "cavity":
        afmm_cavity(stack, length)
    ports, norm = afmm_ports(plain, k0)
    s, block, norm = stack.S, np.ix_(ports, ports), np.tile(norm, 2)
    rows = [[s.S21[block], s.S22[block]], [s.S11[block], s.S12[block]]]  # its S11 transmits
    return np.block(rows) * norm[:, None] / norm


def main() -> None:
    peers: dict[str, tuple[str, Any]] = {
        "camfr": ("camfr", solve_camfr),
        "afmm": ("A_FMM", solve_afmm),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peer", choices=peers)
    parser.add_argument("device", choices=HOLE_EPS)
    parser.add_argument("energy_ev", type=float)
    parser.add_argument("settings", type=json.loads, help="JSON, with the keys used in SETTINGS")
    args = parser.parse_args()
    module, solve = peers[args.peer]
    importlib.import_module(module)  # before the clock starts
    start = time.perf_counter()
    s = solve(args.device, args.energy_ev / HBAR_C_EV_UM, **args.settings)
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "S_re": s.real.tolist(), "S_im": s.imag.tolist()}))


if __name__ == "__main__":
    main()
