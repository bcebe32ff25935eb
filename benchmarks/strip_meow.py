"""A silicon device in oxide, by MEOW's eigenmode expansion. It runs in an environment of its own.

Its one argument is JSON: `polygons` of [y, z] in µm, which reach past both ends; the `length`; and
the settings `cells`, `modes`, `step`, `margin` and `passive`. The last line printed is JSON: the
seconds, and the transmission of the first two modes as [re, im], up to conjugation.
"""

import json
import sys
import time
from functools import partial
from typing import Any

import meow as mw
import numpy as np

_CORE, _CLADDING, _HALF_HEIGHT, _LEAD = 3.476, 1.444, 0.11, 1e-3
_JOINTS: list[dict[str, Any]] = [{"passivity_method": "none", "tsvd_rcond": 1e-6}, {}]


def _mesh_line(edge: float, step: float, margin: float) -> Any:
    """Even, since its overlaps come out worse on a graded mesh."""
    count = round((edge + margin) / step)
    return step * np.arange(-count, count + 1)


def solve(
    polygons: list[Any],
    length: float,
    cells: int,
    modes: int,
    step: float,
    margin: float,
    passive: bool,
) -> dict[str, Any]:
    start, widest = time.perf_counter(), max(abs(y) for own in polygons for y, _ in own)
    core, cladding = (mw.IndexMaterial(name=f"n{n}", n=n) for n in (_CORE, _CLADDING))
    far = {f"{axis}_{end}": 999 * way for axis in "xyz" for end, way in (("min", -1), ("max", 1))}
    structures = [mw.Structure(material=cladding, geometry=mw.Box(**far), mesh_order=9)]
    for own in polygons:
        prism = mw.Prism(
            poly=np.array(own)[:, ::-1], h_min=-_HALF_HEIGHT, h_max=_HALF_HEIGHT, axis="y"
        )
        structures.append(mw.Structure(material=core, geometry=prism, mesh_order=1))
    mesh = mw.Mesh2D(x=_mesh_line(widest, step, margin), y=_mesh_line(_HALF_HEIGHT, step, margin))
    lengths = np.array([_LEAD, *[length / cells] * cells, _LEAD])
    row = mw.create_cells(structures, mesh, lengths, z_min=-_LEAD)
    sections = [mw.CrossSection.from_cell(cell=own, env=mw.Environment(wl=1.55)) for own in row]
    found = [mw.compute_modes(section, num_modes=modes) for section in sections]
    joints = partial(mw.compute_interface_s_matrices, **_JOINTS[passive])
    s, ports = mw.compute_s_matrix(found, cell_lengths=[0, *lengths[1:-1], 0], interfaces_fn=joints)
    through = [complex(s[ports[f"right@{n}"], ports[f"left@{n}"]]) for n in (0, 1)]
    return {"seconds": time.perf_counter() - start, "t": [[t.real, t.imag] for t in through]}


if __name__ == "__main__":
    print(json.dumps(solve(**json.loads(sys.argv[1]))))
