import csv
from pathlib import Path

import numpy as np
import pytest
from commands import refusal, saved, wgrse
from hypothesis import given, settings
from hypothesis import strategies as st
from light_cases import ports_at, reference
from scipy.special import hankel1
from strip_cases import SILICON, box, strip

import wgrse_hpc as wg

AIR = [{"x_nm": ["-inf", "inf"], "material": {"n": 1}}]


def slab(dipole, polarization="TE", layers=None, tolerance=1e-4, **tables):
    guide = {"thickness_nm": 300, "core": {"n": 2}, "below": {"n": 1.45}}
    hole = [{"x_nm": [-50, 100], "material": {"n": 1.2}}]
    return wg.Case(
        {
            "polarization": polarization,
            "waveguide": guide,
            "sections": {"hole": hole, "air": AIR},
            "device": {"layers": layers or [{"section": "plain", "length_nm": 600}]},
            "dipoles": {"d": dipole},
            "sweep": {"wavelength_nm": [900]},
            "solver": {"tolerance": tolerance},
        }
        | tables
    )


@pytest.mark.long("*", but=["dipole_slab-below-1e-06"])
@pytest.mark.parametrize(
    ("name", "only", "tolerance"),
    [
        ("dipole_slab", "below", 1e-6),
        ("dipole_slab", "", 1e-6),
        pytest.param(
            *("dipole_wire", "dot", 1e-5),
            marks=pytest.mark.xfail(reason="the error is 4e-7, and the estimate 1.3e-7"),
        ),
        ("dipole_wire", "", 1e-5),
        ("dipole_nanofibre", "", 1e-5),
        ("dipole_sphere", "", 1e-5),
        ("dipole_strip", "", 1e-3),
        ("dipole_strip_mirror", "", 1e-3),
    ],
)
def test_dipoles_match_the_reference(name, only, tolerance):
    case, points = reference(name, only.split(), solver__tolerance=tolerance)
    spectrum = wg.solve(case)
    unsure = 2.1e-4 * (case.guide_kind == "strip")
    for point, known in enumerate(points):
        error = spectrum.error[point] + unsure
        for dipole in spectrum.dipoles:
            truth, beta = known["dipoles"][dipole], spectrum.beta(dipole)[point]
            assert spectrum.purcell(dipole)[point] == pytest.approx(truth["purcell"], rel=error)
            assert beta[ports_at(spectrum, point)] == pytest.approx(truth["beta"], abs=2 * error)


def test_dipole_in_a_strip():
    case, (known,) = reference("dipole_strip", ["centre"], device__modes=1)
    spectrum = wg.solve(case)
    assert spectrum.purcell()[0] == pytest.approx(known["dipoles"]["centre"]["purcell"], rel=1e-3)
    assert spectrum.beta()[0] == pytest.approx(known["dipoles"]["centre"]["beta"][::3], abs=1e-3)


@pytest.mark.long
def test_axial_dipole_s_power_is_the_same_all_along_a_strip():
    dipoles = {f"at{z}": {"y_nm": 60, "z_nm": z, "along": [0, 0, 1]} for z in (0, 50, 75)}
    case, (known,) = reference("dipole_strip", dipoles=dipoles)
    powers = [*map(wg.solve(case).purcell, dipoles)]
    assert np.ravel(powers) == pytest.approx(known["dipoles"]["axial"]["purcell"], rel=3e-4)


@pytest.mark.parametrize(("polarization", "along"), [("TE", [0, 1, 0]), ("TM", [1, 0, [0, 2]])])
def test_line_source_far_from_any_contrast_is_in_its_endless_medium(polarization, along):
    faint = {"thickness_nm": 100, "core": {"eps": 1 + 1e-9}}
    case = slab({"x_nm": 200, "z_nm": 0, "along": along}, polarization, waveguide=faint)
    assert wg.solve(case).purcell()[0] == pytest.approx(1, abs=1e-4)
    if polarization == "TE":
        x, z = np.array([-100.0, 400.0]), np.array([-500.0, 300.0, 900.0])
        field = wg.compute_field(case, x_nm=x, z_nm=z, dipole="d", tolerance=1e-3)
        exact = 0.5j * hankel1(0, 2 * np.pi / 900 * np.hypot(x[:, None] - 200, z))
        assert np.abs(field.field - exact).max() < 1e-3


