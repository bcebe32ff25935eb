import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc.modal.continuation import Continuation, newton

pytestmark = pytest.mark.quick


def family(seed, order=30):
    rng = np.random.default_rng(seed)
    start, slope = rng.normal(size=(2, order, order, 2)) @ [1, 1j]
    return lambda t: start + t * slope


def check(matrix, values, vectors):
    assert np.abs(vectors * values @ np.linalg.inv(vectors) - matrix).max() < 1e-11


@given(st.integers(0, 10**6), st.lists(st.floats(0, 0.3), min_size=2, max_size=8))
def test_any_walk_gives_whole_sets_of_eigenpairs(seed, places):
    matrix, along = family(seed), Continuation()
    for t in places:
        check(matrix(t), *along.solve("key", t, matrix(t), scipy.linalg.eig))


def test_small_steps_need_one_dense_solve():
    matrix, along, solved = family(1), Continuation(), []
    for t in np.linspace(0, 0.1, 20):
        found = along.solve("key", t, matrix(t), lambda m: solved.append(m) or scipy.linalg.eig(m))
        check(matrix(t), *found)
    assert len(solved) == 1


def test_one_eigenvector_found_twice_is_no_solution():
    matrix = family(2)(0)
    vectors = scipy.linalg.eig(matrix)[1]
    vectors[:, 0] = vectors[:, 1] + 1e-14 * vectors[:, 0]
    found = newton(matrix, vectors)
    assert found is None or np.linalg.cond(found[1]) < 1e4
