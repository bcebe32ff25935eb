"""What `guided_modes` gives beyond n_eff, and its sweeps."""

import csv

import numpy as np
import pytest
from commands import wgrse
from round_cases import fibre, shells
from scipy.special import jv, kv
from strip_cases import NITRIDE, SILICON, box, strip

from wgrse_hpc import Case, WgrseError, guided_modes, mode_sweep, plot, solve

K0 = 2 * np.pi / 1550
CRYSTAL = {"principal": [{"eps": 4.9}, {"eps": 4.6}, {"eps": 4.0}]}


def slab(polarization="TE", core=None, thickness=900, **tables):
    guide = {"thickness_nm": thickness, "core": core or {"n": 2}, "below": {"n": 1.444}}
    data = {"polarization": polarization, "waveguide": guide, "device": {"layers": []}}
    return Case(data | {"sweep": {"wavelength_nm": [1550]}} | tables)


def curl(field, slopes, beta):
    """From a field's slopes along x and y."""
    (x, y, _), (by_x, by_y) = field, slopes
    return np.array([by_y[2] - 1j * beta * y, 1j * beta * x - by_x[2], by_x[1] - by_y[0]])


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_planar_fields_obey_maxwell_and_carry_unit_power(polarization):
    modes = guided_modes(slab(polarization, CRYSTAL))
    x = np.arange(-9000, 9000) + 0.5
    electric, magnetic = modes.fields(x)
    flux = (electric[:, 0] * magnetic[:, 1] - electric[:, 1] * magnetic[:, 0]).real
    assert flux.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert flux[:, abs(x) < 450].sum(axis=1) == pytest.approx(modes.core_fraction, abs=1e-5)
    for place, eps in ((-700, [1.444**2] * 3), (130, [4.9, 4.6, 4])):
        e, h = (own[1] for own in modes.fields([place - 0.01, place, place + 0.01]))
        of_e, of_h = (
            curl(own[:, 1], [(own[:, 2] - own[:, 0]) / 0.02, np.zeros(3)], K0 * modes.n_eff[1])
            for own in (e, h)
        )
        assert of_e == pytest.approx(1j * K0 * h[:, 1], abs=1e-10)
        assert of_h == pytest.approx(-1j * K0 * np.array(eps) * e[:, 1], abs=1e-10)


def test_slanted_strips_fields_obey_maxwell_and_carry_unit_power():
    modes = guided_modes(strip(NITRIDE | {"sidewall_deg": 25}, tolerance=1e-5, layers=[]))
    x, y = np.arange(-1800, 1800, 5) + 2.5, np.arange(-2400, 2400, 6) + 3.0
    (e, *_), (h, *_) = modes.fields(x, y)
    flux = 30 * (e[0] * h[1] - e[1] * h[0]).real
    core = (abs(x[:, None]) < 200) & (abs(y) < 450 + np.tan(np.radians(25)) * (200 - x[:, None]))
    assert flux.sum() == pytest.approx(1, abs=1e-3)
    assert flux[core].sum() == pytest.approx(modes.core_fraction[0], abs=1e-3)
    (e, *_), (h, *_) = modes.fields([-100.1, -100, -99.9], [299.9, 300, 300.1])
    for own, other in ((e, h), (h, -4 * e)):
        slopes = (own[:, 2, 1] - own[:, 0, 1]) / 0.2, (own[:, 1, 2] - own[:, 1, 0]) / 0.2
        wanted = 1j * K0 * other[:, 1, 1]
        found = curl(own[:, 1, 1], slopes, K0 * modes.n_eff[0])
        assert found == pytest.approx(wanted, abs=0.02 * abs(wanted).max())


def test_fibres_fields_are_bessel_functions_of_unit_power():
    modes = guided_modes(fibre(600, 1.9, 1.444, [1550], layers=[]))
    r, n_eff = np.arange(0, 6000) + 0.5, modes.n_eff[0].real
    (e, *_), (h, *_) = modes.fields(r)
    flux = np.pi * r * (e[0] * h[1] - e[1] * h[0]).real
    assert flux.sum() == pytest.approx(1, abs=1e-5)
    assert flux[r < 600].sum() == pytest.approx(modes.core_fraction[0], abs=1e-5)
    u, w = K0 * np.sqrt(1.9**2 - n_eff**2), K0 * np.sqrt(n_eff**2 - 1.444**2)
    shape = np.where(r < 600, jv(1, u * r) / jv(1, u * 600), kv(1, w * r) / kv(1, w * 600))
    for axial in (e[2], h[2]):
        assert axial / axial[599] == pytest.approx(shape / shape[599], abs=1e-3)


def test_core_is_what_is_denser_than_the_claddings_or_else_the_hollow():
    buried = slab().updated({"waveguide.below": shells((1.444, 4000), 3.476)})
    assert guided_modes(buried).core_fraction[0] == pytest.approx(
        guided_modes(slab()).core_fraction[0]
    )
    hollow = fibre(20_000, 1, 1.444, [1550], modes=1, n_eff_near=0.9996, layers=[])
    assert guided_modes(hollow).core_fraction[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "case",
    [
        slab("TM", "LiNbO3-o"),
        fibre(600, "Si3N4", "SiO2", [1550], layers=[]),
        strip(SILICON | {"core": "Si", "sidewall_deg": 8}, tolerance=1e-4, layers=[]),
    ],
)
def test_dispersion_is_the_slope_of_the_group_index(case):
    before, after = (guided_modes(case, wavelength_nm=at).group_index[0] for at in (1545, 1555))
    slope = (after - before) / 10 / 2.99792458e-7
    assert guided_modes(case).dispersion_ps_per_nm_km[0] == pytest.approx(slope, rel=0.01)


