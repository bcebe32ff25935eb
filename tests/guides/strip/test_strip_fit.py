"""A strip's fit, and its estimate, against the full space on the same mesh."""

import numpy as np
import pytest
from devices import differences, layer, span
from strip_cases import NITRIDE, SILICON, box, strip

from wgrse_hpc import solve
from wgrse_hpc.guides.resolution import Resolution
from wgrse_hpc.guides.strip import discretisation
from wgrse_hpc.guides.strip.fit import classes
from wgrse_hpc.guides.strip.fit.progress import Outcome
from wgrse_hpc.guides.strip.reduced.interpolation import Interpolant
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments import families, panels, partition
from wgrse_hpc.model.model import Model
from wgrse_hpc.parallel.team import ALONE

TAPER = {"from": "plain", "to": "other", "length_nm": 600}
PERIODS = {"repeat": 12, "layers": [layer("other", 150), layer("plain", 170)]}
SMALL = {
    "gap": strip(SILICON, {"other": [box(1.444, y=[-250, 250])]}, layers=[layer("other", 100)]),
    "grating": strip(SILICON, {"other": {"width_nm": 420}}, layers=[PERIODS]),
    "taper": strip(SILICON, {"other": {"width_nm": 800}}, layers=[TAPER], right="other"),
    "lossy": strip(
        NITRIDE,
        {"other": [box({"n": 2.2, "k": 0.2}, y=[-450, 450])]},
        [1310],
        polarization="TM",
        layers=[layer("other", 400)],
    ),
}


@pytest.fixture(autouse=True)
def no_stale_meshes():
    """Some tests change how devices are meshed."""
    partition.partition_of.cache_clear()
    yield
    partition.partition_of.cache_clear()


def on_a_coarse_mesh(case, error, monkeypatch):
    """S and its estimate, from spaces that are fitted to that error."""
    usual = discretisation.targets_of
    changes = {"mesh_digits": 2.0, "error": error, "is_rough": False}
    with monkeypatch.context() as patch:
        patch.setattr(
            discretisation, "targets_of", lambda *given: usual(*given)._replace(**changes)
        )
        model = Model(case, case.energy_ev, Resolution(2.5), "lapack")
    model.prepare(ALONE)
    s = model.responses(model.expansion(float(case.energy_ev[0]), ALONE), ALONE)
    return s, model.discretisation.fit_error, model.order


def take_every_function(shared, *_):
    def every(full):
        # A harmonic with no wavenumber is constant, and so no field.
        return Parts(*(np.eye(len(q))[q > full.k * (1 + 1e-9)] for q in full.harmonics.steepness))

    shared.share_out({(segment, segment): 1.0 for segment in shared.segments})
    shared.renew({segment: every(full) for segment, full in shared.full.items()}, shared.segments)
    return Outcome(0.0, 1.0)


@pytest.mark.long(but="gap")
@pytest.mark.parametrize("name", SMALL)
def test_estimate_follows_the_error_against_the_full_space(name, monkeypatch):
    # What the panels miss at a step is an error of the mesh, which only the next level shows.
    monkeypatch.setattr(panels, "_CORNER_SPARE", -4.0)
    fits = [on_a_coarse_mesh(SMALL[name], error, monkeypatch) for error in (3e-2, 2e-3, 1e-4)]
    monkeypatch.setattr(classes, "fit", take_every_function)
    truth, _, full_order = on_a_coarse_mesh(SMALL[name], 1e-12, monkeypatch)
    shares = [np.abs(s - truth).max() / estimate for s, estimate, _ in fits]
    assert max(shares) < 1.5 and np.median(shares) > 0.1
    assert fits[-1][2] < full_order / 2


def scaled(factor):
    guide = SILICON | {"thickness_nm": 220 * factor, "width_nm": 500 * factor}
    layers = [TAPER | {"length_nm": 600 * factor}, layer("plain", 200 * factor)]
    sections = {"other": {"width_nm": 700 * factor}}
    return solve(strip(guide, sections, [1550 * factor], 1e-2, layers=layers))


@pytest.mark.parametrize("wavenumber", [0.3, 1, 3, 8])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_interpolated_spans_err_about_as_little_as_is_asked(wavenumber, dimensions):
    """Their error is estimated from the last terms, and so holds within a small factor; also where
    the S-matrix is far less smooth than the kernel."""
    profiles = dict(enumerate(np.random.default_rng(0).uniform(0, 1.5, (300, dimensions))))

    def block(span):
        return np.full((3, 1, 1), np.exp(1j * wavenumber * profiles[span].sum()))

    interpolated = Interpolant(profiles, 1).through(block, np.ones((1, 1)), 1e-4)
    found = {span: value for span in profiles if (value := interpolated(span)) is not None}
    assert all(np.abs(value - block(span)).max() < 4e-4 for span, value in found.items())
    assert len(found) == len(profiles) or wavenumber > 1


def test_scaling_every_length_changes_neither_s_nor_the_order():
    usual = scaled(1)
    for other in map(scaled, (0.25, 1000)):
        assert other.order == usual.order and other.basis_size == usual.basis_size
        assert differences(other.S, usual.S) < usual.error / 100


def widths_grating(widths, tolerance, wavelengths):
    sections = {f"w{number}": {"width_nm": width} for number, width in enumerate(widths)}
    layers = [each for name in sections for each in (layer(name, 159), layer("plain", 159))]
    return strip(SILICON, sections, wavelengths, tolerance, layers=layers)


@pytest.mark.long
def test_grating_of_many_widths_is_the_same_on_moving_meshes_as_on_a_still_one(monkeypatch):
    case = widths_grating(np.linspace(520, 600, 14).tolist(), 3e-3, span(1540, 1560, 2))
    moving = solve(case)
    monkeypatch.setattr(families, "_MOST_IDLE_EDGES", 1000)
    partition.partition_of.cache_clear()
    still = solve(case)
    assert still.basis_size[0] > moving.basis_size[0]
    assert np.all(differences(moving.S, still.S) <= moving.error + still.error)


def test_step_in_a_weak_guide_is_within_its_estimate():
    """Its ports' own errors add up far along the leads."""
    guide = {"thickness_nm": 1484, "width_nm": 3065, "core": 1.653, "below": 1.622, "above": 1.622}
    wider = {"wider": [box(1.653, y=[-1532.5, 2452])]}
    ends = {"right": "wider", "layers": [layer("wider", 418)]}
    truth, *rough = (solve(strip(guide, wider, [914], own, **ends)) for own in (5e-5, 5e-4, 2e-3))
    for found in rough:
        assert differences(found.S, truth.S) <= found.error + truth.error
