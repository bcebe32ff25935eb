"""Solves the gallery's devices, draws them, and writes docs/gallery.md.

Given some examples' names, it redraws only those, and keeps the other entries as they are.
"""

import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import wgrse_hpc as wg

ROOT = Path(__file__).parent.parent
PAGE, IMAGES = ROOT / "docs/gallery.md", ROOT / "docs/images/gallery"
HEAD = """# Gallery

Each device is a shipped example, which `wgrse example NAME` prints. The outside values are from
theory, or from solvers that share no code with this one. `scripts/gallery` redraws this page.
[Benchmarks](benchmarks.md) gives times.
"""


class Entry(NamedTuple):
    example: str
    title: str
    picture: Callable[[wg.Case], Figure]
    quantity: str
    compared: Callable[[wg.Case], tuple[float, float]]  # ours, and the outside value
    source: str
    digits: int = 6


def known(name: str) -> dict[str, Any]:
    values = json.loads((ROOT / f"tests/reference/{name}.json").read_text())
    return values.get("points", [values])[0]


def power(reference: str, out: int, into: int, **changes: Any) -> Callable[[wg.Case], Any]:
    """|S[out, in]|², at the reference's own frequency."""

    def compared(case: wg.Case) -> tuple[float, float]:
        energy = wg.load_case(ROOT / f"tests/reference/{reference}.toml").energy_ev[0]
        spectrum, truth = wg.solve(case.updated(changes).at_energies([energy])), known(reference)
        ports = np.flatnonzero(np.isfinite(spectrum.n_eff[0]))
        outside = truth["S_re"][out][into] ** 2 + truth["S_im"][out][into] ** 2
        return abs(spectrum.S[0, ports[out], ports[into]]) ** 2, outside

    return compared


def at_pins(reference: str, point: int, out: int) -> Callable[[wg.Case], Any]:
    """The power from the first pin into another, at one of the reference's wavelengths."""

    def compared(case: wg.Case) -> tuple[float, float]:
        truth = json.loads((ROOT / f"tests/reference/pins/{reference}.json").read_text())
        own = truth["points"][point]
        spectrum = wg.solve(case.at_energies(wavelength_nm=[own["wavelength_nm"]]))
        return abs(spectrum.S[0, out, 0]) ** 2, own["S_re"][out][0] ** 2 + own["S_im"][out][0] ** 2

    return compared


def spectrum(case: wg.Case) -> Figure:
    return wg.plot(wg.solve(case), mode=1)


def field(energy_ev: float | None = None, mode: int = 1) -> Callable[[wg.Case], Figure]:
    def picture(case: wg.Case) -> Figure:
        tolerance = 0.1 if case.guide_kind == "strip" else 1e-3
        return wg.plot(wg.compute_field(case, energy_ev, mode=mode, tolerance=tolerance))

    return picture


def far_field(case: wg.Case) -> Figure:
    return wg.plot(wg.far_field(case))


def sharpest(case: wg.Case) -> wg.Resonance:
    return max(wg.find_resonances(case, min_q=5000), key=lambda pole: pole.wavelength_nm)


def resonance(case: wg.Case) -> Figure:
    return wg.plot(wg.compute_field(case, resonance=sharpest(case), tolerance=1e-2))


def vcsel_q(case: wg.Case) -> tuple[float, float]:
    return sharpest(case).q, known("round/fibre_vcsel")["resonance"]["Q"]


def fibre_efficiency(case: wg.Case) -> tuple[float, float]:
    found = wg.solve(case.updated({"sweep.wavelength_nm": [1550]})).efficiency("fibre")[0]
    return found, known("ports/coupler_te")["beam_efficiency"]


def grating_peak(case: wg.Case) -> tuple[float, float]:
    """tanh² κL, where κL = 2 Δn Γ L / λ, and this core holds Γ = 0.75 of the power."""
    return wg.solve(case).reflection().max(), np.tanh(2 * 4e-4 * 0.75 * 5.358e6 / 1550) ** 2


def modes_against_width(case: wg.Case) -> Figure:
    assert case.scan
    figure = Figure((7, 4), layout="constrained")
    axis = figure.subplots()
    for width in case.scan.values["width"].tolist():
        modes = wg.guided_modes(case.with_parameters({"width": width}), "plain", case.energy_ev[0])
        colours = {"c": modes.te_fraction, "vmin": 0, "vmax": 1, "cmap": "coolwarm"}
        dots = axis.scatter(np.full(len(modes.n_eff), width), modes.n_eff.real, **colours)  # type: ignore[arg-type]
    figure.colorbar(dots, label="TE fraction")
    axis.set(xlabel="Width (nm)", ylabel="Effective index at 1550 nm")
    return figure


def first_index(case: wg.Case) -> tuple[float, float]:
    case = case.with_parameters({"width": 500}).updated({"solver.tolerance": 1e-6})
    modes = wg.guided_modes(case, "plain", case.energy_ev[0])
    return modes.n_eff[0].real, known("strip/strip_modes")["n_eff"][0][0]