@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    x=st.sampled_from([-260, -90, 30, 200]),
    z=st.sampled_from([0, 310, 750, 1160]),
    polarization=st.sampled_from(["TE", "TM"]),
    phase=st.floats(0, 6),
)
def test_its_power_is_what_leaves_and_is_absorbed(x, z, polarization, phase):
    period = [{"section": "plain", "length_nm": 100}, {"section": "hole", "length_nm": 130}]
    rod = {"center_nm": [300, 250], "radius_nm": 40, "material": {"n": 2, "k": 1}}
    layers = [
        {"repeat": 3, "layers": period},
        {"section": "plain", "length_nm": 500, "shapes": [rod]},
    ]
    along = [0, 1, 0] if polarization == "TE" else [1, 0, [np.cos(phase), np.sin(phase)]]
    far = wg.far_field(
        slab({"x_nm": x, "z_nm": z, "along": along}, polarization, layers, 1e-3), dipole="d"
    )
    assert far.absorbed > 0 and not far.absorbed_by_balance
    assert far.total == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("kind", ["planar", pytest.param("strip", marks=pytest.mark.long)])
def test_turning_dipole_shines_one_way(kind):
    def powers(turn):
        if kind == "planar":
            case = slab({"x_nm": 200, "z_nm": 300, "along": [1, 0, [0, turn]]}, "TM")
        else:
            dipole = {"y_nm": 80, "z_nm": 100, "along": [0, 1, [0, turn]]}
            case = reference("dipole_strip", dipoles={"d": dipole}, device__modes=1)[0]
        spectrum = wg.solve(case)
        return spectrum.purcell()[0], *spectrum.beta()[0, :: spectrum.modes]

    (purcell, left, right), other = powers(1), powers(-1)
    assert max(left, right) > 10 * min(left, right)
    assert other == pytest.approx((purcell, right, left), abs=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "dipole", "changes"),
    [
        ("dipole_wire", "aside", {}),
        ("dipole_sphere", "on_axis", {}),
        ("dipole_strip_mirror", "aside", {}),
        ("dipole_strip", "centre", {"waveguide__slab_nm": 40, "waveguide__below": {"n": 1.45}}),
    ],
)
def test_far_field_accounts_for_all_its_power(name, dipole, changes):
    case, points = reference(name, solver__tolerance=1e-3, **changes)
    far = wg.far_field(case, case.energy_ev[0], dipole=dipole, na=0.5)
    assert far.total == pytest.approx(1, abs=2e-3)
    assert 0 < far.collected < far.radiated
    assert (far.in_slabs > 0.05) == bool(changes)
    if name == "dipole_wire":
        guided = far.reflected + far.transmitted + far.other_modes
        assert guided == pytest.approx(points[0]["dipoles"][dipole]["guided"], abs=1e-3)
    wg.plot(far, "far.png")


@pytest.mark.long
def test_strip_s_field_far_along_it_is_its_guided_share():
    case, (known,) = reference("dipole_strip", ["centre"], device__modes=1)
    grid = {"x_nm": [0], "y_nm": [0], "z_nm": [-1900, 2100]}
    field = wg.compute_field(case, dipole="centre", **grid).field[1, 0, 0]
    mode = wg.compute_field(case, **grid).field[1, 0, 0, 0]
    truth = known["dipoles"]["centre"]
    assert np.abs(field / mode) ** 2 == pytest.approx(truth["purcell"] * truth["beta"][0], rel=0.05)


def bragg_cavity():
    high, low = ({"section": s, "length_nm": n} for s, n in (("plain", 122), ("hole", 135)))
    layers = [
        {"repeat": 60, "layers": [high, low]},
        high | {"length_nm": 244},
        {"repeat": 60, "layers": [low, high]},
    ]
    sections = {"hole": [{"x_nm": [-150, 150], "material": {"n": 1.93}}]}
    dipole = {"x_nm": 0, "z_nm": 60 * 257 + 2, "along": [0, 1, 0]}  # its middle is a node
    return slab(dipole, layers=layers, sections=sections, sweep={"wavelength_nm": [895, 935]})


@pytest.mark.long
@pytest.mark.parametrize("kind", ["round", "planar"])
def test_purcell_factor_on_a_resonance_follows_from_its_volume(kind):
    case = wg.load_case("example:single_photon_source") if kind == "round" else bragg_cavity()
    pole = max(wg.find_resonances(case, min_q=300), key=lambda own: own.q / own.mode_volume)
    beside = pole.energy_ev + pole.linewidth_ev * np.array([0, -0.5, 0.5])
    peak, *sides = wg.solve(case.at_energies(beside)).purcell()
    expected = (3 / 4 if kind == "round" else 1) * pole.q / (np.pi**2 * pole.mode_volume)
    assert 2 * (peak - np.mean(sides)) == pytest.approx(expected, rel=0.02)


