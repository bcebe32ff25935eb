import design_cases_3d
import numpy as np
import pytest
from commands import saved, wgrse
from light_cases import ports_at, reference
from strip_cases import NITRIDE, box, strip

import wgrse_hpc as wg

ENDLESS = ["-inf", "inf"]
WAFER = [{"material": {"n": 1.444}, "thickness_nm": 1500}, {"material": {"n": 3.476}}]


def fibre_end(side="right", **changes):
    air = [{"r_nm": [0, "inf"], "material": {"n": 1}}]
    return wg.Case(
        {
            "waveguide": {"radius_nm": 4100, "core": {"n": 1.4494}, "cladding": {"n": 1.4442}},
            "sections": {"air": air},
            "device": {side: "air", "layers": []},
            "beams": {"lens": {"side": side, "waist_um": 5.2}},
            "sweep": {"wavelength_nm": [1550]},
        }
    ).updated(changes)


def notch(**beams):
    """Of nitride at 900 nm."""
    guide = NITRIDE | {"thickness_nm": 200, "width_nm": 500, "above": 1.33}
    layers = [{"section": "notch", "length_nm": 250}]
    case = strip(guide, {"notch": [box(1.33, x=[0, 100])]}, [900], 3e-3, layers=layers)
    return case.updated({"beams": beams})


@pytest.mark.long("antenna")
@pytest.mark.parametrize("name", ["edge_coupler", "antenna"])
def test_beams_match_the_reference(name):
    case, (known,) = reference(name, ["aside"] * (name == "edge_coupler"))
    spectrum = wg.solve(case)
    ports = ports_at(spectrum, 0)
    assert spectrum.error[0] < 1e-3
    for beam, amplitudes in spectrum.beams.items():
        error = np.abs(amplitudes[0, ports] - np.dot(known["amplitudes"][beam], [1, 1j])).max()
        assert error < spectrum.error[0]
    if case.radiation:
        assert np.abs(spectrum.radiated[0, ports] - known["radiated"]).max() < spectrum.error[0]


@pytest.mark.long
def test_left_facet_is_the_mirror_image_of_the_right():
    case, (known,) = reference("edge_coupler", ["tilted"])
    turned = {"device.left": "air", "device.right": "plain", "beams.tilted.side": "left"}
    spectrum = wg.solve(case.updated(turned | {"beams.tilted.z_nm": -1500}))
    ours = spectrum.beams["tilted"][0, spectrum.port(1, "right")]
    # ŷ × axis turns round with the axis.
    assert abs(ours + np.dot(known["amplitudes"]["tilted"][0], [1, 1j])) < 1e-3


@pytest.mark.long
def test_facet_stays_in_its_place_behind_cells_that_touch():
    case, (known,) = reference("edge_coupler", ["te"], polarization="TE")
    width = case.plain["waveguide"]["width_nm"] + 0.01
    bump = {"from": "plain", "to": "bump", "profile": "bump", "length_nm": 300}
    layers = [{"repeat": 4, "layers": [bump]}]
    spectrum = wg.solve(
        case.updated({"sections.bump": {"width_nm": width}, "device.layers": layers})
    )
    delay = np.exp(2j * np.pi / 1550 * spectrum.n_eff[0, 0, 0] * 1200)
    truth = delay * np.dot(known["amplitudes"]["te"][1], [1, 1j])
    assert abs(spectrum.beams["te"][0, 0] - truth) < 1e-3


@pytest.mark.long
def test_tail_of_a_narrow_beam_is_held_and_counted():
    """Its limit is extrapolated from radii up to 5.7 µm. At the Gaussian's own, 1.3e-2 is lost."""
    case = design_cases_3d.facet().with_parameters({"waist": 776})
    with pytest.warns(wg.AccuracyWarning, match="long tail"):
        spectrum = wg.solve(case)
    assert abs(spectrum.beams["fibre"][0, 0] - (-0.4311 + 0.4044j)) < spectrum.error[0] < 3e-3