def into_beam(reference: str, beam: str, port: int, **changes: Any) -> Callable[[wg.Case], Any]:
    def compared(case: wg.Case) -> tuple[float, float]:
        ours = wg.solve(case.updated(changes)).efficiency()[0]
        return ours, known(f"light/{reference}")["beams"][beam][port]

    return compared


def purcell_peak(case: wg.Case) -> tuple[float, float]:
    pole = max(wg.find_resonances(case, min_q=300), key=lambda own: own.q)
    ours = wg.solve(case.at_energies([pole.energy_ev])).purcell()[0]
    return ours, 3 * pole.q / (4 * np.pi**2 * pole.mode_volume)


BARE_TIP = {"device.layers": [], "waveguide.width_nm": 180}
FEM, LINES = "finite elements", "the method of lines"
SHORT = {"device.layers[0].length_um": 1.5}
ENTRIES = {
    "Planar": [
        Entry("cavity", "A Bragg cavity of 200 periods", spectrum,
              "Transmission on resonance", power("cavity_1p24567eV", 1, 0), LINES),
        Entry("hole", "A hole in a slab", field(3.0),
              "Reflection of mode 1 at 3 eV", power("hole_3eV", 0, 0), FEM),
        Entry("coupler", "A grating coupler and its fibre", spectrum,
              "Efficiency at 1550 nm", fibre_efficiency, FEM),
        Entry("facet", "A laser's facet", far_field,
              "Reflection at 860 nm", power("ports/facet_te", 0, 0), FEM),
    ],
    "Cells with pins": [
        Entry("ring", "An add-drop ring", spectrum,
              "Power dropped at 1567.1 nm", at_pins("ring", 2, 2), FEM, 4),
        Entry("crossing", "A crossing", field(),
              "Power that goes straight on", at_pins("crossing", 0, 1), FEM, 5),
    ],
    "Round": [
        Entry("fibre_grating", "A fibre Bragg grating of 10,000 periods", spectrum,
              "Peak reflection", grating_peak, "coupled-mode theory", 3),
        Entry("nanowire_facet", "The end of a nanowire", far_field,
              "Reflection at a radius of 220 nm",
              power("round/fibre_facet", 0, 0, **{"waveguide.radius_nm": 220}), FEM),
        Entry("vcsel", "An oxide-confined VCSEL", resonance, "Its Q", vcsel_q, FEM, 0),
    ],
    "Strip": [
        Entry("strip_widths", "A strip's modes against its width", modes_against_width,
              "n_eff at 500 nm", first_index, FEM, 7),
        Entry("strip_bragg", "A Bragg filter", spectrum, "Reflection of five periods",
              power("strip/strip_bragg", 0, 0, **{"device.layers[0].repeat": 5}), FEM, 5),
        Entry("strip_taper", "A taper from 0.5 to 2 µm", field(),
              "Transmission", power("strip/strip_long_taper", 1, 0), FEM, 4),
        Entry("strip_rotator", "A taper that turns TM into TE", field(mode=2),
              "Power from TM0 into TE1, at a length of 1.5 µm",
              power("strip/strip_hybrid", 3, 1, **SHORT), FEM, 4),
        Entry("strip_splitter", "A short Y branch", field(),
              "Power into the even mode of its arms",
              power("strip/strip_branch", 1, 0, **{"device.ports": "modes"}), FEM, 4),
    ],
    "Light in and out": [
        Entry("edge_coupler", "An edge coupler", field(),
              "Efficiency of its tip alone",
              into_beam("edge_coupler", "te", 1, **BARE_TIP), FEM, 4),
        Entry("grating_antenna", "A grating antenna", far_field,
              "Power into its beam", into_beam("antenna", "fibre", 0), FEM, 4),
        Entry("single_photon_source", "A single-photon source", spectrum,
              "Purcell factor on resonance", purcell_peak,
              "Purcell's formula, which leaves out all other modes,", 1),
    ],
}  # fmt: skip


def drawn(entry: Entry) -> str:
    case = wg.load_case(f"example:{entry.example}")
    entry.picture(case).savefig(IMAGES / f"{entry.example}.png", dpi=80)
    ours, theirs = (f"{value:.{entry.digits}f}" for value in entry.compared(case))
    return (
        f"\n### {entry.title}\n\n![{entry.title}](images/gallery/{entry.example}.png)\n\n"
        f"`example:{entry.example}`. "
        f"{entry.quantity}: {ours}, and by {entry.source} {theirs}.\n"
    )


def main(names: list[str]) -> None:
    examples = [entry.example for entries in ENTRIES.values() for entry in entries]
    if unknown := set(names) - set(examples):
        sys.exit(f"{unknown.pop()!r} is not in the gallery; it has {', '.join(examples)}")
    IMAGES.mkdir(exist_ok=True)
    before, text = PAGE.read_text() if PAGE.exists() else "", HEAD
    for kind, entries in ENTRIES.items():
        text += f"\n## {kind}\n"
        for entry in entries:
            old = re.search(rf"\n### {re.escape(entry.title)}\n\n.*\n\n.*\n", before)
            text += old[0] if old and names and entry.example not in names else drawn(entry)
            print(text.splitlines()[-1], flush=True)
    PAGE.write_text(text)


if __name__ == "__main__":
    main(sys.argv[1:])
