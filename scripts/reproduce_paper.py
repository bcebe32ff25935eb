"""Redraws the spectra and fields of the WG-RSE paper, and prints the numbers that it quotes."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wgrse_hpc import Case, Spectrum, compute_field, find_resonances, load_case, plot, solve
from wgrse_hpc.guides.planar.analytic.cut import cut_weight
from wgrse_hpc.materials.pages import Page
from wgrse_hpc.units import wavenumber

VariedNumbers = Iterator[tuple[str, str]]


def draw_spectrum(case: Case, path: Path) -> Spectrum:
    spectrum = solve(case)
    plot(spectrum, path, overwrite=True)
    return spectrum


def draw_field(case: Case, energy_ev: float, path: Path, mode: int = 1) -> None:
    plot(compute_field(case, energy_ev, mode=mode, tolerance=1e-3), path, overwrite=True)


def hole(folder: Path) -> VariedNumbers:
    case = load_case("example:hole")
    plot(case, folder / "resonant_states.png", kind="states", energy_ev=3, overwrite=True)
    alphas = (wavenumber(energy) * 200 * math.sqrt(2.4 - 1) for energy in (1, 3, 5))
    weights = (cut_weight(alpha, 1) + cut_weight(alpha, -1) for alpha in alphas)
    yield "Cut weight at 1, 3, 5 eV", ", ".join(f"{weight:.4f}" for weight in weights)
    spectrum = draw_spectrum(case, folder / "hole.png")
    converted = spectrum.transmission(1, into=2)
    best = spectrum.energy_ev[np.nanargmax(converted)]
    draw_field(case, best, folder / "hole_field.png")
    yield "Hole: most power from mode 1 to 2", f"{np.nanmax(converted):.1%} at {best:.3f} eV"


def double_hole(folder: Path) -> VariedNumbers:
    case = load_case("example:double_hole")
    spectrum = draw_spectrum(case, folder / "double_hole.png")
    for mode in (1, 3):
        draw_field(case, 4.783, folder / f"double_hole_field_{mode}.png", mode)
    converted = solve(case.at_energies([4.783])).transmission(1, into=3)[0]
    yield "Double hole: mode 1 to 3 at 4.783 eV", f"{converted:.1%}"
    yield (
        "Double hole: most power from mode 1 to 2",
        f"{np.nanmax(spectrum.transmission(1, 2)):.0e}",
    )


def gold_bar(folder: Path) -> VariedNumbers:
    measured = np.sort(Page("main/Au/Johnson").kinks_ev)
    case = load_case("example:gold_bar").at_energies(measured[(measured > 1) & (measured < 5)])
    spectrum = draw_spectrum(case, folder / "gold_bar.png")
    draw_field(case, 3, folder / "gold_bar_field.png")
    for energy in (1.88, 3):
        row = np.argmin(np.abs(spectrum.energy_ev - energy))
        first, second = (spectrum.transmission(mode, mode)[row] for mode in (1, 2))
        yield f"Gold bar: T11 and T22 at {energy} eV", f"{first:.3f}, {second:.3f}"


def cavity(folder: Path) -> VariedNumbers:
    full = load_case("example:cavity")
    for name, case in (
        ("cavity_guided_only", full.updated({"solver.guided_only": True})),
        ("cavity", full),
    ):
        draw_spectrum(case, folder / f"{name}.png")
        pole = max(find_resonances(case), key=lambda pole: pole.q)
        yield f"{name}: resonance", f"{pole.energy_ev:.7f} eV, Q = {pole.q:.0f}"
    energies = [1.23, 1.245, pole.energy_ev]
    for energy, loss in zip(energies, solve(full.at_energies(energies)).loss()):
        draw_field(full, energy, folder / f"cavity_field_{energy:.6g}eV.png")
        yield f"cavity: loss at {energy:.6g} eV", f"{loss:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/paper", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("paper-figures"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for structure in (hole, double_hole, gold_bar, cavity):
        for what, value in structure(folder):
            print(f"{what:<45} {value}", flush=True)
    print(f"The figures are in {folder}/.")


if __name__ == "__main__":
    main()
