"""A gap or a linear taper of a silicon strip, by NGSolve's edge elements on graded hexahedra.

Usage: strip_ngsolve.py gap|taper ORDER GRADINGS STEP_NM. It uses both mirror planes. The last line
printed is JSON: the seconds, without the search for the ports, and r and t of the TE mode.
"""

import json
import math
import os
import sys
import time
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

K0, CORE, CLADDING = 2 * math.pi / 1550, 3.476**2, 1.444**2
TOP, WALL = 110.0, 250.0
DEVICES = {"gap": (100.0, 250.0, 2.445), "taper": (1000.0, 450.0, 2.722)}  # L, last wall, its n_eff
_OUTER = 150.0, 400.0, 650.0, 1100.0  # element ends beyond an edge; the last two elements absorb
_STRETCH, _END_STRETCH = 1 + 1.2j, 1 + 1.1j
_FEED_NM = 150.0  # the length of the layers that launch and measure the modes


def _graded(edge: float, size: float, gradings: int) -> list[float]:
    return [edge + size * 0.2**n for n in range(1, gradings + 1)]


def _across(edge: float, outermost: float, gradings: int) -> list[float]:
    near = _graded(edge, -edge, gradings) + _graded(edge, _OUTER[0], gradings)
    return sorted([0.0, edge, *near, edge + _OUTER[0], *(outermost + d for d in _OUTER[1:])])


def _placed(ends: list[float], share: float) -> float:
    return float(np.interp(share * (len(ends) - 1), range(len(ends)), ends))


def _stretches(x: list[float], y: list[float]) -> tuple[Any, Any]:
    return ng.IfPos(ng.x - x[-3], _STRETCH, 1), ng.IfPos(ng.y - y[-3], _STRETCH, 1)


def _port(x: list[float], y: list[float], wall: float, guess: float, order: int) -> tuple[Any, ...]:
    """β, and h × z of the mode in such units that its product with e is 1."""
    mesh = MakeStructured2DMesh(
        nx=len(x) - 1, ny=len(y) - 1, mapping=lambda a, b: (_placed(x, a), _placed(y, b))
    )
    options = {"complex": True, "dirichlet": "bottom|top|right"}
    space = ng.HCurl(mesh, order=order, **options) * ng.H1(mesh, order=order + 1, **options)
    (e, w), (v, u) = space.TnT()
    s_x, s_y = _stretches(x, y)
    eps = ng.IfPos(ng.x - TOP, CLADDING, ng.IfPos(ng.y - wall, CLADDING, CORE))
    metric = ng.CF((s_y / s_x, 0, 0, s_x / s_y), dims=(2, 2))
    a = ng.curl(e) * ng.curl(v) / (s_x * s_y) - K0**2 * eps * (metric * e) * v
    b = (metric * (e - ng.grad(w))) * (v - ng.grad(u)) - K0**2 * eps * s_x * s_y * w * u
    shift = (K0 * guess) ** 2
    shifted, mass = (ng.BilinearForm(form * ng.dx).Assemble().mat for form in (a + shift * b, b))
    inverse, mode = shifted.Inverse(space.FreeDofs(), "sparsecholesky"), ng.GridFunction(space)
    mode.components[0].Set((0, ng.IfPos(eps - 5, 1, 0)))
    for _ in range(8):
        mode.vec.data = (inverse @ mass * mode.vec).Evaluate()
        mode.vec.data /= mode.vec.InnerProduct(mass * mode.vec, conjugate=False) ** 0.5
    square = shift - mode.vec.InnerProduct(shifted * mode.vec, conjugate=False)
    turned = ng.GridFunction(ng.VectorL2(mesh, order=order + 1, complex=True))
    turned.Set(metric * (mode.components[0] - ng.grad(mode.components[1])))
    return square**0.5, turned, mesh


