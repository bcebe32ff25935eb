"""The command line, from the first command to a wheel installed elsewhere."""

import json
import shutil
import site
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, doctor, execute, missing_parts, refusal, saved, wgrse
from devices import reference, span

import wgrse_hpc
from wgrse_hpc.results import hdf5


@pytest.mark.needs("slepc", "mpio")
def test_doctor_reports_the_full_stack():
    assert "starts ranks" in doctor()
    assert "slepc (SLEPc" in doctor()
    assert "To get more" not in doctor()


def test_printed_example_is_a_case_file():
    assert {"hole", "double_hole", "gold_bar", "cavity"} <= set(wgrse("example").stdout.split())
    Path("mine.toml").write_text(wgrse("example", "hole").stdout)
    reply = wgrse("run", "mine.toml", "-o", "out.h5", "--set", "sweep.energy_ev=[3]")
    assert "tolerance 1e-06 met" in reply.stdout
    assert "100%" in reply.stderr
    assert wgrse("show", "out.h5").stdout in reply.stdout


def test_signs_that_a_bare_locale_lacks_are_spelt_out():
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    listing = wgrse("layout", ROOT / "tests/fixtures/fork.gds", env=bare).stdout
    assert listing.isascii() and " um" in listing


def test_missed_tolerance_warns_and_fails_only_if_strict():
    case = saved(reference("hole_3eV", tolerance=1e-16)[0])
    assert "was not reached" in wgrse("run", case, "-o", "a.h5").stderr
    assert "NOT met" in wgrse("run", case, "-o", "b.h5", "--strict", code=3).stdout


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("run absent.toml -o out.h5", "cannot read absent.toml"),
        ("run example:holes -o out.h5", "did you mean 'hole'"),
        ("run example:hole", "-o/--output"),
        ("run example:hole -o nowhere/out.h5", "nowhere does not exist"),
        ("run example:hole -o out.h5 --ranks 0", "--ranks: '0'"),
        ("run example:hole -o out.h5 --set solver", "KEY=VALUE"),
        ("run example:hole -o out.h5 --ranks 2 --set sweep.energy_ev=[nan]", "= nan"),
        ("show absent.h5", "absent.h5: no such file"),
        ("field example:hole --x-nm=5:1:3 -o f.h5", "start <= stop"),
        ("field example:hole -o f.txt", "f.txt: the extension"),
        ("farfield example:gold_bar --energy-ev 30", "outside the data"),
        ("modes example:hole --section hoel", "did you mean 'hole'"),
        ("converge example:grating_tm --sizes 100", "cannot do"),
        ("submit example:hole --time soon", "--time 'soon'"),
    ],
)
def test_bad_command_is_refused_and_leaves_nothing(words, complaint):
    assert complaint in refusal(*words.split())
    assert not list(Path().iterdir())


def test_field_file():
    grid = ("--x-nm=-500:600:23", "--z-nm=-300:1300:17")
    wgrse("field", "example:hole", "--energy-ev", 3, "--mode", 1, *grid, "-o", "f.h5")
    with hdf5._h5py().File("f.h5") as file:
        x, z, stored = (file[name][:] for name in ("x_nm", "z_nm", "field"))
    assert (stored.shape, x[0], z[-1]) == ((23, 17), -500, 1300)
    assert (
        np.abs(stored - wgrse_hpc.compute_field(reference("hole_3eV")[0], 3, x, z).field).max()
        < 1e-9
    )


def test_far_field_as_json():
    far = json.loads(wgrse("farfield", "example:gold_bar", "--energy-ev", 3, "--json").stdout)
    parts = [far[name] for name in ("reflected", "transmitted", "radiated", "absorbed")]
    assert min(parts) > 0.01
    assert sum(parts) == pytest.approx(1, abs=1e-4)