def test_fused_silica_has_its_known_dispersion():
    """21.9 ps/(nm km) at 1550 nm, from Malitson's formula. So thick a slab adds next to none."""
    thick = slab(core="SiO2", thickness=60_000).updated({"waveguide.below": {"n": 1.44}})
    assert guided_modes(thick).dispersion_ps_per_nm_km[0] == pytest.approx(21.9, abs=0.3)


def test_te_and_tm_modes_keep_their_numbers_where_they_cross():
    case = strip(SILICON, polarization="both", modes=0, layers=[])
    scan = {"parameters.w": 300, "sweep.parameters.w": [560, 620, 720, 780]}
    sweep = mode_sweep(case.updated(scan | {"waveguide.width_nm": "w"}))
    assert (
        sweep.n_eff[0, 1].real > sweep.n_eff[0, 2].real
        and sweep.n_eff[-1, 1].real < sweep.n_eff[-1, 2].real
    )
    assert np.all(sweep.te_fraction[:, 1] < 0.1) and np.all(sweep.te_fraction[:, 2] > 0.7)
    alone = guided_modes(case.updated({"waveguide.width_nm": 780}))
    assert sweep.n_eff[-1, [0, 2, 1]] == pytest.approx(alone.n_eff[:3], abs=1e-9)
    assert len(plot(sweep).axes) == 5


def test_command_sweeps_wavelengths_and_a_scan_across_cut_offs(tmp_path):
    (tmp_path / "slab.toml").write_text(
        """
        parameters = { mode = 300 }
        waveguide = { thickness_nm = "mode", core = { n = 2 }, below = { n = 1.444 } }
        device = { layers = [] }
        sweep = { wavelength_nm = [1600, 1300], parameters = { mode = [50, 300, 650] } }
        """
    )
    for ranks in (1, 2):
        path = tmp_path / f"{ranks}.csv"
        assert (
            "group_index"
            in wgrse(
                "modes", tmp_path / "slab.toml", "--sweep", "-o", path, "--ranks", ranks
            ).stdout
        )
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert path.read_text() == (tmp_path / "1.csv").read_text()
    found = [
        (float(row["parameters.mode"]), round(float(row["wavelength_nm"])), row["mode"])
        for row in rows
    ]
    assert found == [
        (300, 1600, "1"),
        (300, 1300, "1"),
        (650, 1600, "1"),
        (650, 1300, "1"),
        (650, 1300, "2"),
    ]
    last = guided_modes(slab(thickness=650), wavelength_nm=1300)
    assert float(rows[-1]["n_eff"]) == pytest.approx(last.exact_n_eff[1].real, abs=1e-6)


def test_bad_sweeps_and_grids_are_refused():
    with pytest.raises(WgrseError, match="limit of 10000 for modes"):
        mode_sweep(slab().at_energies({"start": 1, "stop": 2, "points": 10_001}))
    with pytest.raises(WgrseError, match="no mode anywhere"):
        mode_sweep(slab(thickness=20))
    with pytest.raises(WgrseError, match="only then, a list y_nm"):
        guided_modes(slab()).fields([0], [0])


RIB = SILICON | {"thickness_nm": 205, "slab_nm": 190, "width_nm": 1000, "above": 1}


def test_tm_mode_of_a_rib_leaks_sideways_but_at_its_magic_width():
    """There the TE waves from its two walls cancel (Webster et al., IEEE Photon. Technol. Lett.
    19, 429)."""

    def index(width):
        case = strip(
            RIB | {"width_nm": width}, polarization="TM", tolerance=1e-5, n_eff_near=1.7, layers=[]
        )
        (n_eff,) = guided_modes(case).n_eff
        return n_eff

    leaky = index(1000)
    assert leaky.real == pytest.approx(1.70, abs=0.01) and leaky.imag == pytest.approx(
        4e-4, rel=0.3
    )
    assert 0 < index(720).imag < leaky.imag / 30


def test_leaky_mode_is_a_port():
    layers = [{"section": "plain", "length_nm": 10_000}]
    case = strip(RIB, polarization="TM", wavelengths=[1540, 1550], n_eff_near=1.7, layers=layers)
    spectrum = solve(case)
    n_eff = guided_modes(case.updated({"solver.tolerance": 1e-6}), wavelength_nm=1550).n_eff[0]
    assert abs(spectrum.S[1, 1, 0] - np.exp(10_000j * K0 * n_eff)) < spectrum.error[1] < 1e-3


def test_mode_that_leaks_downwards_is_found_below_the_light_line():
    """An oxide-like ridge on a denser endless medium, with a thin gap of air between them."""
    sections = {"lifted": [box(1, x=[-1100, -500])]}
    guide = {"thickness_nm": 1000, "width_nm": 1400, "core": 1.5, "below": 3.476, "above": 1}
    written = strip(guide, sections, tolerance=1e-4, n_eff_near=1.3, layers=[])
    stacked = strip(guide | {"below": shells((1, 600), 3.476)}, tolerance=1e-4, layers=[])
    (near,), guided = guided_modes(written, "lifted").n_eff, guided_modes(stacked).n_eff[0]
    assert near == pytest.approx(guided, abs=2e-5) and near.imag > 1e-4