@pytest.mark.long
def test_scan_of_a_fibre_s_place_on_two_ranks():
    beam = {"side": "right", "waist_um": 1.25, "x_nm": "x", "y_nm": "y"}
    scan = {"x": [-300, 0, 150, 300], "y": [-500, 0, 250, 500]}
    changes = {"parameters": {"x": 0, "y": 0}, "sweep__parameters": scan, "polarization": "TE"}
    case, (known,) = reference("edge_coupler", beams={"fibre": beam}, **changes)
    wgrse("run", saved(case), "-o", "map.h5", "--ranks", 2)
    spectrum = wg.load_spectrum("map.h5")
    for x, y, name in ((0, 0, "te"), (300, 500, "aside"), (-300, -500, "aside")):
        ours = spectrum.at(x=x, y=y).efficiency()[0]
        assert ours == pytest.approx(known["beams"][name][1], abs=2e-3)


@pytest.mark.long
def test_map_of_a_long_coupler_is_what_each_beam_gives_alone():
    """Alone, a beam is followed along the whole taper; among many, only near the facet."""
    places = {"parameters": {"x": 0, "y": 0}, "beams.fibre.x_nm": "x", "beams.fibre.y_nm": "y"}
    case = wg.load_case("example:edge_coupler", places | {"solver.tolerance": 1e-2})
    offsets = {"start": -1000, "stop": 1000, "points": 7}
    scan = wg.solve(case.updated({"sweep.parameters": {"x": offsets, "y": offsets}}))
    for place in ({"x": 1000, "y": -1000}, {"x": 0, "y": 1000}):
        ours = scan.at(**place)
        alone = wg.solve(case.with_parameters(place).updated({"solver.tolerance": 3e-3}))
        assert abs(ours.beams["fibre"][0, 0] - alone.beams["fibre"][0, 0]) < ours.error[0] < 1e-2


@pytest.mark.long
def test_stored_estimate_covers_what_the_powers_miss():
    case = notch().updated({"waveguide.width_nm": 400})
    spectrum = wg.solve(case.updated({"output.radiation": True}))
    missing = spectrum.loss() - spectrum.power_up() - spectrum.power_down()
    assert 0 < abs(missing[0]) <= spectrum.error[0] + 1e-9 < 3e-3


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"waveguide.below": WAFER, "solver.tolerance": 1e-3},
        {"waveguide.slab_nm": 90, "sections.notch": [box(1.33, x=[0, 100], y=[-250, 250])]},
        {"waveguide.sidewall_deg": 12},
        {
            "sections.notch": [
                box(2, x=[100, 160], y=[-100, 300]) | {"material": {"n": 2, "k": 0.3}}
            ]
        },
        {"sections.notch": {"width_nm": 900, "shift_nm": 150, "thickness_nm": 260}}
        | {"device.layers": [{"from": "plain", "to": "notch", "length_nm": 600}]},
    ],
    ids=["wafer", "rib", "slant", "absorber", "moving mesh"],
)
def test_guided_radiated_and_absorbed_power_add_up(changes):
    far = wg.far_field(notch().updated(changes), na=0.6)
    assert not far.absorbed_by_balance
    assert far.radiated > 0.01
    assert far.total == pytest.approx(1, abs=1e-3)
    assert 0 < far.collected < far.up.power
    assert far.up.per_steradian.shape == (2, *far.up.lateral_deg.shape)


def test_far_field_of_a_facet():
    case = reference("edge_coupler", polarization="TE", beams=None, solver__tolerance=1e-2)[0]
    far = wg.far_field(case, na=1)
    assert far.total == pytest.approx(1, abs=1e-3)
    assert far.collected == pytest.approx(far.facet.power)
    assert 0.9 < far.facet.power < 1 - (0.444 / 2.444) ** 2  # a plane wave would pass best
    assert len(wg.plot(far).axes) == 5


