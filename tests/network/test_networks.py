"""Cells that are cut into several chains, and the results of any cell with pins."""

import csv
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import skrf
from commands import saved, wgrse
from devices import REFERENCES, span
from pin_cases import STRIP, lone, ring

from wgrse_hpc import (
    WgrseError,
    compute_field,
    export,
    find_resonances,
    load_case,
    load_spectrum,
    plot,
    solve,
    to_sax,
)
from wgrse_hpc.guides.planar.kind import Planar
from wgrse_hpc.network import cutting, network_of, planning

TEE = REFERENCES / "pins" / "tee.toml"
VERSION_3 = Path(__file__).parents[1] / "fixtures" / "result_v3.h5"
LOOSE = {"solver": {"tolerance": 1e-2}}
pytestmark = pytest.mark.filterwarnings("ignore::wgrse_hpc.AccuracyWarning")


@pytest.fixture
def always_cut(monkeypatch):
    monkeypatch.setattr(planning, "_TRUE_PLANE_WAVES", 0)
    monkeypatch.setattr(cutting, "_MANY_STRAIGHTS", 0)


def meander(**options):
    steps = [(4000, 90), 6000, (4000, -90), 5000, (4000, -90), 7000, (4000, 90)]
    return lone(*steps, width=300, **LOOSE | options)


@pytest.mark.long
def test_a_cut_guide_is_the_whole_one(request):
    whole = solve(meander())
    request.getfixturevalue("always_cut")
    network = network_of(case := meander())
    assert (len(network.members), len(network.chains)) == (4, 1)  # mirror images are solved once
    cut = solve(case)
    assert cut.error[0] / 10 < np.abs(cut.S - whole.S).max() < cut.error[0]


@pytest.mark.long
def test_odd_modes_keep_their_signs_across_cuts(request):
    options = {"width": 900, "device": {"ports": "pins", "modes": 2}} | LOOSE
    steps = [(5000, 60), 5000, (5000, -60), 4000, (5000, -70)]
    whole = solve(lone(*steps, **options))
    request.getfixturevalue("always_cut")
    cut = solve(case := lone(*steps, **options))
    assert len(network_of(case).members) == 3 and abs(whole.S[0, 3, 0]) > 0.1
    assert np.abs(cut.S - whole.S).max() < 1e-2


def test_a_ring_is_two_equal_couplers_and_two_equal_arcs():
    network = network_of(ring(10000, 200, 500, layers=[STRIP]))
    assert len(network.members) == 8 and len(network.chains) == 3 and network.has_a_loop


@pytest.mark.long
def test_a_cut_ring_has_the_spectrum_and_the_resonances_of_the_whole(request, monkeypatch):
    monkeypatch.setattr(Planar, "pole_tolerance", 1e-2)
    options = {"sweep": {"wavelength_nm": span(1535, 1575, 5)}} | LOOSE
    whole = ring(4000, 150, **options).updated({"solver.tolerance": 1e-4})
    spectrum, poles = solve(whole), find_resonances(whole, min_q=800)
    request.getfixturevalue("always_cut")
    case = ring(4000, 150, **options)
    cut, found = solve(case), find_resonances(case, min_q=800)
    assert len(network_of(case).members) == 8
    assert np.all(np.abs(cut.S - spectrum.S).max(axis=(1, 2)) < cut.error)
    assert len(found) == len(poles) == 4
    for ours, theirs in zip(found, poles):
        assert abs(ours.energy_ev - theirs.energy_ev) < ours.energy_uncertainty_ev
        assert abs(ours.q - theirs.q) < ours.q_uncertainty
        assert ours.free_spectral_range_nm == pytest.approx(29.82, abs=0.02)


def test_ranks_share_the_chains():
    """Two bends and a long straight are the product of the three."""
    bends = (4000, 90), (3000, 90)
    case = lone(bends[0], 150_000, bends[1], width=300, **LOOSE)
    assert len(network_of(case).chains) == 2
    wgrse("run", saved(case), "-o", "two.h5", "--ranks", 2)
    whole, parts = load_spectrum("two.h5"), [solve(lone(own, width=300, **LOOSE)) for own in bends]
    straight = np.exp(2j * np.pi / 1550 * whole.n_eff[0, 0, 0] * 150_000)
    product = parts[0].S[0, 1, 0] * straight * parts[1].S[0, 1, 0]
    assert abs(whole.S[0, 1, 0] - product) < 1e-3
    assert "chains, from" in wgrse("show", "two.h5").stdout
    with pytest.raises(WgrseError, match="the field is of one chain"):
        compute_field(case)


def test_names_reach_every_output():
    case = load_case(TEE, {"device.modes": 2, "sweep.wavelength_nm": span(1500, 1600, 3)} | LOOSE)
    summary = wgrse("run", saved(case), "-o", "tee.h5").stdout
    assert "from west into east" in summary and "north_mode2" in summary
    spectrum = load_spectrum("tee.h5")
    names = [pin + mode for pin in ("west", "east", "north") for mode in ("", "_mode2")]
    assert spectrum.port_names == names and spectrum.n_eff.shape == (3, 3, 2)
    others = sum(spectrum.power("north", name) for name in names[:4])
    assert spectrum.transmission(side="north") == pytest.approx(others)
    assert spectrum.reflection(2, 1, "east") == pytest.approx(spectrum.power("east_mode2", "east"))
    with pytest.raises(WgrseError, match="did you mean 'north'"):
        spectrum.loss(side="nort")
    assert to_sax(spectrum, 1)["west", "north"] == pytest.approx(spectrum.S[:, 4, 0])
    export(spectrum, "tee.s6p"), export(spectrum, "tee.csv")
    assert skrf.Network("tee.s6p").port_names == names
    row = next(csv.DictReader(Path("tee.csv").read_text().splitlines()))
    assert float(row["S_north_from_east_re"]) == spectrum.S[0, 4, 2].real
    assert plot(spectrum, side="north").axes[0].get_title() == "Light from north"
    assert "into east" in plot(spectrum, kind="phase").axes[0].get_title()
    light = compute_field(case, None, np.linspace(-900, 900, 9), side="north", tolerance=0.1)
    assert "pin north" in plot(light).get_suptitle()


def test_a_scan_moves_the_walls():
    scan = {"parameters": {"b": 0}, "sweep.parameters.b": [0, 10], "layout.layers[0].bias_nm": "b"}
    spectrum = solve(load_case(TEE, scan | LOOSE))
    alone = solve(load_case(TEE, {"layout.layers[0].bias_nm": 10} | LOOSE))
    assert np.allclose(spectrum.at(b=10).S, alone.S) and np.ptp(spectrum.n_eff[:, 0, 0]) > 1e-3


def test_a_stored_result_opens_and_resumes():
    shutil.copy(VERSION_3, "tee.h5")
    before = load_spectrum("tee.h5")
    assert before.port_names == ["west", "east", "north"] and before.done.tolist() == [True, False]
    after = solve(before.case, "tee.h5", resume=True)
    assert after.done.all() and np.array_equal(after.S[0], before.S[0])
    assert after.power("west", "east")[1] == pytest.approx(0.908838, abs=2e-4)
    with h5py.File("tee.h5") as file:
        assert file.attrs["format_version"] == 3
