"""The result file and its exports."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import skrf
from commands import execute
from devices import differences, layer, reference, slab_case, span

from wgrse_hpc import AccuracyWarning, WgrseError, export, load_spectrum, solve, to_sax
from wgrse_hpc.results import hdf5

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "result_v1.h5"


@pytest.fixture(scope="module")
def spectrum():
    """Falling energy, with one or two modes on the left and one on the right."""
    return solve(reference("step_3eV")[0].at_energies([2.0, 1.5, 1.0]))


def test_file_has_the_documented_layout():
    solve(reference("step_3eV")[0].at_energies([3.0, 1.0]), "out.h5")
    with hdf5._h5py().File("out.h5") as file:
        shapes = {name: file[name].shape for name in ("energy_ev", "S", "n_eff", "error", "done")}
        assert list(shapes.values()) == [(2,), (2, 6, 6), (2, 2, 3), (2,), (2,)]
        assert (file["S"].dtype, file["done"][:].tolist()) == (np.complex128, [1, 1])
        assert file.attrs["format_version"] == 1
        assert file.attrs["eigensolver"] in ("slepc", "lapack")
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__
        assert np.abs(file["S"][0, :5, :5] - reference("step_3eV")[1]).max() < 1e-6


def test_version_1_file_opens_whole_and_resumes():
    stored = load_spectrum(VERSION_1)
    assert stored.done.tolist().count(True) == 2
    fresh = solve(stored.case)
    assert differences(stored.S[stored.done], fresh.S[stored.done]).max() < 2e-6
    assert stored.info["seconds"].shape == (1, len(stored.info["phases"]))
    Path("old.h5").write_bytes(VERSION_1.read_bytes())
    assert differences(solve(stored.case, "old.h5", resume=True).S, fresh.S).max() < 2e-6


def test_later_format_asks_for_an_upgrade():
    Path("new.h5").write_bytes(VERSION_1.read_bytes())
    with hdf5._h5py().File("new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(WgrseError, match="format_version 99.*upgrade"):
        load_spectrum("new.h5")


def test_touchstone_reads_back(spectrum):
    export(spectrum, "out.s4p")
    network = skrf.Network("out.s4p")
    assert network.f == pytest.approx(2.41798924e14 * np.array([1, 1.5, 2]), rel=1e-8)
    assert network.port_names == ["left_1", "left_2", "right_1", "right_2"]
    assert network.s == pytest.approx(np.nan_to_num(spectrum.S[::-1]).conj(), abs=1e-14)


def test_group_delay_is_positive_here_and_in_touchstone():
    spectrum = solve(slab_case({}, [layer("plain", 1000)], span(1, 1.02, 21)))
    index = np.gradient(spectrum.n_eff[:, 0, 0] * spectrum.energy_ev, spectrum.energy_ev)
    assert spectrum.group_delay_fs() == pytest.approx(index * 1000 / 299.792458, rel=1e-5)
    export(spectrum, "out.s2p")
    delay = skrf.Network("out.s2p").s21.group_delay.real.ravel()
    assert 1e15 * delay == pytest.approx(spectrum.group_delay_fs(), rel=1e-5)


def test_wrong_number_of_ports_is_refused(spectrum):
    with pytest.raises(WgrseError, match=r"name it \.s4p"):
        export(spectrum, "out.s2p")
    export(spectrum, "out.s2p", modes=1)
    assert skrf.Network("out.s2p").s[-1, 1, 0] == pytest.approx(spectrum.S[0, 2, 0].conj())


def test_csv_holds_every_digit(spectrum):
    export(spectrum, "out.csv")
    row = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    entry = complex(*(float(row[f"S_right_1_from_left_2_{part}"]) for part in ("re", "im")))
    assert (float(row["energy_ev"]), entry) == (2, spectrum.S[0, 2, 1])


def test_sax_dictionary(spectrum):
    assert to_sax(spectrum)["in0@TE1", "out0@TE0"].tolist() == [*spectrum.S[:2, 2, 1], 0]
    assert set(to_sax(spectrum, modes=1)) == {
        (a, b) for a in ("in0", "out0") for b in ("in0", "out0")
    }


def test_group_delay_warns_when_a_whole_turn_hides_between_points():
    guide = slab_case({}, [layer("plain", 100_000)], [2.0])
    turn = 1239.84 / 100_000 / 1.6  # eV, at about the group index
    with pytest.warns(AccuracyWarning, match="too few points"):
        solve(guide.at_energies([2, 2 + turn, 2 + 2 * turn])).group_delay_fs()


@pytest.mark.long
def test_delay_and_dispersion_of_an_etalon_in_reflection_and_transmission():
    # Between metal walls the mode keeps its shape, which gives a closed form.
    walls = {"waveguide.below": {"eps": -1e7}, "waveguide.above": {"eps": -1e7}}
    layers = [layer("plain", 3000), layer("dense", 700)]
    case = slab_case({"dense": (-200, 200, [4, 0.1])}, layers, span(1.5, 1.51, 41))
    spectrum = solve(case.updated(walls))
    k0, outer = spectrum.energy_ev / 197.3269804, spectrum.n_eff[:, 0, 0]
    inner = np.sqrt(outer**2 + 1.6 + 0.1j)
    face, turn, lead = (
        (outer - inner) / (outer + inner),
        np.exp(700j * inner * k0),
        3000 * outer * k0,
    )
    loop = 1 - (face * turn) ** 2
    export(spectrum, "out.csv")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    for way, entry, path in (
        ("R", face * (1 - turn**2), 2 * lead),
        ("T", turn * (1 - face**2), lead),
    ):
        phase = np.polynomial.Chebyshev.fit(k0, path + np.unwrap(np.angle(entry / loop)), 8)
        delay = phase.deriv()(k0) / 299.792458
        dispersion = -phase.deriv(2)(k0) / 299792.458 * k0**2 / (2 * np.pi)
        for name, expected in (("group_delay_fs", delay), ("dispersion_ps_per_nm", dispersion)):
            found = getattr(spectrum, name)(reflected=way == "R")
            assert found == pytest.approx(expected, rel=5e-3)
            assert np.array_equal(table[f"{name}_{way}_left_1"], found)


def test_csv_leaves_out_a_delay_that_its_points_do_not_resolve():
    export(solve(slab_case({}, [layer("plain", 100_000)], span(1, 1.1, 5))), "out.csv")
    assert np.isnan(
        np.genfromtxt("out.csv", delimiter=",", names=True)["group_delay_fs_T_left_1"]
    ).all()


def test_export_joins_a_real_sax_circuit(spectrum):
    script = """
import numpy, sax
data = dict(numpy.load("out.npz"))
del data["wl"]
models = {
    "ours": lambda: {tuple(key.split(",")): values for key, values in data.items()},
    "guide": lambda: sax.multimode(sax.reciprocal({("in0", "out0"): 0.5j})),
}
netlist = {
    "instances": {"a": "guide", "b": "ours"},
    "connections": {"a,out0": "b,o1"},
    "ports": {"in": "a,in0", "out": "b,o2"},
}
numpy.save("through.npy", sax.sdict(sax.circuit(netlist, models)[0]())["in@TE", "out@TE"])
"""
    export(spectrum, "out.npz", port_names=["o1", "o2"], mode_names=["TE", "TE1"])
    execute([sys.executable, "-c", script])
    assert np.load("through.npy") == pytest.approx(0.5j * spectrum.S[:, 2, 0], abs=1e-6)
    with pytest.raises(WgrseError, match="mode_names = .* 2 different"):
        to_sax(spectrum, mode_names=["TE", "TE"])
