"""The compiled star products, against the definition solved with pivoting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wgrse_hpc.scattering import star_kernel
from wgrse_hpc.scattering.blocks import Block, full_matrix, power, star

pytestmark = pytest.mark.quick

pytestmark = pytest.mark.needs("kernel")
SIZES, COUNTS, SEEDS = st.integers(1, 13), st.integers(3, 9), st.integers(0, 10**6)


def passive(rng, count, size):
    """Symmetric, as [frequency, out, in]."""
    matrix = rng.normal(size=(count, size, size, 2)) @ [1, 1j]
    matrix += matrix.swapaxes(1, 2)
    return 0.99 * matrix / np.linalg.norm(matrix, 2, axis=(1, 2), keepdims=True)


def split(s, left):
    return Block(s[:, :left, :left], s[:, left:, :left], s[:, left:, left:])


def by_definition(first, second):
    """Both pieces side by side, with the ports between them joined, at each frequency."""
    found = []
    for a, b in zip(full_matrix(first), full_matrix(second)):
        left, shared = first.left.shape[1], first.right.shape[1]
        both = np.block([[a, np.zeros((len(a), len(b)))], [np.zeros((len(b), len(a))), b]])
        inner = np.arange(left, left + 2 * shared)
        outer = np.setdiff1d(np.arange(len(both)), inner)
        swap = np.roll(np.eye(2 * shared), shared, 0)
        waves = np.linalg.solve(swap - both[np.ix_(inner, inner)], both[np.ix_(inner, outer)])
        found.append(both[np.ix_(outer, outer)] + both[np.ix_(outer, inner)] @ waves)
    return np.array(found)


@given(SEEDS, COUNTS, st.integers(0, 5), SIZES, SIZES)
def test_star(seed, count, left, shared, right):
    rng = np.random.default_rng(seed)
    first = split(passive(rng, count, left + shared), left)
    second = split(passive(rng, count, shared + right), shared)
    joined, unstable = star_kernel.star(first, second)
    assert not len(unstable)
    assert np.abs(full_matrix(Block(*joined)) - by_definition(first, second)).max() < 1e-12


@given(SEEDS, COUNTS, SIZES, st.integers(1, 40))
def test_symmetric_power(seed, count, size, times):
    rng = np.random.default_rng(seed)
    even = passive(rng, count, size)
    odd = 0.1 * passive(rng, count, size) - 0.9 * even
    period = row = Block((even + odd) / 2, (even - odd) / 2, (even + odd) / 2)
    for _ in range(times - 1):
        row = split(by_definition(row, period), size)
    assert np.abs(full_matrix(power(period, times, True)) - full_matrix(row)).max() < 1e-12


@pytest.mark.parametrize("pivot", [0, 1e-9])
def test_frequency_that_needs_pivoting_gets_it(pivot):
    rng = np.random.default_rng(0)
    first, second = split(passive(rng, 5, 6), 2), split(passive(rng, 5, 6), 4)
    second.left[3] = np.eye(4)
    first.right[3, 0, 0] = 1 - pivot
    assert star_kernel.star(first, second)[1].tolist() == [3]
    assert np.abs(full_matrix(star(first, second)) - by_definition(first, second)).max() < 1e-11
