"""Which modes become a strip's ports. Refining could not show a wrong choice, so each is checked
against a closed form, or against another way to the same ports."""

import hunt_3d
import numpy as np
import pytest
from devices import differences, error_up_to_signs, guided, layer
from strip_cases import NITRIDE, SILICON, box, strip

from wgrse_hpc import WgrseError, guided_modes, solve
from wgrse_hpc.guides.strip.ports import refinement
from wgrse_hpc.guides.strip.ports.arms import alone, cores_of
from wgrse_hpc.results.summary import Summary

K0 = 2 * np.pi / 1550
ON_ARMS = {"left": "pair", "right": "pair", "ports": "arms"}
SQUARE = NITRIDE | {"thickness_nm": 600, "width_nm": 600}


def pair_of(guide, gap):
    width = guide["width_nm"]
    other = box(guide["core"], y=[gap / 2, gap / 2 + width])
    return {"pair": {"shift_nm": -(width + gap) / 2, "regions": [other]}}


@pytest.mark.long(but="nitride")
@pytest.mark.parametrize(
    ("guide", "gap", "length"),
    [
        (NITRIDE | {"thickness_nm": 700, "width_nm": 800, "above": 1.33}, 200, 5000),
        (
            SILICON | {"thickness_nm": 6e3, "width_nm": 6e3, "core": 1.4549, "above": 1.445},
            2e3,
            3e5,
        ),
    ],
    ids=["nitride", "silica"],
)
def test_equal_arms_beat_between_the_supermodes_of_their_own_polarization(guide, gap, length):
    """The lead's first two modes are TE and TM, and both are even."""
    case = strip(
        guide, pair_of(guide, gap), (1550,), 1e-2, "both", layers=[layer("pair", length)], **ON_ARMS
    )
    spectrum, modes = solve(case), guided_modes(case, "pair")
    assert sorted(modes.te_fraction[:2].round()) == [0, 1]
    alike = modes.n_eff[modes.te_fraction.round() == spectrum.te_fraction[0, 0, 0].round()]
    cross = np.sin(K0 * length * (alike[0] - alike[1]).real / 2) ** 2
    assert spectrum.transmission(1, 2)[0] == pytest.approx(cross, abs=5e-3) and cross > 0.2
    assert gap != 200 or cross == pytest.approx(0.226, abs=1e-3)


def test_arms_of_one_width_and_two_materials_each_keep_their_own_mode():
    pair = {"pair": [box(2, x=[-200, 200], y=[1500, 2500])]}
    case = strip(SILICON | {"width_nm": 1000}, pair, tolerance=1e-2, **ON_ARMS)
    spectrum = solve(case.updated({"device.layers": [layer("pair", 1000)]}))
    assert spectrum.S[0, 3, 1] == pytest.approx(0.933 + 0.360j, abs=3e-3)
    assert spectrum.S[0, 2, 0] == pytest.approx(
        np.exp(1e3j * K0 * spectrum.n_eff[0, 0, 0]), abs=3e-3
    )


@pytest.mark.long
def test_arm_that_is_in_step_with_its_neighbour_s_second_mode_loses_its_light_to_that():
    """Two supermodes share it equally, so neither of them alone is its port."""
    wide = SILICON | {"width_nm": 1025}
    pair = {"pair": [box(3.476, y=[750, 1245])]}
    case = strip(wide, pair, tolerance=1e-2, layers=[], **ON_ARMS)
    _, high, low, *_ = guided_modes(case, "pair").n_eff.real
    half_beat = np.pi / (K0 * (high - low))
    spectrum = solve(case.updated({"device.layers": [layer("pair", half_beat)]}))
    assert spectrum.transmission(1, 1)[0] > 0.98 and spectrum.transmission(2, 2)[0] < 0.5


def ribs(*spans):
    slab = box(3.476, x=[-110, -20], y=[-2000, 2000])
    return {"width_nm": 0, "regions": [slab, *(box(3.476, y=span) for span in spans)]}


@pytest.mark.long
def test_ribs_on_a_slab_of_finite_width_are_arms():
    sections = {"one": ribs([-600, 600]), "two": ribs([-600, -100], [100, 600])}
    layers = [layer("one", 500), layer("two", 500)]
    ends = {"left": "one", "right": "two", "ports": "arms"}
    spectrum = solve(strip(SILICON, sections, tolerance=1e-2, layers=layers, **ends))
    assert spectrum.arms == (1, 2)
    assert np.abs(spectrum.S[0, 2:, 0]) ** 2 == pytest.approx([0.413, 0.413], abs=3e-3)


@pytest.mark.parametrize(
    ("section", "spans"),
    [
        (ribs([-600, -100], [100, 600]), [(-600, -100), (100, 600)]),
        (ribs([-250, 250]), [(-2000, 2000)]),
        ([box(2, x=[300, 700], y=[900, 1700])], [(-250, 250), (900, 1700)]),  # on another level
        ([box({"eps": [-115, 11]}, x=[300, 400], y=[-50, 1500])], [(-250, 250)]),  # a heater
        ([box(1.444, x=[90, 110], y=[-50, 50])], [(-250, 250)]),  # a shallow groove
    ],
)
def test_cores_are_found_from_the_true_section(section, spans):
    drawn = strip(SILICON, {"drawn": section}).section("drawn")
    cores = cores_of(drawn, 0.8)
    assert [(drawn.edges[own.start - 1], drawn.edges[own.stop - 1]) for own in cores] == spans
    assert all(len(cores_of(alone(drawn, own, 0.8), 0.8)) == 1 for own in cores)


