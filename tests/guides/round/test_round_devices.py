"""Round devices against finite elements and closed forms, through every part of the chain."""

import json

import numpy as np
import pytest
from commands import saved, wgrse
from devices import REFERENCES, check_up_to_signs, differences, layer, span
from round_cases import fibre, mie_pole, ring, shells

from wgrse_hpc import (
    WgrseError,
    bloch_bands,
    find_resonances,
    load_case,
    load_spectrum,
    solve,
)
from wgrse_hpc.units import wavenumber

pytestmark = pytest.mark.quick

ROUND = REFERENCES / "round"
GROOVE = {"groove": ring(250, 300, 1)}
PERIOD = [layer("groove", 160), layer("plain", 190)]


@pytest.mark.long("cone-1e-06", "grooves-1e-06")
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        *((name, 1e-6) for name in ("cone", "facet", "gap", "grooves", "m0", "m2", "metal", "smf")),
        *((name, 1e-3) for name in ("cone", "facet", "grooves", "m0", "metal")),
        *((name, 1e-9) for name in ("facet", "gap")),
    ],
)
def test_s_is_within_its_estimate_of_finite_elements(name, tolerance):
    spectrum, points = check_up_to_signs(ROUND / f"fibre_{name}.toml", tolerance)
    n_eff = (spectrum.n_eff + 1j * spectrum.n_eff_imag)[0].ravel()
    known = [complex(*pair) for pair in points[0]["n_eff_left"] + points[0]["n_eff_right"]]
    assert n_eff[np.isfinite(n_eff)] == pytest.approx(known, abs=1e-12)


@pytest.mark.long(but="pillar")
@pytest.mark.parametrize("name", ["pillar", "vcsel"])
def test_resonance_is_within_its_uncertainty_of_finite_elements(name):
    known = json.loads((ROUND / f"fibre_{name}.json").read_text())["resonance"]
    near = [known["wavelength_nm"] - 0.2, known["wavelength_nm"] + 0.1]
    changes = {"sweep.wavelength_nm": near, "solver.tolerance": 1e-4}
    (found,) = find_resonances(load_case(ROUND / f"fibre_{name}.toml", changes), min_q=3000)
    shift = abs(found.wavelength_nm / known["wavelength_nm"] - 1)
    assert shift <= found.energy_uncertainty_ev / found.energy_ev + 6e-9 < 1e-5
    assert abs(found.q - known["Q"]) <= found.q_uncertainty + 0.2 < 0.01 * known["Q"]


@pytest.mark.parametrize(
    ("m", "polarization", "electric"), [(0, "TE", False), (0, "TM", True), (2, "both", False)]
)
def test_sphere_has_its_mie_resonances(m, polarization, electric):
    """Of degree 3 if magnetic, and 2 if electric."""
    sphere = {"center_nm": [0, 400], "radius_nm": 300, "material": {"n": 3.5}}
    layers = [layer("plain", 800) | {"shapes": [sphere]}]
    case = fibre(300, 1, 1, [1150, 1240], m, tolerance=1e-5, layers=layers)
    found = find_resonances(case.updated({"polarization": polarization}), min_q=20)
    assert len(found) == 1 + (polarization == "both")
    pole = found[0 if electric else -1]
    size = wavenumber(1) * 300 * pole.pole_ev
    exact = mie_pole(2 if electric else 3, 3.5, size, electric) / size * pole.pole_ev
    assert abs(pole.energy_ev - exact.real) <= pole.energy_uncertainty_ev < 2e-5
    assert abs(pole.linewidth_ev + 2 * exact.imag) <= pole.linewidth_uncertainty_ev


def test_polarization_picks_its_own_ports_at_order_0():
    case = load_case(ROUND / "fibre_m0.toml", {"solver.tolerance": 1e-4})
    both = solve(case).S
    for port, polarization in enumerate(("TE", "TM")):
        own = solve(case.updated({"polarization": polarization})).S
        assert differences(own, both[:, port::2, port::2]) < 1e-4


@pytest.mark.parametrize("m", [0, 1])
def test_fading_ring_is_the_limit_of_its_staircases(m):
    """Their error falls as the square of the step."""

    def through(sections, layers):
        sections |= {"thin": ring(200, 500, {"eps": 2})}
        return solve(fibre(500, 2, 1, [1500], m, sections, 1e-4, right="thin", layers=layers)).S

    def stairs(count):
        steps = {f"s{i}": ring(200, 500, {"eps": 4 - (2 * i + 1) / count}) for i in range(count)}
        return through(steps, [layer(name, 300 / count) for name in steps])

    graded = [{"from": "full", "to": "thin", "length_nm": 300}]
    smooth = through({"full": ring(200, 500, 2)}, graded)
    assert differences(smooth, (4 * stairs(8) - stairs(4)) / 3) < 1e-4


def test_turned_shapes_equal_the_layers_that_they_draw():
    def through(*layers):
        sections = GROOVE | {"thin": {"radius_nm": 200}}
        return solve(fibre(300, 1.45, 1, [820], 1, sections, 1e-4, layers=list(layers))).S

    def drawn(**shape):
        return through(layer("plain", 400) | {"shapes": [shape | {"material": {"n": 1}}]})

    groove = through(layer("plain", 100), layer("groove", 200), layer("plain", 100))
    assert differences(drawn(x_nm=[250, 300], z_nm=[100, 300]), groove) < 1e-9
    ends = [
        {"from": a, "to": b, "length_nm": 200} for a, b in (("plain", "thin"), ("thin", "plain"))
    ]
    waist = drawn(polygon_nm=[[300, 0], [200, 200], [300, 400]])
    assert differences(waist, through(*ends)) < 1e-4


