"""Bends as layers, planar and in three dimensions."""

import json

import numpy as np
import pytest
from commands import saved, wgrse
from devices import (
    REFERENCES,
    check_up_to_signs,
    differences,
    error_up_to_signs,
    guided,
    layer,
    span,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import fresnel
from strip_cases import NITRIDE, SILICON, strip

from wgrse_hpc import (
    AccuracyWarning,
    Case,
    WgrseError,
    compute_field,
    far_field,
    gradient,
    guided_modes,
    load_case,
    load_spectrum,
    plot,
    solve,
)
from wgrse_hpc.device.bends import in_true_plane

BENDS = REFERENCES / "bends"
K0 = 2 * np.pi / 1550
NIOBATE = {"ordinary": {"n": 2.211}, "extraordinary": {"n": 2.138}}


def bend(radius, angle, section="plain", **more):
    own = {"section": section} if "to" not in more else {"from": section}
    return own | {"bend_radius_um": radius, "angle_deg": angle} | more


def core(low, high):
    return {"x_nm": [low, high], "material": {"n": 2.85}}


def planar(layers, polarization="TE", tolerance=1e-5, **device):
    media = {"core": {"n": 2.85}, "below": {"n": 1.444}, "above": {"n": 1.444}}
    sections = {"up": [core(150, 300)], "down": [core(-300, -150)], "pair": [core(350, 650)]}
    return Case(
        {
            "polarization": polarization,
            "waveguide": media | {"thickness_nm": 300},
            "sections": sections | {"none": [core(150, 150)]},
            "device": {"layers": layers} | device,
            "sweep": {"wavelength_nm": [1550]},
            "solver": {"tolerance": tolerance},
        }
    )


def either(kind, layers):
    return planar(layers, kind) if kind != "strip" else strip(SILICON, layers=layers)


def assert_alike(*cases):
    first, second = map(solve, cases)
    assert max(first.error[0], second.error[0]) <= first.case.solver.tolerance
    assert error_up_to_signs(guided(first), guided(second)) <= first.error[0] + second.error[0]


@pytest.mark.parametrize(
    ("name", "tolerance"), [("bend_planar_te", 1e-4), ("euler_planar_tm", 1e-5)]
)
def test_planar_bends_match_the_reference(name, tolerance):
    check_up_to_signs(BENDS / f"{name}.toml", tolerance)


@pytest.mark.parametrize("name", ["bend_planar_te", "euler_planar_tm"])
def test_what_a_tight_bend_s_centre_costs_is_estimated_and_named(name):
    (point,) = json.loads((BENDS / f"{name}.json").read_text())["points"]
    with pytest.warns(AccuracyWarning, match="centre of curvature"):
        spectrum = solve(load_case(BENDS / f"{name}.toml"))
    error = error_up_to_signs(guided(spectrum), point["S_re"] + 1j * np.array(point["S_im"]))
    assert error <= spectrum.error[0] <= 5 * error


def test_port_whose_tail_passes_the_centre_is_in_the_estimate():
    """The true entry is from finite elements in the true plane, and is uncertain by 2e-4."""
    guide = {"thickness_nm": 385, "core": {"n": 2.323}, "below": {"n": 1}, "above": {"n": 1}}
    layers = [bend(3.327, -50), layer("plain", 1318), bend(6.74, 50)]
    case = planar(layers, tolerance=1e-3).updated({"waveguide": guide})
    with pytest.warns(AccuracyWarning, match="device.modes"):
        spectrum = solve(case)
    assert 0.02 < abs(abs(spectrum.S[0, 3, 1]) - 0.282) < spectrum.error[0]
    assert abs(solve(case.updated({"device.modes": 1})).S[0, 1, 0]) == pytest.approx(
        0.996, abs=1e-3
    )


@pytest.mark.long(but="strip_euler")
@pytest.mark.parametrize("name", ["strip_bend", "strip_euler", "niobate_bend"])
def test_strips_match_the_reference(name):
    check_up_to_signs(BENDS / f"{name}.toml", 1e-3)


@pytest.mark.parametrize("kind", ["TE", "TM", "strip"])
def test_huge_radius_is_the_straight_guide(kind):
    case = either(kind, [bend(1e7, np.degrees(2e-7))])
    spectrum = solve(case)
    phase = np.exp(2000j * K0 * spectrum.n_eff[0, 0, 0])
    assert np.abs(guided(spectrum) - [[0, phase], [phase, 0]]).max() <= case.solver.tolerance


@pytest.mark.long("strip")
@pytest.mark.parametrize("kind", ["TE", "TM", "strip"])
def test_arc_in_parts_is_the_whole(kind):
    whole = either(kind, [bend(4, 45)])
    assert_alike(whole, either(kind, [bend(4, 17), bend(4, 0), bend(4, 28)]))
    assert_alike(whole, either(kind, [{"repeat": 9, "layers": [bend(4, 5)]}]))


@settings(max_examples=4)
@given(st.floats(4, 9), st.floats(5, 40), st.floats(0, 1), st.sampled_from(["TE", "TM"]))
def test_mirrored_bend_is_the_same_and_passive(radius, angle, euler, polarization):
    cases = [
        planar(
            [bend(radius, way * angle, name, euler=euler)],
            polarization,
            1e-4,
            left=name,
            right=name,
        )
        for way, name in ((1, "up"), (-1, "down"))
    ]
    assert_alike(*cases)
    assert np.linalg.norm(guided(solve(cases[0])), 2) <= 1 + 1e-4


@pytest.mark.long
def test_mirrored_strip_is_the_same():
    guide, sections = SILICON | {"sidewall_deg": 10}, {"own": {"width_nm": 700, "shift_nm": 100}}
    mirrored = {"own": sections["own"] | {"shift_nm": -100}}
    assert_alike(
        *(
            strip(guide, own, layers=[bend(4, way * 30, to="own", euler=0.4)], right="own")
            for way, own in ((1, sections), (-1, mirrored))
        )
    )


@pytest.mark.long("strip")
@pytest.mark.parametrize("kind", ["TE", "TM", "strip"])
def test_more_of_an_arc_adds_the_bent_mode_s_phase_and_loss(kind):
    guide = (
        strip(NITRIDE) if kind == "strip" else planar([], kind).updated({"waveguide.core.n": 1.9})
    )
    radius, tolerance = 12 if kind == "strip" else 20, 1e-3 if kind == "strip" else 1e-4
    n_eff = guided_modes(
        guide.updated({"solver.tolerance": 1e-6}), bend_radius_nm=1e3 * radius
    ).n_eff
    angles = (180, 270) if kind == "strip" else (360, 450)  # so that the junction's light has left
    each = ({"device.layers": [bend(radius, a)], "solver.tolerance": tolerance} for a in angles)
    short, long = (solve(guide.updated(changes)).S[0, 1, 0] for changes in each)
    factor = np.exp(1j * K0 * n_eff[0] * 1e3 * radius * np.pi / 2)
    assert abs(factor) < 0.998 and abs(long - short * factor) < 2 * tolerance


@pytest.mark.parametrize("radius", [8, 20])
def test_s_bend_reaches_a_tight_tolerance(radius):
    """It has a scaled zone on both sides, between which round-off could swamp the states."""
    spectrum = solve(planar([bend(radius, 25), layer("plain", 700), bend(radius, -25)], "TM", 1e-6))
    assert spectrum.error[0] <= 1e-6
    assert abs(spectrum.S[0, 0, 0] - spectrum.S[0, 1, 1]) <= 1e-6


def test_graded_bend_is_the_limit_of_its_steps():
    ramp = {"from": "none", "to": "up"}
    graded = solve(planar([bend(6, 20, "none", to="up")], right="up", modes=1)).S[0]
    errors = []
    for count in (8, 16):
        sections = {
            f"sections.s{i}": [core(150, 150 + 150 * (i + 0.5) / count)] for i in range(count)
        }
        layers = {"device.layers": [bend(6, 20 / count, f"s{i}") for i in range(count)]}
        steps = planar([], tolerance=1e-4, right="up", modes=1).updated(sections | layers)
        errors.append(np.abs(solve(steps).S[0] - graded).max())
    assert errors[1] < errors[0] / 3 < 3e-3
    assert planar([{"repeat": 3, "layers": [bend(6, 5, ramp)]}]).device.bends


def test_bent_coupler_is_out_of_step():
    """The outer guide's way is the longer, so far less crosses than in a straight one."""
    ends = {"left": "pair", "right": "pair", "ports": "arms", "modes": 1}
    straight = planar([layer("pair", 5000)], **ends)
    length = 1550 / 2 / np.ptp(guided_modes(straight, "pair").n_eff.real[:2])
    layers = [layer("pair", length)], [bend(6, np.degrees(length / 6000), "pair")]
    crossed = [abs(solve(planar(own, tolerance=1e-4, **ends)).S[0, 3, 0]) ** 2 for own in layers]
    assert crossed[0] > 0.999 and crossed[1] < 0.1


@pytest.mark.long
def test_crystal_stays_in_the_chip_while_the_guide_turns():
    def niobate(axis, layers, sections=None):
        case = strip(NITRIDE | {"thickness_nm": 500}, sections, layers=layers)
        return case.updated({"waveguide.core": NIOBATE | {"axis": axis}})

    course = [bend(15, 30), layer("plain", 3000), bend(15, 60)]
    with pytest.warns(AccuracyWarning):  # the fit stalls where the straight meets the arcs
        there, back = solve(niobate([0, 1, 0], course)), solve(niobate([0, 0, 1], course[::-1]))
    assert there.n_eff[0, :, 0] == pytest.approx(back.n_eff[0, ::-1, 0], abs=1e-5)
    assert error_up_to_signs(guided(there), guided(back)[::-1, ::-1]) < 1e-3
    in_parts = [{"repeat": 3, "layers": [bend(15, 30)]}]
    assert_alike(niobate([0, 1, 0], in_parts), niobate([0, 1, 0], [bend(15, 90)]))
    with pytest.raises(WgrseError, match="right lead must run along .* turned by 30 degrees"):
        niobate([0, 1, 0], course[:1])


@pytest.mark.parametrize("way", [1, -1])
def test_optic_axis_turns_against_the_guide(way):
    """An axis along +y points half forwards after 45° towards +y, and half backwards otherwise."""
    case = strip(NITRIDE, layers=[bend(15, way * 45), bend(20, way * 45)])
    device = case.updated({"waveguide.core": NIOBATE | {"axis": [0, 1, 0]}}).device
    sections = device.cells[0].ends[1], device.cells[1].ends[0], device.right
    tensors = [own.materials[1].profile.materials[1].tensor(0.8).real for own in sections]
    axes = np.linalg.eigh(tensors)[1][..., 0]
    assert axes[:2, 1] * axes[:2, 2] == pytest.approx([way / 2] * 2)
    assert abs(axes[2, 2]) == pytest.approx(1)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["TM", "strip"])
