"""Every mode of a lead is found once, and keeps its number and its sign."""

import json

import numpy as np
import pytest
import scipy.linalg
from commands import saved, wgrse
from devices import guided, layer, span
from leads import (
    NO_CORE,
    OXIDE,
    SLAB_INDEX,
    WAFER,
    guide_at,
    one_arm_of_two,
    splitter,
    straight,
    with_sections,
)

from wgrse_hpc import AccuracyWarning, Case, WgrseError, compute_field, guided_modes, solve
from wgrse_hpc.guides.planar.ports import lead_modes, roots
from wgrse_hpc.guides.planar.ports.port_set import Ports
from wgrse_hpc.scattering.expansion import Expansion

K0 = 2 * np.pi / 1550


def assert_only_delays(spectrum, length):
    for row, wavelength in enumerate(spectrum.wavelength_nm):
        n_eff = (spectrum.n_eff + 1j * spectrum.n_eff_imag)[row, 0]
        delays = np.diag(np.exp(2j * np.pi / wavelength * length * n_eff[np.isfinite(n_eff)]))
        error = np.abs(guided(spectrum, row) - np.kron([[0, 1], [1, 0]], delays)).max()
        assert error <= spectrum.error[row] + 1e-10 <= 1e-6


def test_lossy_guide_beside_a_lossless_one():
    spectrum = solve(straight([guide_at(1720, material={"n": 3.476, "k": 1e-3})]))
    assert spectrum.n_eff[0, 0] == pytest.approx([SLAB_INDEX] * 2, abs=1e-6)
    assert spectrum.n_eff_imag[0, 0] == pytest.approx([0, 0.000989], abs=1e-6)
    assert [spectrum.transmission(m)[0] for m in (1, 2)] == pytest.approx([1, 0.992014], abs=2e-6)


def test_equal_guides_above_a_wafer():
    case = straight(
        [guide_at(2220)], waveguide__below=WAFER, sweep__wavelength_nm=span(1500, 1600, 11)
    )
    spectrum = solve(case)
    assert spectrum.n_eff[5, 0] == pytest.approx([SLAB_INDEX] * 2, abs=1e-6)
    assert_only_delays(spectrum, 1000)


def test_far_arms_are_even_and_then_odd():
    powers = np.abs(solve(splitter()).S[0, 2:, 0]) ** 2
    assert powers == pytest.approx([0.17049, 0], abs=5e-6)
    assert powers[1] < 1e-14
    assert np.abs(solve(one_arm_of_two()).S[0, 2:, 0]) == pytest.approx([0.5**0.5] * 2, abs=1e-6)


def stack(layers, polarization="TE"):
    """Its first layer is called the core, and the last is endless."""
    (n, thickness), *rest = layers
    below = [{"material": {"n": n}, "thickness_nm": own} for n, own in rest]
    return Case(
        {
            "polarization": polarization,
            "waveguide": {"thickness_nm": thickness, "core": {"n": n}, "below": below},
            "device": {"layers": [layer("plain", 100)]},
            "sweep": {"wavelength_nm": [1550]},
        }
    )


def test_guide_on_an_underlayer_transmits_everything():
    spectrum = solve(stack([(3.61, 150), (3.36, 100), (3.18, np.inf)]))
    assert spectrum.n_eff[0, 0, 0] == pytest.approx(3.199609, abs=1e-6)
    assert spectrum.transmission()[0] == pytest.approx(1, abs=1e-9)


def test_modes_lists_the_bound_modes_that_are_no_ports():
    case = stack([(1.66, 500), (1.53, 500), (1.6, 500), (1.66, 500), (1.5, np.inf)])
    case = case.updated({"sweep.wavelength_nm": [632.8]})
    modes = json.loads(wgrse("modes", saved(case), "--json").stdout)["modes"]
    found = sorted((mode["n_eff"] for mode in modes), reverse=True)
    assert found == pytest.approx([1.622729, 1.605276, 1.557136, 1.503587], abs=1e-6)
    is_port = guided_modes(case, "plain", case.energy_ev[0]).is_port
    assert is_port.tolist() == [True, False, False, False]


