"""The parts of which a strip's reduced spaces are fitted."""

import numpy as np
import pytest
from devices import layer
from strip_cases import SILICON, strip

from wgrse_hpc.device.geometry import layer_count
from wgrse_hpc.guides.strip.compression import Directions
from wgrse_hpc.guides.strip.grid import dots, grid_of
from wgrse_hpc.guides.strip.harmonics import Harmonics
from wgrse_hpc.guides.strip.mesh import Mesher
from wgrse_hpc.guides.strip.reduced import ReducedSpace
from wgrse_hpc.guides.strip.resolvent import Resolvent, modal_loads
from wgrse_hpc.guides.strip.sample import Sample
from wgrse_hpc.units import wavenumber

pytestmark = pytest.mark.quick

ENERGY = 0.8


def open_axes(section, digits, coarser=None):
    return Mesher([section], ENERGY, digits).open_axes(3000, ((), ()), digits, 2e-3, coarser)


def lossy_section():
    spot = {"spot": [{"x_nm": [40, 160], "y_nm": [100, 400], "material": {"n": 2, "k": 0.1}}]}
    return strip(SILICON, spot, layers=[layer("spot", 1)], left="spot").device.left


@pytest.mark.parametrize("seed", range(4))
def test_sampled_layers_stand_for_all(seed):
    inner, outer = np.random.default_rng(seed).integers(2, 60, 2).tolist()
    period = [{"repeat": inner, "layers": [layer("a", 1), layer("plain", 1)]}, layer("b", 1)]
    sections = {"a": {"width_nm": 400}, "b": {"width_nm": 600}}
    body = strip(SILICON, sections, layers=[{"repeat": outer, "layers": period}]).device.body
    shares = list(map(Sample(body).share, np.arange(body.length) + 0.5))
    assert sum(shares) == pytest.approx(layer_count(body))
    assert shares[0] == shares[-1] == 1


@pytest.mark.parametrize("largest", [1.0, 1e5])
def test_directions_of_rows_in_many_lots_are_those_of_one_decomposition(largest):
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(size, 60)))[0] for size in (700, 300))
    sizes = np.geomspace(largest, 1e-7, 60)
    rows, found = left * sizes @ right.T, Directions(300, 1e-4)
    for lot in np.array_split(rows, 23):
        found.add(lot)
    kept = np.linalg.norm(found.principal(3e-3), axis=1)
    assert kept == pytest.approx(sizes[sizes > 3e-3], rel=1e-2)


@pytest.mark.parametrize("graded", [False, True])
def test_reduced_stiffness_is_the_weak_form_of_its_functions(graded):
    section, random = lossy_section(), np.random.default_rng(1)
    grid = grid_of(*open_axes(section, 3), (0, 0))
    harmonics = Harmonics(grid, wavenumber(ENERGY))
    # The last swirl would be constant along both axes, and is no field.
    rows = (np.linalg.qr(random.normal(size=(size - 1, 5)))[0].T for size in harmonics.sizes)
    rows = (np.pad(own, ((0, 0), (0, 1))) for own in rows)
    space = ReducedSpace(grid, harmonics, *rows, graded=graded)
    expected = -grid.a_form(section, ENERGY, space.functions)
    assert space.pencil(section, ENERGY).stiffness == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("square", [4 - 1j, 300 - 500j])
def test_resolvent_of_mixed_modal_loads_solves_the_weak_form(square):
    section, random = lossy_section(), np.random.default_rng(3)
    grid, square = grid_of(*open_axes(section, 3), (0, 0)), square * wavenumber(ENERGY) ** 2
    loads, mixing = grid.fields(random.normal(size=(3, grid.size))), random.normal(size=(3, 2))
    modal = modal_loads(grid, section, ENERGY, loads).mixed(mixing)
    fields = Resolvent(grid, section, ENERGY, square).of_modal(modal)
    form = grid.a_form(section, ENERGY, fields)
    form += square * dots(fields, grid.b_form(section, ENERGY, fields))
    assert form == pytest.approx(dots(fields, loads.mixed(mixing)), rel=1e-6)


def test_finer_absorbers_go_on_from_coarser_ones_and_keep_their_fields():
    section = lossy_section()
    coarse = open_axes(section, 3)
    longer = open_axes(section, 4.5, coarse)
    assert all(len(new.above) > len(old.above) for new, old in zip(longer, coarse))
    fine = [old._replace(below=new.below, above=new.above) for old, new in zip(coarse, longer)]
    source, target = (grid_of(*axes, (0, 0)) for axes in (coarse, fine))
    fields = source.fields(np.random.default_rng(2).normal(size=(2, source.size)))
    before, after = (
        dots(own, grid.b_form(section, ENERGY, own)) + grid.a_form(section, ENERGY, own) / 1e-5
        for grid, own in ((source, fields), (target, target.fields_from(source, fields)))
    )
    assert after == pytest.approx(before, rel=1e-8)