def test_sweeps_scans_ranks_plans_and_resuming(kind):
    case = either(kind, [bend(4, 30), layer("plain", 500)]).updated(
        {
            "parameters": {"r": 4, "p": 0.5},
            "device.layers[0].bend_radius_um": "r",
            "device.layers[0].euler": "p",
            "sweep": {"wavelength_nm": span(1530, 1570, 41), "parameters": {"r": [4, 5]}},
        }
    )
    assert json.loads(wgrse("plan", saved(case), "--json").stdout)["seconds"] > 0
    wgrse("run", "case.json", "-o", "out.h5", "--ranks", 2)
    wgrse("run", "case.json", "-o", "out.h5", "--resume")
    alone = solve(case.with_parameters({"r": 5}).at_energies(wavelength_nm=[1541]))
    found = load_spectrum("out.h5").S[41 + 11]
    assert differences(found, alone.S[0]) <= 2 * case.solver.tolerance


def test_course_follows_fresnel_s_integrals():
    body = planar([bend(3, 90, euler=1), layer("plain", 1000), bend(5, -90)]).device.body
    z = np.linspace(-500, body.length, 400)
    end = in_true_plane(body, np.array([0, 100]), z)[:, -1]
    sine, cosine = np.pi * 3000 / np.sqrt(2) * np.array(fresnel(np.sqrt(0.5)))
    truth = (sine + cosine + 5000) * (1 + 1j) + 1000j
    assert end == pytest.approx([truth, truth + 100j], abs=0.5)