def test_antiresonant_guide_warns_and_takes_the_index_that_is_asked_for():
    case = stack([(1.45, 4000), (3.5, 101.9), (1.45, 2098.5), (3.5, np.inf)])
    case = case.updated({"sweep.wavelength_nm": [1300], "device.layers[0].length_nm": 1e6})
    with pytest.warns(UserWarning, match="lives outside the core.*n_eff_near"):
        solve(case)
    spectrum = solve(case.updated({"device.modes": 1, "device.n_eff_near": 1.44}))
    assert spectrum.n_eff[0, 0] == pytest.approx([1.441708], abs=1e-6)
    assert spectrum.n_eff_imag[0, 0] == pytest.approx([6.05e-7], rel=2e-3)
    assert spectrum.transmission()[0] == pytest.approx(0.99417, abs=1e-5)


def test_layer_of_a_stack_scatters_as_the_same_layer_painted():
    groove = [guide_at(70, 80, OXIDE)]
    film = [{"material": {"n": 2}, "thickness_nm": 90}, {"material": OXIDE}]
    stacked = with_sections({"groove": groove}, [layer("groove", 300)], waveguide__below=film)
    own = [guide_at(-155, 90, {"n": 2})]
    painted = with_sections(
        {"lead": own, "groove": own + groove}, [layer("groove", 300)], "lead", "lead"
    )
    assert pytest.approx(solve(painted).S, abs=2e-6) == solve(stacked).S


def test_beam_needs_no_port():
    air = [{"x_nm": [-np.inf, np.inf], "material": "air"}]
    metal = {"thickness_nm": 100, "core": "air", "below": "Ag", "above": "Ag"}
    beams = {"wave": {"side": "left", "waist_um": 2}}
    case = with_sections(
        {"air": air},
        [layer("plain", 400)],
        "air",
        "air",
        polarization="TM",
        waveguide=metal,
        beams=beams,
    )
    field = compute_field(case, 1.455, [0, 600], [200], beam="wave", tolerance=1e-2).field
    assert abs(field[0, 0]) > 100 * abs(field[1, 0])


def by_finite_differences(section, tm):
    """The n_eff of a lossless section between walls far away, on a grid that meets its edges."""
    bounds = [section.edges[0] - 4000, *section.edges, section.edges[-1] + 4000]
    steps, eps = [], []
    for width, own in zip(np.diff(bounds), section.eps(0.8).real):
        reach = np.linspace(0, 1, int(min(width, 1500) / 3) + 5)
        power = max(width / 1500, 1) ** 0.3  # crowded towards both faces of a wide gap
        steps += np.diff(width * reach**power / (reach**power + (1 - reach) ** power)).tolist()
        eps += [own] * (len(reach) - 1)
    steps, eps = K0 * np.array(steps), np.array(eps)
    weight = 1 / eps if tm else 1 + 0 * eps
    mass, potential, link = (
        each[1:] + each[:-1]
        for each in (weight * steps / 2, weight * eps * steps / 2, weight / steps)
    )
    beside = (weight / steps)[1:-1] / np.sqrt(mass[1:] * mass[:-1])
    squares = scipy.linalg.eigvalsh_tridiagonal(
        (potential - link) / mass, beside, "v", (1.444**2, 20)
    )
    return np.sqrt(squares[::-1])


