"""What is printed and drawn shows no more than the estimate supports."""

import re

import numpy as np
import pytest
from commands import saved, wgrse
from devices import layer, reference, slab_case, span
from hypothesis import given
from hypothesis import strategies as st
from strip_cases import NITRIDE, box, strip

from wgrse_hpc import WgrseError, compute_field, digits, far_field, guided_modes, plot, solve
from wgrse_hpc.results.summary import Summary
from wgrse_hpc.units import HC_EV_NM

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.41283, 3e-3, "0.413"),
        (0.99948, 0.018, "1.00"),
        (5.1874e-4, 0.018, "below 0.02"),
        (-1e-12, 6e-7, "below 6e-07"),
        (3.217e-5, 2e-7, "3.22e-05"),
        (0.123456789, 1e-12, "0.12346"),
        (2437.0, 70, "2440"),
    ],
)
def test_number_ends_at_its_error_s_first_digit(value, error, text):
    assert digits.or_below(value, error) == text


@given(st.floats(1e-12, 1), st.floats(1e-9, 0.3))
def test_printed_power_and_its_decibels_cover_the_truth(power, amplitude_error):
    error = digits.power_error(power, amplitude_error)
    truths = np.maximum(power**0.5 + amplitude_error * np.array([-1, 1]), 1e-30) ** 2
    numbers = [float(own) for own in re.findall(r"-?[\d.]+", digits.decibels(power, error))]
    if power <= error:
        assert truths.max() <= float(digits.or_below(power, error).split()[1]) * (1 + 1e-9)
    if power <= 2 * error:
        assert 10 * np.log10(truths.max()) <= numbers[0]
    else:
        assert np.abs(10 * np.log10(truths) - numbers[0]).max() <= 1.5 * numbers[1]


def test_strip_s_summary_has_decibels_and_no_digit_of_its_error():
    case = strip(
        NITRIDE,
        {"dip": [box(1.99, y=[-450, 450])]},
        (1550,),
        1e-2,
        "both",
        layers=[layer("dip", 300)],
    )
    spectrum = solve(case)
    spectrum.error[:] = 2e-3
    lines = dict(Summary([spectrum]).lines())
    assert lines["Light"].startswith("TE and TM, up to")
    assert re.search(r"T (1\.000|0\.99\d), R below \S+, loss below 0\.00\d$", lines["Mode 1"])
    assert re.search(r"\(-?0\.0\d ± 0\.0\d dB\)", lines["Power"])


def test_scan_s_summary_names_its_best_combination():
    slit = {"slit": (-200, 200, 1)}
    scan = {"parameters": {"L": 50}, "sweep.parameters.L": [300, 20, 100]}
    case = slab_case(slit, [layer("slit", 50)], [1.0, 1.1])
    spectrum = solve(case.updated(scan | {"device.layers[0].length_nm": "L"}))
    assert dict(Summary([spectrum]).lines())["Best"].endswith("; best at L = 20")


def test_help_names_all_three_kinds():
    assert all(kind in wgrse("--help").stdout for kind in ("planar", "round", "strip"))


def test_field_s_estimate_is_one_number_with_its_unit():
    case = strip(NITRIDE, {"pit": [box(1, y=[0, 450])]}, layers=[layer("pit", 100)])
    grid = "--x-nm=0:0:1", "--y-nm=-300:300:3", "--z-nm=50:50:1", "--tolerance", 0.3
    said = wgrse("field", saved(case), *grid, "-o", "field.h5").stdout
    error = float(re.search(r"error (\S+) /√\(width × thickness\)", said)[1])
    assert 1e-3 < error <= 0.3


def test_error_is_a_band_and_round_off_is_no_curve():
    spectrum = solve(slab_case({}, [layer("plain", 500)], span(1, 1.2, 5)))
    through, back, lost = plot(spectrum, db=True).axes
    assert all(np.isnan(axis.lines[0].get_ydata()).all() for axis in (back, lost))
    assert np.isnan(plot(spectrum, kind="phase").axes[1].lines[0].get_ydata()).all()
    spectrum.error[:] = 0.05
    band = plot(spectrum).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.8975, 1.1025), abs=1e-4)
    assert through.lines[0].get_ydata() == pytest.approx(0, abs=1e-5)


def test_functions_take_a_wavelength_where_they_take_an_energy():
    case, energy = reference("hole_1eV", tolerance=1e-4)[0], HC_EV_NM / 1100
    calls = (
        lambda **at: guided_modes(case, "plain", **at).n_eff,
        lambda **at: compute_field(case, x_nm=[0], z_nm=[0], tolerance=1e-2, **at).field,
        lambda **at: far_field(case, **at).radiated,
        lambda **at: plot(case, kind="modes", **at).axes[0].lines[0].get_ydata(),
    )
    for call in calls:
        assert call(wavelength_nm=1100) == pytest.approx(call(energy_ev=energy))
        with pytest.raises(WgrseError, match="not both"):
            call(wavelength_nm=1100, energy_ev=energy)
        with pytest.raises(WgrseError, match="wavelength_nm = 0"):
            call(wavelength_nm=0)
    assert case.at_energies(wavelength_nm=[1100]).energy_ev == pytest.approx([energy])
