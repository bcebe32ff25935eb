"""Crystals in planar and round guides."""

import numpy as np
import pytest
from devices import guided, layer
from round_cases import fibre, ring
from scipy.optimize import brentq, newton
from scipy.special import jv, jvp, kv, kvp

from wgrse_hpc import Case, WgrseError, differentiate, far_field, guided_modes, solve

K0 = 2 * np.pi / 1550


def crystal(*eps):
    return {"principal": [{"eps": [np.real(value), np.imag(value)]} for value in eps]}


def slab(core, cladding, polarization="TM", thickness=700, sections=None, **tables):
    guide = {"thickness_nm": thickness, "core": core, "below": cladding, "above": cladding}
    return Case(
        {
            "polarization": polarization,
            "waveguide": guide,
            "sections": sections or {},
            "device": {"layers": [layer("plain", 1000)]},
            "sweep": {"wavelength_nm": [1550]},
        }
        | tables
    )


@pytest.mark.parametrize(
    ("core", "cladding"),
    [((4.9, 1, 4.5), (2.1, 9, 2.1)), ((4.5, 1, 9), (2.1, 9, 1.3)), ((5, 1, 4 + 0.3j), (2, 2, 2.5))],
)
def test_tm_modes_of_a_slab_solve_its_equation(core, cladding):
    def mismatch(n, number):
        q = np.sqrt(core[2] / core[0] * (core[0] - n**2) + 0j)
        decay = np.sqrt(cladding[2] / cladding[0] * (n**2 - cladding[0]) + 0j)
        return q * K0 * 350 - np.arctan(core[2] * decay / (cladding[2] * q)) - number * np.pi / 2

    case = slab(crystal(*core), crystal(*cladding))
    modes = guided_modes(case)
    roots = [newton(mismatch, n + 1e-3, args=(m,), tol=1e-13) for m, n in enumerate(modes.n_eff)]
    assert len(roots) == np.ceil(mismatch(cladding[0] ** 0.5, 0).real * 2 / np.pi) == 2
    assert modes.exact_n_eff == pytest.approx(roots, abs=1e-11)
    assert modes.n_eff == pytest.approx(roots, abs=1e-7)
    through = np.diag(guided(solve(case))[2:, :2])
    assert through == pytest.approx(np.exp(1000j * K0 * np.array(roots)), abs=1e-6)


def test_te_light_feels_only_eps_yy():
    niobate = {"ordinary": {"n": 2.211}, "extraordinary": {"n": 2.138}, "axis": [0, -3, 0]}
    assert slab(niobate, {"n": 1}, "TE").section("plain") == slab({"n": 2.138}, {"n": 1}).section(
        "plain"
    )
    assert slab(niobate, {"n": 1}, "TM").section("plain") == slab({"n": 2.211}, {"n": 1}).section(
        "plain"
    )


@pytest.mark.parametrize("across", ["x_nm", "r_nm"])
@pytest.mark.parametrize("stretch", [0.8, 1.3])
def test_crystals_of_one_ratio_are_an_isotropic_device_that_is_stretched(across, stretch):
    """In TM, and so also in a round guide at m = 0."""

    def solved(ratio, scale):
        core, cladding, lossy = (crystal(e, e, ratio * e) for e in (6, 2, 3 + 0.1j))
        sections = {
            name: [{across: [low * scale, 500 * scale], "material": filling}]
            for name, low, filling in (("a", 300, lossy), ("b", 150, cladding))
        }
        wedge = {"polygon_nm": [[100 * scale, 50], [600 * scale, 100], [200 * scale, 350]]}
        layers = [
            {"from": "a", "to": "b", "length_nm": 400},
            layer("plain", 400) | {"shapes": [wedge | {"material": lossy}]},
            layer("a", 150),
        ]
        if across == "x_nm":
            case = slab(core, cladding, "TM", 900 * scale, sections, device={"layers": layers})
        else:
            case = fibre(500 * scale, core, cladding, [1550], 0, sections, layers=layers)
        return solve(case.updated({"polarization": "TM", "solver.tolerance": 1e-4}))

    found, truth = solved(stretch**2, 1 / stretch), solved(1, 1)
    assert np.abs(guided(found) - guided(truth)).max() < found.error[0] + truth.error[0] < 2e-4


