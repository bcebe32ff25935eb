"""What one beam sends into another, against the plane waves of a flat interface or a flat film."""

import numpy as np
import pytest
import skrf
from devices import layer

from wgrse_hpc import Case, export, solve, to_sax

K0 = 2 * np.pi / 1550
ENDLESS = [-np.inf, np.inf]


def gaussian(t, k, waist, tilt=0.0):
    """Scaled so that the integral of its square over the angle t is 1."""
    spectrum = np.exp(-((k * waist * np.sin(t - np.radians(tilt)) / 2) ** 2))
    return spectrum / np.sqrt(integral(spectrum**2, t))


def integral(values, t):
    return (values[1:] + values[:-1]) @ np.diff(t) / 2


def entries(case):
    return {pair: values[0] for pair, values in to_sax(solve(case), modes=1).items()}


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("waist", [500, 2500])
def test_facet_of_a_faint_guide_reflects_as_fresnel_says(polarization, waist):
    n, t = 2.4, np.linspace(-np.pi / 2, np.pi / 2, 4001)
    case = Case(
        {
            "polarization": polarization,
            "waveguide": {
                "thickness_nm": 50,
                "core": {"n": n + 1e-5},
                "below": {"n": n},
                "above": {"n": n},
            },
            "sections": {"air": [{"x_nm": ENDLESS, "material": {"n": 1}}]},
            "device": {"right": "air", "layers": []},
            "beams": {"fibre": {"side": "right", "waist_nm": waist, "x_nm": 100}},
            "sweep": {"wavelength_nm": [1550]},
            "solver": {"tolerance": 1e-4},
        }
    )
    inside = np.sqrt(n**2 - np.sin(t) ** 2) / (n**2 if polarization == "TM" else 1)
    fresnel = (np.cos(t) - inside) / (np.cos(t) + inside)
    exact = integral(gaussian(t, K0, waist) ** 2 * fresnel, t)
    assert entries(case)["fibre", "fibre"] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_plain_guide_reflects_and_passes_beams_as_a_film(polarization):
    n, thickness, waist, t = 3.2, 300, 1500, np.linspace(-1.5, 1.5, 4001)
    beams = {
        name: {"side": side, "waist_nm": waist, "angle_deg": angle, "z_nm": 200}
        for name, side, angle in (("a", "above", 20), ("b", "above", -20), ("c", "below", -20))
    }
    case = Case(
        {
            "polarization": polarization,
            "waveguide": {"thickness_nm": thickness, "core": {"n": n}},
            "device": {"layers": [layer("plain", 700)]},
            "beams": beams,
            "sweep": {"wavelength_nm": [1550]},
        }
    )
    across = np.sqrt(n**2 - np.sin(t) ** 2)
    inside, delay = (
        across / (n**2 if polarization == "TM" else 1),
        np.exp(1j * K0 * across * thickness),
    )
    r = (np.cos(t) - inside) / (np.cos(t) + inside)
    reflected, passed = (
        top / (1 - (r * delay) ** 2) for top in (r * (1 - delay**2), (1 - r**2) * delay)
    )
    forward, backward, found = (
        gaussian(t, K0, waist, 20),
        gaussian(t, K0, waist, -20),
        entries(case),
    )
    assert found["a", "b"] == pytest.approx(integral(forward**2 * reflected, t), abs=1e-5)
    assert found["a", "a"] == pytest.approx(integral(forward * backward * reflected, t), abs=1e-5)
    assert found["a", "c"] == pytest.approx(integral(forward**2 * passed, t), abs=1e-5)


def test_facet_with_a_well_matched_beam_is_exported_passive():
    case = Case(
        {
            "waveguide": {
                "thickness_nm": 150,
                "core": {"n": 3.5},
                "below": {"n": 3.17},
                "above": {"n": 3.17},
            },
            "sections": {"air": [{"x_nm": ENDLESS, "material": {"n": 1}}]},
            "device": {"right": "air", "layers": []},
            "beams": {"fibre": {"side": "right", "waist_nm": 500}},
            "sweep": {"wavelength_nm": [1310]},
        }
    )
    spectrum = solve(case)
    export(spectrum, "out.s3p")
    s = skrf.Network("out.s3p").s[0].conj()
    assert 0.98 < np.linalg.norm(s, 2) <= 1
    assert s[0, [0, 2]] == pytest.approx([spectrum.S[0, 0, 0], spectrum.beams["fibre"][0, 0]])
