"""Beams and radiated powers: against closed forms, reciprocity and the balance of power."""

import re

import numpy as np
import pytest
import skrf
from commands import saved, wgrse
from devices import REFERENCES, differences, layer, span

from wgrse_hpc import (
    Case,
    WgrseError,
    compute_field,
    export,
    far_field,
    load_case,
    load_spectrum,
    plot,
    solve,
    to_sax,
)

ENERGY = 1239.8419843 / 1550
ENDLESS = [-np.inf, np.inf]


def short_coupler(changes=()):
    case = load_case("example:coupler", {"device.layers[0].repeat": 4, "beams.fibre.z_um": 1.2})
    return case.updated(
        {"beams.fibre.waist_um": 1.5, "sweep.wavelength_nm": [1550]} | dict(changes)
    )


def test_published_two_layer_coupler():
    # Flexcompute's inverse-design seminar (2025): its starting design, converged.
    assert solve(REFERENCES / "published/two_layer_coupler.toml").efficiency()[0] == pytest.approx(
        0.34916, abs=1e-5
    )


def test_beam_below_is_the_mirror_image_of_one_above():
    case = short_coupler({"beams.fibre.x_nm": 500})
    guide = case.to_dict()["waveguide"]
    turned = {"waveguide.below": guide["above"], "waveguide.above": guide["below"]}
    turned |= {"sections.groove[0].x_nm": [-110, -40], "beams.fibre.x_nm": -500}
    above, below = solve(case), solve(case.updated(turned | {"beams.fibre.side": "below"}))
    assert below.beams["fibre"] == pytest.approx(above.beams["fibre"], abs=1e-6)
    assert below.radiated[..., ::-1] == pytest.approx(above.radiated, abs=1e-6)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_beam_at_a_weak_facet_is_the_overlap_with_the_mode(side, polarization):
    # So weak a guide ends in its own cladding with no reflection to speak of.
    n, k0, beam = (
        1.444,
        2 * np.pi / 1550,
        {"side": side, "waist_nm": 9000, "angle_deg": 1, "x_nm": 2000},
    )
    case = Case(
        {
            "polarization": polarization,
            "waveguide": {
                "thickness_nm": 14000,
                "core": {"n": n + 5e-4},
                "below": {"n": n},
                "above": {"n": n},
            },
            "sections": {"glass": [{"x_nm": ENDLESS, "material": {"n": n}}]},
            "device": {side: "glass", "layers": []},
            "beams": {"fibre": beam},
            "sweep": {"wavelength_nm": [1550]},
        }
    )
    spectrum, x = solve(case), np.linspace(-9e4, 9e4, 36001)
    n_eff = np.nanmax(spectrum.n_eff)
    inside, outside = k0 * np.sqrt((n + 5e-4) ** 2 - n_eff**2), k0 * np.sqrt(n_eff**2 - n**2)
    mode = np.cos(inside * np.minimum(abs(x), 7000)) * np.exp(
        -outside * np.maximum(abs(x) - 7000, 0)
    )
    gauss = np.exp(-(((x - 2000) / 9000) ** 2) + 1j * k0 * n * np.sin(np.radians(1)) * (x - 2000))
    overlap = np.vdot(gauss, mode) / np.linalg.norm(mode) / np.linalg.norm(gauss)
    assert spectrum.beams["fibre"][0, spectrum.port(1, spectrum.lit_side)] == pytest.approx(
        overlap, abs=5e-4
    )


@pytest.mark.parametrize("name", ["facet_te", "facet_tm", "facet_ar_te"])
def test_power_balances_at_a_facet(name):
    spectrum = solve(load_case(REFERENCES / f"ports/{name}.toml", {"output.radiation": True}))
    for mode in (1, 2):
        radiated = spectrum.power_up(mode) + spectrum.power_down(mode)
        assert radiated == pytest.approx(spectrum.loss(mode), abs=2e-6)


def test_power_balances_across_a_trench_and_into_another_guide():
    sections = {
        "trench": [{"x_nm": ENDLESS, "material": "air"}],
        "bare": [{"x_nm": [110, np.inf], "material": "air"}],
    }
    device = {
        "right": "bare",
        "layers": [layer("trench", 200), layer("plain", 300), layer("trench", 90)],
    }
    case = short_coupler(
        {"sections": sections, "device": device, "beams": {}, "waveguide.below": "oxide"}
    )
    with pytest.warns(UserWarning, match="guides light along x"):
        solve(case.updated({"solver.tolerance": 1e-3, "sections.trench[0].material": {"n": 2.5}}))
    spectrum = solve(case)
    for side in ("left", "right"):
        radiated = spectrum.power_up(side=side) + spectrum.power_down(side=side)
        assert radiated == pytest.approx(spectrum.loss(side=side), abs=2e-6)


def test_divergence_of_a_weak_guide_is_that_of_its_modes_transform():
    weak = {"waveguide.thickness_nm": 3000, "waveguide.core.n": 3.242, "sweep.wavelength_nm": [860]}
    case = load_case("example:facet", weak)
    energy, x, angles = case.energy_ev[0], np.linspace(-15e3, 15e3, 3001), np.linspace(0, 0.3, 3001)
    mode = (
        compute_field(
            case.ports_only().updated({"device.right": "plain"}), energy, x, [0], tolerance=1e-3
        )
        .field[:, 0]
        .real
    )
    fresnel = np.cos(angles) / (3.24 + np.cos(angles))
    pattern = (fresnel * (np.cos(2 * np.pi / 860 * np.outer(np.sin(angles), x)) @ mode)) ** 2
    expected = 2 * np.degrees(angles[np.argmax(pattern < pattern[0] / 2)])
    far = far_field(case, energy)
    assert far.facet.width_deg == pytest.approx(expected, abs=0.03)
    assert far.total == pytest.approx(1, abs=1e-5)


