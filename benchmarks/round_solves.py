"""Solves a round reference at its first wavelength, with this solver or with CAMFR.

The last line printed is JSON: the seconds spent solving, and the error of the first mode's
reflection. Use a fresh process for each solve, since both solvers keep caches.
"""

import json
import os
import sys
import time
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

from wgrse_hpc import Case, load_case, solve
from wgrse_hpc.device.geometry import Chain, Node, Repeat, Uniform
from wgrse_hpc.device.sections import Section

_KEPT: list[Any] = []  # CAMFR holds no references of its own


def by_camfr(case: Case, modes: float, wall_um: float, pml_um: float) -> complex:
    """Of uniform layers. CAMFR's time goes as exp(+iωt)."""
    import camfr

    energy = float(case.energy_ev[0])
    camfr.set_lambda(1.23984198433 / energy)
    camfr.set_N(int(modes))
    camfr.set_circ_order(case.azimuthal_order)
    camfr.set_circ_PML(-pml_um)
    media = {m: camfr.Material(complex(m.eps(energy)) ** 0.5) for m in case.device.materials}

    def in_a_row(terms: Iterable[Any]) -> Any:
        own = list(terms)
        _KEPT.extend([own, *accumulate(own)])
        return _KEPT[-1]

    def guide_of(section: Section) -> Any:
        radii = [0, *(edge / 1000 for edge in section.edges if edge > 0), wall_um]
        materials = section.materials[len(section.edges) // 2 :]
        return camfr.Circ(in_a_row(media[m](b - a) for m, a, b in zip(materials, radii, radii[1:])))

    guides: dict[Any, Any] = {section: guide_of(section) for section in case.device.sections}

    def stacked(node: Node) -> list[Any]:
        if isinstance(node, Chain):
            return [term for item in node.items for term in stacked(item)]
        if isinstance(node, Repeat):
            return [node.times * in_a_row(stacked(node.body))]
        assert isinstance(node, Uniform)
        return [guides[node.section](node.length / 1000)]

    ends = [guides[lead](0) for lead in (case.device.left, case.device.right)]
    stack = camfr.Stack(in_a_row([ends[0], *stacked(case.device.body), ends[1]]))
    stack.calc()
    _KEPT.append((media, guides, stack))
    return stack.R12(0, 0).conjugate()


def main() -> None:
    solver, path, *settings = sys.argv[1:]
    point = json.loads(Path(path).with_suffix(".json").read_text())["points"][0]
    case = load_case(path, {"sweep.wavelength_nm": [point["wavelength_nm"]]})
    if solver == "camfr":
        import camfr  # noqa: F401  # loading is not timed
    else:
        solve(load_case("example:taper").at_energies([0.8]))  # likewise
    start = time.perf_counter()
    found = by_camfr(case, *map(float, settings)) if settings else solve(case).S[0, 0, 0]
    seconds, truth = time.perf_counter() - start, complex(point["S_re"][0][0], point["S_im"][0][0])
    print(json.dumps({"seconds": seconds, "error": abs(found - truth)}), flush=True)
    os._exit(0)  # CAMFR can crash as it frees its objects


if __name__ == "__main__":
    main()
