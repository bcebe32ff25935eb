import json

import design_cases
import numpy as np
import pytest
from commands import saved, wgrse
from devices import layer

from wgrse_hpc import Case, WgrseError, differentiate, gradient, load_case, solve
from wgrse_hpc.design.differences import Differences
from wgrse_hpc.design.variables import gathered, variables_of

REGULAR = ["grating", "leads", "holes", "corners", "taper", "facet", "ramp", "two_guides"]
DEGENERATE = [
    "circle_on_interface",
    "vertex_on_interface",
    "circles_that_move_in_touch",
    "regions_that_abut",
    "invisible_shape",
    "layer_of_no_length",
    "metal_bar",
    "arms",
    "far_arms",
    "beam_medium",
]


def amplitudes(s, beams):
    return np.nan_to_num(np.concatenate([s[0], *(beam[:1] for beam in beams.values())]))


@pytest.mark.long("*-TM-*", but=("leads-TM-0.002", "arms-TM-0.002", "metal_bar-TM-0.002"))
@pytest.mark.parametrize("polarization, allowed", [("TE", 1e-4), ("TM", 2e-3)])
@pytest.mark.parametrize("kind", REGULAR + DEGENERATE)
def test_gradient_agrees_with_differences_of_plain_runs(kind, polarization, allowed, monkeypatch):
    """Along a seeded direction, in which each variable moves by up to 0.2%."""
    if kind in REGULAR:  # here the adjoint must hold by itself
        monkeypatch.delattr(Differences, "slope")
    case = getattr(design_cases, kind)(polarization)
    found = differentiate(case)
    slopes, values = amplitudes(found.dS, found.dbeams), np.hstack(list(case.parameters.values()))
    sizes = np.where(values, np.minimum(values, 100), 1)
    step = np.minimum(2e-3 * sizes, 1e-3 / (np.abs(slopes).max(axis=(0, 1)) + 1e-9))
    step *= np.random.default_rng(1).choice([-1, 1], len(step))
    fine = {"solver.tolerance": 1e-8 if polarization == "TE" else 1e-7}

    def moved(way):
        variables = variables_of(case, case.parameters)
        own = case.with_parameters(gathered(variables, values + way * step))
        spectrum = solve(own.updated(fine))
        return amplitudes(spectrum.S, spectrum.beams)

    if kind == "layer_of_no_length":
        step, allowed = abs(step), 3 * allowed
        truth = (4 * moved(1) - 3 * moved(0) - moved(2)) / 2
    else:
        truth = (moved(1) - moved(-1)) / 2
    size = max(np.abs(truth).max(), np.abs(slopes * step).max())  # the variables may cancel
    assert np.abs(slopes @ step - truth).max() < allowed * size


@pytest.mark.long("tangent_circle-TM-r at 60")
@pytest.mark.parametrize(
    "kind, polarization, name",
    [
        ("edge_on_interface", "TE", "top at 150"),
        ("edge_on_interface", "TM", "top at 150"),
        ("rectangles_that_touch", "TE", "end at 250"),
        ("rectangles_that_touch", "TM", "end at 250"),
        ("tangent_circle", "TM", "r at 60"),
    ],
)
def test_kink_is_refused_by_name(kind, polarization, name):
    with pytest.raises(WgrseError, match=f"no gradient by {name}: .* kink"):
        differentiate(getattr(design_cases, kind)(polarization))


