"""The weak form of a strip, and the spaces on which it is projected."""

import numpy as np
import pytest
from devices import layer
from strip_cases import SILICON, strip

from wgrse_hpc.guides.strip.section import form
from wgrse_hpc.guides.strip.section.grid import dots, grid_of
from wgrse_hpc.guides.strip.section.mesher import Mesher
from wgrse_hpc.guides.strip.section.resolvent import Resolvent
from wgrse_hpc.units import wavenumber

pytestmark = pytest.mark.quick

ENERGY = 0.8


def open_axes(section, digits, coarser=None):
    return Mesher([section], ENERGY, digits).open_axes(3000, ((), ()), digits, 2e-3, coarser)


def lossy_section():
    spot = {"spot": [{"x_nm": [40, 160], "y_nm": [100, 400], "material": {"n": 2, "k": 0.1}}]}
    return strip(SILICON, spot, layers=[layer("spot", 1)], left="spot").device.left


@pytest.mark.parametrize("seed", range(8))
def test_form_of_a_plane_wave_is_the_same_under_any_map(seed):
    """Along the grid's lines E and the wavevector are Fᵀ times their own, and volumes 1 / det F."""
    random = np.random.default_rng(seed)
    jacobian = np.eye(3) + 0.4 * random.normal(size=(3, 3)) * (random.random((3, 3)) < 0.6)
    eps, inverse_mu, (field, wavevector, _) = random.normal(size=(3, 3, 3, 2)) @ [1, 1j]
    eps, inverse_mu = eps + eps.T, inverse_mu + inverse_mu.T
    curl = 1j * np.cross(wavevector, field)
    expected = (curl @ inverse_mu @ curl - 4 * field @ eps @ field) * np.linalg.det(jacobian)

    matrices = jacobian, eps, inverse_mu
    tensors = ({at: entry for at, entry in np.ndenumerate(each) if entry} for each in matrices)
    field, wavevector = jacobian.T @ field, jacobian.T @ wavevector
    parts = np.append(field, 1j * np.cross(wavevector, field))
    terms = form.weights(*tensors, 2.0).items()
    found = sum((1 + (i != j)) * weight * parts[i] * parts[j] for (i, j), weight in terms)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("n_eff2", [4 - 1j, 300 - 500j])
def test_resolvent_solves_the_weak_form(n_eff2):
    section, random = lossy_section(), np.random.default_rng(3)
    grid, beta2 = grid_of(*open_axes(section, 3), (0, 0)), n_eff2 * wavenumber(ENERGY) ** 2
    loads = grid.fields(random.normal(size=(3, grid.size)))
    fields = Resolvent(grid, section, ENERGY, beta2)(loads)
    found = form.a_form(grid, section, ENERGY, fields)
    found += beta2 * dots(fields, form.b_form(grid, section, ENERGY, fields))
    assert found == pytest.approx(dots(fields, loads), rel=1e-6)


def test_finer_absorbers_go_on_from_coarser_ones():
    coarse = open_axes(lossy_section(), 3)
    for old, new in zip(coarse, open_axes(lossy_section(), 4.5, coarse)):
        assert len(new.above) > len(old.above) and new.above[: len(old.above)] == old.above