def test_resonances_as_json():
    wgrse_hpc.solve(reference("cavity_1p245eV")[0].at_energies(span(1.244, 1.247, 4)), "out.h5")
    (pole,) = json.loads(wgrse("resonances", "out.h5", "--json").stdout)
    assert (round(pole["energy_ev"], 7), round(pole["q"])) == (1.2456678, 4711)


def test_small_run_loads_no_library_that_it_does_not_need():
    words = ("run", "example:hole", "--set", "sweep.energy_ev=[3]", "-o", "out.h5")
    loaded = wgrse(*words, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "scipy.linalg" in loaded
    for library in ("scipy.optimize", "scipy.special", "matplotlib", "gdstk", "refractiveindex"):
        assert f" {library}\n" not in loaded


def test_public_names_are_kept():
    released = """AccuracyWarning Case FarField Field GuidedModes Resonance Spectrum WgrseError
        __version__ compute_field export far_field find_resonances guided_modes load_case
        load_spectrum plot solve to_network to_sax"""
    assert all(getattr(wgrse_hpc, name) for name in released.split())


@pytest.mark.long(but="wheel")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source):
    shutil.copytree(ROOT / "wgrse_hpc", "source/wgrse_hpc")
    Path("source/scripts").mkdir()
    for name in ("pyproject.toml", "README.md", ".gitignore", "scripts/build_kernel.py"):
        shutil.copy(ROOT / name, Path("source", name))
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if source == "wheel":
        execute([*pip, "wheel", "--no-deps", "./source"])
        (package,) = Path().glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            execute(["git", "-C", "source", *step])
        package = "git+" + Path("source").resolve().as_uri()
    # The wheel brings the kernel. The other is built here, and must do without a compiler.
    execute([*pip, "install", "--no-deps", "--target", "installed", package], env={"CC": "absent"})
    # Without site, the checkout is out of sight and only the libraries are not.
    paths = {"PYTHONPATH": ":".join(["installed", *site.getsitepackages()])}
    command = [sys.executable, "-S", "installed/bin/wgrse"]
    report = execute([*command, "doctor"], env=paths).stdout
    assert "Eigensolver" in report
    assert ("compiled" in report) == (source == "wheel" and "kernel" not in missing_parts())
    Path("hole.toml").write_text(execute([*command, "example", "hole"], env=paths).stdout)
    execute([*command, "run", "hole.toml", "-o", "out.h5", "--set=sweep.energy_ev=3"], env=paths)
    assert np.abs(wgrse_hpc.load_spectrum("out.h5").S[0] - reference("hole_3eV")[1]).max() < 1e-6


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("x_nm=[300,400]", "nothing in the device differs"),
        ("material.eps=[2,-0.01]", "sections.hole[0].material (eps = 2-0.01j) amplifies"),
    ],
)
def test_likely_mistake_is_solved_with_a_warning(change, warning):
    changes = ("--set", "sweep.energy_ev=[2]", "--set", f"sections.hole[0].{change}")
    assert warning in wgrse("run", "example:hole", "-o", "out.h5", *changes).stderr


def test_result_is_not_written_under_another_formats_name():
    assert "wgrse export" in refusal("run", "example:hole", "-o", "out.csv")


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"waveguide.thickness_nm": 0.4}, "thickness_nm = 0.4 is far thinner.*thickness_um"),
        ({"device.layers[0].length_nm": 0.9}, "whole device.*length_um"),
        ({"sections.hole[0].material": {"n": [1, -1e-6]}}, "k is negative"),
    ],
)
def test_slips_warn_from_python_too(changes, warning):
    with pytest.warns(UserWarning, match=warning):
        wgrse_hpc.solve(wgrse_hpc.load_case("example:hole", changes).at_energies([2]))


def test_resonances_takes_a_case():
    words = ("example:cavity", "--set", "sweep.energy_ev=[1.245,1.246]", "--json")
    assert [round(pole["q"]) for pole in json.loads(wgrse("resonances", *words).stdout)] == [4711]
