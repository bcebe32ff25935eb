"""Eigenproblems through SLEPc."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np

from wgrse_hpc.environment import launched_size, quick_mpi_start
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.units import Array

_REUSED_ORDER = 400  # solvers up to this order are kept: setting one up costs as much as using it
_BLOCK_ENTRIES = 2**18  # that are built at a time


@cache
def _libraries() -> tuple[Any, Any]:
    import petsc4py

    # PETSc must neither read our command line nor take over the signals that stop a run.
    # Starting it is collective, and the program's other ranks may never come here.
    with quick_mpi_start():
        petsc4py.init(["wgrse", "-no_signal_handler"], comm=getattr(_mpi(), "COMM_SELF", None))
    from petsc4py import PETSc
    from slepc4py import SLEPc

    return PETSc, SLEPc


def _mpi() -> Any:
    """mpi4py's module, if this program has started MPI."""
    module = sys.modules.get("mpi4py.MPI")
    return module if module and module.Is_initialized() else None


def why_unusable() -> str | None:
    if launched_size() > 1 and not _mpi():
        return "it would start MPI, which this program's other processes may never do"
    return _why_missing()


@cache
def _why_missing() -> str | None:
    try:
        petsc, _ = _libraries()
    except ImportError as error:
        return f"petsc4py and slepc4py do not load ({error})"
    if np.dtype(petsc.ScalarType) != np.complex128:
        return "PETSc was not built with complex double-precision scalars"
    return None


def version() -> str:
    return ".".join(map(str, _libraries()[1].Sys.getVersion()))


def has_scalapack() -> bool:
    return why_unusable() is None and _libraries()[0].Sys.hasExternalPackage("scalapack")


def _dense_solver(order: int) -> Any:
    petsc, slepc = _libraries()
    solver = slepc.EPS().create(petsc.COMM_SELF)
    solver.setProblemType(slepc.EPS.ProblemType.NHEP)
    solver.setType(slepc.EPS.Type.LAPACK)
    solver.setDimensions(order)
    return solver


_kept_solver = lru_cache(maxsize=6)(_dense_solver)


def all_eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Values [n] and vectors [n, n], on this rank: SLEPc cannot spread a whole such spectrum."""
    petsc, _ = _libraries()
    order = len(matrix)
    # petsc4py wants the columns in a row; a Fortran-ordered array is then shared, not copied.
    operator = petsc.Mat().createDense(
        (order, order), array=np.asfortranarray(matrix), comm=petsc.COMM_SELF
    )
    solver = _kept_solver(order) if order <= _REUSED_ORDER else _dense_solver(order)
    solver.setOperators(operator)
    solver.solve()
    values, vectors = np.empty(order, complex), np.empty((order, order), complex)
    column = operator.createVecRight()
    for index in range(order):
        values[index] = solver.getEigenpair(index, column)
        vectors[index] = column.array_r
    column.destroy()
    operator.destroy()
    if order > _REUSED_ORDER:
        solver.destroy()
    return values, vectors.T


def smallest_eigenvalues(
    entries: Callable[[Array, Array], Array], order: int, count: int, comm: Any
) -> Array:
    """Krylov-Schur with shift-invert. Each rank builds and holds only its own `entries`."""
    petsc, slepc = _libraries()
    comm = comm or petsc.COMM_SELF
    matrix = petsc.Mat().create(comm)
    matrix.setSizes((order, order))
    matrix.setType("scalapack")
    matrix.setUp()
    rows, columns = (owned.getIndices() for owned in matrix.getOwnershipIS())
    if len(rows) and len(columns):
        for some in np.array_split(rows, 1 + len(rows) * len(columns) // _BLOCK_ENTRIES):
            matrix.setValues(some, columns, entries(some, columns))
    matrix.assemble()
    solver = slepc.EPS().create(comm)
    solver.setOperators(matrix)
    solver.setProblemType(slepc.EPS.ProblemType.NHEP)
    solver.setType(slepc.EPS.Type.KRYLOVSCHUR)
    solver.setDimensions(count, min(order, 2 * count + 30))
    solver.setTolerances(1e-13, 200)
    solver.setTarget(0.0)
    solver.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
    solver.getST().setType(slepc.ST.Type.SINVERT)
    linear = solver.getST().getKSP()
    linear.setType("preonly")
    linear.getPC().setType("lu")
    linear.getPC().setFactorSolverType("scalapack")
    solver.solve()
    values = [solver.getEigenvalue(index) for index in range(min(solver.getConverged(), count))]
    solver.destroy()
    matrix.destroy()
    if len(values) < count:
        raise WgrseError(f"Krylov-Schur found {len(values)} of {count} modes; one is near cut-off")
    return np.array(values)


class _Action:
    """A matrix, as PETSc wants one that is given by a function."""

    def __init__(self, apply: Callable[[Array], Array]) -> None:
        self._apply = apply
        self.failure: Exception | None = None  # PETSc would print one that passed through it

    def mult(self, _: Any, source: Any, target: Any) -> None:
        try:
            target.array[:] = source.array_r if self.failure else self._apply(source.array_r)
        except Exception as error:
            target.array[:], self.failure = source.array_r, error


@contextmanager
def _signals_held() -> Iterator[None]:
    """Their handlers may raise, so they wait until PETSc has returned."""
    held, handlers = list[int](), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda own, _: held.append(own))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for own in held:
            signal.raise_signal(own)


@_signals_held()
def dominant_vector(
    apply: Callable[[Array], Array], start: Array, vectors: int, residual: float, restarts: int
) -> Array | None:
    """By Krylov-Schur on this rank; None unless it converges."""
    petsc, slepc = _libraries()
    action = _Action(apply)
    operator = petsc.Mat().createPython(2 * start.shape, action, comm=petsc.COMM_SELF)
    operator.setUp()
    solver, vector = slepc.EPS().create(petsc.COMM_SELF), operator.createVecRight()
    solver.setOperators(operator)
    solver.setProblemType(slepc.EPS.ProblemType.NHEP)
    solver.setDimensions(1, vectors)
    solver.setTolerances(residual, restarts)
    vector.array[:] = start
    solver.setInitialSpace(vector)
    solver.solve()
    found = None
    if solver.getConverged():
        solver.getEigenvector(0, vector)
        found = vector.array.copy()
    for each in (solver, operator, vector):
        each.destroy()
    if action.failure:
        raise action.failure
    return found
