"""The eigenpairs of the key equation, through either dense solver."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import partial
from typing import Any, Protocol

import numpy as np
import scipy.linalg

from wgrse_hpc import activity
from wgrse_hpc.modal import slepc
from wgrse_hpc.modal.continuation import Continuation, Pairs
from wgrse_hpc.modal.pencil import Eigenpairs, Pencil, forward_root
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_LONG_ORDER = 1000  # from which a slow machine may take a minute
_MOST_POLISHED = 32  # modes; each costs a product with the matrix, and few guides have more


class Pencils(Protocol):
    """The key equations of a device's sections, in one space and at one energy."""

    @property
    def energy_ev(self) -> float: ...

    @property
    def parities(self) -> list[Array] | None:
        """Sets of functions, each [function, combination], that no section mixes; if any."""

    @property
    def shift(self) -> complex:
        """A κ² of the size of the guided ones, near which no passive section has any."""

    def pencil(self, section: Any) -> Pencil: ...

    def halves(self, section: Any) -> list[Array] | None:
        """With a unit mass: the numbers of sets of functions that this section does not mix."""

    def among(self, section: Any, states: Array) -> Array:
        """Its stiffness within one of those."""

    def closed_form(self, section: Any) -> Pairs | None:
        """κ² [mode] and vectors [function, mode], if they are known without a solve."""


def eigenpairs(
    basis: Pencils, section: Hashable, eigensolver: str, along: Continuation | None = None
) -> Eigenpairs:
    """Solves stiffness c = κ² mass c. With a unit mass that is the paper's fixed-frequency RSE,
    Σ (p_n² δ_nm + ω² V_nm) c_m = κ² c_n.

    Args:
        eigensolver: "slepc" or "lapack".
        along: the solutions at nearby energies, from which Newton's method is quicker.

    Returns:
        All N forward modes: κ [N], and c [N, N] in no order and of any scale.
    """

    def solver(parity: int) -> Callable[[Array], Pairs]:
        def afresh(matrix: Array) -> Pairs:
            return _dense(matrix, eigensolver)

        if along is None:
            return afresh
        return partial(along.solve, (section, parity), basis.energy_ev, afresh=afresh)

    if sets := basis.halves(section):
        return _by_halves(basis, section, sets, eigensolver)
    with phase("matrix"):
        stiffness, mass = basis.pencil(section)
    with phase("eigen"):
        if mass is None:
            squares, vectors = _dense(stiffness, eigensolver)
            del stiffness  # overwritten; building it again is cheap, and a copy would cost memory
            _polish(squares, vectors, basis.pencil(section).stiffness)
            return Eigenpairs(forward_root(squares), vectors, None)
        shift, halves = basis.shift, basis.parities
        if known := basis.closed_form(section):
            squares, vectors = known
        elif halves is None:
            squares, vectors = shift_inverted(stiffness, mass, shift, solver(0))
        else:
            parts = [
                shift_inverted(
                    half.T @ stiffness @ half, half.T @ mass @ half, shift, solver(parity)
                )
                for parity, half in enumerate(halves)
            ]
            squares = np.concatenate([part[0] for part in parts])
            vectors = np.hstack([half @ part[1] for half, part in zip(halves, parts)])
        return Eigenpairs(forward_root(squares), vectors, mass)


def _by_halves(
    basis: Pencils, section: Hashable, sets: list[Array], eigensolver: str
) -> Eigenpairs:
    order = sum(map(len, sets))
    squares, vectors = np.empty(order, complex), np.zeros((order, order), complex, order="F")
    with phase("eigen"):
        for states in sets:
            values, own = _dense(basis.among(section, states), eigensolver)
            _polish(values, own, basis.among(section, states))
            squares[states], vectors[np.ix_(states, states)] = values, own
    return Eigenpairs(forward_root(squares), vectors, None)


def _polish(squares: Array, vectors: Array, matrix: Array) -> None:
    """Rayleigh quotients rid the guided κ² of round-off that a long device would magnify."""
    undamped = np.flatnonzero(np.abs(squares.imag) < 1e-3 * squares.real)
    chosen = undamped[np.argsort(-squares.real[undamped])[:_MOST_POLISHED]]
    some = vectors[:, chosen]
    squares[chosen] = np.sum(some * (matrix @ some), axis=0) / np.sum(some**2, axis=0)


def shift_inverted(
    stiffness: Array, mass: Array, shift: complex, solve: Callable[[Array], Pairs]
) -> tuple[Array, Array]:
    """κ² [mode] and vectors [function, mode].

    Inverting keeps the slow states exact to round-off, however stiff the fast ones are.
    """
    scale = np.abs(mass.diagonal()) ** -0.5
    both = scale[:, None] * scale
    values, vectors = solve(np.linalg.solve((stiffness - shift * mass) * both, mass * both))
    # The fastest states of a graded mesh are lost in round-off, but must still decay.
    noise = 1e-15 * np.abs(values).max()
    values = np.where(np.abs(values) < noise, -noise, values)
    return shift + 1 / values, scale[:, None] * vectors


def _dense(matrix: Array, eigensolver: str) -> tuple[Array, Array]:
    is_long = len(matrix) >= _LONG_ORDER
    with activity.lasting(f"an eigenproblem of order {len(matrix)}") if is_long else nullcontext():
        if eigensolver == "slepc":
            return slepc.all_eigenpairs(matrix)
        return scipy.linalg.eig(matrix, overwrite_a=True, check_finite=False)
