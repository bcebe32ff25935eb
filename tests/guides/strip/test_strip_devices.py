"""Strip devices of uniform layers."""

import json

import h5py
import numpy as np
import pytest
from commands import points_done, refusal, saved, start, wait_until, wgrse
from devices import check_up_to_signs, differences, guided, layer, span
from strip_cases import NITRIDE, SILICON, STRIP, box, strip

from wgrse_hpc import (
    WgrseError,
    bloch_bands,
    compute_field,
    find_resonances,
    load_case,
    load_spectrum,
    plot,
    solve,
)
from wgrse_hpc.guides.strip import discretisation
from wgrse_hpc.units import wavenumber

TEETH = {"wide": {"width_nm": 1100}}
PERIOD = [layer("wide", 235), layer("plain", 235)]


def grating(periods, wavelengths, tolerance=1e-2):
    layers = [{"repeat": periods, "layers": PERIOD}]
    return strip(NITRIDE, TEETH, wavelengths, tolerance, layers=layers)


@pytest.mark.long(but=("facet-0.001", "gap-0.001", "step-0.001"))
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        *((name, 1e-3) for name in ("gap", "facet", "step", "nitride", "bragg", "notch")),
        ("gap", 1e-4),
    ],
)
def test_s_is_within_its_estimate_of_finite_elements(name, tolerance):
    check_up_to_signs(STRIP / f"strip_{name}.toml", tolerance)


def test_rectangle_equals_the_layer_that_it_draws():
    shape = {"y_nm": [-100, 100], "z_nm": [50, 250], "x_nm": [0, 200], "material": {"n": 1}}
    drawn = solve(
        strip(NITRIDE, layers=[layer("plain", 300) | {"shapes": [shape]}], tolerance=1e-2)
    )
    layers = [layer("plain", 50), layer("pit", 200), layer("plain", 50)]
    pit = {"pit": [box(1, x=[0, 200], y=[-100, 100])]}
    stacked = solve(strip(NITRIDE, pit, layers=layers, tolerance=1e-2))
    assert differences(drawn.S, stacked.S) < 1e-8 and abs(drawn.S[0, 0, 0]) > 0.01


def test_mirror_planes_change_nothing():
    """A faint box off the axis breaks both."""
    results = [
        solve(
            strip(
                NITRIDE, {"gap": [box(1.444), *faint]}, layers=[layer("gap", 200)], tolerance=3e-3
            )
        )
        for faint in ([], [box(1.44401, x=[0, 200], y=[0, 450])])
    ]
    assert results[1].basis_size[0] > 2 * results[0].basis_size[0]
    assert differences(*(own.S for own in results)) <= sum(own.error[0] for own in results)


def test_wide_rib_s_step_is_nearly_that_of_its_slab():
    """Light that crosses an endless groove far from the rib's walls sees a planar guide."""
    guide = {"thickness_nm": 400, "core": {"n": 2}, "below": {"n": 1.444}, "above": {"n": 1.444}}
    rib = strip(guide | {"width_nm": 6000, "slab_nm": 200}, {"gap": [box(1.444)]}, tolerance=1e-2)
    rib = rib.updated({"device.layers": [layer("gap", 200)]})
    slab = rib.updated({"waveguide": guide, "sections.gap": [box(1.444, x=[-200, 200])]})
    assert np.abs(guided(solve(rib))) == pytest.approx(np.abs(guided(solve(slab))), abs=5e-3)


def test_dense_spectrum_equals_direct_solves_and_its_bloch_mode():
    dense = solve(grating(40, span(1540, 1580, 81)))
    rows = [int(dense.reflection().argmax())]
    single = solve(grating(40, dense.wavelength_nm[rows].tolist()))
    assert not dense.direct.any() and single.reflection()[0] > 0.05
    assert differences(dense.S[rows], single.S) <= dense.error[rows] + single.error
    (mode,) = bloch_bands(single.case)[0].modes
    assert abs(single.S[0, 0, 0]) == pytest.approx(
        np.tanh(-40 * np.log(abs(mode.factor))), abs=0.03
    )


def test_apodized_grating_equals_its_periods_written_out():
    ramp = {"from": "plain", "to": "wide", "profile": "bump"}
    period = [layer(ramp, 235), PERIOD[1]]
    ramped = solve(strip(NITRIDE, TEETH, layers=[{"repeat": 5, "layers": period}], tolerance=1e-2))
    names = ["plain", "half", "wide", "half", "plain"]
    layers = [own for name in names for own in (layer(name, 235), PERIOD[1])]
    written = strip(NITRIDE, TEETH | {"half": {"width_nm": 1000}}, layers=layers, tolerance=1e-2)
    assert differences(ramped.S, solve(written).S) < 1e-4 < ramped.reflection()[0]