def test_field_in_an_arc_is_the_bent_mode_and_is_drawn_in_the_true_plane():
    case, x = planar([bend(5, 90, euler=0.6)], "TM"), np.linspace(-500, 500, 11)
    field = compute_field(case, x_nm=x, z_nm=[case.device.body.length / 2], tolerance=1e-4)
    mode = guided_modes(case, bend_radius_nm=5000).fields(x)[1][0, 1] / K0**0.5
    assert np.abs(field.field[:, 0]) == pytest.approx(np.abs(mode), abs=3e-3 * np.abs(mode).max())
    for subject in (case, compute_field(case, tolerance=1e-2)):
        assert plot(subject).axes[0].get_ylim()[1] > 7


@pytest.mark.long
def test_field_in_a_strip_s_arc_is_the_bent_mode():
    case, y = strip(SILICON, layers=[bend(2, 90, euler=0.6)]), np.array([-400, -150, 0, 150, 400])
    field = compute_field(case, x_nm=[0], y_nm=y, z_nm=[case.device.body.length / 2])
    mode = guided_modes(case, bend_radius_nm=2000).fields(0, y)[0][0, :, 0]
    assert np.abs(field.field[:, 0, :, 0]) == pytest.approx(
        np.abs(mode), abs=0.03 * abs(mode).max()
    )