@pytest.mark.long
def test_strip_s_purcell_factor_on_a_resonance_follows_from_its_volume():
    """The dipole is on the axis, where the resonance's field is greatest. Its Q is low, so other
    light tilts the line."""
    period = [{"section": "pit", "length_nm": 150}, {"section": "plain", "length_nm": 200}]
    mirror = {"repeat": 5, "layers": period}
    layers, pit = [mirror, period[1], mirror], {"pit": [box(1.444, y=[-80, 80])]}
    case = strip(SILICON, pit, [1470, 1590], 1e-2, layers=layers)
    case = case.updated({"dipoles": {"dot": {"z_nm": 1750, "along": [0, 1, 0]}}})
    (pole,) = wg.find_resonances(case, min_q=40)
    z = np.arange(1610.0, 1945, 5)
    along = np.abs(
        wg.compute_field(case.ports_only(), resonance=pole, x_nm=[0], y_nm=[0], z_nm=z).field
    )
    moved = case.updated({"dipoles.dot.z_nm": z[along[1].argmax()]})
    beside = pole.energy_ev + pole.linewidth_ev * np.array([0, -0.5, 0.5])
    peak, *sides = wg.solve(moved.at_energies(beside)).purcell()
    expected = 3 / 4 * pole.q / (np.pi**2 * pole.mode_volume)
    assert 2 * (peak - np.mean(sides)) == pytest.approx(expected, rel=0.05)


def test_scan_of_a_dipole_reaches_the_file_the_summary_the_table_and_the_picture():
    sweep = {"wavelength_nm": [900, 950], "parameters": {"height": [0, 200]}}
    dipole = {"x_nm": "height", "z_nm": 100, "along": [0, 1, 0]}
    case = slab(dipole, parameters={"height": 0}, sweep=sweep)
    assert "d: Purcell factor" in wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2).stdout
    stored = wg.load_spectrum("out.h5")
    alone = wg.solve(case.with_parameters({"height": 200}))
    assert stored.at(height=200).purcell("d") == pytest.approx(alone.purcell(), rel=2e-4)
    wg.export(stored, "out.csv")
    with Path("out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["beta_d_into_right_1"]) for row in rows] == stored.beta()[
        :, stored.modes
    ].tolist()
    assert wg.plot(stored).axes[0].get_ylabel() == "Purcell factor of d"
    assert wg.plot(alone).axes[0].get_ylabel() == "Purcell factor"
    with pytest.raises(wg.WgrseError, match="dipole = 'e'"):
        stored.purcell("e")


def test_device_without_ports():
    case = reference(
        "dipole_sphere", ["centre"], solver__tolerance=1e-3, sweep__wavelength_nm=[800]
    )[0]
    spectrum = wg.solve(case, "out.h5")
    assert spectrum.purcell()[0] == pytest.approx(0.558039, rel=1e-3)
    assert np.isnan(spectrum.beta()).all()
    wg.export(spectrum, "out.csv")
    assert len(wg.plot(spectrum).axes) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dipoles.d.x_nm": 150}, "on an interface"),
        ({"dipoles.d.z_nm": 601}, "outside the device"),
        ({"dipoles.d.along": [1, 1, 0]}, "makes TE light"),
        ({"dipoles.d.along": [0, 0, 0]}, "not all 0"),
        ({"dipoles.d.along": [0, 1]}, "three numbers"),
        ({"dipoles.d.r_nm": 1}, "placed by x_nm and z_nm"),
        ({"waveguide.core": {"n": 2, "k": 1e-3}}, "absorbs"),
        ({"device.right": "air", "dipoles.d.z_nm": 600}, "on an interface"),
        (
            {
                "device.layers": [
                    {"from": "plain", "to": "plain", "bend_radius_nm": 9e3, "angle_deg": 9}
                ]
            },
            "bends",
        ),
        ({"solver.basis": "analytic", "solver.size": 100}, "numerical basis"),
        ({"dipoles": {"a/b": {"z_nm": 0, "along": [0, 1, 0]}}}, "letters, digits"),
    ],
)
def test_bad_dipole_is_refused(changes, message):
    with pytest.raises(wg.WgrseError, match=message):
        wg.solve(slab({"z_nm": 300, "along": [0, 1, 0]}).updated(changes))


def test_unknown_dipole_on_the_command_line():
    case = saved(slab({"z_nm": 300, "along": [0, 1, 0]}))
    assert "dipole = 'dd'" in refusal("farfield", case, "--dipole", "dd")
