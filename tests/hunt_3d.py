"""Seeded random strips and round guides for `hunt.py`, and the laws that judge their ports.

Refining cannot reveal a wrong choice of ports or of symmetry. So each device is solved in several
ways that must agree on the ports that they share.
"""

from typing import NamedTuple

import numpy as np
from devices import error_up_to_signs
from scipy.optimize import linear_sum_assignment

from wgrse_hpc import Case, solve
from wgrse_hpc.results.summary import Summary

_FAMILIES = (
    "plain",
    "square",
    "weak",
    "arms",
    "ribs",
    "metal",
    "crossing",
    "cut-off",
    "tip",
    "wafer",
)


class Device(NamedTuple):
    family: str
    data: dict
    sweep: list[float]  # wavelengths, with the device's own among them
    faint: dict | None  # a region that breaks its mirror planes, and hardly moves any light


def region(index, **spans):
    material = index if isinstance(index, dict) else {"n": float(index)}
    return {f"{k}_nm": [*map(float, v)] for k, v in spans.items()} | {"material": material}


def random_strip(seed):
    """Lengths are in units that make a core of 1 by 2 an ordinary one, at any wavelength."""
    rng, family = np.random.default_rng(seed), _FAMILIES[seed % len(_FAMILIES)]
    wavelength, below = rng.uniform(700, 2200), rng.uniform(1.3, 1.7)
    core = below + rng.uniform(0.005, 0.04) if family == "weak" else rng.uniform(1.95, 3.5)
    above = float(rng.choice([below, below - rng.uniform(0, 0.15) * (core - below), 1.0]))
    above = below if family == "tip" or (family == "weak" and above == 1) else above
    unit = 0.47 * wavelength / np.sqrt(core**2 - below**2)
    thickness, width = unit * rng.uniform(0.95, 1.2), unit * rng.uniform(1.9, 2.6)
    polarization, span = str(rng.choice(["TE", "TM", "both"], p=[0.5, 0.2, 0.3])), 0.04
    guide, lead, ports = {}, [], {"modes": 1}
    if family == "square":
        thickness = width = unit * rng.uniform(1.4, 2.0)
    elif family == "crossing":  # of TM0 and TE1, or their anticrossing
        width, span, ports = thickness * rng.uniform(2.4, 3.3), 0.1, {"modes": rng.integers(2, 4)}
    elif family == "cut-off":
        width, span, ports = unit * rng.uniform(1.8, 2.3), 0.15, {}
    elif family == "tip":
        width, polarization = unit * rng.uniform(0.42, 0.7), "TE"
    elif family == "wafer":
        stack = [{"material": {"n": below}, "thickness_nm": unit * rng.uniform(3, 8)}]
        guide["below"] = [*stack, {"material": {"n": 3.6}}]
    half, top = width / 2, thickness / 2
    slab = -top, -top + thickness * rng.uniform(0.2, 0.4)
    if family == "arms" or (family == "ribs" and rng.random() < 0.6):
        start, index = half + unit * rng.uniform(0.7, 3), rng.choice([core, 0.9 * core])
        end = start + width * rng.choice([1, rng.uniform(0.85, 1.2)])
        lead, ports = [region(index, y=[start, end])], ports | {"ports": "arms"}
        if family == "ribs":
            lead.insert(0, region(core, x=slab, y=[-half - unit, end + unit]))
            polarization = "TE"
    elif family == "ribs":
        guide["slab_nm"], polarization = slab[1] + top, "TE"
    elif family == "metal":
        metal = {"eps": [[-115, 11], [-17, 34]][rng.integers(2)]}
        bottom = top + unit * rng.uniform(0.1, 2)
        lead = [region(metal, x=[bottom, bottom + 0.4 * unit], y=[-half, half])]
    change = [
        region(above, x=[0.4 * top, top], y=[0.4 * half, half]),  # a corner, with no mirror plane
        region(above, y=[-0.15 * half, 0.15 * half]),
        region(core, y=[-1.4 * half, 1.4 * half]),
        region(core, y=[-half, 1.6 * half]),
    ][2 if family == "tip" else rng.integers(4)]
    length = wavelength / core * 10 ** rng.uniform(-0.5, 1.3 if family == "square" else 0.8)
    media = {"core": {"n": core}, "below": {"n": below}, "above": {"n": above}}
    data = {
        "polarization": polarization,
        "waveguide": {"thickness_nm": thickness, "width_nm": width} | media | guide,
        "sections": {"lead": lead, "changed": [*lead, change]},
        "device": {"left": "lead", "right": str(rng.choice(["lead", "changed"], p=[0.8, 0.2]))}
        | {"layers": [{"section": "changed", "length_nm": length}]}
        | {key: value if key == "ports" else int(value) for key, value in ports.items()},
        "sweep": {"wavelength_nm": [wavelength]},
        "solver": {"tolerance": 1e-2},
    }
    faint = region(core + 1e-6, x=[0.4 * top, top], y=[-half, -0.4 * half])
    return Device(family, data, [wavelength * (1 - span), wavelength], faint)