@pytest.mark.long
def test_examples():
    arc, euler = np.abs(solve(load_case("example:strip_euler")).S[:, 3, 0]) ** 2
    assert euler < arc / 5
    assert np.all(np.diff(np.abs(solve(load_case("example:strip_bend_loss")).S[:, 1, 0])) > 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"device.layers[0].bend_radius_um": 0.17}, r"layers\[0\].bend_radius_nm .* too small"),
        ({"device.layers[0].bend_radius_um": -1}, "bend_radius"),
        ({"device.layers[0].length_nm": 5}, "in place of length_nm"),
        ({"device.layers[0].euler": 1.5}, "euler"),
        ({"device.layers[0].angle_deg": 1e6}, "angle_deg"),
        ({"device.layers": [bend(1e6, 90, euler=1)]}, "limit"),
        ({"device.layers": [layer("plain", 5) | {"euler": 1}]}, "a bend has"),
        ({"solver.basis": "analytic", "solver.size": 99}, "a bend needs"),
        ({"output.radiation": True}, "with bends cannot have"),
        ({"beams.a": {"side": "above", "waist_nm": 2000}}, "with bends cannot have"),
        ({"polarization": "TM", "waveguide.core": NIOBATE | {"axis": [1, 0, 0]}}, "cannot bend"),
    ],
)
def test_bad_bends_are_refused_by_name(changes, words):
    with pytest.raises(WgrseError, match=words):
        solve(planar([bend(5, 30)]).updated(changes))


@pytest.mark.long
def test_planar_bend_has_a_gradient_by_its_radius():
    aim = {"parameters": {"r": 2}, "optimize": {"maximize": "T(1, 1)", "vary": {"r": [1, 3]}}}
    case = planar([bend(2, 30)]).updated(aim | {"device.layers[0].bend_radius_um": "r"})
    ahead, behind = (solve(case.with_parameters({"r": r})).transmission(1, 1) for r in (2.02, 1.98))
    assert gradient(case).gradient["r"] == pytest.approx((ahead - behind)[0] / 0.04, rel=0.01)


def test_what_a_bend_cannot_have_is_refused_by_name():
    case = planar([bend(2, 30)])
    for work, words in (
        (lambda: far_field(case), "with bends cannot have"),
        (lambda: compute_field(case, x_nm=[0, 2500]), "centre of curvature"),
        (
            lambda: load_case("example:nanowire_facet", {"device.layers": [bend(5, 9)]}),
            "round guide",
        ),
    ):
        with pytest.raises(WgrseError, match=words):
            work()
