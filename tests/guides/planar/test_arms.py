"""Ports on arms, through every feature."""

import numpy as np
import pytest
import skrf
from commands import refusal, saved, wgrse
from devices import differences, layer, span
from leads import NO_CORE, SLAB_INDEX, guide_at, one_arm_of_two, splitter, straight, with_sections

from wgrse_hpc import (
    Case,
    compute_field,
    export,
    far_field,
    load_case,
    load_spectrum,
    plot,
    solve,
    to_sax,
)

ARMS = {"device__ports": "arms"}


def test_light_stays_in_its_own_arm():
    spectrum = solve(one_arm_of_two(**ARMS))
    delay = np.exp(2j * np.pi * SLAB_INDEX * 1000 / 1550)
    assert spectrum.S[0, 2:, 0] == pytest.approx([0, delay], abs=1e-6)
    assert spectrum.arms == (1, 2)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("distance", [450, 900, 6000])
def test_equal_arms_are_the_sum_and_difference_of_the_supermodes(distance, polarization):
    pair = [guide_at(distance)]
    sections = {"pair": pair, "notched": [*pair, guide_at(60, 100, {"n": 1})]}
    case = with_sections(
        sections, [layer("notched", 200)], "pair", "pair", polarization=polarization
    )
    modes, arms = solve(case).S[0], solve(case.updated({"device.ports": "arms"})).S[0]
    mixing = np.kron(np.eye(2), [[1, 1], [1, -1]]) / 2**0.5
    assert arms == pytest.approx(mixing @ modes @ mixing, abs=2e-6)


def test_mode_that_an_arm_lacks_is_nan():
    spectrum = solve(straight([guide_at(3000, 400)], **ARMS))
    assert np.isfinite(spectrum.n_eff[0, 0]).tolist() == [True, True, False, True]
    assert spectrum.n_eff[0, 0, 0] == pytest.approx(SLAB_INDEX, abs=1e-6)
    assert spectrum.transmission(4, 4)[0] == pytest.approx(1, abs=1e-6)
    first = solve(straight([guide_at(3000, 400)], device__modes=1, **ARMS))
    assert first.S[0, 2:, :2] == pytest.approx(spectrum.S[0, 4:6, :2], abs=1e-6)


def test_close_unequal_arms_keep_s_symmetric_and_lossless():
    s = solve(straight([guide_at(400, 190)], length=3000, **ARMS)).S[0]
    assert s == pytest.approx(s.T, abs=1e-9)
    assert s.conj().T @ s == pytest.approx(np.eye(4), abs=1e-6)
    assert abs(s[3, 0]) > 0.05


def test_modes_that_are_not_kept_count_as_loss():
    wide = {"waveguide__thickness_nm": 600}
    case = with_sections({"notch": [guide_at(200, 200, {"n": 1})]}, [layer("notch", 200)], **wide)
    whole, first = solve(case), solve(case.updated({"device.modes": 1}))
    assert (whole.modes, first.modes) == (3, 1)
    assert first.loss()[0] == pytest.approx(
        1 - whole.transmission(1, 1)[0] - whole.reflection(1, 1)[0], abs=1e-6
    )


@pytest.mark.long
def test_summary_names_supermodes_and_arms_that_still_couple():
    def summary(case):
        return wgrse("run", saved(case), "-o", "out.h5", "--overwrite").stdout

    close = straight([guide_at(700)])
    assert 'supermodes of them all; for ports on single arms, set device.ports = "arms"' in summary(
        close
    )
    assert "supermodes" not in summary(close.updated({"device.ports": "modes"}))
    assert "still exchange power" in summary(close.updated({"device.ports": "arms"}))
    far = summary(straight([guide_at(4000)], **ARMS))
    assert "exchange" not in far
    assert "on arms, n_eff 1: 2.847782" in far


def test_arms_too_close_to_have_a_mode_each_are_refused():
    thin = [NO_CORE, guide_at(-30, 40), guide_at(30, 40)]
    assert "has 2 arms but only 1 mode" in refusal(
        "run", saved(straight(thin, **ARMS)), "-o", "o.h5"
    )


