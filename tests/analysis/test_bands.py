import json

import numpy as np
import pytest
from commands import ROOT, wgrse
from devices import layer
from leads import guide_at, straight, with_sections

from wgrse_hpc import bloch_bands, load_case

REFERENCES = ROOT / "tests/reference"


@pytest.mark.parametrize("name", ["bloch_te", "bloch_leaky_te"])
def test_references(name):
    known = json.loads((REFERENCES / f"bands/{name}.json").read_text())
    for found, point in zip(
        bloch_bands(REFERENCES / f"bands/{name}.toml"), known["points"], strict=True
    ):
        (mode,) = found.modes
        assert (
            abs(mode.factor - complex(*point["exp_iK_period"])) < mode.error + known["uncertainty"]
        )
        assert mode.error < 1e-6
        assert mode.in_gap == (point["wavelength_nm"] == 1600)


def test_group_index_is_the_slope_of_the_band():
    wavelengths = np.array([1699.9, 1700, 1700.1])
    case = load_case(
        REFERENCES / "bands/bloch_te.toml", {"sweep.wavelength_nm": wavelengths.tolist()}
    )
    low, middle, high = (point.modes[0] for point in bloch_bands(case))
    assert middle.group_index == pytest.approx(
        middle.n_eff - 1700 * (high.n_eff - low.n_eff) / 0.2, abs=1e-3
    )


@pytest.mark.long
def test_command_on_two_ranks_draws_the_diagram(tmp_path):
    reply = wgrse(
        "bands", REFERENCES / "bands/bloch_te.toml", "--json", "--ranks", 2, "-o", "bands.png"
    )
    assert json.loads(reply.stdout)[1]["modes"][0]["factor"] == pytest.approx(
        [-0.9604608, 0], abs=1e-6
    )
    assert (tmp_path / "bands.png").stat().st_size > 10_000


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_port_that_the_holes_cut_off_is_no_mode_and_spoils_no_other(tolerance):
    hole = {"center_nm": [0, 190], "radius_nm": 70, "material": "air"}
    case = {
        "polarization": "TM",
        "waveguide": {"thickness_nm": 300, "core": "Si", "below": "SiO2", "above": "SiO2"},
        "device": {"layers": [{"section": "plain", "length_nm": 380, "shapes": [hole]}]},
        "sweep": {"wavelength_nm": [1680, 1740]},
        "solver": {"tolerance": tolerance},
    }
    for point in bloch_bands(case):
        (mode,) = point.modes
        assert mode.in_gap and mode.error <= tolerance
        assert mode.n_eff == pytest.approx(point.wavelength_nm / (2 * 380), abs=tolerance)


def test_apodized_repeat_is_named_as_such():
    with pytest.warns(UserWarning, match="first one's bands"):
        bloch_bands(load_case("example:apodized", {"solver.tolerance": 1e-3}).at_energies([0.8]))


def test_two_equal_guides_have_the_group_index_of_each():
    (bands,) = bloch_bands(straight([guide_at(1520)], length=200))
    assert [mode.group_index for mode in bands.modes] == pytest.approx([3.5768] * 2, abs=2e-4)


def test_forward_mode_of_a_guide_with_gain_grows():
    gain = {"gain": [guide_at(0, material={"n": 3.476, "k": -1e-3})]}
    with pytest.warns(UserWarning, match="amplifies"):
        (mode,) = bloch_bands(with_sections(gain, [layer("gain", 200)]))[0].modes
    assert (mode.n_eff, mode.group_index) == pytest.approx((2.847782, 3.5768), abs=1e-4)
    assert mode.n_eff_imag == pytest.approx(-0.000989, abs=1e-6)