def random_fibre(seed):
    rng = np.random.default_rng(seed)
    family = str(rng.choice(["plain", "weak", "shell", "metal", "jacket"]))
    wavelength, outer = rng.uniform(600, 2000), float(rng.choice([1, 1.444]))
    core = outer + rng.uniform(0.004, 0.03) if family == "weak" else rng.uniform(1.6, 3.5)
    order = int(rng.choice([0, 1, 2], p=[0.4, 0.45, 0.15]))
    v = rng.uniform(*[(2.8, 6.5), (1.5, 6), (3.9, 7)][order])
    radius, cladding = v * wavelength / (2 * np.pi * np.sqrt(core**2 - outer**2)), {"n": outer}
    shell = {"thickness_nm": radius * rng.uniform(0.1, 0.8)}
    if family == "shell":
        cladding = [shell | {"material": {"n": rng.uniform(1, core)}}, {"material": cladding}]
    elif family == "metal":
        cladding = [shell | {"material": cladding}, {"material": {"eps": [-115, 11]}}]
    elif family == "jacket":
        cladding = [{"material": cladding, "thickness_nm": 2 * radius}, {"material": {"n": 3.6}}]
    change = region(rng.uniform(outer, core), r=np.sort(rng.uniform(0, 1.1 * radius, 2)))
    data = {
        "azimuthal_order": order,
        "polarization": "both" if order else str(rng.choice(["TE", "TM", "both"])),
        "waveguide": {"radius_nm": radius, "core": {"n": core}, "cladding": cladding},
        "sections": {"lead": [], "changed": [change]},
        "device": {"left": "lead", "right": str(rng.choice(["lead", "changed"], p=[0.8, 0.2]))}
        | {"layers": [{"section": "changed", "length_nm": wavelength * rng.uniform(0.1, 3)}]}
        | ({"modes": 1} if rng.random() < 0.6 else {}),
        "sweep": {"wavelength_nm": [wavelength]},
        "solver": {"tolerance": 1e-4},
    }
    sweep = wavelength * np.linspace(1 - rng.uniform(0.02, 0.25), 1.02, 60)
    return Device(family, data, sorted([*sweep.tolist(), wavelength]), None)


class Solved:
    """One point, with a mark for each port that tells it from the others in any solve."""

    def __init__(self, data, wavelength):
        spectrum = solve(Case(data))
        row = int(np.argmin(np.abs(spectrum.wavelength_nm - wavelength)))
        n_eff = (spectrum.n_eff + 1j * spectrum.n_eff_imag)[row]
        shares = 0 * n_eff.real if spectrum.te_fraction is None else spectrum.te_fraction[row]
        arms = np.arange(spectrum.modes) % np.array(spectrum.arms)[:, None] + [[0], [100]]
        there = np.isfinite(n_eff).ravel()
        self.marks = np.array([n_eff, 1e-3 * shares, arms]).reshape(3, -1).T[there]
        self.s, self.error = spectrum.S[row][np.ix_(there, there)], spectrum.error[row]
        self.n_eff = n_eff.ravel()[there]
        self.passive = np.nanmax(np.abs(n_eff.imag), initial=0) < 1e-9
        self.has_unlike_arms = "in different orders" in str(Summary([spectrum]).lines())

    def shared(self, other):
        """The places here and there of the ports that both have."""
        distances = np.abs(self.marks[:, None] - other.marks).sum(axis=2)
        ours, theirs = linear_sum_assignment(np.minimum(distances, 1e-3))
        alike = distances[ours, theirs] < 1e-4
        return ours[alike], theirs[alike]


