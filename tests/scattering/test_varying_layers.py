"""Graded layers, and repeats whose layers vary from period to period."""

import numpy as np
import pytest
from devices import guided, layer, reference, slab_case

from wgrse_hpc import load_case, solve
from wgrse_hpc.device.geometry import PROFILES
from wgrse_hpc.guides.planar.analytic import graded
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.model.model import Model
from wgrse_hpc.scattering import tree

PAPERS = {"basis": "analytic", "size": 30}  # the one basis that takes Magnus steps
FADING = {"a": (-90, 40, 2.4), "b": (-90, 40, 1.0)}


def test_magnus_steps_are_of_fourth_order():
    case = slab_case(FADING, [{"from": "a", "to": "b", "length_nm": 300}], [2.0], **PAPERS)

    def s_matrix(steps):
        model = Model(case, [2.0], Resolution(4), "lapack")
        model.items = tree.with_leads(case.device, graded.magnus_steps(case.device.body, steps))
        return model.s_matrix(model.expansion(2.0))

    steps, truth = np.array([8, 16, 32]), s_matrix(200)
    errors = [np.abs(s_matrix(count) - truth).max() for count in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(-4, abs=0.4)


@pytest.mark.long(but="linear-<lambda>")
@pytest.mark.parametrize(
    ("profile", "fraction"),
    [
        ("linear", lambda t: t),
        ("smooth", lambda t: np.sin(np.pi * t / 2) ** 2),
        ([[0, 0], [0.25, 1], [1, 0.5]], lambda t: np.interp(t, [0, 0.25, 1], [0, 1, 0.5])),
    ],
)
def test_profile_is_the_limit_of_a_staircase(profile, fraction):
    def staircase(count):
        middles = (np.arange(count) + 0.5) / count
        sections = {f"s{t}": (-90, 40, 2.4 - 1.4 * fraction(t)) for t in middles}
        return guided(solve(slab_case(sections, [layer(s, 400 / count) for s in sections], [2.0])))

    taper = {"from": "a", "to": "b", "length_nm": 400, "profile": profile}
    limit = (4 * staircase(64) - staircase(32)) / 3
    assert np.abs(guided(solve(slab_case(FADING, [taper], [2.0]))) - limit).max() < 5e-6


def test_ramp_equals_the_python_loop():
    period = [
        layer({"from": "a", "to": "b"}, 100),
        layer("plain", {"from": 100, "to": 140}),
    ]
    ends = {"a": (150, 200, 1.0), "b": (110, 200, 1.0)}
    short = solve(slab_case(ends, [{"repeat": 5, "layers": period}], [2.0]))
    sections = {f"s{i}": (150 - 10 * i, 200, 1.0) for i in range(5)}
    layers = [
        part for i in range(5) for part in (layer(f"s{i}", 100), layer("plain", 100 + 10 * i))
    ]
    assert np.abs(short.S - solve(slab_case(sections, layers, [2.0])).S).max() < 1e-9


def test_basis_does_not_grow_with_the_number_of_edges():
    def order(periods):
        case = load_case("example:apodized", {"device.layers[0].repeat": periods})
        return Model(case, [0.8], Resolution(5.5, 1), "lapack").order

    assert order(3000) < 1.5 * order(30)


def test_slanted_edges_in_tm_come_with_an_honest_estimate():
    case = reference("taper_3eV")[0].updated(
        {"polarization": "TM", "device.layers[0].length_nm": 300, "sweep.energy_ev": [2.0]}
    )
    coarse, fine = (solve(case.updated({"solver.tolerance": t})) for t in (1e-2, 3e-4))
    assert np.abs(guided(coarse) - guided(fine)).max() <= coarse.error[0] + fine.error[0]


@pytest.mark.parametrize("profile", ["linear", "smooth", "bump"])
def test_steps_end_where_an_edge_leaves_the_core(profile):
    sections = {"a": (100, 150, 1.0), "b": (100, 300, 1.0)}
    layers = [{"from": "a", "to": "b", "length_nm": 300, "profile": profile}]
    taper = slab_case(sections, layers, [2.0], **PAPERS).device.body
    positions = taper.crossings()
    assert len(positions) == (2 if profile == "bump" else 1)
    for position in positions:
        assert 150 + 150 * PROFILES[profile](position) == pytest.approx(200)