def test_kink_at_a_bound_has_the_slope_of_the_inner_side():
    aim = {"maximize": "T(1, 1)", "vary": {"top": [100, 150]}}
    case = design_cases.edge_on_interface("TE").updated({"optimize": aim})
    near = [solve(case.with_parameters({"top": x})).transmission(1, 1)[0] for x in (150, 149.98)]
    assert gradient(case).gradient["top"] == pytest.approx((near[0] - near[1]) / 0.02, rel=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_radius_of_a_hole_on_the_cores_face(tolerance):
    hole = design_cases.circle(150, 200, "r", {"n": 1})
    case = design_cases.designed(
        "TM",
        {"r": 60},
        [layer("plain", 400) | {"shapes": [hole]}],
        waveguide={"core": {"n": 3.476}, "above": design_cases.OXIDE},
        optimize={"maximize": "T(1, 1)", "vary": {"r": [30, 100]}},
        solver={"tolerance": tolerance},
    )
    assert gradient(case).gradient["r"] == pytest.approx(-0.002757, abs=1e-6)


def test_index_of_a_beams_own_medium():
    case = design_cases.designed(
        "TE",
        {"index": 1.3},
        [],
        {"outside": design_cases.region("-inf", "inf", {"n": "index"})},
        waveguide={"core": {"n": 3.6}, "below": {"n": 3.24}, "above": {"n": 3.24}},
        device={"right": "outside"},
        beams={"fibre": {"side": "right", "waist_nm": 1000}},
        optimize={"maximize": "fibre", "vary": {"index": [1, 2]}},
        sweep={"wavelength_nm": [860]},
    )
    assert gradient(case).gradient["index"] == pytest.approx(0.1166, abs=1e-4)


def test_length_of_a_uniform_guide_only_turns_the_phase():
    case = design_cases.designed("TM", {"length": 700}, [layer("plain", "length")])
    found = differentiate(case)
    beta = 2 * np.pi / 1550 * found.spectrum.n_eff[0, 0, 0]
    assert found.dS[0, 1, 0, 0] == pytest.approx(1j * beta * np.exp(700j * beta), rel=1e-4)


def test_any_function_of_a_vector_describes_a_device():
    case = design_cases.grating("TE")

    def device(vector):
        return case.with_parameters({"depth": vector[0] ** 2, "period": 60 * vector[1]})

    by_vector, by_name = (
        differentiate(device, [70**0.5, 10]),
        differentiate(case, ["depth", "period"]),
    )
    assert by_vector.dS == pytest.approx(by_name.dS * [2 * 70**0.5, 60], rel=1e-5)


def test_function_that_changes_the_form_is_refused():
    data = design_cases.grating("TE").plain

    def device(vector):
        return data | {"device": {"layers": [layer("plain", 100)] * int(vector[0])}}

    with pytest.raises(WgrseError, match="device.layers changes its form"):
        differentiate(device, [2.0])


@pytest.mark.long
@pytest.mark.parametrize("over, combined", [("mean", np.mean), ("worst", np.min)])
def test_objective_over_the_sweep_on_two_ranks(over, combined):
    aim = {
        "maximize": "fibre + T(1, 1) / 2 - depth / 1000",
        "over": over,
        "vary": {"depth": [9, 99]},
    }
    case = design_cases.grating("TE").updated(
        {"optimize": aim, "sweep.wavelength_nm": [1500, 1600]}
    )

    def value(depth):
        found = solve(case.with_parameters({"depth": depth}))
        return (
            combined(abs(found.beams["fibre"][:, 0]) ** 2 + found.transmission(1, 1) / 2)
            - depth / 1000
        )

    found = json.loads(wgrse("gradient", saved(case), "--json", "--ranks", 2).stdout)
    assert found["value"] == pytest.approx(value(70), abs=1e-6)
    assert found["gradient"] == {
        "depth": pytest.approx((value(70.2) - value(69.8)) / 0.4, rel=1e-3)
    }


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"optimize": None}, "optimize is missing"),
        ({"optimize.maximize": "fiber"}, "unknown name 'fiber'.*fibre"),
        ({"optimize.maximize": "T(1, 2)"}, "no mode 2"),
        ({"optimize.vary": {"grove": [1, 2]}}, "grove.*groove"),
    ],
)
def test_bad_objective_is_named(changes, message):
    with pytest.raises(WgrseError, match=message):
        gradient(Case(load_case("example:coupler_design", changes).to_dict()))
