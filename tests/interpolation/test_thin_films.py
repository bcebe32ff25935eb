"""Interpolated stretches and repeats of thin films, against their transfer matrices."""

from functools import reduce

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from wgrse_hpc import memory
from wgrse_hpc.device.geometry import Chain, Repeat, Uniform
from wgrse_hpc.interpolation import chebyshev, reduction, repeats, stretches
from wgrse_hpc.parallel.team import ALONE
from wgrse_hpc.scattering.blocks import Block, star
from wgrse_hpc.scattering.tree import Flipped, Segment

NODES, BETWEEN, TARGET = chebyshev.nodes(1.0, 1.1, 20), np.linspace(1.0, 1.1, 37), 1e-11
DENSE = np.linspace(1.0, 1.1, 2000)


def films(seed, count, contrast):
    """Each in vacuum, with its index in place of a section."""
    rng = np.random.default_rng(seed)
    return [Segment(Uniform(1 + contrast * a, 1 + b)) for a, b in rng.random((count, 2))]


def airy(film, k):
    n, length = film.body
    face, delay = (1 - n) / (1 + n), np.exp(1j * n * k * length)[:, None, None]
    r, t = np.array([face * (1 - delay**2), (1 - face**2) * delay]) / (1 - (face * delay) ** 2)
    return Block(r, t, r)


def transmission(row, k):
    total = np.eye(2)
    for n, length in (film.body for film in row):
        cos, sin = np.cos(n * k * length), np.sin(n * k * length)
        total = np.moveaxis(np.array([[cos, 1j * sin / n], [1j * n * sin, cos]]), -1, 0) @ total
    return 2 / (total[:, 0, 0] + total[:, 1, 1] - total[:, 0, 1] - total[:, 1, 0])


def magnification(row, k):
    """A resonance magnifies each film's error as it does the time that light spends there."""
    slope = np.abs(transmission(row, k + 1e-9) - transmission(row, k)) / 1e-9
    return max(slope.max() / sum(n * length for n, length in (film.body for film in row)), 1)


def through_stretches(root):
    tree, panels = stretches.stretched(root, lambda film: airy(film, NODES), NODES, TARGET, ALONE)
    known = {part: Block(*chebyshev.all_at(own, BETWEEN)) for part, own in panels.items()}
    whole = reduction.joined(tree, lambda part: known.get(part) or airy(part, BETWEEN))
    return whole.through[:, 0, 0], panels


@given(st.integers(0, 1000), st.integers(8, 150), st.sampled_from([0.01, 0.3, 3.0]))
def test_stretches_keep_the_transmission(seed, count, contrast):
    row, spacer = films(seed, count, contrast), films(seed + 1, 1, contrast)
    half = Chain(tuple(row))
    found, _ = through_stretches(Chain((Repeat(half, 2), *spacer, Flipped(half))))
    whole = [*row, *row, *spacer, *row[::-1]]
    allowed = len(whole) * TARGET * magnification(whole, BETWEEN)
    assert np.abs(found - transmission(whole, BETWEEN)).max() < allowed


def test_weak_films_make_long_stretches_and_strong_ones_short():
    weak, strong = (through_stretches(Chain(tuple(films(0, 256, c))))[1] for c in (0.01, 3.0))
    assert sum(len(part.body.items) for part in weak) > 250
    assert len(weak) <= 12 < len(strong)


def test_stretches_that_do_not_fit_in_memory_stay_segments(monkeypatch):
    monkeypatch.setattr(memory, "STRETCH_PANELS", 4000)
    row = films(0, 256, 0.01)
    found, panels = through_stretches(Chain(tuple(row)))
    assert 0 < sum(panel.coefficients.nbytes for own in panels.values() for panel in own) <= 4000
    assert np.abs(found - transmission(row, BETWEEN)).max() < 256 * TARGET


def mirror(row, times, most_panels=50):
    """Checks its transmission at `DENSE`. Returns the energies at which its period was needed."""
    asked, k = [], DENSE

    def source(energies):
        asked.extend(energies)
        return reduce(star, (airy(film, energies) for film in row))

    phase = 0.1 * sum(n * length for n, length in (film.body for film in row))
    period = repeats.Period(source, row == row[::-1], phase, TARGET, (1.0, 1.1), 0, most_panels)
    block = period.repeated(times, len(k), lambda work, energies: work(energies))(k)
    allowed = times * TARGET * magnification(row * times, k)
    assert np.abs(block.through[:, 0, 0] - transmission(row * times, k)).max() < allowed
    return asked


@example(187, 116, 0.3, False)  # on the first fringe beside a gap
@given(st.integers(0, 1000), st.integers(2, 120), st.sampled_from([0.01, 0.3, 3.0]), st.booleans())
def test_repeats_keep_the_transmission(seed, times, contrast, symmetric):
    first, second = films(seed, 2, contrast)
    assert len(mirror([first, second] + [first] * symmetric, times)) < 2 * len(DENSE)


def test_mirror_is_joined_at_few_energies_unless_memory_is_short():
    row = films(0, 2, 0.1)
    assert len(mirror(row, 100)) < len(DENSE) / 5
    assert len(mirror(row, 100, most_panels=0.5)) == len(DENSE)


def test_strong_mirror_is_joined_at_each_energy_near_its_band_edge():
    row = [Segment(Uniform(4.0, 0.6)), Segment(Uniform(1.0, 2.35))]
    assert 0.01 < np.isin(DENSE, mirror(row, 100)).mean() < 0.99