def test_shells_move_with_the_core():
    sections = {"thin": {"radius_nm": 200}}
    case = fibre(300, 2, shells((1.5, 100), 1), [1000], sections=sections)
    assert case.section("thin").edges == (-300, -200, 200, 300)


def test_dense_spectrum_of_a_long_grating_equals_direct_solves_and_coupled_modes():
    case = load_case("example:fibre_grating", {"sweep.wavelength_nm.points": 201})
    dense = solve(case.updated({"solver.tolerance": 1e-4}))
    assert not dense.direct[1:-1].any()
    peak = int(np.argmax(dense.reflection()))
    direct = solve(case.at_energies([case.energy_ev[peak]]))
    assert differences(dense.S[peak], direct.S[0]) <= dense.error[peak] + direct.error[0]
    # κL = 2 Δn Γ L / λ for a square wave, and this core holds Γ = 0.75 of the power.
    strength = 2 * 4e-4 * 0.75 * 5.358e6 / 1550
    assert dense.reflection()[peak] == pytest.approx(np.tanh(strength) ** 2, abs=0.005)


def test_apodized_grating_equals_its_periods_solved_one_by_one():
    sections = {"faint": ring(250, 300, 1.4)} | GROOVE
    period = [layer({"from": "faint", "to": "groove", "profile": "bump"}, 160), PERIOD[1]]
    case = fibre(300, 1.45, 1, [820], 1, sections, 1e-3, layers=[{"repeat": 60, "layers": period}])
    quick, plain = solve(case), solve(case.updated({"solver.interpolate": False}))
    assert differences(quick.S, plain.S) <= quick.error + plain.error


def test_grooves_of_many_depths_are_within_their_estimate():
    """Their edges crowd inside one element, and a few of them alone do not."""
    sections = {f"g{i}": ring(240 + 5 * i, 300, 1) for i in range(10)}
    specks = [layer(name, 1e-4) for name in sections]
    case = fibre(300, 1.45, 1, [820], 1, sections, 1e-3, layers=[layer("g2", 160), *specks])
    crowded, alone = solve(case), solve(case.updated({"device.layers": [layer("g2", 160)]}))
    assert differences(crowded.S, alone.S) <= crowded.error + 1e-5


def test_scan_of_the_radius_on_two_ranks_equals_single_solves():
    changes = {"parameters.a": 130, "waveguide.radius_nm": "a", "sweep.wavelength_nm": [880]}
    case = load_case("example:nanowire_facet", changes | {"solver.tolerance": 1e-4})
    scan = case.updated({"sweep.parameters.a": [120, 140]})
    assert "HE11" in wgrse("run", saved(scan), "-o", "out.h5", "--ranks", 2).stdout
    alone = solve(case.with_parameters({"a": 140}))
    assert differences(load_spectrum("out.h5").at(a=140).S, alone.S) < 1e-6


def test_bloch_mode_is_what_a_long_grating_transmits():
    def grating(periods):
        layers = [{"repeat": periods, "layers": PERIOD}]
        return fibre(300, 1.45, 1, [832], 1, GROOVE, 1e-5, layers=layers)

    (mode,) = bloch_bands(grating(1))[0].modes
    ratio = solve(grating(201)).S[0, 1, 0] / solve(grating(200)).S[0, 1, 0]
    assert mode.in_gap and mode.factor == pytest.approx(ratio, abs=2e-3)


def test_sweep_through_a_cut_off_has_no_port_beyond_it():
    notch = {"notch": ring(200, 300, 1)}
    case = fibre(300, 2, 1, span(1340, 1370, 7), 0, notch, 1e-3, layers=[layer("notch", 200)])
    assert np.isfinite(solve(case).n_eff[:, 0, 0]).tolist() == [True] * 4 + [False] * 3


FIBRE = fibre(300, 1.45, 1, [820], sections=GROOVE, layers=PERIOD)
PIXELS = {"values": [[0.0]], "pixel_nm": 10, "materials": [{"n": 1}, {"n": 2}]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"waveguide.thickness_nm": 200}, "thickness_nm is a key of planar .* it is round"),
        ({"waveguide.below": {"n": 1}}, "below is a key of planar .* round guide takes cladding"),
        ({"sections.groove[0].x_nm": [0, 1]}, r"groove\[0\].x_nm is a key of planar .* takes r_nm"),
        ({"sections.groove[0].r_nm": [-1, 1]}, "cannot be negative"),
        ({"azimuthal_order": -1}, "azimuthal_order = -1"),
        ({"azimuthal_order": 201}, "azimuthal_order = 201.*200"),
        ({"polarization": "TE"}, "at order 1 all modes are hybrid"),
        ({"device.ports": "arms"}, "a round one has no arms"),
        ({"beams.a.waist_nm": 1000}, "only along its axis"),
        ({"solver.guided_only": True}, "round guide cannot have solver.guided_only"),
        ({"solver.basis": "analytic", "solver.size": 99}, "round guide cannot have solver.basis"),
        ({"device.layers[0].shapes": [PIXELS]}, "pixels are for planar guides"),
        ({"waveguide.radius_nm": 1e9}, "radius_nm and sections span .* above the limit"),
    ],
)
def test_what_a_round_guide_cannot_have_is_refused_by_name(changes, words):
    with pytest.raises(WgrseError, match=words):
        solve(FIBRE.updated(changes))


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({"azimuthal_order": 1}, "azimuthal_order"),
        ({"polarization": "both"}, "'both'"),
        ({"waveguide.cladding": {"n": 1}}, "waveguide.cladding"),
        ({"sections.hole": {"radius_nm": 100}}, "sections.hole.radius_nm"),
    ],
)
def test_round_key_in_a_planar_case_names_both_kinds(changes, place):
    with pytest.raises(WgrseError, match=f"{place} is .* round guides.* it is planar"):
        load_case("example:hole", changes)