@pytest.mark.parametrize("seed", range(40))
def test_random_guides_have_as_many_modes_as_finite_differences_count(seed):
    rng = np.random.default_rng(seed)
    tm, equal, edge, guides = seed % 2, rng.random() < 0.6, 110, []
    gap = rng.choice([0, 10 ** rng.uniform(1, 3.5), 50_000], p=[0.1, 0.6, 0.3])
    for _ in range(rng.integers(1, 10)):
        width, k = 220 if equal else rng.uniform(150, 400), rng.choice([0, 0, 1e-6, 1e-3])
        guides.append(guide_at(edge + gap + width / 2, width, {"n": 3.476, "k": k}))
        edge += gap + width
    bare = straight(guides).device.left
    exact = by_finite_differences(bare, tm)
    mirror = [{"material": OXIDE, "thickness_nm": 3000}, {"material": {"eps": [-115, 11]}}]
    below = [OXIDE, WAFER, mirror if not tm else WAFER][seed % 3]
    lead = straight(guides, waveguide__below=below).device.left
    found = Ports(lead, 1239.8419843 / 1550, "TM" if tm else "TE").n_eff
    assert len(exact) <= len(found) + (exact[-1] < 1.46) and len(found) <= len(exact) + np.sum(
        found.real < 1.46
    )
    clear = np.count_nonzero(exact > 1.5)
    assert np.sort(found.real)[::-1][:clear] == pytest.approx(exact[:clear], abs=2e-3)
    assert np.all(found.imag > -1e-12)


@pytest.mark.parametrize("count, gap", [(3, 0), (3, 300), (10, 1500), (2, 50_000)])
def test_equal_straight_guides_only_delay_their_modes(count, gap):
    guides = [guide_at(i * (220 + gap)) for i in range(1, count)]
    spectrum = solve(straight(guides))
    assert spectrum.modes == count or not gap
    assert_only_delays(spectrum, 1000)


def test_list_that_would_be_short_is_refused(monkeypatch):
    monkeypatch.setattr(roots, "root_near", lambda *_: None)
    monkeypatch.setattr(lead_modes, "root_near", lambda *_: None)
    monkeypatch.setattr(roots, "_MOST_BOXES", 20)
    with pytest.raises(WgrseError, match="could not all be found"):
        solve(straight([guide_at(1234)], waveguide__below=WAFER))


def test_estimate_shows_a_port_that_every_level_misplaces(monkeypatch):
    original = Expansion._eigenpairs

    def shifted(self, section):
        kappa, *rest = pairs = original(self, section)
        return pairs._make([kappa * (1 + 1e-4), *rest])

    monkeypatch.setattr(Expansion, "_eigenpairs", shifted)
    with pytest.warns(AccuracyWarning):
        spectrum = solve(straight([], length=5000))
    assert spectrum.error[0] > abs(spectrum.S[0, 1, 0] - np.exp(5000j * K0 * SLAB_INDEX))


@pytest.mark.long(but="0-arms")
@pytest.mark.parametrize("ports", ["modes", "arms"])
@pytest.mark.parametrize("loss", [0, 1e-3])
def test_ports_keep_their_number_and_sign_along_a_sweep_and_a_scan(ports, loss):
    material = {"n": 3.476, "k": loss}
    arms = [NO_CORE] + [
        {"x_nm": [f"{way} * x - 110", f"{way} * x + 110"], "material": material} for way in (-1, 1)
    ]
    case = Case(
        with_sections({}, []).to_dict()
        | {
            "parameters": {"x": 500},
            "sections": {"arms": arms, "one": arms[:2]},
            "device": {
                "left": "one",
                "right": "arms",
                "ports": ports,
                "layers": [layer("one", 50)],
            },
            "sweep": {
                "wavelength_nm": span(1500, 1600, 5),
                "parameters": {"x": [600, 1000, 1500, 2500, 9000]},
            },
        }
    )
    spectrum = solve(case)
    delay = np.exp(2j * np.pi * 50 * spectrum.n_eff[:, 0, 0] / spectrum.wavelength_nm)
    expected = [1, 0] if ports == "arms" else [0.5**0.5] * 2
    assert spectrum.S[:, 2:, 0] / delay[:, None] == pytest.approx(
        np.tile(expected, (25, 1)), abs=2e-3
    )