def with_device(data, **changes):
    device = {key: value for key, value in (data["device"] | changes).items() if value}
    return data | {"device": device}


def true_over_estimated(device):
    """The truth is a solve at a twentieth of the tolerance."""
    tighter = {"solver": {"tolerance": device.data["solver"]["tolerance"] / 20}}
    found, truth = (solve(Case(device.data | changes)) for changes in ({}, tighter))
    return float(np.nanmax(np.abs(found.S - truth.S)) / found.error[0])


def faults(device):
    """The laws that it breaks by more than its estimates allow; and if all met the tolerance."""
    data, misses, errors = device.data, {}, []
    (wavelength,), tolerance = data["sweep"]["wavelength_nm"], data["solver"]["tolerance"]
    own = Solved(data, wavelength)

    def compare(law, changed, keeps_every_port=True):
        other = Solved(changed, wavelength)
        ours, theirs = own.shared(other)
        errors.append(other.error * tolerance / changed["solver"]["tolerance"])
        if keeps_every_port and len(ours) < len(own.s):
            misses[f"{law} (ports)"] = np.inf
        elif len(ours) and own.has_unlike_arms == other.has_unlike_arms:  # else the ports differ
            found = error_up_to_signs(own.s[np.ix_(ours, ours)], other.s[np.ix_(theirs, theirs)])
            misses[law] = found / (1.5 * (own.error + other.error) + 1e-10)

    misses["reciprocity"] = np.abs(own.s - own.s.T).max() / (own.error + 1e-10)
    if own.passive:
        misses["passivity"] = (np.linalg.norm(own.s, 2) - 1) / (2 * own.error + 1e-10)
    # A sweep keeps the first ports of its shortest wavelength, which need not be the first here.
    most, has_arms = data["device"].get("modes"), "ports" in data["device"]
    compare("a sweep", data | {"sweep": {"wavelength_nm": device.sweep}}, not most)
    if most:
        compare("more modes", with_device(data, modes=most + 1 + (not has_arms)))
    if data["polarization"] != "both":
        both = with_device(data, modes=2 if has_arms else most and 2 * most + 1)
        compare("both polarizations", both | {"polarization": "both"}, not most)
    if device.faint:
        lead = [device.faint, *data["sections"]["lead"]]
        sections = {"lead": lead, "changed": [*lead, *data["sections"]["changed"][len(lead) - 1 :]]}
        if device.family == "square":  # the slightest change turns a degenerate lead's modes
            sections["lead"] = data["sections"]["lead"]
        compare("a broken symmetry", data | {"sections": sections})
    if device.family == "tip" or not device.faint:
        compare("a tighter tolerance", data | {"solver": {"tolerance": tolerance / 30}})
    layers = [{"section": "lead", "length_nm": 5 * wavelength}]
    straight = with_device(data, right="lead", ports=None, modes=most and 2, layers=layers)
    plain = Solved(straight, wavelength)
    delays = np.diag(np.exp(10j * np.pi * plain.n_eff[: len(plain.s) // 2]))
    miss = np.abs(plain.s - np.kron([[0, 1], [1, 0]], delays)).max(initial=0)
    misses["a plain guide"] = miss / (1.5 * plain.error + 1e-10)
    broken = {law: float(f"{miss:.2g}") for law, miss in misses.items() if not miss <= 1}
    return broken, max(own.error, plain.error, *errors) <= tolerance
