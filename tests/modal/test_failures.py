"""Failures inside LAPACK and SLEPc are neither passed over nor printed as a traceback."""

import os
import signal

import numpy as np
import pytest

from wgrse_hpc import WgrseError
from wgrse_hpc.guides.strip.reduced.space import symmetric_solve
from wgrse_hpc.modal.krylov import dominant_vector
from wgrse_hpc.scattering.expansion import Modes
from wgrse_hpc.scattering.layers import layer_block

pytestmark = pytest.mark.quick


def test_singular_matrix_is_refused():
    ones = np.ones((2, 2), complex)
    with pytest.raises(WgrseError, match="singular"):
        symmetric_solve(ones, ones[:1])
    with pytest.raises(WgrseError, match="singular"):
        layer_block(ones[0], Modes(ones[0], 0 * ones, 0 * ones), 1.0, 2)


@pytest.mark.needs("slepc")
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_signal_or_error_in_slepc_s_operator_comes_out_after_it(failure, capfd):
    def failing(vector):
        if failure is MemoryError:
            raise MemoryError
        os.kill(os.getpid(), signal.SIGINT)
        return np.arange(1, 9) ** 8 * vector

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(failure):
            dominant_vector(failing, np.ones(8), "slepc")
    finally:
        signal.signal(signal.SIGINT, before)
    assert capfd.readouterr().err == ""