def test_incoming_beam_is_the_stated_sum_of_plane_waves():
    # A guide that hardly differs from its cladding leaves the beam alone.
    faint = {"waveguide.core": {"n": 1.4441}, "waveguide.below": "oxide", "sections.groove": []}
    case, x, z = short_coupler(faint), np.array([-400, 110, 2000]), np.array([-500, 1200, 3100])
    t, k = np.linspace(-np.pi / 2, np.pi / 2, 4001), 2 * np.pi * 1.444 / 1550
    spectrum = np.exp(-((k * 1500 * np.sin(t - np.radians(10)) / 2) ** 2))
    phases = np.sin(t) * (z[:, None] - 1200) + np.cos(t) * (x[:, None, None] - 110)
    expected = (
        np.exp(-1j * k * phases)
        @ spectrum
        * np.sqrt((t[1] - t[0]) / (2 * np.pi * spectrum @ spectrum))
    )
    assert compute_field(case, ENERGY, x, z, beam="fibre").field == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_incoming_beam_sends_the_same_amplitude_into_the_guide(polarization):
    case, x = short_coupler({"polarization": polarization}), np.linspace(-100, 100, 5)
    spectrum = solve(case)
    mode = compute_field(case.updated({"device.layers": []}), ENERGY, x, [0]).field[:, 0]
    far_away = compute_field(case, ENERGY, x, [-40_000], beam="fibre", tolerance=1e-3).field[:, 0]
    delay = np.exp(2j * np.pi * spectrum.n_eff[0, 0, 0] * 40_000 / 1550)
    assert far_away == pytest.approx(spectrum.beams["fibre"][0, 0] * delay * mode, abs=2e-3)


@pytest.mark.long
def test_beams_are_interpolated_shared_resumed_and_exported():
    beams = {"beams.wafer": {"side": "below", "waist_um": 2, "angle_deg": 4}}
    case = short_coupler(
        beams | {"sweep.wavelength_nm": span(1400, 1750, 120), "solver.tolerance": 1e-4}
    )
    with pytest.raises(ZeroDivisionError):
        solve(case, "out.h5", progress=lambda done, _: done and 1 / 0)
    summary = wgrse("run", saved(case), "-o", "out.h5", "--resume", "--ranks", 3).stdout
    spectrum, rows = load_spectrum("out.h5"), [0, 17, 60, 119]
    truth = solve(case.at_energies(spectrum.energy_ev[rows]).updated({"solver.tolerance": 1e-6}))
    assert not spectrum.direct.any()
    allowed = 3 * spectrum.error[rows] + truth.error
    assert np.all(differences(spectrum.radiated[rows], truth.radiated) <= allowed)
    for name in ("fibre", "wafer"):
        assert np.all(np.abs(spectrum.beams[name][rows] - truth.beams[name]).max(axis=1) <= allowed)
    peak, efficiency = spectrum.peak(), spectrum.efficiency()
    within = spectrum.wavelength_nm[efficiency > efficiency.max() * 10**-0.1]
    assert peak.bandwidth_nm == pytest.approx(np.ptp(within), abs=6)
    printed, spread = map(float, re.search(r"fibre: peak (\S+) ± (\S+) dB", summary).groups())
    assert abs(printed - 10 * np.log10(efficiency.max())) <= spread < 0.01
    export(spectrum, "out.s4p")
    network = skrf.Network("out.s4p")
    assert network.port_names == ["left_1", "right_1", "fibre", "wafer"]
    assert network.s[::-1, 0, 2] == pytest.approx(spectrum.beams["fibre"][:, 0].conj())
    assert np.array_equal(to_sax(spectrum)["wafer", "out0"], spectrum.beams["wafer"][:, 1])
    assert "fibre" in plot(spectrum).axes[3].get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"beams.fibre.angle_deg": 90}, "beams.fibre.angle_deg = 90: .* along the guide"),
        ({"beams.fibre.side": "right"}, "beams.fibre.side = 'right': .* one uniform medium"),
        ({"waveguide.above": {"n": [1.4, 0.1]}}, "beams.fibre.side .* absorbs"),
        (
            {"sections.groove[0].x_nm": [40, np.inf], "sections.groove[0].material": "air"},
            "the same all along",
        ),
        ({"beams.fibre.waist_um": 1e7}, "beams.fibre.waist_nm .* limit"),
        ({"beams.a/b": {"waist_nm": 1}}, "beams.a/b: a beam's name"),
        (
            {"waveguide.below[0].thickness_nm": np.inf},
            r"waveguide.below\[0\].thickness_nm must be finite",
        ),
        ({"waveguide.below[1].thickness_nm": 5}, r"waveguide.below\[1\].thickness_nm: the last"),
        ({"sections.groove[0].x_nm": [np.inf, np.inf]}, r"groove\[0\].x_nm.* runs from -inf"),
        ({"solver": {"basis": "analytic", "size": 100}}, "cannot do beams"),
    ],
)
def test_impossible_beam_or_stack_is_refused_by_its_key(changes, complaint):
    with pytest.raises(WgrseError, match=complaint):
        solve(short_coupler(changes))
