"""What must hold for any device."""

import numpy as np
import pytest
from devices import guided, layer, slab_case
from hypothesis import given, settings
from hypothesis import strategies as st

from wgrse_hpc import solve
from wgrse_hpc.scattering.blocks import Block, full_matrix, power, star

pytestmark = pytest.mark.quick

edges = st.lists(st.integers(-260, 260), min_size=2, max_size=2, unique=True).map(sorted)
region = st.tuples(edges, st.floats(1, 4), st.sampled_from([0, 0, 0.3])).map(
    lambda drawn: (*drawn[0], list(drawn[1:]))
)
sections = st.fixed_dictionaries({"a": region, "b": region})
layers = st.lists(
    st.builds(layer, st.sampled_from(["a", "b", "plain"]), st.floats(0, 800)), max_size=4
)
energies = st.floats(0.8, 4).map(lambda energy: [energy])
few = settings(max_examples=15)


def s_of(*case):
    return guided(solve(slab_case(*case)))


@few
@given(sections, layers, energies)
def test_reciprocal_passive_and_swapped_by_reversal(sections, layers, energy):
    forward, backward = s_of(sections, layers, energy), s_of(sections, layers[::-1], energy)
    assert np.abs(forward - forward.T).max() < 1e-9
    assert np.linalg.norm(forward, 2) < 1 + 1e-5
    assert np.abs(forward - np.roll(backward, len(forward) // 2, (0, 1))).max() < 2e-6


@few
@given(sections, layers, energies, st.integers(0, 3), st.integers(1, 3))
def test_nested_repeats_equal_their_layers_written_out(sections, layers, energy, inner, outer):
    period = [{"repeat": inner, "layers": layers}, layer("a", 90)]
    nested = s_of(sections, [{"repeat": outer, "layers": period}], energy)
    flat = s_of(sections, (inner * layers + period[1:]) * outer, energy)
    assert np.abs(nested - flat).max() < 2e-6


@few
@given(sections, layers, energies)
def test_turning_the_device_over_only_flips_odd_modes(sections, layers, energy):
    turned = {name: (-high, -low, eps) for name, (low, high, eps) in sections.items()}
    original = s_of(sections, layers, energy)
    signs = np.tile((-1) ** np.arange(len(original) // 2), 2)
    assert np.abs(original - signs[:, None] * s_of(turned, layers, energy) * signs).max() < 2e-6


def lossless_block(rng, size):
    unitary = np.linalg.qr(rng.normal(size=(2 * size, 2 * size, 2)) @ [1, 1j])[0]
    s = unitary @ unitary.T
    return Block(s[:size, :size], s[size:, :size], s[size:, size:])


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 20))
def test_star_product_is_associative_and_keeps_power(seed, size, times):
    rng = np.random.default_rng(seed)
    a, b, c = (lossless_block(rng, size) for _ in range(3))
    joined = full_matrix(star(star(a, b), c))
    assert joined == pytest.approx(full_matrix(star(a, star(b, c))), abs=1e-9)
    assert joined.conj().T @ joined == pytest.approx(np.eye(2 * size), abs=1e-9)
    one_by_one = a
    for _ in range(times - 1):
        one_by_one = star(one_by_one, a)
    assert full_matrix(power(a, times)) == pytest.approx(full_matrix(one_by_one), abs=1e-9)
