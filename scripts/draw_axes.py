"""Draws the axes, ports and signs of each kind of guide, for the manual."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

IMAGES = Path(__file__).parent.parent / "docs" / "images"
CORE, CLADDING, MODE = "#4a7fb5", "#e6eef7", "#c0392b"
LEAD, LENGTH, HALF = 3.2, 4.0, 0.45  # in units of the picture


def arrow(axis: Any, start: complex, step: complex, text: str = "", colour: str = "k") -> None:
    end = start + step
    style = {"arrowstyle": "->", "color": colour}
    axis.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=style)
    place = end + 0.22 * step / abs(step)
    axis.text(place.real, place.imag, text, ha="center", va="center", color=colour)


def along_the_guide(axis: Any, across: str, title: str) -> None:
    """A device between its two leads, with a port on each."""
    axis.add_patch(Rectangle((-LEAD, -1.7), LENGTH + 2 * LEAD, 3.4, color=CLADDING))
    z = [-LEAD, 1, 1, 1.8, 1.8, 2.6, 2.6, 3.4, 3.4, LENGTH + LEAD]
    top = [(at, HALF + 0.25 * (index % 4 > 1)) for index, at in enumerate(z)]
    axis.add_patch(Polygon([*top, *((at, -x) for at, x in top[::-1])], color=CORE))
    x = np.linspace(-1.3, 1.3, 100)
    for face, way, side in ((0, -1, "left"), (LENGTH, 1, "right")):
        axis.plot([face, face], [-1.7, 1.7], "k--", linewidth=0.8)
        axis.text(face, -1.95, "z = L" if face else "z = 0", ha="center", va="center")
        axis.plot(face + 0.5 * np.exp(-((x / 0.55) ** 2)), x, color=MODE)
        axis.text(face + way * LEAD / 2, 1.4, f"{side} lead", ha="center")
        arrow(axis, face + way * 1.9 + 0.95j, -way * 1.1, "in")
        arrow(axis, face + way * 0.8 - 0.95j, way * 1.1, "out")
    axis.text(LENGTH / 2, 1.4, "device", ha="center")
    axis.plot([-LEAD, LENGTH + LEAD], [0, 0], "w:", linewidth=0.8)
    arrow(axis, -LEAD - 1.3, 0.8, "z")
    arrow(axis, -LEAD - 1.3, 0.9j, across)
    axis.set(xlim=(-LEAD - 1.6, LENGTH + LEAD), ylim=(-2.2, 1.8), aspect=1, title=title)
    axis.axis("off")


def across_the_guide(axis: Any, title: str) -> None:
    axis.add_patch(Rectangle((-2, -1.7), 4, 3.4, color=CLADDING))
    axis.set(xlim=(-2, 2), ylim=(-2.2, 1.8), aspect=1, title=title)
    axis.axis("off")


def saved(figure: Figure, kind: str, signs: str) -> None:
    figure.supxlabel(f"Time goes as exp(−iωt), and out = S in at z = 0 and L.  {signs}", size=10)
    figure.savefig(IMAGES / f"axes_{kind}.png")


def with_two_views() -> tuple[Figure, Any]:
    figure = Figure((10, 3), dpi=100, layout="constrained")
    return figure, figure.subplots(1, 2, width_ratios=(3, 1))


def planar() -> None:
    figure = Figure((8, 3.2), dpi=100, layout="constrained")
    axis = figure.subplots()
    along_the_guide(axis, "x", "Planar: nothing varies along y")
    axis.text(LENGTH / 2, 0.95, "above", ha="center", style="italic")
    axis.text(LENGTH / 2, -1.2, "below", ha="center", style="italic")
    saved(
        figure,
        "planar",
        "\nThe field, $E_y$ in TE and $H_y$ in TM, is positive at the lowest interface.",
    )


def round_guide() -> None:
    figure, (side, front) = with_two_views()
    along_the_guide(side, "r", "Round: a cut through the axis")
    across_the_guide(front, "Cross-section")
    front.add_patch(Circle((0, 0), 0.9, color=CORE))
    front.plot([0, 1.7], [0, 0], "k:", linewidth=0.8)
    arrow(front, 0j, 1.4 * np.exp(0.8j), "r")
    turn = 1.15 * np.exp(1j * np.linspace(0, 0.8, 20))
    front.plot(turn.real, turn.imag, "k", linewidth=0.8)
    front.text(1.25, 0.45, "φ")
    arrow(front, -0.5 - 0.35j, 1 + 0j, colour="w")
    front.text(0, -1.35, "E of HE11", ha="center")
    saved(figure, "round", "$E_r$ and $E_z$ go as cos mφ, and $E_φ$ as sin mφ.")


def strip() -> None:
    figure, (above, front) = with_two_views()
    along_the_guide(above, "y", "Strip: seen from above")
    across_the_guide(front, "Cross-section")
    front.add_patch(Rectangle((-2, -1.7), 4, 1.3, color="#c9d8e8"))
    front.add_patch(Rectangle((-0.9, -0.4), 1.8, 0.8, color=CORE))
    arrow(front, 0j, 1.45 + 0j, "y")
    arrow(front, 0j, 1.2j, "x")
    for x, text in ((1.2, "above"), (-1.4, "below")):
        front.text(-1.85, x, text, style="italic")
    front.text(0, -0.75, "width × thickness", ha="center", size=9)
    saved(figure, "strip", "A TE port has $E_y$ > 0 in the core, and a TM port $E_x$ > 0.")


def chip() -> None:
    figure = Figure((9, 3), dpi=100, layout="constrained")
    above, front = figure.subplots(1, 2)
    for axis, title in ((above, "Seen from above"), (front, "Cross-section")):
        axis.add_patch(Rectangle((-3, -1.7), 6, 3.4, color=CLADDING))
        axis.set(xlim=(-3, 3), ylim=(-1.7, 1.7), aspect=1, title=title)
        axis.axis("off")
    above.add_patch(Rectangle((-3, 0.6), 6, 0.5, color=CORE))
    above.text(-2.9, 1.25, "o1")
    above.text(2.6, 1.25, "o2")
    front.add_patch(Rectangle((-3, -1.7), 6, 0.3, color="#8fa9c4"))
    front.add_patch(Polygon([(-0.8, 0.6), (0.8, 0.6), (0.7, 1.1), (-0.7, 1.1)], color=CORE))
    for axis, theirs, ours in ((above, "xy", "zy"), (front, "yz", "yx")):
        for start, names, who, colour in (
            (-2.4, theirs, "gdsfactory", "k"),
            (0.8, ours, "wgrse", MODE),
        ):
            for step, name in zip((1.1, 1.0j), names):
                arrow(axis, start - 0.9j, step, name, colour)
            axis.text(start, -1.25, who, color=colour)
    figure.savefig(IMAGES / "axes_chip.png")


if __name__ == "__main__":
    planar()
    round_guide()
    strip()
    chip()
