"""NGSolve as a peer: curved hp elements, with complex scaling outside.

It prints S at a case's first wavelength, and the seconds that took with the meshing.
"""

import cmath
import json
import sys
import time
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.linalg

from wgrse_hpc import Case, load_case
from wgrse_hpc.device.outline import outline as extent_of
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.planar.ports.multilayer import outward_rate
from wgrse_hpc.guides.planar.ports.port_set import Ports, ports_of
from wgrse_hpc.units import wavenumber

_TURN = cmath.exp(0.25j * cmath.pi)


def _features(
    case: Case, layers: list[Any], z: float
) -> Iterator[tuple[list[Any], float, complex]]:
    """Each polygon, or each circle's centre and radius, that is painted over the first section."""
    for layer in layers:
        for _ in range(layer.get("repeat", 0)):
            yield from _features(case, layer["layers"], z)
            z += sum(inner["length_nm"] for inner in layer["layers"])
        regions = (
            [] if "shapes" in layer else case.to_dict()["sections"].get(layer.get("section"), [])
        )
        for shape in layer.get("shapes", regions):
            eps = complex(*shape["material"]["n"]) ** 2
            if "polygons_nm" in shape:
                yield from ((list(map(tuple, own)), 0.0, eps) for own in shape["polygons_nm"])
                continue
            if "x_nm" in shape:
                (low, high), end = shape["x_nm"], layer["length_nm"]
                shape = shape | {"polygon_nm": [[low, 0], [high, 0], [high, end], [low, end]]}
            points = [
                (x, z + along) for x, along in shape.get("polygon_nm") or [shape["center_nm"]]
            ]
            yield points, shape.get("radius_nm", 0.0), eps
        z += layer.get("length_nm", 0)


def _absorbers(
    start: float, way: int, first: float, depth: float, size: float
) -> list[tuple[float, complex]]:
    """Each strip's outer bound in the mesh, and its stretch. They deepen geometrically."""
    steps = [first]
    while sum(steps) < depth:
        steps.append(2 * steps[-1])
    drawn = [min(step, size) for step in steps]
    return [
        (start + way * end, _TURN * step / own)
        for end, step, own in zip(accumulate(drawn), steps, drawn)
    ]


def _mode(ng: Any, lead: Section, case: Case, beta: complex, x: Any) -> Any:
    """β w φ of a port, at the complex coordinate x."""
    energy = case.energy_ev[0]
    eps, edges = lead.eps(energy), lead.edges
    w = 1 / eps if case.polarization == "TM" else 1 + 0 * eps
    rates = [outward_rate(beta**2 - wavenumber(energy) ** 2 * value) for value in eps]
    terms, norm = [(1 + 0j, 0j)], w[0] / (2 * rates[0])
    for layer, width in enumerate([0, *np.diff(edges)]):
        (a, b), rate = terms[-1], rates[layer]
        up, down = a * cmath.exp(rate * width), b * cmath.exp(-rate * width)
        norm += w[layer] * ((up**2 - a**2 - down**2 + b**2) / (2 * rate) + 2 * a * b * width)
        slope = (up - down) * w[layer] * rate / (w[layer + 1] * rates[layer + 1])
        terms.append(((up + down + slope) / 2, (up + down - slope) / 2))
    terms[-1] = (0j, terms[-1][1])
    scale = cmath.sqrt(beta / (norm + w[-1] * terms[-1][1] ** 2 / (2 * rates[-1])))
    total = None
    for origin, pair, rate, weight in zip([edges[0], *edges], terms, rates, w):
        piece = sum(
            complex(scale * weight * c) * ng.exp(way * rate * (x - origin))
            for c, way in zip(pair, (1, -1))
            if c
        )
        total = piece if total is None else ng.IfPos(ng.x - origin, piece, total)
    return total