def solve(name: str, order: int, gradings: int, step_nm: float) -> dict[str, Any]:
    length, last_wall, guess = DEVICES[name]
    x, (first, last) = (
        _across(TOP, TOP, gradings),
        (_across(wall, last_wall, gradings) for wall in (WALL, last_wall)),
    )
    ports = _port(x, first, WALL, 2.445, order), _port(x, last, last_wall, guess, order)
    start, near = time.perf_counter(), gradings * (name == "gap")
    outer = [*_graded(0, 100, near), 100, 100 + _FEED_NM, 400, 550, 700, 850]
    inner = np.linspace(0, length, math.ceil(length / step_nm) + 1).tolist()
    inner += _graded(0, length / 2, near) + _graded(length, -length / 2, near)
    z = sorted([*(-d for d in outer), *inner, *(length + d for d in outer)])

    def mapping(a: float, b: float, c: float) -> tuple[float, float, float]:
        along = _placed(z, c)
        y = np.interp(along, [0, length], [_placed(first, b), _placed(last, b)])
        return _placed(x, a), float(y), along

    mesh = MakeStructured3DMesh(nx=len(x) - 1, ny=len(first) - 1, nz=len(z) - 1, mapping=mapping)
    walls = "left|right|front|top|bottom"
    space = ng.HCurl(mesh, order=order, complex=True, dirichlet=walls)
    (e, v), (s_x, s_y) = space.TnT(), _stretches(x, last)
    inside = ng.IfPos(ng.z * (length - ng.z), 1, 0)
    wall = WALL + (last_wall - WALL) * (inside * ng.z / length + ng.IfPos(ng.z - length, 1, 0))
    eps = ng.IfPos(ng.x - TOP, CLADDING, ng.IfPos(ng.y - wall, CLADDING, CORE))
    eps = ng.IfPos(inside - 0.5, CLADDING, eps) if name == "gap" else eps
    s_z = ng.IfPos((ng.z + 400) * (length + 400 - ng.z), 1, _END_STRETCH)
    metric = [s_y * s_z / s_x, s_x * s_z / s_y, s_x * s_y / s_z]
    curls = sum(ng.curl(e)[i] * ng.curl(v)[i] / metric[i] for i in range(3))
    masses = sum(e[i] * v[i] * metric[i] for i in range(3))
    form = ng.BilinearForm((curls - K0**2 * eps * masses) * ng.dx, condense=True)
    inverse = form.Assemble().mat.Inverse(space.FreeDofs(coupling=True), "sparsecholesky")
    seconds, loads = time.perf_counter() - start, []
    for (beta, turned, _), distance in zip(ports, (-ng.z, ng.z - length)):
        weight = ng.IfPos(
            (distance - 100) * (100 + _FEED_NM - distance), ng.exp(-1j * beta * distance), 0
        )
        source = weight * (turned[0] * v[0] + turned[1] * v[1]) * ng.dx(bonus_intorder=2)
        loads.append(ng.LinearForm(source).Assemble().vec)
    condensed, field = loads[0].CreateVector(), ng.GridFunction(space).vec
    condensed.data = loads[0] + form.harmonic_extension_trans * loads[0]
    field.data = inverse * condensed
    condensed.data = form.harmonic_extension * field
    field.data += condensed
    field.data += form.inner_solve * loads[0]
    back, onward = (field.InnerProduct(load, conjugate=False) for load in loads)
    (left, *_), (right, *_) = ports
    r = (back - _alone(left)) * 2 * left / 1j / _FEED_NM**2
    t = onward * 2 * (left * right) ** 0.5 / 1j / _FEED_NM**2
    return {"seconds": seconds, "r": [r.real, r.imag], "t": [t.real, t.imag]}


def _alone(beta: complex) -> complex:
    """What the feeding layer sees of itself in a plain guide: ∫∫ f f′ i exp(iβ|d - d′|) / 2β."""
    near, far = (np.exp(-2j * beta * d) for d in (100, 100 + _FEED_NM))
    return 1j / beta * ((far - near) / (-2j * beta) - _FEED_NM * near) / (-2j * beta)


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.SetHeapSize(2**28)
    name, order, gradings, step = sys.argv[1:]
    print(json.dumps(solve(name, int(order), int(gradings), float(step))), flush=True)
    os._exit(0)
