"""Models in the real SAX, against closed forms and against the same device solved whole."""

import jax
import numpy as np
import pytest
import sax
from commands import refusal, wgrse
from pin_cases import STRIP, Guide, layout_case, lone

import wgrse_hpc as wg

LOOSE = {"solver": {"tolerance": 1e-3}}
DENSE = np.linspace(1.5, 1.6, 41)


def sweep(points, start=1500, stop=1600):
    return {"sweep": {"wavelength_nm": {"start": start, "stop": stop, "points": points}}}


def slab(layers, points, modes=1, **tables):
    guide = {"thickness_nm": 700, "core": {"n": 2.0}, "below": {"n": 1.444}, "above": {"n": 1.444}}
    sections = {"notch": [{"x_nm": [150, 350], "material": {"n": 1.444}}]}
    device = {"layers": [{"section": s, "length_nm": n} for s, n in layers], "modes": modes}
    return wg.Case(
        {"waveguide": guide, "sections": sections, "device": device} | sweep(points) | tables
    )


def in_a_row(models, first="in0", last="out0"):
    names = [f"m{number}" for number in range(len(models))]
    netlist = {
        "instances": {name: {"component": name, "settings": {"npoints": 7}} for name in names},
        "connections": {f"{a},{last}": f"{b},{first}" for a, b in zip(names, names[1:])},
        "ports": {"a": f"{names[0]},{first}", "b": f"{names[-1]},{last}"},
    }
    return sax.circuit(netlist, dict(zip(names, models)))[0]


@pytest.mark.long
def test_five_points_serve_a_millimetre_also_under_jit_and_grad():
    case = slab([("plain", 1e6)], 5)
    model, whole = wg.sax_model(wg.solve(case)), wg.solve(case.updated(sweep(41)))
    assert np.abs(model(wl=DENSE, length=3)["in0", "out0"] - whole.S[:, 1, 0]).max() < 1e-3
    circuit = in_a_row([model, model])
    slope = jax.jit(jax.grad(lambda wl: jax.numpy.angle(circuit(wl=wl)["a", "b"])))
    n_eff = whole.n_eff[:, 0, 0]
    n_group = n_eff[20] - 1.55 * (n_eff[21] - n_eff[19]) / 0.005
    assert slope(1.55) == pytest.approx(-2 * np.pi * n_group * 2000 / 1.55**2, rel=1e-4)
    assert np.isnan(jax.jit(model)(1.7)["in0", "out0"])
    with pytest.raises(wg.WgrseError, match="1.7 is outside what was solved: 1.5 to 1.6 µm"):
        model(wl=1.7)


@pytest.mark.long
def test_two_modes_that_mix():
    half = [("plain", 150_000), ("notch", 600), ("plain", 150_000)]
    step = wg.sax_model(wg.solve(slab(half[1:2], 7, 2)))
    straight = wg.sax_straight(wg.solve(slab([], 7, 2)))(wl=DENSE, length=150)
    whole = wg.solve(slab(half, 41, 2))
    for m, n in np.ndindex(2, 2):
        ways = (straight[f"o1@TE{own}", f"o2@TE{own}"] for own in (m, n))
        joined = step(wl=DENSE)[f"in0@TE{m}", f"out0@TE{n}"] * np.prod([*ways], axis=0)
        assert np.abs(joined - whole.S[:, 2 + n, m]).max() < 2e-3
    assert abs(in_a_row([step, step])(wl=1.55)["a@TE0", "b@TE1"]) > 0.05


@pytest.mark.long
def test_a_scan_s_parameters_are_settings():
    scan = {"parameters": {"length": 100}}
    scan["sweep"] = sweep(5)["sweep"] | {"parameters": {"length": [20, 100, 300]}}
    model = wg.sax_model(wg.solve(slab([("plain", "1000 * length")], 5, **scan)))
    whole = wg.solve(slab([("plain", 177_300)], 41))
    assert np.abs(model(DENSE, length=177.3)["in0", "out0"] - whole.S[:, 1, 0]).max() < 1e-3
    assert sax.get_settings(model) == {"wl": 1.55, "length": 100}
    slope = jax.grad(lambda length: jax.numpy.angle(model(length=length)["in0", "out0"]))(50.0)
    assert slope == pytest.approx(2 * np.pi * whole.n_eff[20, 0, 0] / 1.55, rel=1e-5)


