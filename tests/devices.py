"""Cases for the tests: the references, and seeded random devices."""

import json
from pathlib import Path

import numpy as np

from wgrse_hpc import Case, load_case, solve

REFERENCES = Path(__file__).parent / "reference"


def reference(name, **solver):
    """The case, its S-matrix from an independent solver, and that one's uncertainty."""
    data = json.loads((REFERENCES / f"{name}.json").read_text())
    case = load_case(REFERENCES / f"{name}.toml", {f"solver.{k}": v for k, v in solver.items()})
    return case, np.array(data["S_re"]) + 1j * np.array(data["S_im"]), data["uncertainty"]


def guided(spectrum, row=0):
    """S without its padding."""
    ports = np.isfinite(spectrum.n_eff[row]).ravel()
    return spectrum.S[row][np.ix_(ports, ports)]


def check_against_points(path, **changes):
    """Holds a solve at the default tolerance against a reference with `points`."""
    known = json.loads(path.with_suffix(".json").read_text())
    spectrum, slack = solve(load_case(path, changes)), known["uncertainty"]
    for row, point in enumerate(known["points"]):
        errors = [
            np.abs(guided(spectrum, row) - point["S_re"] - 1j * np.array(point["S_im"])).max()
        ]
        if spectrum.beams:
            errors.append(abs(spectrum.efficiency()[row] ** 0.5 - point["beam_efficiency"] ** 0.5))
        if spectrum.radiated is not None:
            errors += list(
                abs(spectrum.radiated[row, 0] - [point["power_up"], point["power_down"]])
            )
        for side, name in enumerate(("n_eff_left", "n_eff_right")):
            n_eff = (spectrum.n_eff + 1j * spectrum.n_eff_imag)[row, side]
            errors += [abs(n - complex(*pair)) for n, pair in zip(n_eff, point.get(name, []))]
        assert spectrum.error[row] <= 1e-6
        assert max(errors) <= min(1e-6, 3 * spectrum.error[row]) + slack
    return spectrum


def differences(first, second):
    """The largest difference of S at each point."""
    assert np.array_equal(np.isnan(first), np.isnan(second))
    return np.abs(np.nan_to_num(first - second)).max(axis=(-2, -1))


def span(start, stop, points):
    return {"start": start, "stop": stop, "points": points}


def slab_case(sections, layers, energy_ev, **solver):
    """A device in the paper's slab. `sections` maps a name to (low, high, eps)."""
    return Case(
        {
            "waveguide": {"thickness_nm": 400, "core": {"eps": 2.4}},
            "sections": {
                name: [{"x_nm": [low, high], "material": {"eps": eps}}]
                for name, (low, high, eps) in sections.items()
            },
            "device": {"layers": layers},
            "sweep": {"energy_ev": energy_ev},
            "solver": solver,
        }
    )


def layer(section, length):
    return {"section": section, "length_nm": length}


def cavity(periods):
    return load_case("example:cavity", {f"device.layers[{i}].repeat": periods for i in (0, 1)})


def distinct_layers(count, energy_ev=(3.0,), **solver):
    sections = {f"s{i}": (-90, 40, 1 + i / count) for i in range(count)}
    return slab_case(sections, [layer(name, 50) for name in sections], list(energy_ev), **solver)


def random_case(seed, polarization="TE", kind="uniform"):
    """`kind` is "uniform", "graded", or "ramp" for a repeat with many distinct edges."""
    rng = np.random.default_rng(seed)
    core, below = rng.uniform(2.2, 12.5), rng.choice([1, 2.07])
    above, half = rng.choice([1, below]), rng.uniform(80, 300)
    # From just past the first cut-off to about three modes.
    strength = rng.uniform(1.7 if below != above else 0.4, 4.5)
    energy = strength * 197.327 / (half * np.sqrt(core - below))
    energy = min(energy, 5.0) if below == above else energy
    wavelength = 1240 / energy / np.sqrt(core)

    def region(lossy):
        edges = np.sort(rng.uniform(-1.3 * half, 1.3 * half, 2))
        if rng.random() < 0.4:
            edges = np.array([rng.uniform(-half, half), half])
        eps = [rng.choice([1, rng.uniform(1, 1.1 * core)]), 0]
        if lossy and rng.random() < 0.3:
            metal = kind == "uniform" and rng.random() < 0.5
            eps = [-rng.uniform(5, 100) if metal else eps[0], rng.uniform(0.1, 5)]
        return {"x_nm": edges, "material": {"eps": eps}}

    def length():
        return wavelength * 10 ** rng.uniform(-1.3, 0.7)

    count = rng.integers(1, 3)
    sections = {name: [region(True) for _ in range(count)] for name in "ab"}
    sections["lead"] = [region(False)]
    layers = [layer("a", length()), layer("plain", length()), layer("b", length())]
    layers = layers[: rng.integers(1, 4)]
    if kind == "graded":
        layers = [{"from": "a", "to": "b", "length_nm": length()}]
        layers[0]["profile"] = str(rng.choice(["linear", "smooth"]))
    elif kind == "ramp":
        period = [layer({"from": "a", "to": "b"}, length()), layer("plain", length())]
        layers = [{"repeat": int(rng.integers(8, 25)), "layers": period}]
    elif rng.random() < 0.5:
        layers = [{"repeat": int(10 ** rng.uniform(0.3, 2.7)), "layers": layers}]
    ends = {str(rng.choice(["left", "right"])): "lead"} if rng.random() < 0.3 else {}
    return Case(
        {
            "polarization": polarization,
            "waveguide": {
                "thickness_nm": 2 * half,
                "core": {"eps": core},
                "below": {"eps": below},
                "above": {"eps": above},
            },
            "sections": sections,
            "device": {"layers": layers, **ends},
            "sweep": {"energy_ev": [energy]},
        }
    )


def error_up_to_signs(s, truth):
    """With each port's sign chosen by its strongest link to an earlier one."""
    signs = np.ones(len(s))
    known = [0]
    while len(known) < len(s):
        links = np.abs(truth[known]) * ~np.isin(np.arange(len(s)), known) - np.isin(
            np.arange(len(s)), known
        )
        row, port = np.unravel_index(np.argmax(links), links.shape)
        agreement = (s[known[row], port] * truth[known[row], port].conj()).real
        signs[port] = signs[known[row]] * (-1 if agreement < 0 else 1)
        known.append(int(port))
    return np.abs(np.outer(signs, signs) * s - truth).max()


def check_up_to_signs(path, tolerance, rows=slice(None)):
    """As `check_against_points`, where the ports' signs are left open."""
    known = json.loads(path.with_suffix(".json").read_text())
    points = known["points"][rows]
    wavelengths = [point["wavelength_nm"] for point in points]
    changes = {"solver.tolerance": tolerance, "sweep.wavelength_nm": wavelengths}
    spectrum = solve(load_case(path, changes))
    for row, point in enumerate(points):
        truth = point["S_re"] + 1j * np.array(point["S_im"])
        error = error_up_to_signs(guided(spectrum, row), truth)
        assert error - known["uncertainty"] <= spectrum.error[row] <= tolerance
    return spectrum, points
