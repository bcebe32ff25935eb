"""Fields, and where the power goes."""

import json

import numpy as np
import pytest
from devices import REFERENCES, guided, layer, reference, slab_case

from wgrse_hpc import WgrseError, compute_field, far_field, guided_modes, load_case, solve
from wgrse_hpc.units import wavenumber


def test_field_matches_finite_elements():
    known = json.loads((REFERENCES / "hole_3eV.json").read_text())
    (x, z), n_eff = np.transpose(known["field"]["points_xz"]), known["n_eff_left"][0]
    k0 = wavenumber(3)
    decay = k0 * np.sqrt(n_eff**2 - 1)
    incident = (k0 * n_eff * (200 + 1 / decay)) ** -0.5  # the unit-power mode at x = 0
    field = compute_field(reference("hole_3eV")[0], 3, x, z).field.diagonal() / incident
    assert len(field) == 13
    assert np.abs(field - known["field"]["re"] - 1j * np.array(known["field"]["im"])).max() < 1e-5


@pytest.mark.parametrize("name", ["step_3eV", "hole_3eV_tm", "taper_3eV"])
def test_fields_from_the_two_sides_are_reciprocal_to_s(name):
    # Far along a lead, the overlap with the other lead's incoming mode leaves one entry of S.
    case, truth, _ = reference(name)
    x, z = np.linspace(-1500, 1500, 6001), [case.device.body.length + 700]
    onward = compute_field(case, 3, x, z, mode=2, tolerance=1e-3).field[:, 0]
    bare = case.updated(
        {"device": {"left": (end := case.to_dict()["device"]["right"]), "right": end}}
    )
    mode = compute_field(bare, 3, x, [0], side="right", tolerance=1e-3).field[:, 0].real
    weight = np.where(np.abs(x + 1e-9) < 200, 1 / 2.4, 1) if name.endswith("_tm") else 1
    beta = wavenumber(3) * solve(bare).n_eff[0, 1, 0]
    amplitude = beta * np.sum(weight * mode * onward) * 0.5 * np.exp(-700j * beta)
    assert amplitude == pytest.approx(truth[3, 1], abs=1e-3)


def test_field_in_a_repeat_equals_that_of_its_layers_written_out():
    period, sections = [layer("a", 300), layer("plain", 200)], {"a": (-90, 200, 1.5)}
    x, z = np.linspace(-300, 300, 7), np.linspace(-500, 4000, 46)
    short, long = (
        compute_field(slab_case(sections, layers, [2]), 2, x, z, mode=2, side="right").field
        for layers in ([{"repeat": 7, "layers": period}], 7 * period)
    )
    assert np.abs(short - long).max() < 1e-7


def test_cavity_stores_light_only_on_resonance():
    case = load_case("example:cavity")
    middle = np.linspace(179_500, 180_500, 21)
    on, off = (np.abs(compute_field(case, e, [0], middle).field).max() for e in (1.24567, 1.2445))
    assert on > 2 * off


@pytest.mark.long("cavity_1p24567eV-light6")
@pytest.mark.parametrize(
    ("name", "light"),
    [
        ("hole_3eV", {"mode": 2}),
        ("gold_1p88eV", {}),
        ("step_3eV", {"side": "right"}),
        ("soi_air_0p8eV", {}),
        ("soi_air_0p8eV_tm", {}),
        ("taper_3eV", {"mode": 3}),
        ("cavity_1p24567eV", {}),
    ],
)
def test_power_balances(name, light):
    case, truth, _ = reference(name)
    far = far_field(case, case.energy_ev[0], **light)
    assert far.total == pytest.approx(1, abs=1e-4)
    left = np.isfinite(solve(case.updated({"device.layers": []})).n_eff[0, 0]).sum()
    source = light.get("mode", 1) - 1 + left * ("side" in light)
    assert far.reflected + far.transmitted == pytest.approx(
        np.sum(abs(truth[source]) ** 2), abs=1e-5
    )
    assert (far.absorbed > 0.01) == name.startswith("gold")


def test_absorption_in_tm_balances():
    lossy = {"sections.s1[0].material": {"eps": [1.5, 0.6]}}
    far = far_field(reference("hole_3eV_tm")[0].updated(lossy), 3)
    assert far.absorbed > 0.1
    assert far.total == pytest.approx(1, abs=1e-4)


def test_weak_grating_radiates_at_the_phase_matched_angle():
    period = [layer("a", 250), layer("plain", 250)]
    case = slab_case({"a": (150, 200, 2.39)}, [{"repeat": 150, "layers": period}], [2.2])
    n_eff = np.mean([guided_modes(case, name, 2.2).exact_n_eff[0].real for name in ("a", "plain")])
    far = far_field(case, 2.2)
    expected = np.degrees(np.arcsin(n_eff - 1239.84198 / 2.2 / 500))
    assert [far.up.peak_angle_deg, far.down.peak_angle_deg] == pytest.approx(
        [expected] * 2, abs=0.02
    )


def test_symmetric_device_radiates_equally_up_and_down():
    case = slab_case({"a": (-60, 60, 1)}, [layer("a", 400)], [2])
    assert far_field(case, 2).directionality == pytest.approx(0.5, abs=1e-6)
    assert abs(guided(solve(case))[1, 0]) < 1e-10


def test_mode_that_is_not_guided_is_refused():
    with pytest.raises(WgrseError, match="mode = 2: the left lead guides 1"):
        compute_field(load_case("example:hole"), 1.0, mode=2)


@pytest.mark.parametrize("name", ["hole_3eV", "soi_air_0p8eV_tm", "two_slits"])
def test_guided_modes_match_the_references(name):
    case = reference(name)[0]
    known = json.loads((REFERENCES / f"{name}.json").read_text())["n_eff_left"]
    modes = guided_modes(case, "plain", case.energy_ev[0])
    assert modes.n_eff == pytest.approx(known, abs=1e-7)
    assert modes.exact_n_eff == pytest.approx(known, abs=1e-10)
