"""Refinement neither breaks down on awkward shapes, nor returns a worse level than it had."""

import hunt
import numpy as np
import pytest
from devices import guided, layer

from wgrse_hpc import Case, load_case, solve
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.model.model import Model
from wgrse_hpc.solver.passivity import excess_gain
from wgrse_hpc.solver.refinement import Level, refine

OXIDE = {"n": 1.444}


def shaped(polarization, thickness, core, length, shapes, tolerance=1e-6):
    return Case(
        {
            "polarization": polarization,
            "waveguide": {
                "thickness_nm": thickness,
                "core": {"n": core},
                "below": OXIDE,
                "above": OXIDE,
            },
            "device": {"layers": [layer("plain", length) | {"shapes": shapes}]},
            "sweep": {"wavelength_nm": [1550]},
            "solver": {"tolerance": tolerance},
        }
    )


def circle(x, z, radius, n):
    return {"center_nm": [x, z], "radius_nm": radius, "material": {"n": n}}


def ring(radius, gap=100, room=0, polarization="TE", tolerance=1e-6):
    centre = 150 + gap + radius, radius + room
    shapes = [circle(*centre, radius, 2.85), circle(*centre, radius - 300, 1.444)]
    return shaped(polarization, 300, 2.85, 2 * (radius + room), shapes, tolerance)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_ring_that_fills_its_layer(tolerance):
    # From finite elements (NGSolve).
    assert solve(ring(1500, tolerance=tolerance)).transmission()[0] == pytest.approx(
        0.995804, abs=2 * tolerance
    )


@pytest.mark.long("1300-60-300-TE")
@pytest.mark.parametrize(
    "radius, gap, room, polarization",
    [
        (1000, 100, 0, "TE"),
        (1150, 150, 100, "TM"),
        (1300, 60, 300, "TE"),
        (1234.5678, 200, 0, "TM"),
    ],
)
def test_rings_meet_a_tight_tolerance(radius, gap, room, polarization):
    loose, tight = (solve(ring(radius, gap, room, polarization, own)) for own in (1e-4, 1e-6))
    assert np.abs(loose.S - tight.S).max() <= loose.error[0] + tight.error[0]
    assert np.linalg.norm(guided(tight), 2) <= 1 + 1e-6


def test_corners_in_a_guide_of_many_modes():
    hole = {"polygon_nm": [[300, 0], [900, 500], [100, 1000]], "material": OXIDE}
    spectrum = solve(shaped("TM", 4000, 2.85, 1000, [hole]))
    assert spectrum.transmission()[0] == pytest.approx(0.92857, abs=1e-5)  # from NGSolve


@pytest.mark.parametrize("radius, tolerance", [(100, 1e-7), (100.00345678912, 1e-6)])
def test_holes_that_touch(radius, tolerance):
    holes = [circle(0, 200 + way * radius, radius, 1) for way in (-1, 1)]
    shift = 2 * (radius - 100)
    case = shaped(
        "TM",
        400,
        3.476,
        400 + 2 * shift,
        [hole | {"center_nm": [0, hole["center_nm"][1] + shift]} for hole in holes],
        tolerance,
    )
    assert solve(case).transmission()[0] == pytest.approx(0.54368, abs=1e-5 + 0.02 * shift)


@pytest.mark.parametrize(
    "values, best",
    [
        ([1e-3, 1e-5, 0.3, -0.5, np.nan, 2, 1, 0], 1e-5),
        ([0.1, 0.1001, 1e-3, 3e-5, 1e-5, 1, 0, 1], 1e-5),
    ],
)
def test_best_level_is_returned_with_an_estimate_that_covers_it(values, best):
    model = Model(load_case("example:hole"), [3], Resolution(4), "lapack")

    def evaluate(resolution, _):
        return Level(np.array([values[resolution.level]]), model)

    answer = refine(evaluate, 1, Resolution(4), 1e-9, 1e-15)
    assert answer.values[0] == best
    assert best <= answer.error[0] < 0.01


def test_wedge_whose_side_lies_on_the_cores_face():
    half = 94.0181234564
    wedge = {"polygon_nm": [[half, 94], [0, 247], [half, 494]], "material": {"n": 2}}
    assert solve(shaped("TE", 2 * half, 3.4, 494, [wedge], 1e-8)).error[0] <= 1e-8


def test_gain_out_of_a_passive_device_counts_as_error():
    case = ring(1000)
    s = np.array([[[0.1, 1], [1, 0.1]]])
    assert excess_gain(case, case.energy_ev, s) == pytest.approx([0.1])


@pytest.mark.long("7", "2", "34", "6")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [0, 1, 2, *range(5, 12), 34])  # 3 and 4 take a minute
def test_random_device_keeps_every_law(seed):
    assert hunt.faults(seed)[0] == {}
