"""The field and the far field of round devices."""

import json

import h5py
import numpy as np
import pytest
from commands import saved, wgrse
from devices import REFERENCES, layer
from round_cases import fibre, ring, step_index_modes
from scipy.integrate import quad
from scipy.special import j0, j1, jv, k0, k1, kv, lpmv

from wgrse_hpc import WgrseError, compute_field, far_field, load_case, plot, solve

ROUND = REFERENCES / "round"


def test_field_of_a_plain_fibre_is_its_exact_mode_of_unit_power():
    radius, k = 300, 2 * np.pi / 850
    beta = k * step_index_modes(radius, 1.45, 1, 850, 1)["HE11"]
    h, q = np.sqrt((1.45 * k) ** 2 - beta**2), np.sqrt(beta**2 - k**2)
    u, w = h * radius, q * radius
    s = (u**-2 + w**-2) / ((j0(u) / j1(u) - 1 / u) / u - (k0(w) / k1(w) + 1 / w) / w)

    def exact(r):
        """E_r, E_φ and E_z, and ∫ (E × H)·ẑ dφ."""
        if r < radius:
            (minus, axial, plus), scale, eps = jv([0, 1, 2], h * r) * [1, 1, -1], beta / h, 1.45**2
        else:
            (minus, axial, plus), scale, eps = kv([0, 1, 2], q * r) * j1(u) / k1(w), beta / q, 1
        minus, plus, t = scale / 2 * minus, scale / 2 * plus, s * beta**2 / (k**2 * eps)
        flux = (
            2
            * np.pi
            * k
            * eps
            / beta
            * ((1 - s) * (1 - t) * minus**2 + (1 + s) * (1 + t) * plus**2)
        )
        return (1 - s) * minus + (1 + s) * plus, (s - 1) * minus + (1 + s) * plus, -1j * axial, flux

    power = sum(quad(lambda r: exact(r)[3] * r, *span)[0] for span in ((0, 300), (300, 9000)))
    r, z = np.array([0, 100, 299, 301, 700]), np.array([-200, 150])
    case = fibre(radius, 1.45, 1, [850], layers=[layer("plain", 400)])
    field = compute_field(case, x_nm=r, z_nm=z)
    truth = np.array([exact(each)[:3] for each in r]).T[..., None] * np.exp(1j * beta * z)
    assert field.components == ("E_r", "E_phi", "E_z")
    assert np.abs(field.field - truth / power**0.5).max() < 1e-5 / radius


def test_field_in_a_cone_meets_that_in_its_leads():
    z = [-1e-3, 1e-3, 2000 - 1e-3, 2000 + 1e-3]
    case = load_case(ROUND / "fibre_cone.toml")
    field = compute_field(case, x_nm=[0, 150, 550, 1000], z_nm=z, tolerance=1e-3).field
    assert np.abs(field[..., ::2] - field[..., 1::2]).max() < 1e-3 * np.abs(field).max()


@pytest.mark.parametrize(("name", "mode"), [("facet", 2), ("m0", 1), ("m0", 2), ("cone", 1)])
def test_radiation_is_all_that_the_ports_lose(name, mode):
    case = load_case(ROUND / f"fibre_{name}.toml", {"solver.tolerance": 1e-4})
    far = far_field(case, mode=mode)
    assert far.radiated > 0.01 and far.total == pytest.approx(1, abs=1e-4)


def test_wire_on_a_substrate_radiates_into_it_from_either_side():
    case = fibre(130, 3.5, 1, [950], sections={"wafer": ring(0, np.inf, 3.5)}, left="wafer")
    far = far_field(case, side="right", na=3.5)
    assert far.total == pytest.approx(1, abs=1e-5) and far.facet is far.down
    assert far.collected == pytest.approx(far.down.power) and far.down.power > 0.9
    spectrum = solve(case.updated({"output.radiation": True, "solver.tolerance": 1e-4}))
    assert spectrum.power_down(side="right") == pytest.approx([far.down.power], abs=1e-4)


def test_weak_fibre_sends_out_the_hankel_transform_of_its_mode():
    """Into its own cladding's glass, which hardly reflects."""
    radius, k = 4100, 2 * np.pi / 1550
    glass = {"glass": ring(0, np.inf, 1.444)}
    far = far_field(fibre(radius, 1.4492, 1.444, [1550], 1, glass, right="glass"), na=0.08)
    n_eff = step_index_modes(radius, 1.4492, 1.444, 1550, 1)["HE11"]
    u, w = k * radius * np.sqrt(1.4492**2 - n_eff**2), k * radius * np.sqrt(n_eff**2 - 1.444**2)

    def intensity(x):
        return ((u * j1(u) * j0(x) - x * j0(u) * j1(x)) / ((u**2 - x**2) * (w**2 + x**2))) ** 2

    within, whole = (quad(lambda x: intensity(x) * x, 0, end)[0] for end in (k * radius * 0.08, 20))
    assert far.collected == pytest.approx(within / whole, abs=3e-3)
    half = k * radius * 1.444 * np.sin(np.radians(far.facet.width_deg / 2))
    assert intensity(half) / intensity(0) == pytest.approx(0.5, abs=5e-3)
    assert far.facet.peak_angle_deg == 0


def test_resonance_of_a_sphere_radiates_as_its_multipole():
    """The magnetic one of degree 2 at m = 0 goes as (P₂¹)², polarized along φ."""
    sphere = {"center_nm": [0, 400], "radius_nm": 300, "material": {"n": 3.5}}
    layers = [layer("plain", 800) | {"shapes": [sphere]}]
    case = fibre(300, 1, 1, [1500, 1530], 0, tolerance=1e-3, layers=layers)
    far = far_field(case.updated({"polarization": "TE"}), resonance=1, na=0.5)

    def power(angle):
        return lpmv(1, 2, np.cos(angle)) ** 2 * np.sin(angle) / 2.4

    assert far.up.power == pytest.approx(0.5, abs=1e-3) and not far.up.per_steradian[0].any()
    assert far.collected == pytest.approx(quad(power, 0, np.pi / 6)[0], abs=1e-3)
    assert far.up.peak_angle_deg == pytest.approx(45, abs=0.2)


def test_commands_give_all_components_and_the_collected_power():
    case = load_case("example:nanowire_facet", {"solver.tolerance": 1e-3})
    wgrse("field", saved(case), "--r-nm=0:100:3", "--z-nm=-100:200:2", "-o", "field.h5")
    with h5py.File("field.h5") as file:
        assert file["field"].shape == (3, 3, 2) and file["r_nm"][-1] == 100
    far = json.loads(wgrse("farfield", saved(case), "--na", 1, "--json", "-o", "far.png").stdout)
    assert far["collected"] == pytest.approx(far["radiated_up"]) and far["collected"] > 0.3


def test_pictures_are_drawn():
    case = load_case("example:nanowire_facet")
    assert "cut through its axis" in plot(case).axes[0].get_title()
    assert "HE11" in plot(case, kind="modes").axes[0].get_legend().get_texts()[0].get_text()
    field = compute_field(
        case, x_nm=np.linspace(5, 300, 9), z_nm=np.linspace(-90, 200, 12), tolerance=0.1
    )
    assert [axis.get_ylabel() for axis in plot(field).axes[:4]] == ["r (nm)"] * 4


def test_requests_that_make_no_sense_are_refused():
    with pytest.raises(WgrseError, match="radius cannot be negative"):
        compute_field(load_case("example:nanowire_facet"), x_nm=[-1, 1])
    with pytest.raises(WgrseError, match="planar guide cannot have .* numerical aperture"):
        far_field(load_case("example:facet"), na=0.5)
