import pytest
from commands import wgrse

from wgrse_hpc import Case, far_field, solve

HOLE = {"center_nm": [0, "a / 2"], "radius_nm": "radius", "material": {"n": 1}}
LAYER = {"section": "plain", "length_nm": "a", "shapes": [HOLE]}
SCAN = Case(
    {
        "parameters": {"a": 350, "radius": 70, "spare": 1},
        "waveguide": {"thickness_nm": 220, "core": {"n": 3}},
        "device": {"layers": [{"repeat": 2, "layers": [LAYER]}]},
        "sweep": {"wavelength_nm": [1550], "parameters": {"radius": [40, 60]}},
        "solver": {"tolerance": 1e-3},
    }
)
SHAPE = "device.layers[0].layers[0].shapes[0]"


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"parameters.radios": 50}, "no expression uses it; did you mean 'radius'"),
        ({"parameters.radius": 50}, "no effect on the scan; set sweep.parameters.radius"),
        ({"sweep.parameters.spare": [1, 2]}, "sweep.parameters.spare has no effect"),
        ({f"{SHAPE}.center_nm": [0, "a * (i + 0.5)"]}, "z = 455 to 595 nm, outside its layer"),
    ],
)
def test_what_has_no_effect_is_named(changes, warning):
    with pytest.warns(UserWarning, match=warning):
        solve(SCAN.updated(changes))


def test_radius_in_the_wrong_unit_is_named():
    assert "radius of 70000 nm" in SCAN.updated({f"{SHAPE}.radius_nm": 70_000}).odd_shapes[0]


def test_scan_at_other_energies_is_still_a_scan():
    assert solve(SCAN.at_energies([0.8])).parameters["radius"].tolist() == [40, 60]


def test_analysis_of_a_scan_names_its_device():
    with pytest.warns(UserWarning, match="this is for radius = 70"):
        far_field(SCAN, 0.8)


def test_result_serves_an_analysis_as_its_case():
    solve(SCAN.combination(1), "out.h5")
    assert "Transmitted" in wgrse("farfield", "out.h5").stdout
    assert "show --case" in wgrse("plan", "out.h5", code=2).stderr