@pytest.mark.long("gap2")
@pytest.mark.parametrize(
    "gap", [{"width_nm": 700}, [box(1.444)], [{"material": {"n": 2, "k": -0.01}, "y_nm": [0, 99]}]]
)
@pytest.mark.filterwarnings("ignore:.*amplifies")
def test_grating_is_the_same_in_its_commonest_section_s_states_as_in_its_lead_s(gap, monkeypatch):
    """That section has other modes than the lead, or none; or has gain, and cannot serve."""
    layers = [{"repeat": 4, "layers": [layer("wide", 130), layer("gap", 340)]}]
    case = strip(NITRIDE, TEETH | {"gap": gap}, layers=layers, tolerance=1e-2)
    quick = solve(case)
    monkeypatch.setattr(discretisation, "_MANY_LAYERS", 100)
    assert differences(quick.S, solve(case).S) < 1e-4


@pytest.mark.long
def test_scan_of_a_length_on_two_ranks_equals_single_solves():
    case = strip(SILICON, {"gap": [box(1.444)]}, layers=[layer("gap", 100)], tolerance=3e-3)
    scan = {"parameters": {"L": 100}, "sweep.parameters.L": [30, 100, 400]}
    scanned = case.updated(scan | {"device.layers": [layer("gap", "L")]})
    wgrse("run", saved(scanned), "-o", "scan.h5", "--ranks", 2)
    found, single = load_spectrum("scan.h5"), solve(case)
    assert differences(found.at(L=100).S, single.S) <= found.error.max() + single.error[0]


@pytest.mark.long
def test_cavity_s_pole_is_the_peak_of_its_transmission():
    mirror = {"repeat": 3, "layers": [layer("pit", 150), layer("plain", 200)]}
    layers, pit = [mirror, layer("plain", 200), mirror], {"pit": [box(1.444, y=[-80, 80])]}
    case = strip(SILICON, pit, [1470, 1590], 1e-2, layers=layers)
    (pole,) = find_resonances(case, min_q=20)
    near = pole.wavelength_nm * (1 + np.array([-0.5, 0, 0.5]) / pole.q)
    through = solve(case.updated({"sweep.wavelength_nm": near.tolist()})).transmission()
    assert through[::2].mean() / through[1] == pytest.approx(0.5, abs=0.05)  # the line is skewed


def test_field_in_a_plain_strip_is_a_mode_of_unit_power():
    """H follows from the curl of E, which differences give."""
    case, k = strip(NITRIDE, layers=[layer("plain", 100)]), wavenumber(1239.841984 / 1550)
    x, y = np.arange(-1190, 1200, 20.0), np.arange(-1400, 1401, 20.0)
    field = compute_field(case, x_nm=x, y_nm=y, z_nm=[0, 100])
    (e_x, e_y, e_z), beta = field.field[..., 0], k * solve(case).n_eff[0, 0, 0]
    h_x = (np.gradient(e_z, 20, axis=1) / 1j - beta * e_y) / k
    h_y = (beta * e_x - np.gradient(e_z, 20, axis=0) / 1j) / k
    assert np.sum(e_x * h_y - e_y * h_x) * 400 == pytest.approx(1, abs=0.01)
    assert field.field[1, 60, 70, 1] / e_y[60, 70] == pytest.approx(np.exp(100j * beta), abs=1e-3)


def test_commands_write_and_draw_slices():
    case = saved(strip(NITRIDE, TEETH, layers=PERIOD, tolerance=1e-2))
    grid = "--x-nm=-300:300:4", "--y-nm=-600:600:5", "--z-nm=100:100:1"
    wgrse("field", case, *grid, "-o", "field.h5")
    with h5py.File("field.h5") as file:
        assert file["field"].shape == (3, 4, 5, 1) and file["y_nm"][-1] == 600
    assert "from above" in plot(load_case(case)).axes[0].get_title()


@pytest.mark.long
def test_killed_run_resumes():
    case = saved(strip(NITRIDE, TEETH, [1300, 1450, 1600], 1e-2, layers=PERIOD))
    run = start("run", case, "-o", "out.h5", "--ranks", 1)
    wait_until(lambda: points_done("out.h5"))
    run.kill()
    run.communicate()
    wgrse("run", case, "-o", "out.h5", "--resume", "--ranks", 1)
    assert differences(load_spectrum("out.h5").S, solve(load_case(case)).S).max() < 1e-4