def across_the_anticrossing(above, wavelengths, polarization="both", modes=3):
    guide = SILICON | {"width_nm": 660, "above": above}
    return strip(guide, None, wavelengths, 1e-2, polarization, modes=modes, layers=[])


@pytest.mark.long(but="narrow")
@pytest.mark.parametrize(
    ("above", "wavelengths", "last_two"),
    [
        (1.43, [1450, 1570, 1650], {1: [1.82516, 1.81449], 2: [1.73491, 1.68873]}),
        (1.49, [1500, 1525, 1550, 1575, 1600], {3: [1.85305, 1.83115]}),
    ],
    ids=["narrow", "under a polymer"],
)
def test_sweep_through_an_anticrossing_has_each_wavelength_s_own_modes(
    above, wavelengths, last_two
):
    spectrum = solve(across_the_anticrossing(above, wavelengths))
    assert np.abs(spectrum.S - np.roll(np.eye(6), 3, 0)).max() < 1e-6
    for row, n_eff in last_two.items():
        assert spectrum.n_eff[row, 0, 1:] == pytest.approx(n_eff, abs=2e-5)
    assert "port 2 is TE at some points and TM at others" in str(Summary([spectrum]).lines())


@pytest.mark.long(but="TM")
@pytest.mark.parametrize(("polarization", "port"), [("TE", 2), ("TM", 1)], ids=["TE", "TM"])
def test_port_keeps_its_polarization_through_an_anticrossing(polarization, port):
    spectrum = solve(across_the_anticrossing(1.43, [1480, 1570], polarization, port))
    assert np.all((spectrum.te_fraction[:, 0, port - 1] > 0.5) == (polarization == "TE"))
    expected = 1.81449 if polarization == "TE" else 1.82516
    assert spectrum.n_eff[1, 0, port - 1] == pytest.approx(expected, abs=2e-5)


def notched(polarization, wavelengths=(1550,)):
    notch = {"notched": [box(1.444, x=[100, 300], y=[100, 300])]}
    layers = [layer("notched", 20_000)]
    return strip(SQUARE, notch, wavelengths, 1e-2, polarization, modes=None, layers=layers)


def test_mode_that_is_no_port_takes_the_light_that_a_square_core_passes_to_it():
    assert solve(notched("TE")).transmission()[0] == pytest.approx(0.674, abs=5e-3)


@pytest.mark.long
def test_degenerate_pair_has_the_same_order_in_a_sweep_as_alone():
    alone, swept = solve(notched("both")), solve(notched("both", [1500, 1550]))
    assert alone.te_fraction[0, 0].round().tolist() == [1, 0]
    assert differences(alone.S, swept.S[1:]) <= alone.error + swept.error[1]
    assert alone.transmission(1, 1)[0] == pytest.approx(0.674, abs=5e-3)


@pytest.mark.long
def test_distant_equal_cores_have_the_same_supermodes_in_a_sweep_as_alone():
    """Two of the three are in one symmetry class, and agree to round-off."""
    row = {"row": [box(3.476, y=[y - 250, y + 250]) for y in (-4000, 4000)]}
    sections = row | {"cut": [*row["row"], box(1.444, y=[-250, 250])]}
    ends = {"left": "row", "right": "row", "modes": 3, "layers": [layer("cut", 100)]}
    alone, swept = (
        solve(strip(SILICON, sections, own, 1e-2, **ends)) for own in ([1550], [1520, 1550])
    )
    assert error_up_to_signs(guided(alone), guided(swept, 1)) <= alone.error[0] + swept.error[1]


@pytest.mark.parametrize("width", [96, 104, 112, 125])
def test_estimate_holds_for_a_lead_near_its_cut_off(width):
    def solved(tolerance):
        guide, layers = SILICON | {"width_nm": width}, [layer("wider", 1000)]
        return solve(strip(guide, {"wider": {"width_nm": 240}}, tolerance=tolerance, layers=layers))

    coarse = solved(1e-2)
    truth = 0.90791 - 0.40652j if width == 112 else solved(1e-4).S[0, 1, 0]
    assert abs(coarse.S[0, 1, 0] - truth) <= coarse.error[0]


def test_set_that_disagrees_with_the_count_is_refused(monkeypatch):
    count = refinement.count_above
    monkeypatch.setattr(refinement, "count_above", lambda *place: count(*place) + 1)
    with pytest.raises(WgrseError, match=r"2 mode\(s\) of one symmetry, but 1 were found"):
        solve(strip(SILICON | {"width_nm": 431}, layers=[]))


def test_set_that_is_not_orthonormal_is_refused(monkeypatch):
    monkeypatch.setattr(refinement._Class, "_untied", lambda _, modes: 2 * modes)
    with pytest.raises(WgrseError, match="could not be told apart"):
        solve(strip(SILICON | {"width_nm": 432}, layers=[]))


@pytest.mark.parametrize(("polarization", "is_noted"), [("both", True), ("TE", False)])
def test_arms_whose_first_modes_differ_in_polarization_are_noted(polarization, is_noted):
    guide = NITRIDE | {"thickness_nm": 700, "width_nm": 1000}
    pair = {"pair": [box(guide["core"], y=[1000, 1500])]}
    case = strip(guide, pair, **ON_ARMS).updated({"polarization": polarization})
    assert (
        "TE and TM modes in different orders" in str(Summary([solve(case)]).lines())
    ) == is_noted


@pytest.mark.long(but=("8", "20"))
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [1, 2, 3, 6, 7, 8, 9, 20, 24, 25])
def test_random_strip_keeps_every_law(seed):
    assert hunt_3d.faults(hunt_3d.random_strip(seed)) == ({}, True)
