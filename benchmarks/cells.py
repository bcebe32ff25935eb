"""Draws usual cells of a silicon kit: `python -m benchmarks.cells FOLDER`.

Lengths are in µm. Curves are polygons on a grid of 1 nm, and pins are as SiEPIC's kits have them.
"""

import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import gdstk
import numpy as np

_HALF = 0.25  # of a guide's width
_CASE = """\
polarization = "TM"

[layout]
file = "{name}.gds"
cladding = {{ n = 1.444 }}
layers = [{{ layer = [1, 0], material = {{ n = 2.848 }} }}]

[device]
modes = 1

[sweep]
wavelength_nm = [1550]
"""
Drawn = tuple[list[Any], list[complex]]  # outlines of x + iy, and the middles of the arms' ends


def _between(x: Any, lower: Any, upper: Any) -> Any:
    return np.append(x + 1j * lower, (x + 1j * upper)[::-1])


def _s_bend(start: complex, end: complex, points: int) -> Any:
    t, size = np.linspace(0, 1, points), end - start
    middle = start + size.real * t + 1j * size.imag * np.sin(np.pi * t / 2) ** 2
    along = size.real + 0.5j * np.pi * size.imag * np.sin(np.pi * t)
    normal = 1j * _HALF * along / abs(along)
    return np.append(middle - normal, (middle + normal)[::-1])


def y_branch() -> Drawn:
    """A junction that swells and narrows again, and two S-bends; 1,300 vertices."""
    x = np.linspace(-6.4, -4.4, 90)
    t = (x - x[0]) / np.ptp(x)
    half = _HALF + 0.35 * np.sin(np.pi * t / 2) ** 2 + 0.17 * np.sin(np.pi * t) ** 2
    bend = _s_bend(-4.4 + 0.35j, 6.9 + 2.75j, 280)
    stub = _between(np.array([6.9, 7.4]), 2.5, 3.0)
    stem = _between(np.array([-7.4, -6.4]), -_HALF, _HALF)
    outlines = [stem, _between(x, -half, half), bend, stub, bend.conj(), stub.conj()]
    return outlines, [-7.4, 7.4 + 2.75j, 7.4 - 2.75j]


def coupler() -> Drawn:
    bend = _s_bend(7 + 0.35j, 17 + 2j, 100)
    upper = [_between(np.array([-7.0, 7.0]), 0.1, 0.6), bend, -bend.conj()]
    return upper + [own.conj() for own in upper], [-17 + 2j, -17 - 2j, 17 + 2j, 17 - 2j]


def taper() -> Drawn:
    x = np.linspace(0, 10, 80)
    half = _HALF + 1.25 * np.sin(np.pi * x / 20) ** 2
    return [_between(x, -half, half)], [0, 10]


def crossing() -> Drawn:
    x = np.array([0, 0.8, 1.4, 2.0, 2.6, 3.2, 4.6])
    half = np.array([0.72, 0.72, 0.66, 0.6, 0.48, _HALF, _HALF])
    return [_between(x, -half, half) * 1j**turn for turn in range(4)], [-4.6, 4.6j, -4.6j, 4.6]


def mmi() -> Drawn:
    x, half = np.array([0, 3.0, 4.0]), np.array([0.5, _HALF, _HALF])
    arm, body = _between(x, -half, half), _between(np.array([0, 8.6]), -1.5, 1.5)
    return [-arm, body, arm + 8.6 + 0.8j, arm + 8.6 - 0.8j], [-4, 12.6 + 0.8j, 12.6 - 0.8j]


CELLS: list[Callable[[], Drawn]] = [y_branch, coupler, taper, crossing, mmi]


def write(folder: Path) -> list[Path]:
    """Each cell's layout, and a case for it. Returns the cases."""
    for draw in CELLS:
        library, (outlines, ends) = gdstk.Library(), draw()
        cell = library.new_cell(draw.__name__)
        cell.add(*(gdstk.Polygon(points.tolist(), 1) for points in outlines))
        for number, end in enumerate(map(complex, ends), 1):
            way = 0.05j if end.imag and not end.real else 0.05
            near = [points[abs(points - end) < 1.51] for points in outlines]
            on_end = [p for own in near for p in own if abs(((p - end) / way).real) < 1e-6]
            width = 2 * min(abs(point - end) for point in on_end)
            cell.add(
                gdstk.FlexPath(
                    [end - way, end + way], width, simple_path=True, layer=1, datatype=10
                )
            )
            cell.add(gdstk.Label(f"opt{number}", end, layer=1, texttype=10))
        library.write_gds(folder / f"{cell.name}.gds", 8000, datetime(2000, 1, 1))
        (folder / f"{cell.name}.toml").write_text(_CASE.format(name=cell.name))
    return [folder / f"{draw.__name__}.toml" for draw in CELLS]


if __name__ == "__main__":
    write(Path(sys.argv[1]))
