"""Pictures."""

from pathlib import Path

import pytest
from devices import reference, slab_case, span

from wgrse_hpc import plot, solve


@pytest.fixture(scope="module")
def spectrum():
    """Falling energy, with one or two modes on the left and one on the right."""
    return solve(reference("step_3eV")[0].at_energies([2.0, 1.5, 1.0]))


@pytest.mark.parametrize("kind", ["power", "phase", "device", "modes", "states"])
def test_axes_carry_units(spectrum, kind):
    figure = plot(spectrum, "out.png", kind=kind)
    assert any("(" in axis.get_xlabel() or "/" in axis.get_xlabel() for axis in figure.axes)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_narrow_peak_stays_visible_among_many_points():
    spectrum = solve(slab_case({}, [], span(1, 1.2, 200_000)))
    spectrum.S[123_457, 0, 0] = 0.5
    curve = plot(spectrum, db=True, against="wavelength").axes[1].lines[0]
    assert len(curve.get_ydata()) < 10_000
    assert max(curve.get_ydata()) == pytest.approx(-6.0206, abs=1e-4)
