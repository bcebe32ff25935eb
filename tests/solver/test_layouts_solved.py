"""Devices from layouts, solved: their named ports, their circuits, and the other features."""

import csv
import json
import sys
from pathlib import Path

import gdstk
import numpy as np
import pytest
import skrf
from commands import execute, refusal, saved, wgrse
from layout_cases import box, cell, drawn, guide, pin, tables, write

from wgrse_hpc import (
    Case,
    WgrseError,
    compute_field,
    export,
    guided_modes,
    load_spectrum,
    solve,
    to_network,
)
from wgrse_hpc.device import walls

pytestmark = pytest.mark.filterwarnings("ignore:layout")
LENGTH = 3000


def band(z, lower, upper):
    return gdstk.Polygon([*zip(z, lower), *zip(z[::-1], upper[::-1])], 1)


def splitter(names=("stem", "down", "up"), sides=24):
    """Two S-bends that part from one guide; each arm has one mode."""
    z = np.concatenate([[0], np.linspace(400, LENGTH - 400, sides + 1), [LENGTH]])
    middle = 700 * np.sin(np.pi / 2 * np.clip((z - 400) / (LENGTH - 800), 0, 1)) ** 2
    arms = [band(z, way * middle - 150, way * middle + 150) for way in (-1, 1)]
    ends = zip(names, (0, LENGTH, LENGTH), (0, -700, 700))
    return [*arms, *(part for end in ends for part in pin(*end, width=300))]


def bulge(sides=24):
    z = np.linspace(0, 1600, sides + 1)
    half = 150 + 120 * np.sin(np.pi * z / 1600) ** 2
    return band(z, -half, half)


def rough(case, **changes):
    return case.updated({"solver.tolerance": 1e-2} | changes)


def test_straight_guide_only_delays_wherever_it_is_drawn():
    case = drawn(guide(-700, 1300, 4e6), *pin("a", -700, 4e6), *pin("b", 1300, 4e6))
    spectrum = solve(case)
    delay = np.exp(2j * np.pi * spectrum.n_eff[0, 0, 0] * 2000 / 1550)
    assert spectrum.port_names == ["a", "b"]
    assert spectrum.S[0] == pytest.approx(np.array([[0, delay], [delay, 0]]), abs=1e-6)


@pytest.mark.long
def test_mach_zehnder_of_two_solved_splitters():
    spectrum = solve(drawn(*splitter()).updated({"solver.tolerance": 1e-3}))
    export(spectrum, "splitter.npz")
    script = """
import numpy, sax
data = dict(numpy.load("splitter.npz"))
del data["wl"]
models = {
    "splitter": lambda: {tuple(key.split(",")): values for key, values in data.items()},
    "arm": lambda phase=0.0: sax.reciprocal({("a", "b"): 1j ** (2 * phase / numpy.pi)}),
}
netlist = {
    "instances": {"one": "splitter", "two": "splitter", "arm": "arm"},
    "connections": {"one,down": "two,down", "one,up": "arm,a", "arm,b": "two,up"},
    "ports": {"in": "one,stem", "out": "two,stem"},
}
circuit = sax.circuit(netlist, models)[0]
numpy.save("out.npy", [sax.sdict(circuit(phase=p))["in", "out"] for p in (0.0, 1.0, numpy.pi)])
"""
    execute([sys.executable, "-c", script])
    power = np.abs(np.load("out.npy").ravel()) ** 2
    each = spectrum.power("stem", "up")[0]
    assert 0.25 < each < 0.5 and spectrum.power("stem", "down")[0] == pytest.approx(each, abs=1e-6)
    fringe = 4 * each**2 * np.cos(np.array([0, 1, np.pi]) / 2) ** 2
    assert power == pytest.approx(fringe, abs=5e-3)  # the echoes between the two are left out