@pytest.mark.long
def test_convergence_study_reaches_the_unknowns_that_it_is_asked_for():
    case = STRIP / "strip_gap.toml"
    rows = json.loads(wgrse("converge", case, "--sizes", "1500,6000", "--json").stdout)["rows"]
    assert [row["size"] >= size for row, size in zip(rows, (1500, 6000))] == [True, True]
    assert rows[1]["s_error"] < rows[0]["s_error"] / 3


def test_run_that_cannot_fit_in_memory_is_refused_before_it_starts():
    case = load_case("example:strip_bragg", {"solver.tolerance": 1e-5})
    message = refusal("run", saved(case), "-o", "out.h5", env={"SLURM_MEM_PER_NODE": "400"})
    assert "GiB" in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"solver.guided_only": True}, "strip guide cannot have solver.guided_only"),
        ({"solver.basis": "analytic", "solver.size": 100}, "strip guide cannot have solver.basis"),
        (
            {"device.n_eff_near": 2, "device.ports": "arms"},
            "strip guide cannot have device.n_eff_near",
        ),
        ({"azimuthal_order": 1}, "round .* strip"),
        ({"waveguide.slab_nm": 300}, "slab_nm"),
        ({"waveguide.core": {"n": 1.2}}, "no guided TE mode"),
        ({"waveguide.width_nm": 5e6}, "limit"),
    ],
)
def test_what_a_strip_cannot_have_is_refused_by_name(changes, words):
    with pytest.raises(WgrseError, match=words):
        solve(strip(SILICON).updated(changes))


@pytest.mark.long
def test_scan_through_a_resonance_holds_at_lengths_that_its_basis_is_not_fitted_to():
    mirror = {"repeat": 3, "layers": [layer("pit", 150), layer("plain", 200)]}
    pit, layers = {"pit": [box(1.444, y=[-80, 80])]}, [mirror, layer("plain", 200), mirror]
    case = strip(SILICON, pit, [1530], 1e-2, layers=layers)
    scan = {"parameters": {"L": 200}, "sweep.parameters.L": [20, 110, 200, 290, 380, 470, 560]}
    found = solve(case.updated(scan | {"device.layers[1].length_nm": "L"})).at(L=200)
    finer = solve(case.updated({"solver.tolerance": 1e-3}))
    assert differences(found.S, finer.S) <= found.error + finer.error
    assert finer.transmission()[0] > 0.3


@pytest.mark.long
def test_estimate_of_a_long_grating_covers_its_error_at_the_band_s_edge():
    coarse, fine = (solve(grating(600, [1547], tolerance)) for tolerance in (2e-2, 2e-3))
    assert differences(coarse.S, fine.S) <= coarse.error + fine.error
    assert 0.1 < fine.reflection()[0] < 0.9


@pytest.mark.long
def test_three_ranks_share_two_fits_and_agree_with_one():
    case = grating(6, [1500, 1550])
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 3)
    assert differences(load_spectrum("out.h5").S, solve(case).S).max() < 1e-4


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:resonances with a Q below")
def test_resonance_of_another_symmetry_than_the_ports_is_found():
    guide = SILICON | {"width_nm": 400, "below": 1, "above": 1}
    layers = [layer("gap", 400), layer("body", 5000), layer("gap", 400)]
    case = strip(guide, {"gap": [box(1)], "body": {"width_nm": 800}}, [1520, 1580], layers=layers)
    poles = find_resonances(case, min_q=30)
    assert len(poles) == 3 and poles[0].wavelength_nm == pytest.approx(1564.45, abs=0.2)
    assert poles[0].q == pytest.approx(238, abs=poles[0].q_uncertainty)


def test_dispersion_of_a_silicon_strip_shows_no_row_of_its_table():
    """Li's data give about 580 ps/(nm km), and Salzberg and Villa's about 490."""
    guide = SILICON | {"core": "Si", "below": "SiO2", "above": "SiO2"}
    spectrum = solve(strip(guide, None, span(1520, 1580, 61), layers=[layer("plain", 10_000)]))
    dispersion = spectrum.dispersion_ps_per_nm() / 1e-8
    assert dispersion[30] == pytest.approx(530, abs=60) and np.abs(np.diff(dispersion)).max() < 4
    assert np.abs(np.diff(spectrum.group_delay_fs()[1:-1] * 299.79 / 10_000, 2)).max() < 2e-6
