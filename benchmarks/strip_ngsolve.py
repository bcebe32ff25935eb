"""A silicon strip device with two mirror planes, by NGSolve's edge elements on hexahedra.

Usage: strip_ngsolve.py JSON, with the fields of `Task`. The last line printed is JSON: the seconds,
without the search for the ports, and r and t of the TE mode in that symmetry class.
"""

import json
import math
import os
import sys
import time
from itertools import pairwise
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

K0, CORE, CLADDING = 2 * math.pi / 1550, 3.476**2, 1.444**2
TOP = 110.0
_OUTER = 150.0, 400.0, 650.0, 1100.0  # element ends beyond an edge; the last two elements absorb
_STRETCH, _END_STRETCH = 1 + 1.2j, 1 + 1.1j
_FEED_NM = 150.0  # the length of the layers that launch and measure the modes


_INNER = 0.45, 0.75, 0.94  # element ends between the mirror plane and an inner wall, as shares
_WIDEST_CORE_NM, _WIDEST_CLADDING_NM = 520.0, 750.0  # of an element


class Task(NamedTuple):
    """The half of the device at y > 0. Its walls are straight between the given z."""

    z: list[float]
    inner: list[float]  # 0 if there is no such wall
    outer: list[float]
    parted_from: float  # the z before which the core also fills the space within the inner wall
    is_gap: bool  # whether there is no core between the leads
    guesses: list[float]  # of the leads' n_eff
    is_odd: bool  # E_y, about the mirror plane
    order: int
    step_nm: float


def _across(task: Task, z: float) -> list[float]:
    """The element ends along y."""
    inner, outer = (float(np.interp(z, task.z, wall)) for wall in (task.inner, task.outer))
    widest, travel = max(np.subtract(task.outer, task.inner)), np.ptp(task.outer)
    core = np.linspace(inner, outer, math.ceil(widest / _WIDEST_CORE_NM) + 1)
    ends = outer + _OUTER[0], max(task.outer) + _OUTER[1]
    shares = np.linspace(0, 1, math.ceil((travel + 1) / _WIDEST_CLADDING_NM) + 1) ** 1.4
    within = [0.0, *(share * inner for share in _INNER)] if inner else []
    absorbing = (max(task.outer) + distance for distance in _OUTER[2:])
    return [*within, *core, *np.interp(shares, [0, 1], ends), *absorbing]


def _is_core(task: Task, x: float, y: float, z: float) -> bool:
    inner, outer = (np.interp(z, task.z, wall) for wall in (task.inner, task.outer))
    in_gap = task.is_gap and 0 < z < task.z[-1]
    return bool(x < TOP and y < outer and (y > inner or z < task.parted_from) and not in_gap)


def _eps(task: Task, mesh: Any, *z: float) -> Any:
    """Of each element. A cross-section is at that `z`."""
    eps = ng.GridFunction(ng.L2(mesh, order=0))
    for element in mesh.Elements():
        middle = np.mean([mesh[vertex].point for vertex in element.vertices], axis=0)
        eps.vec[element.nr] = CORE if _is_core(task, *middle, *z) else CLADDING
    return eps


def _placed(ends: list[float], share: float) -> float:
    return float(np.interp(share * (len(ends) - 1), range(len(ends)), ends))


def _stretches(x: list[float], y: list[float]) -> tuple[Any, Any]:
    return ng.IfPos(ng.x - x[-3], _STRETCH, 1), ng.IfPos(ng.y - y[-3], _STRETCH, 1)


def _port(task: Task, x: list[float], z: float, guess: float) -> tuple[Any, ...]:
    """β, and h × z of the mode in such units that its product with e is 1."""
    y, order = _across(task, z), task.order
    mesh = MakeStructured2DMesh(
        nx=len(x) - 1, ny=len(y) - 1, mapping=lambda a, b: (_placed(x, a), _placed(y, b))
    )
    options = {"complex": True, "dirichlet": "top|right" + "|bottom" * (not task.is_odd)}
    space = ng.HCurl(mesh, order=order, **options) * ng.H1(mesh, order=order + 1, **options)
    (e, w), (v, u) = space.TnT()
    s_x, s_y = _stretches(x, y)
    eps = _eps(task, mesh, z)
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


def solve(task: Task) -> dict[str, Any]:
    length, x = task.z[-1], [0.0, TOP, *(TOP + distance for distance in _OUTER)]
    ports = [_port(task, x, z, guess) for z, guess in zip((-1, length + 1), task.guesses)]
    start, outer = time.perf_counter(), [100, 100 + _FEED_NM, 400, 550, 700, 850]
    z = [*(-d for d in outer[::-1]), 0.0]
    for low, high in pairwise(task.z):
        z += np.linspace(low, high, math.ceil((high - low) / task.step_nm) + 1)[1:].tolist()
    z += [length + d for d in outer]
    rows = [_across(task, along) for along in z]

    def mapping(a: float, b: float, c: float) -> tuple[float, float, float]:
        layer = round(c * (len(z) - 1))
        return _placed(x, a), _placed(rows[layer], b), z[layer]

    mesh = MakeStructured3DMesh(nx=len(x) - 1, ny=len(rows[0]) - 1, nz=len(z) - 1, mapping=mapping)
    walls = "right|front|top|bottom" + "|left" * (not task.is_odd)
    space = ng.HCurl(mesh, order=task.order, complex=True, dirichlet=walls)
    (e, v), (s_x, s_y) = space.TnT(), _stretches(x, rows[0])
    s_z = ng.IfPos((ng.z + 400) * (length + 400 - ng.z), 1, _END_STRETCH)
    metric = [s_y * s_z / s_x, s_x * s_z / s_y, s_x * s_y / s_z]
    curls = sum(ng.curl(e)[i] * ng.curl(v)[i] / metric[i] for i in range(3))
    masses = sum(e[i] * v[i] * metric[i] for i in range(3))
    weak_form = (curls - K0**2 * _eps(task, mesh) * masses).Compile() * ng.dx
    form = ng.BilinearForm(weak_form, condense=True, symmetric=True)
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
    print(json.dumps(solve(Task(**json.loads(sys.argv[1])))), flush=True)
    os._exit(0)