@pytest.mark.parametrize("m", [0, 1, 2])
@pytest.mark.parametrize(("core", "cladding"), [((4.9, 4.5), (2.1, 2.1)), ((4, 6), (2.1, 1.6))])
def test_modes_of_a_fibre_solve_its_equation(m, core, cladding):
    """E_z and H_z each obey Bessel's equation, with their own wavenumbers."""
    size = K0 * 800

    def mismatch(n):
        u, w = size * np.sqrt(core[0] - n**2), size * np.sqrt(n**2 - cladding[0])
        s, t = (np.sqrt(eps[1] / eps[0]) for eps in (core, cladding))
        magnetic = jvp(m, u) / u + jv(m, u) * kvp(m, w) / (w * kv(m, w))
        outer = cladding[0] * t * kvp(m, t * w) / (w * kv(m, t * w))
        electric = core[0] * s * jvp(m, s * u) / u + jv(m, s * u) * outer
        return magnetic * electric - jv(m, u) * jv(m, s * u) * (m * n * (u**-2 + w**-2)) ** 2

    grid = np.linspace(core[0] ** 0.5 - 1e-3, cladding[0] ** 0.5 + 1e-5, 3000)
    changes = np.flatnonzero(np.diff(np.sign(mismatch(grid))))
    roots = np.array([brentq(mismatch, grid[at], grid[at + 1], xtol=1e-15) for at in changes])
    media = (crystal(eps[0], *eps) for eps in (core, cladding))
    case = fibre(800, *media, [1550], m, layers=[layer("plain", 1000)])
    modes = guided_modes(case)
    assert modes.exact_n_eff == pytest.approx(roots, abs=1e-10)
    assert modes.n_eff == pytest.approx(roots, abs=1e-6)


def test_round_cell_of_a_crystal_is_the_layer_that_it_nearly_is():
    core, coat = crystal(4, 4, 6), crystal(3, 3, 2)
    sections = {"a": ring(300, 600, coat), "b": ring(300, 600.0001, coat)}
    cell, plain = (
        solve(fibre(500, core, crystal(2, 2, 2.4), [1550], 1, sections, 1e-4, layers=[own]))
        for own in ({"from": "a", "to": "b", "length_nm": 500}, layer("a", 500))
    )
    assert np.abs(guided(cell) - guided(plain)).max() < cell.error[0] + plain.error[0] < 2e-4


def test_radiated_absorbed_and_guided_power_add_up():
    sections = {"notch": [{"x_nm": [100, 350], "material": crystal(3, 3, 2 + 0.5j)}]}
    tables = {"device": {"layers": [layer("notch", 400)]}, "output": {"radiation": True}}
    case = slab(crystal(4.9, 1, 4), {"n": 1.444}, sections=sections, **tables)
    spectrum, light = solve(case), far_field(case)
    total = np.sum(np.abs(guided(spectrum)[:, 0]) ** 2) + spectrum.radiated[0, 0].sum()
    assert light.absorbed > 0.01 and total + light.absorbed == pytest.approx(1, abs=1e-5)


def test_what_cannot_be_taken_is_refused_with_its_place():
    tilted = {"ordinary": {"n": 2.2}, "extraordinary": {"n": 2.1}, "axis": [1, 0, 1]}
    with pytest.raises(WgrseError, match=r"waveguide\.core: .* must lie along x, y or z"):
        slab(tilted, {"n": 1})
    with pytest.raises(WgrseError, match=r"waveguide\.core: .* must lie along z"):
        fibre(500, tilted | {"axis": [1, 0, 0]}, 1, [1550], layers=[])
    with pytest.raises(WgrseError, match=r"waveguide\.core .* hyperbolic"):
        slab(crystal(4, 4, -4), {"n": 1})
    with pytest.raises(WgrseError, match=r"waveguide\.below .* isotropic endless media"):
        solve(slab({"n": 2}, crystal(2, 2, 2.2), output={"radiation": True}))


def test_gradient_by_a_crystal_s_thickness_follows_its_mode():
    designed = slab(crystal(4, 4, 5), {"n": 1}, thickness="t", parameters={"t": 700})
    ahead, behind = (solve(designed.with_parameters({"t": t})).S[0] for t in (700.1, 699.9))
    assert np.abs(ahead - behind).max() > 1e-6
    assert differentiate(designed).dS[0, ..., 0] == pytest.approx((ahead - behind) / 0.2, abs=1e-7)