def test_labels_name_the_ports_everywhere_and_stay_text():
    case = rough(drawn(*splitter(['=cmd|"x",1', "a b", "a,b"], sides=4)))
    names = ["port_cmd__x__1", "a_b", "a_b_"]
    summary = wgrse("run", saved(case), "-o", "out.h5").stdout
    Path("chip.gds").unlink()
    spectrum = load_spectrum("out.h5")
    export(spectrum, "out.csv")
    export(spectrum, "out.s3p")
    header = next(csv.reader(Path("out.csv").read_text().splitlines()))
    assert all(name in summary and any(name in column for column in header) for name in names)
    network = skrf.Network("out.s3p")
    assert network.port_names == to_network(spectrum).port_names == names
    assert abs(network.s[0, 2, 0]) ** 2 == pytest.approx(spectrum.power(names[0], names[2])[0])
    with pytest.raises(WgrseError, match="there is no port 'ab'"):
        spectrum.power("ab", "a_b")


def test_layout_command_prints_a_case_that_runs():
    write(cell("top", guide(), box(0, 9, 0, 9, layer=68), *pin("west", 0, 0), *pin("e", 2000, 0)))
    printed = wgrse("layout", "chip.gds").stdout
    assert all(word in printed for word in ("top", "68", "west"))
    assert Path("chip_layout.png").read_bytes().startswith(b"\x89PNG")
    Path("chip.toml").write_text(printed)
    assert "west" in wgrse("run", "chip.toml", "-o", "chip.h5").stdout
    assert load_spectrum("chip.h5").power("west", "e")[0] == pytest.approx(1, abs=1e-4)
    listed = json.loads(wgrse("layout", "chip.gds", "--json", "--overwrite").stdout)
    assert listed["cell"] == "top" and len(listed["ports"]) == 2
    assert "no cell" in refusal("layout", "chip.gds", "--cell", "tip", "--overwrite")


@pytest.mark.parametrize("sides", [12, 40])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_walls_agree_with_a_mesh_that_ends_at_each_vertex(polarization, sides, monkeypatch):
    def solved(tolerance):
        changes = {"polarization": polarization, "solver.tolerance": tolerance}
        return solve(drawn(bulge(sides)).updated(changes))

    found = solved(1e-4)
    monkeypatch.setattr(walls, "_SHARPEST_BEND", 0.0)
    assert np.abs(found.S - solved(1e-5).S).max() <= found.error[0] + 1e-6 <= 1e-4


def test_mirror_images_agree_with_a_device_that_has_none():
    """A speck of 1 nm² far from the guide spoils both symmetries, and scatters nothing."""
    plain, spoilt = (solve(drawn(bulge(), *more)) for more in ([], [box(300, 301, 900, 901)]))
    assert np.abs(plain.S - spoilt.S).max() <= plain.error[0] + spoilt.error[0] + 1e-6


def test_scan_of_a_layout_resumes_without_its_file():
    write(cell("top", bulge(4)))
    layers = [{"layer": [1, 0], "material": {"n": "core"}}]
    scan = {
        "parameters": {"core": 2.8},
        "sweep": {"wavelength_nm": [1550], "parameters": {"core": [2.7, 2.8]}},
    }
    spectrum = solve(rough(Case(tables(layers=layers) | scan)), "scan.h5")
    alone = solve(rough(Case(tables(layers=[{"layer": [1, 0], "material": {"n": 2.7}}]))))
    assert pytest.approx(alone.S, abs=1e-9) == spectrum.at(core=2.7).S
    Path("chip.gds").unlink()
    assert pytest.approx(spectrum.S) == solve(spectrum.case, "scan.h5", resume=True).S


def test_modes_and_field_of_a_layout():
    case = drawn(bulge())
    spectrum, energy = solve(case), case.middle_energy_ev
    assert guided_modes(case, "left", energy).n_eff[0] == pytest.approx(spectrum.n_eff[0, 0, 0])
    far = 60_000  # where the radiation has left the guide
    ends = compute_field(case, energy, [0], [-far, 1600 + far], tolerance=1e-3).field[0]
    (r, t), way = spectrum.S[0, :, 0], np.exp(2j * np.pi * spectrum.n_eff[0, 0, 0] * far / 1550)
    assert ends[1] / ends[0] == pytest.approx(t * way / (1 / way + r * way), abs=2e-3)
