"""Round and slanted shapes, against independent solvers, and with every other feature."""

import numpy as np
import pytest
from commands import saved, wgrse
from devices import REFERENCES, check_against_points, differences, layer, span

from wgrse_hpc import (
    Case,
    compute_field,
    far_field,
    load_case,
    load_spectrum,
    solve,
)

OXIDE, SILICON = {"n": 1.444}, {"n": 3.476}


def reference(name, **changes):
    return load_case(REFERENCES / f"shapes/{name}.toml", changes)


@pytest.mark.parametrize("path", sorted(REFERENCES.glob("shapes/*.toml")), ids=lambda p: p.stem)
def test_reference_is_met_with_an_honest_estimate(path):
    check_against_points(path, **{"output.radiation": path.stem.startswith(("round", "slanted"))})


def guide(polarization, thickness, core, regions, device):
    return Case(
        {
            "polarization": polarization,
            "waveguide": {"thickness_nm": thickness, "core": core, "below": OXIDE, "above": OXIDE},
            "sections": {name: [{"x_nm": x, "material": m}] for name, (x, m) in regions.items()},
            "device": device,
            "sweep": {"wavelength_nm": [1550]},
        }
    )


def test_tapers_and_a_slanted_grating_match_finite_elements():
    core = {"n": 2.85}
    widths = {"a": ([-250, 250], core), "b": ([-1000, 1000], core)}
    cuts = {"a": ([110, 110], OXIDE), "b": ([40, 110], OXIDE)}

    def taper(length, start="a", end="b"):
        return {"from": start, "to": end, "length_nm": length}

    period = [taper(12.3), layer("b", 480), taper(12.3, "b", "a"), layer("plain", 480)]
    for case, expected, within in (
        (
            guide("TE", 500, core, widths, {"right": "b", "layers": [taper(10_000)]}),
            0.9949387,
            1e-7,
        ),
        (guide("TM", 220, SILICON, cuts, {"right": "b", "layers": [taper(2000)]}), 0.9802972, 3e-7),
        (
            guide("TM", 220, SILICON, cuts, {"layers": [{"repeat": 20, "layers": period}]}),
            0.0547,
            3e-5,
        ),
    ):
        assert solve(case).transmission(into=1)[0] == pytest.approx(expected, abs=within)


def test_dense_spectrum_of_many_holes_is_interpolated_honestly():
    case = load_case("example:nanobeam", {"device.layers[0].repeat": 40, "solver.tolerance": 1e-4})
    spectrum, rows = solve(case.at_energies(span(0.79, 0.8, 300))), [0, 111, 299]
    truth = solve(case.at_energies(spectrum.energy_ev[rows]).updated({"solver.tolerance": 1e-6}))
    assert not spectrum.direct[rows[:2]].any()
    assert np.all(differences(spectrum.S[rows], truth.S) <= 3 * spectrum.error[rows] + truth.error)


@pytest.mark.long
def test_ranks_share_distinct_cells():
    holes = [
        {"center_nm": [9 * i, 200 + 400 * i], "radius_nm": 90 + i, "material": "air"}
        for i in range(6)
    ]
    case = reference(
        "round_te", **{"device.layers[0].shapes": holes, "device.layers[0].length_nm": 2400}
    )
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 3)
    stored = load_spectrum("out.h5")
    assert stored.info["sections_solved"].min() >= stored.info["sections_solved"].sum() / 5
    assert differences(stored.S, solve(case).S).max() < 1e-9


@pytest.mark.long(but="light1")
@pytest.mark.parametrize("light", [{}, {"beam": "fibre"}])
def test_field_and_beam_of_an_almost_upright_wall_are_those_of_a_layer(light):
    short = {"device.layers[0].repeat": 2, "beams.fibre.z_um": 0.5, "beams.fibre.waist_um": 1.5}
    upright = load_case("example:coupler", short | {"sweep.wavelength_nm": [1550]})
    groove = {
        "polygon_nm": [[110, 0], [40, 1e-4], [40, 315 - 1e-4], [110, 315]],
        "material": "oxide",
    }
    period = [layer("plain", 630) | {"shapes": [groove]}]
    slanted = upright.updated({"device.layers[0].layers": period})
    assert slanted.device.cells
    x, z = [-300, 0, 80, 300], [-200, 30, 290, 340, 660, 1500]
    first, second = (
        compute_field(c, 0.8, x, z, tolerance=1e-4, **light).field for c in (upright, slanted)
    )
    assert np.abs(first - second).max() < 2e-4
    assert solve(slanted).beams["fibre"] == pytest.approx(solve(upright).beams["fibre"], abs=3e-6)


def test_power_balances_with_an_absorbing_rod():
    case = reference("gold_rod_tm")
    far = far_field(case, case.energy_ev[0])
    assert far.absorbed > 1e-4
    assert far.total == pytest.approx(1, abs=1e-6)