def test_field_and_far_field_of_one_arm():
    case = straight([guide_at(3000)], **ARMS)
    field = compute_field(case, 0.8, [0, 3000], [-500, 500, 1500], mode=2).field
    assert np.abs(field[0]).max() < 1e-6 * np.abs(field[1]).min()
    assert far_field(one_arm_of_two(**ARMS), 0.8, mode=1, side="right").total == pytest.approx(
        1, abs=1e-4
    )


def test_exports_and_plots_name_the_arms():
    spectrum = solve(splitter(sweep__wavelength_nm=[1540, 1550], **ARMS))
    entries = to_sax(spectrum)
    assert {source for source, _ in entries} == {"in0", "out0", "out1"}
    assert abs(entries["in0", "out1"][1]) ** 2 == pytest.approx(0.17049 / 2, abs=5e-6)
    assert entries["in0", "out0"] == pytest.approx(entries["in0", "out1"], abs=1e-8)
    export(spectrum, "out.s3p")
    export(spectrum, "out.s4p")
    three, four = (skrf.Network(f"out.s{count}p").s for count in (3, 4))
    assert three[0, 2, 0] == four[0, 3, 0] == pytest.approx(entries["in0", "out1"][1].conjugate())
    labels = [line.get_label() for axis in plot(spectrum).axes for line in axis.lines]
    assert any("arm 2" in label for label in labels)


@pytest.mark.long
def test_dense_spectrum_of_a_long_pair_on_two_ranks():
    pair = [guide_at(600)]
    sections = {"pair": pair, "notched": [*pair, guide_at(100, 20, {"n": 1.444})]}
    grating = [{"repeat": 300, "layers": [layer("notched", 140), layer("pair", 135)]}]
    case = with_sections(
        sections, grating, "pair", "pair", sweep__wavelength_nm=span(1540, 1560, 400), **ARMS
    )
    wgrse("run", saved(case), "-o", "out.h5", "--ranks", 2)
    spectrum, rows = load_spectrum("out.h5"), [0, 150, 399]
    truth = solve(case.at_energies(spectrum.energy_ev[rows]).updated({"solver.tolerance": 1e-8}))
    assert not spectrum.direct[150]
    assert np.all(differences(spectrum.S[rows], truth.S) <= spectrum.error[rows] + truth.error)


@pytest.mark.parametrize("name, share", [("directional_coupler", 0.5), ("mmi", 0.463)])
def test_examples_split_evenly(name, share):
    spectrum = solve(load_case(f"example:{name}", {"sweep.wavelength_nm": [1550]}))
    assert [spectrum.transmission(1, arm)[0] for arm in (1, 2)] == pytest.approx(
        [share] * 2, abs=0.01
    )


@pytest.mark.parametrize("right", ["pair", "lower"])
def test_facet_far_beside_the_left_lead_s_guide_meets_the_tolerance(right):
    def cores(*starts):
        gone = {"x_nm": [-125, 125], "material": {"n": 1.444}}
        return [gone, *({"x_nm": [x, x + 250], "material": {"n": 3.2}} for x in starts)]

    media = {"core": {"n": 3.2}, "below": {"n": 1.444}, "above": {"n": 1.444}}
    device = {"ports": "arms", "left": "upper", "right": right, "layers": [layer("pair", 600)]}
    sections = {"upper": cores(2500), "lower": cores(-2750), "pair": cores(-2750, 2500)}
    tables = {"waveguide": {"thickness_nm": 250} | media, "sections": sections, "device": device}
    spectrum = solve(Case(tables | {"sweep": {"wavelength_nm": [1570]}}))
    assert spectrum.error[0] <= 1e-6
    facet = spectrum.reflection(1, 1, "right")[0] ** 0.5
    assert facet == pytest.approx(0.43362, abs=1e-5 if right == "pair" else 1e-4)
    assert right != "pair" or spectrum.transmission()[0] == pytest.approx(1, abs=1e-6)
