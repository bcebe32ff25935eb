"""The modes of round leads, against the step-index equation and against limits."""

import json

import hunt_3d
import numpy as np
import pytest
from commands import saved, wgrse
from devices import differences, layer, span
from hypothesis import given, settings
from hypothesis import strategies as st
from round_cases import fibre, ring, shells, step_index_modes
from scipy.special import jn_zeros, jnp_zeros

from wgrse_hpc import WgrseError, guided_modes, solve
from wgrse_hpc.model.leads import cutoffs, leads
from wgrse_hpc.units import HC_EV_NM


def ports(case):
    return leads(case, case.energy_ev[0])[0]


@settings(max_examples=25)
@given(
    v=st.floats(1.5, 25),
    core=st.sampled_from([1.4445, 1.46, 2, 3.6]),
    m=st.sampled_from([0, 1, 1, 2, 5, 12]),
)
def test_step_index_fibre_has_the_modes_of_the_textbook(v, core, m):
    radius = v * 1000 / (2 * np.pi * np.sqrt(core**2 - 1.444**2))
    found = ports(fibre(radius, core, 1.444, [1000], m))
    exact = step_index_modes(radius, core, 1.444, 1000, m)
    # The closed form's search stops short of the last hair before cut-off.
    clear = found.n_eff.real**2 - 1.444**2 > 1e-6 * (core**2 - 1.444**2)
    assert found.names[: clear.sum()] == list(exact)
    assert found.n_eff[clear] == pytest.approx(list(exact.values()), abs=1e-12)


def test_modes_command_names_them():
    case = fibre(220, 3.6, 1, [880])
    rows = json.loads(wgrse("modes", saved(case), "--json").stdout)["modes"]
    assert [row["name"] for row in rows] == ["HE11", "EH11", "HE12"]
    exact = step_index_modes(220, 3.6, 1, 880, 1)
    assert [row["n_eff"] for row in rows] == pytest.approx(list(exact.values()), abs=1e-8)


def test_te_and_tm_are_cut_off_at_the_first_zero_of_j0():
    case = fibre(300, 2, 1, [1300, 1400], 0)
    exact = HC_EV_NM * jn_zeros(0, 1)[0] / (2 * np.pi * 300 * 3**0.5)
    found = cutoffs(case, case.energy_ev.min(), case.energy_ev.max())
    assert len(found) and found == pytest.approx(exact, rel=1e-8)


def test_thin_fibre_has_its_exponentially_weak_mode():
    """Its tail is some 300 wavelengths long, and crosses a short gap almost unharmed."""
    case = fibre(100, 1.45, 1, [1100], sections={"gap": ring(0, 100, 1)}, layers=[layer("gap", 50)])
    spectrum = solve(case)
    assert 0 < spectrum.n_eff[0, 0, 0] - 1 < 1e-6
    assert 1 - 1e-4 < spectrum.transmission()[0] < 1
    with pytest.raises(WgrseError, match="no guided mode of order 1.*counts as cut off"):
        solve(case.at_energies([0.6]))


def test_hole_in_a_good_metal_has_the_modes_of_a_pipe():
    found = ports(fibre(800, 1, {"eps": -1e7}, [1000]))
    roots = np.array([jnp_zeros(1, 1)[0], jn_zeros(1, 1)[0]])
    assert found.n_eff == pytest.approx(np.sqrt(1 - (roots / (1.6 * np.pi)) ** 2), abs=2e-4)


def test_large_wire_has_the_plasmon_of_a_flat_surface():
    eps = -20 + 1j
    found = ports(fibre(50_000, {"eps": [eps.real, eps.imag]}, 1, [1000], 0))
    assert found.names == ["TM01"]
    assert found.n_eff[0] == pytest.approx(np.sqrt(eps / (eps + 1)), abs=1e-3)


def test_shell_of_the_core_s_own_index_changes_nothing():
    whole = ports(fibre(700, 2, 1, [1000], 2))
    parted = ports(fibre(300, 2, shells((2 + 1e-13, 400), 1), [1000], 2))
    assert parted.n_eff == pytest.approx(whole.n_eff, abs=1e-11)


def test_core_within_a_dense_jacket_leaks_less_the_thicker_its_cladding():
    thin, thick = (
        ports(fibre(4100, 1.4492, shells((1.444, width), 1.48), [1550])) for width in (10000, 20000)
    )
    bare = step_index_modes(4100, 1.4492, 1.444, 1550, 1)["HE11"]
    assert thick.n_eff.real == pytest.approx([bare], abs=1e-7)
    tunnelling = np.exp(-2 * 2 * np.pi / 1550 * np.sqrt(bare**2 - 1.444**2) * 10000)
    assert thick.n_eff.imag / thin.n_eff.imag == pytest.approx([tunnelling], rel=0.1)


def test_capillary_leaks_as_marcatili_and_schmeltzer_say():
    case = fibre(15_000, 1, 1.45, [1000], modes=1, n_eff_near=0.9997)
    (n_eff,), size = ports(case).n_eff, 2 * np.pi * 15
    root, wall = jn_zeros(0, 1)[0], (1.45**2 + 1) / (2 * np.sqrt(1.45**2 - 1))
    assert n_eff.real == pytest.approx(1 - root**2 / (2 * size**2), abs=1e-6)
    assert n_eff.imag == pytest.approx(root**2 * wall / size**3, rel=0.01)
    assert guided_modes(case, "plain", case.energy_ev[0]).error[0] < 1e-8


def test_sign_holds_where_the_innermost_lobe_passes_through_zero():
    """In this tube that happens to the first mode, near 1110 nm."""
    wide = {"wide": {"radius_nm": 500}}
    case = fibre(400, 1, shells((2, 300), 1), span(1090, 1130, 5), 2, wide, 1e-3, right="wide")
    s = solve(case).S
    assert differences(s[1:], s[:-1]).max() < 0.05


def test_first_port_in_a_coating_is_warned_of():
    case = fibre(1000, 1.46, shells((1.44, 1000), (1.6, 1000), 1), [1550], tolerance=1e-2, modes=1)
    with pytest.warns(UserWarning, match="lives in the shell that ends at r = 3000 nm"):
        solve(case)


def test_capillary_has_the_mode_of_marcatili_and_schmeltzer():
    """Bell Syst. Tech. J. 43, 1783: to first order in λ/a."""
    case = fibre(125_000, 1, 1.45, [800], modes=1, n_eff_near=1, layers=[])
    share = 2.404825558 * 800 / (2 * np.pi * 125_000)
    loss = share**3 / 2.404825558 * (1.45**2 + 1) / (2 * np.sqrt(1.45**2 - 1))
    (n_eff,) = guided_modes(case).n_eff
    assert 1 - n_eff.real == pytest.approx(share**2 / 2, rel=1e-4)
    assert n_eff.imag == pytest.approx(loss, rel=1e-3)


@pytest.mark.long(but=("13", "5"))
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 13, 18, 26])
def test_random_fibre_keeps_every_law(seed):
    assert hunt_3d.faults(hunt_3d.random_fibre(seed)) == ({}, True)
