"""The modes of bent sections, planar and in three dimensions."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import refusal, saved, wgrse
from devices import REFERENCES
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp, yv, yvp
from strip_cases import NITRIDE, SILICON, box, strip

from wgrse_hpc import Case, WgrseError, guided_modes, load_case, mode_sweep, plot

BENDS = REFERENCES / "bends"
K0 = 2 * np.pi / 1550
pytestmark = pytest.mark.filterwarnings("ignore:at a radius of")


def slab(core=2.0, thickness=450, below=1.444, above=1.444, polarization="TE", **more):
    media = {"core": core, "below": below, "above": above}
    guide = {key: {"n": n} if np.isscalar(n) else n for key, n in media.items()}
    tables = {"waveguide": guide | {"thickness_nm": thickness}, "sweep": {"wavelength_nm": [1550]}}
    return Case(tables | {"polarization": polarization, "device": {"layers": []}} | more)


@pytest.mark.long("bent_si_modes", "bent_rib_modes")
@pytest.mark.parametrize("name", [path.stem for path in sorted(BENDS.glob("bent_*.toml"))])
def test_modes_match_the_reference(name):
    known = json.loads((BENDS / f"{name}.json").read_text())
    case, (point,) = load_case(BENDS / f"{name}.toml"), known["points"]
    modes = guided_modes(case, bend_radius_nm=known["bend_radius_nm"])
    listed = np.array(point["loss_db_per_90_deg"]) < 10
    truth = (np.array(point["n_eff"]) @ [1, 1j])[listed]
    assert modes.numbers.tolist() == (1 + np.flatnonzero(listed)).tolist()
    assert np.all(np.abs(modes.n_eff - truth) <= modes.error + 5e-8)
    assert modes.error.max() <= case.solver.tolerance
    losses = np.array(point["loss_db_per_90_deg"])[listed]
    assert modes.loss_db_per_90_deg == pytest.approx(losses, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(("radius", "n_eff", "log_imag"), [(1, 2.4076, -3.64), (2, 2.3942, -6.49)])
def test_published_strip_under_air(radius, n_eff, log_imag):
    """From doi:10.1364/OE.20.021583."""
    case = strip(SILICON | {"core": 3.48, "below": 1.46, "above": 1}, tolerance=1e-5)
    found = guided_modes(case, bend_radius_nm=1000 * radius).n_eff[0]
    assert found.real == pytest.approx(n_eff, abs=3e-4)
    assert np.log10(found.imag) == pytest.approx(log_imag, abs=0.015)


def bessel_mismatch(order, n, radii, is_tm):
    """Of a ring between two radii, whose media are n from the centre outwards; real orders only."""

    def pair(value, slope, medium, radius):
        x = K0 * n[medium] * radius
        return np.array([value(order, x), slope(order, x) * n[medium] ** (1 - 2 * is_tm)])

    ends = [np.transpose([pair(jv, jvp, 1, r), pair(yv, yvp, 1, r)]) for r in radii]
    field = ends[1] @ np.linalg.solve(ends[0], pair(jv, jvp, 0, radii[0]))
    outside = pair(hankel1, h1vp, 2, radii[1])
    return field[1] / field[0] - outside[1] / outside[0]


@settings(max_examples=10)
@given(st.floats(2.4, 3.5), st.floats(250, 500), st.floats(3, 7), st.sampled_from(["TE", "TM"]))
def test_slab_obeys_bessel_s_equation(core, thickness, radius_um, polarization):
    radius, n = 1000 * radius_um, (1.0, core, 1.444)
    found = guided_modes(slab(core, thickness, 1.444, 1.0, polarization), bend_radius_nm=radius)
    radii, order = radius + thickness / 2 * np.array([-1, 1]), K0 * radius * found.n_eff[0]

    def mismatch(order):
        return bessel_mismatch(order, n, radii, polarization == "TM")

    root = newton(lambda order: mismatch(order).real, order.real)
    # A small loss follows from the equation's slope on the real axis.
    loss = -mismatch(root).imag * 2e-4 / (mismatch(root + 1e-4) - mismatch(root - 1e-4)).real
    assert order.real == pytest.approx(root, abs=1e-6 + 10 * loss**2)
    assert order.imag == pytest.approx(loss, rel=0.03, abs=1e-9)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("core", [2.0, {"n": 2.0, "k": 0.01}, {"n": 3.0}])
def test_huge_radius_gives_the_straight_modes(polarization, core):
    case, x = slab(core, 900, 1.0, polarization=polarization), np.linspace(-700, 700, 9)
    straight, bent = guided_modes(case), guided_modes(case, bend_radius_nm=1e11)
    assert bent.n_eff == pytest.approx(straight.exact_n_eff, abs=2e-8)
    assert bent.group_index == pytest.approx(straight.group_index, abs=1e-5)
    assert bent.core_fraction == pytest.approx(straight.core_fraction, abs=1e-5)
    assert np.array(bent.fields(x)) == pytest.approx(np.array(straight.fields(x)), abs=1e-6)
    assert np.abs(bent.mismatch_db).max() < 1e-6


def test_mismatch_falls_as_the_square_of_the_radius():
    sweep = mode_sweep(slab(3.0, 300), bend_radius_nm=[2e4, 4e4])
    assert sweep.mismatch_db[0, 0] / sweep.mismatch_db[1, 0] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("gap", [300, 2500])
def test_two_equal_guides_part_into_an_outer_and_an_inner_one(gap):
    regions = [{"x_nm": [110 + gap, 330 + gap], "material": {"n": 3.0}}]
    case = slab(3.0, 220, sections={"pair": regions})
    modes = guided_modes(case, "pair", bend_radius_nm=8000)
    alone = guided_modes(case, bend_radius_nm=8000).n_eff[0]
    inner = guided_modes(case, bend_radius_nm=(own := 7780 - gap)).n_eff[0] * own / 8000
    assert modes.n_eff.real == pytest.approx(
        [alone.real, inner.real], abs=0.02 if gap < 1e3 else 1e-7
    )


@pytest.mark.parametrize("side", ["below", "above"])
def test_bent_slab_beside_a_wafer_leaks_only_outwards(side):
    stack = [{"material": {"n": 1.444}, "thickness_nm": 500}, {"material": {"n": 3.476}}]
    case = slab(3.0, 300, **{side: stack})
    straight, bent = (guided_modes(case, bend_radius_nm=r).n_eff[0] for r in (None, 20000))
    assert bent.real == pytest.approx(straight.real, abs=3e-3)
    assert 1 < bent.imag / straight.imag < 2 if side == "below" else abs(bent.imag) < 1e-9


@pytest.mark.long(but="square")
@pytest.mark.parametrize(
    ("guide", "regions"),
    [
        pytest.param(NITRIDE | {"thickness_nm": 700, "width_nm": 700}, [], id="square"),
        pytest.param(SILICON | {"sidewall_deg": 15}, [], id="slanted"),
        pytest.param(SILICON, [box(3.476, y=[900, 1400])], id="pair"),
        pytest.param(SILICON, [box(3.476, x=[-np.inf, -700])], id="wafer"),
    ],
)
def test_gently_bent_strip_has_the_straight_modes(guide, regions):
    case = strip(guide, {"own": regions}, tolerance=1e-4, polarization="both", modes=None)
    straight, bent = (guided_modes(case, "own", bend_radius_nm=r) for r in (None, 1e9))
    assert bent.n_eff[:2] == pytest.approx(straight.n_eff[:2], abs=1e-4)
    assert bent.n_eff.imag[:2] == pytest.approx(straight.n_eff.imag[:2], rel=0.03, abs=1e-7)
    assert bent.group_index[:2] == pytest.approx(straight.group_index[:2], abs=2e-3)


def test_commands_list_draw_and_sweep_them():
    case = BENDS / "bent_slab_tm.toml"
    reply = wgrse("modes", case, "--bend-radius-um", 2, "--json", "-o", "modes.png")
    second = json.loads(reply.stdout)["modes"][1]
    assert second["n_eff_imag"] == pytest.approx(0.0111879447, rel=1e-6)
    assert second["loss_db_per_90_deg"] == pytest.approx(1.2375497, rel=1e-6)
    assert "mode 2" in wgrse("modes", case, "--bend-radius-nm", 700).stderr
    wgrse("modes", case, "--bend-radius-um", "0.7,2,4", "--ranks", 2, "-o", "radii.csv")
    rows = np.genfromtxt("radii.csv", delimiter=",", names=True)
    assert rows["mode"].tolist() == [1, 1, 2, 1, 2]
    assert rows["loss_db_per_90_deg"][2] == pytest.approx(second["loss_db_per_90_deg"])
    figure = plot(mode_sweep(case, bend_radius_nm=[2000, 3000]))
    assert "Loss in 90° (dB)" in [axis.get_ylabel() for axis in figure.axes]
    assert Path("modes.png").stat().st_size > 10_000


def test_what_cannot_be_bent_is_refused_by_name():
    assert "too small" in refusal("modes", saved(slab()), "--bend-radius-nm", 250)
    assert "above 0" in refusal("modes", saved(slab()), "--bend-radius-um", "1:-2:3")
    crystal = {"ordinary": {"n": 2.2}, "extraordinary": {"n": 2.1}, "axis": [0, 0, 1]}
    for case, radius, words in (
        (load_case("example:nanowire_facet"), 1e4, "round guide cannot be bent"),
        (load_case("example:strip_niobate_rib"), 1e5, "turns against"),
        (slab(crystal, polarization="TM"), 1e5, "turns against"),
        (slab(), float("nan"), "must be positive"),
        (slab(1.5), 1500, "loses over 10 dB"),
    ):
        with pytest.raises(WgrseError, match=words):
            guided_modes(case, bend_radius_nm=radius)
