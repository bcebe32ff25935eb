"""The wheel, and what the set-up script says."""

import sys
from pathlib import Path

import pytest
from commands import ROOT, execute


@pytest.mark.needs("kernel")
def test_wheel_suits_every_python_on_its_platform():
    execute([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()], cwd=ROOT)
    (wheel,) = Path().glob("*.whl")
    python, interface, platform = wheel.stem.split("-")[-3:]
    assert (python, interface) == ("py3", "none") and platform != "any"


@pytest.mark.parametrize("stack", ["debian", "wheels"])
def test_set_up_says_that_slepc_is_left_out_only_if_it_is(stack):
    # Installing takes minutes, so each environment gets a Python that does nothing.
    script = """
set -euo pipefail
. "$1/scripts/setup.sh"
empty() { mkdir -p "$venv/bin"; ln -s "$(type -P true)" "$venv/bin/python"; }
apt_install() { :; }; make_debian_venv() { empty; }; make_wheel_venv() { empty; }
prepare test
"""
    settings = {"WGRSE_STACK": stack, "WGRSE_VENV": str(Path("venv").absolute())}
    said = execute(["bash", "-c", script, "bash", ROOT], env=settings).stderr
    assert ("left out" in said) == (stack == "wheels")
    assert ("second environment" in said) == (stack == "debian")