def _port_shapes(ng: Any, ports: Ports, case: Case, x: Any, pad: float) -> list[tuple[Any, Any]]:
    """The lead's modes that make its ports, each with its row of their mixing, delayed by `pad`.

    Far arms are taken alone, since the closed form of a supermode would overflow between them.
    """
    k0, section = wavenumber(case.energy_ev[0]), ports.lead.section
    if ports.arms and k0 * ports.cladding_rates(0).real.max() * max(np.diff(section.edges)) > 14:
        sections, n_eff, mixing = (
            [arm.section for arm in ports.arms],
            ports.n_eff,
            np.eye(ports.count),
        )
    else:
        used = ports.mixing.any(axis=1)
        signs = np.sign(ports.values(np.array(section.edges[:1]))[0, used].real)
        sections, n_eff = [section] * sum(used), ports.used_n_eff
        mixing = signs[:, None] * ports.mixing[used]
    return [
        (_mode(ng, own, case, k0 * n, x), row * cmath.exp(-1j * k0 * n * pad))
        for own, n, row in zip(sections, n_eff.tolist(), mixing)
    ]


def _sharp(points: list[Any]) -> list[Any]:
    """The vertices that are worth grading."""
    sides = np.diff(np.array([points[-1], *points, points[0]]) @ [1, 1j])
    turns = np.abs(np.angle(sides[1:] / sides[:-1], deg=True))
    return [point for point, turn in zip(points, turns) if turn > 15]


