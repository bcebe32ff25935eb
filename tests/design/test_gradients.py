import json

import design_cases
import numpy as np
import pytest
from commands import saved, wgrse
from devices import layer

from wgrse_hpc import Case, WgrseError, differentiate, gradient, load_case, solve

KINDS = ["grating", "leads", "holes", "corners", "taper", "facet"]


def amplitudes(s, beams):
    return np.nan_to_num(np.concatenate([s[0], *(beam[:1] for beam in beams.values())]))


@pytest.mark.parametrize(
    "kind, polarization, allowed",
    [*((kind, "TE", 1e-4) for kind in KINDS), ("grating", "TM", 1e-3), ("corners", "TM", 1e-3)],
)
def test_adjoint_agrees_with_central_differences(kind, polarization, allowed):
    """Along a seeded direction, in which each variable moves by up to 0.2%."""
    case = getattr(design_cases, kind)(polarization)
    found = differentiate(case)
    slopes = amplitudes(found.dS, found.dbeams)
    sizes = np.minimum(np.hstack(list(case.parameters.values())), 100)
    step = np.minimum(2e-3 * sizes, 1e-3 / np.abs(slopes).max(axis=(0, 1)))
    step *= np.random.default_rng(1).choice([-1, 1], len(step))
    fine = {"solver.tolerance": 1e-8 if polarization == "TE" else 1e-7}

    def moved(way):
        changes, values = iter(way * step), {}
        for name, value in case.parameters.items():
            own = [each + next(changes) for each in np.ravel(value)]
            values[name] = own if isinstance(value, list) else own[0]
        spectrum = solve(case.with_parameters(values).updated(fine))
        return amplitudes(spectrum.S, spectrum.beams)

    truth = (moved(1) - moved(-1)) / 2
    assert np.abs(slopes @ step - truth).max() < allowed * np.abs(truth).max()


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
