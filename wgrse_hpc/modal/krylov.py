"""One eigenvector of a large operator that is known only by its action."""

from collections.abc import Callable

import numpy as np

from wgrse_hpc.modal import slepc
from wgrse_hpc.units import Array

_VECTORS = 2  # in the Krylov space; the operator is shifted and inverted, so few suffice
RESIDUAL = 1e-7  # relative; a Rayleigh quotient then errs by its square
_MOST_RESTARTS = 8


def _by_slepc(eigensolver: str) -> bool:
    return eigensolver != "lapack" and not slepc.why_unusable()


def method_of(eigensolver: str) -> str:
    return "SLEPc Krylov-Schur" if _by_slepc(eigensolver) else "ARPACK"


def dominant_vector(
    apply: Callable[[Array], Array], start: Array, eigensolver: str
) -> Array | None:
    """That of the largest eigenvalue; None if it does not stand out.

    Args:
        eigensolver: "slepc" for its Krylov-Schur, "lapack" for SciPy's ARPACK, or "auto".
    """
    if _by_slepc(eigensolver):
        return slepc.dominant_vector(apply, start, _VECTORS, RESIDUAL, _MOST_RESTARTS)
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs  # few runs need them

    operator = LinearOperator(2 * start.shape, lambda x: apply(x.ravel()), dtype=complex)
    try:
        found = eigs(
            operator, 1, v0=start + 0j, ncv=_VECTORS + 2, tol=RESIDUAL, maxiter=_MOST_RESTARTS
        )
    except ArpackError:
        return None
    return np.ravel(found[1])