def test_it_warns_of_fringes_between_the_points():
    cavity = slab([("notch", 300), ("plain", 40_000), ("notch", 300)], 6, **LOOSE)
    with pytest.warns(wg.AccuracyWarning, match="too far apart"):
        model = wg.sax_model(wg.solve(cavity))
    with pytest.warns(wg.AccuracyWarning, match="too far apart"):
        model(wl=1.51)
    model(wl=1.52)  # which was solved


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the tolerance:wgrse_hpc.AccuracyWarning")
def test_ring_of_two_couplers_is_the_ring_solved_whole():
    """It is cut in its straights, as a pin's modes are those of a straight guide. The bends send 1%
    into the second one, which comes round again."""
    options = LOOSE | {"device": {"modes": 2}}
    arc = Guide(-3000 + 7500j, 270, 4000, (3000, 180), 4000)
    bus = Guide(-4000, 0, 8000)
    pins = dict(zip(("in", "through", "left", "right"), (*bus.ends, *arc.ends)))
    half = wg.solve(layout_case([bus, arc], pins, **sweep(9, 1530, 1570), **options))
    netlist = {
        "instances": {"low": "half", "high": "half"},
        "connections": {"low,left": "high,right", "low,right": "high,left"},
        "ports": {"i": "low,in", "t": "low,through", "d": "high,through", "a": "high,in"},
    }
    circuit = sax.circuit(netlist, {"half": wg.sax_model(half)})[0]
    upper, top = Guide(3000 + 7500j, 90, 4000, (3000, 180), 4000), Guide(-4000 + 15000j, 0, 8000)
    pins = dict(zip(("in", "through", "drop", "add"), (*bus.ends, *top.ends)))
    whole = wg.solve(layout_case([bus, arc, upper, top], pins, **sweep(21, 1530, 1570), **options))
    joined = circuit(wl=whole.wavelength_nm / 1000)
    assert whole.power("in", "drop").max() > 0.2
    build_up = 1 + whole.power("in", "drop") / half.power("in", "right").min()
    for port, row in (("t@TM0", 2), ("d@TM0", 4)):
        bound = whole.error + 2 * half.error.max() * build_up
        assert np.all(np.abs(joined["i@TM0", port] - whole.S[:, row, 0]) < bound)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["strip", "planar"])
def test_pins_join_with_no_sign_though_their_modes_are_odd(kind):
    options = {"layers": [STRIP]} if kind == "strip" else {"device": {"modes": 2}, "width": 700}
    spectrum = wg.solve(lone(2000, **options, **LOOSE))
    for entries in (wg.sax_model(spectrum)(), wg.to_sax(spectrum)):
        for mode, n_eff in enumerate(spectrum.n_eff[0, 0]):
            suffix = f"@TM{mode}" * (kind == "planar")
            through = np.ravel(entries["a" + suffix, "b" + suffix])[0]
            assert abs(through - np.exp(2j * np.pi * n_eff * 2000 / 1550)) < 2e-3


def test_gplugins_file():
    spectrum = wg.solve(slab([("notch", 600)], 3, 2, **LOOSE).at_energies([0.78, 0.8]), "s.h5")
    wgrse("export", "s.h5", "-o", "s.npz", "--gplugins", "--port-names", "o1,o2")
    data = np.load("s.npz")
    assert len(data) == 17
    assert data["wavelengths"] == pytest.approx(spectrum.wavelength_nm[::-1] / 1000)
    assert data["o1@0,o2@1"] == pytest.approx(spectrum.S[::-1, 3, 0])
    assert "is an .npz" in refusal("export", "s.h5", "-o", "s.csv", "--gplugins")