def s_matrix(case: Case, order: int, levels: int) -> np.ndarray:
    import ngsolve as ng
    from netgen import occ

    device, energy, layers = case.device, case.energy_ev[0], case.plain["device"]["layers"]
    k0, length, tm = wavenumber(energy), device.body.length, case.polarization == "TM"
    leads = device.left, device.right
    ports = [ports_of(lead, energy, case.polarization, device.ports) for lead in leads]
    middle = case.section(layers[0]["section"]) if "shapes" in layers[0] else device.plain
    shortest, longest = (
        2 * np.pi / k0 / f(abs(device.left.eps(energy))) ** 0.5 for f in (max, min)
    )
    edges = sorted({*device.left.edges, *device.right.edges, *(extent_of(device).extent or ())})
    decay, pad = 2.0 + order, 0.4 * shortest
    axes = []
    for low, high, sides in ((edges[0], edges[-1], (0, -1)), (0, length, None)):
        bounds = {}
        for start, way in ((low - pad, -1), (high + pad, 1)):
            depth = decay * longest / 4.4
            if sides:
                tails = np.concatenate(
                    [(k0 * p.cladding_rates(sides[way > 0]) * _TURN).real for p in ports]
                )
                depth = max(
                    np.hypot(depth, (decay * length * longest / 6.3) ** 0.5),
                    0.7 * decay / tails.min(),
                )
            bounds[way] = _absorbers(start, way, 0.5 * longest, depth, 0.6 * longest)
        cuts = (
            [b for b, _ in bounds[-1][::-1]] + [low - pad, high + pad] + [b for b, _ in bounds[1]]
        )
        axes.append((cuts, [s for _, s in bounds[-1][::-1]] + [1 + 0j] + [s for _, s in bounds[1]]))

    def outline(points: list[Any]) -> Any:
        area = sum(a[0] * b[1] - a[1] * b[0] for a, b in pairwise([*points, points[0]]))
        plane = occ.WorkPlane().MoveTo(*points[0])
        for point in points[1:] if area > 0 else points[:0:-1]:
            plane.LineTo(*point)
        return plane.Close().Face()

    features = list(_features(case, layers, 0.0))
    faces: list[tuple[Any, complex, complex, complex]] = [
        (occ.WorkPlane().Circle(*p[0], r).Face() if r else outline(p), eps, 1, 1)
        for p, r, eps in features
    ]
    cut_out = occ.Compound([face[0] for face in faces])
    for z in pairwise(sorted({*axes[1][0], *([0, length] if middle != device.left else [])})):
        section = (device.left, middle, device.right)[np.searchsorted([0, length], sum(z) / 2)]
        for x in pairwise(sorted({*axes[0][0], *section.edges})):
            sx, sz = (
                s[np.searchsorted(cuts, sum(span) / 2) - 1] for (cuts, s), span in zip(axes, (x, z))
            )
            face = outline([(x[0], z[0]), (x[1], z[0]), (x[1], z[1]), (x[0], z[1])])
            eps = section.eps(energy)[np.searchsorted(section.edges, sum(x) / 2)]
            faces.append((face - cut_out if sx == sz == 1 else face, eps, sx, sz))
    for number, (face, eps, *_) in enumerate(faces):
        face.faces.name, face.faces.maxh = str(number), 0.6 * 2 * np.pi / k0 / abs(eps) ** 0.5
    whole = occ.Glue([face[0] for face in faces])
    corners = [point for points, radius, _ in features if not radius for point in _sharp(points)]
    corners = [(x, z) for x, z in corners if not case.layout or 0 < z < length]
    for vertex in whole.vertices:
        vertex.hpref = any(np.hypot(vertex.p[0] - x, vertex.p[1] - z) < 1e-6 for x, z in corners)
    for edge in whole.edges:
        for name, z in (("left", -pad), ("right", length + pad)):
            if abs(edge.start[1] - z) + abs(edge.end[1] - z) < 1e-6:
                edge.name = name
    mesh = ng.Mesh(occ.OCCGeometry(whole, dim=2).GenerateMesh(grading=0.6))
    if corners and levels:
        mesh.RefineHP(levels, 0.25)
    mesh.Curve(order if any(radius for _, radius, _ in features) else 1)
    regions = [faces[int(name)][1:] for name in mesh.GetMaterials()]
    rows = [
        np.array([sz / sx, sx / sz, k0**2 * eps * sx * sz]) / (eps if tm else 1)
        for eps, sx, sz in regions
    ]
    across, along, mass = (ng.CF(column.tolist()) for column in np.array(rows).T)
    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    form = (
        across * ng.grad(u)[0] * ng.grad(v)[0]
        + along * ng.grad(u)[1] * ng.grad(v)[1]
        - mass * u * v
    )
    matrix = (
        ng.BilinearForm(form * ng.dx(bonus_intorder=2), symmetric=True, condense=True)
        .Assemble()
        .mat
    )
    inverse = matrix.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    cuts, stretches = axes[0]
    nodes = np.cumsum([0, *(np.diff(cuts) * stretches)])
    nodes += edges[0] - pad - nodes[cuts.index(edges[0] - pad)]
    x_scaled = stretch = ng.CF(0j)
    for cut, node, own in zip(cuts, nodes.tolist(), stretches):
        x_scaled, stretch = (
            ng.IfPos(ng.x - cut, node + own * (ng.x - cut), x_scaled),
            ng.IfPos(ng.x - cut, own, stretch),
        )
    monitors, mixings = [], []
    for name, found in zip(("left", "right"), ports):
        shapes = _port_shapes(ng, found, case, x_scaled, pad)
        mixings.append(np.array([row for _, row in shapes]))
        for shape, _ in shapes:
            density = (shape * stretch).Compile() * v * ng.ds(name, bonus_intorder=order)
            monitors.append(ng.LinearForm(density).Assemble().vec)
    fields = [(inverse * monitor).Evaluate().FV().NumPy().copy() for monitor in monitors]
    overlaps = np.array([monitor.FV().NumPy() for monitor in monitors]) @ np.transpose(fields)
    mixing = scipy.linalg.block_diag(*mixings)
    return mixing.T @ (-2j * overlaps - np.eye(len(mixing))) @ mixing


if __name__ == "__main__":
    import ngsolve

    ngsolve.SetNumThreads(1)
    ngsolve.SetHeapSize(10**8)
    loaded, start = load_case(sys.argv[1]), time.perf_counter()
    s = s_matrix(loaded, int(sys.argv[2]), int(sys.argv[3]))
    print(
        json.dumps(
            {
                "seconds": time.perf_counter() - start,
                "S_re": s.real.tolist(),
                "S_im": s.imag.tolist(),
            }
        )
    )