@pytest.mark.long
def test_beams_pass_a_faint_guide_as_they_pass_the_interface_below_it():
    """And a circuit model with beams is reciprocal and passive."""
    beams = {
        "top": {"side": "above", "waist_um": 3, "x_nm": -100, "y_nm": 9000, "z_nm": 0},
        "bottom": {"side": "below", "waist_um": 3, "x_nm": -100, "y_nm": 9000, "z_nm": 0},
        "near": {"side": "above", "waist_um": 1, "angle_deg": 20},
    }
    s = wg.to_network(wg.solve(notch(**beams))).s[0].conj()
    fresnel = (1.33 - 1.444) / (1.33 + 1.444)
    assert s[2:4, 2:4] == pytest.approx(
        np.array([[fresnel, 0.99915], [0.99915, -fresnel]]), abs=1e-3
    )
    assert np.abs(s - s.T).max() < 3e-3


@pytest.mark.long
@pytest.mark.parametrize("side", ["above", "right"])
def test_beam_s_field_holds_the_guided_light_that_it_couples(side):
    case = notch(fibre={"side": side, "waist_um": 0.9})
    if side == "right":
        case = case.updated({"sections.air": [box(1, x=ENDLESS)], "device.right": "air"})
    spectrum, grid = wg.solve(case), {"x_nm": [0], "y_nm": [0], "z_nm": [-9000]}
    field = wg.compute_field(case, beam="fibre", **grid).field[1].item()
    mode = wg.compute_field(notch(), **grid).field[1].item()  # which no facet reflects
    assert abs(field / mode) == pytest.approx(abs(spectrum.beams["fibre"][0, 0]), rel=0.1)
    if side == "right":  # what comes back of it is mostly the cladding's reflection
        assert 0.1 < abs(wg.to_network(spectrum, padded=False).s[0, -1, -1]) < 0.3


@pytest.mark.parametrize("side", ["left", "right"])
def test_standard_fibre_sends_its_light_into_a_gaussian_beam(side):
    spectrum = wg.solve(fibre_end(side))
    port = spectrum.port(1, "left" if side == "right" else "right")
    fresnel = ((1.4468 - 1) / (1.4468 + 1)) ** 2
    assert abs(spectrum.beams["lens"][0, port]) ** 2 == pytest.approx(
        0.993 * (1 - fresnel), abs=4e-3
    )


def test_round_beam_is_reflected_as_fresnel_says():
    s = wg.to_network(wg.solve(fibre_end(**{"solver.tolerance": 1e-4})), padded=False).s[0]
    assert s[1, 1] == pytest.approx((1 - 1.4468) / (1 + 1.4468), abs=1e-3)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (lambda: fibre_end(**{"beams.lens.angle_deg": 3}), "only along its axis"),
        (
            lambda: fibre_end(azimuthal_order=0, **{"waveguide.core": {"n": 1.46}}),
            "azimuthal_order = 1",
        ),
        (lambda: notch(f={"side": "right", "waist_um": 1}), "one uniform medium"),
        (lambda: notch(f={"waist_um": 500}), "limit of 100 wavelengths"),
        (
            lambda: notch(f={"waist_um": 1}).updated({"waveguide.slab_nm": 150}),
            "all along the device",
        ),
        (lambda: wg.load_case("example:coupler", {"beams.fibre.y_nm": 1}), "for strip guides"),
    ],
)
def test_beam_that_cannot_be_followed_is_refused(case, message):
    with pytest.raises(wg.WgrseError, match=message):
        wg.solve(case())


def test_focusing_grating_is_refused_by_name():
    arcs = np.exp(1j * np.linspace(-0.1, 0.1, 21))
    teeth = (np.append(r * arcs, (r + 300) * arcs[::-1]) for r in 60_000 + 630 * np.arange(14))
    shapes = [
        {
            "polygon_nm": np.transpose([own.imag, own.real - 59_000]).tolist(),
            "material": {"n": 3.476},
        }
        for own in teeth
    ]
    layers = [{"section": "plain", "length_nm": 11_000, "shapes": shapes}]
    with pytest.raises(wg.WgrseError, match="focusing grating"):
        wg.solve(wg.load_case("example:taper_design", {"device.layers": layers, "optimize": None}))
