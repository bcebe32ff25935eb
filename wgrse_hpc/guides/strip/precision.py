"""Dense algebra that keeps single precision, which NumPy's would raise to double."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from wgrse_hpc.lapack import checked
from wgrse_hpc.units import Array


def like(array: Array, model: Array) -> Array:
    """In the precision of the `model`, but real if it is real."""
    real = model.real.dtype
    return array.astype(
        np.result_type(real, np.csingle) if np.iscomplexobj(array) else real, copy=False
    )


def symmetric_solve(matrix: Array, rows: Array) -> Array:
    """rows matrix⁻¹. Its unknowns may differ greatly in scale."""
    scale = np.abs(matrix).max(axis=1, initial=0) ** -0.5
    if not rows.size:
        return rows
    matrix, rows = matrix * scale, rows * scale
    matrix *= scale[:, None]
    solved = checked(get_lapack_funcs("gesv", (matrix, rows))(matrix.T, rows.T, True, True))[2].T
    solved *= scale
    return solved
