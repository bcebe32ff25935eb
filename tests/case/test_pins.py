"""Finding a layout's pins, and refusing those that cannot be ports."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
from commands import refusal, saved, wgrse
from devices import REFERENCES
from layout_cases import box, cell, pin, write
from pin_cases import Guide, crossing, layout_case, lone

from wgrse_hpc import Case, WgrseError, far_field, load_case, plot, solve, survey_layout

TEE = REFERENCES / "pins" / "tee.toml"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"layout.pins[2].at_um": [0.8, 1.5]},
            r"'north' at \(0.8, 1.5\) µm lies on no.*\(0.25, 1.5",
        ),
        ({"layout.pins[2].at_um": [0, 1.6]}, "lies on no guide"),
        (
            {"layout.pins[2].name": "west"},
            r"\(-1.5, 0\) µm and \(0, 1.5\) µm are both named 'west'",
        ),
        ({"layout.pins[2].name": "west_mode2"}, "name of a higher mode of 'west'"),
        ({"layout.pins[2].name": "=A1"}, r"pins\[2\].name = '=A1'.*a letter"),
        ({"layout.pins[2].facing_deg": 270}, "faces into its guide"),
        ({"layout.pins[2].facing_deg": 60}, "'north'"),
        ({"layout.pins[1].at_um": [-1, 0]}, r"'east'.*would meet the drawing at \(-0.25"),
        ({"layout.pins": []}, "layout.pins"),
        ({"device.ports": "arms"}, 'needs device.ports = "pins"'),
        ({"layout.range_um": [-1, 1]}, "range_um does not go"),
        ({"output.radiation": True}, "output.radiation does not go"),
        ({"solver": {"basis": "analytic", "size": 50}}, "analytic.* does not go"),
        ({"layout.layers[0].bias_nm": -300}, "leaves nothing of the guide at the pin 'west'"),
    ],
)
def test_bad_pins_are_refused_with_their_place(changes, message):
    with pytest.raises(WgrseError, match=message):
        load_case(TEE, changes)


def test_pins_need_a_layout_and_a_guided_mode():
    with pytest.raises(WgrseError, match=r"needs a \[layout\]"):
        load_case("example:hole", {"device.ports": "pins"})
    with pytest.raises(WgrseError, match="the pin 'west'.*no guided mode"):
        solve(load_case(TEE, {"layout.layers[0].material": {"n": 1.2}}))
    with pytest.raises(WgrseError, match='does not go with device.ports = "pins"'):
        far_field(load_case(TEE))


def test_endless_guides_may_not_meet():
    with pytest.raises(WgrseError, match=r"guides of the pin 'a'.*would meet at \(-2.8"):
        lone((3000, 270))


def test_a_pin_may_lie_within_a_straight_guide():
    guide = Guide(0, 0, 3000)
    inner = solve(layout_case([guide], {"a": (500, 180), "b": (2000, 0)}))
    phase = 2 * np.pi / 1550 * inner.n_eff[0, 0, 0] * 1500
    assert inner.S[0, 1, 0] == pytest.approx(np.exp(1j * phase), abs=1e-6)


def test_the_pin_layer_gives_pins_that_face_any_way():
    north = gdstk.FlexPath([(0, 1450), (0, 1550)], 500, simple_path=True, layer=1, datatype=10)
    label = gdstk.Label("up-1", (0, 1500), layer=1, texttype=10)
    joint = pin("inner", -700, 0)
    arms = box(-1500, 1500, -250, 250), box(-250, 250, 0, 1500)
    write(cell("tee", *arms, *pin("w", -1500, 0), *pin("e", 1500, 0), north, label, *joint))
    data = load_case(TEE).to_dict()
    data["layout"] = {key: data["layout"][key] for key in ("cladding", "layers")}
    data["layout"]["file"] = "chip.gds"
    found = {own.name: (own.at, own.facing_deg) for own in Case(data).pinned.pins}
    assert found == {"w": (-1500, 180), "e": (1500, 0), "up_1": (1500j, 90)}
    write(cell("tee", *arms))
    with pytest.raises(WgrseError, match="has no pins.*wgrse layout"):
        Case(data)


@pytest.mark.long("30")
@pytest.mark.parametrize("turn_deg", [0, 30])
def test_pins_are_proposed_where_a_cell_needs_them(turn_deg):
    guide = Guide(0, turn_deg, 1000, (2000, 90), 1000)
    write(cell("bend", gdstk.Polygon(guide.outline, 1)))
    proposed = survey_layout("chip.gds").pins
    assert {own["facing_deg"] for own in proposed} == {180 + turn_deg, 90 + turn_deg}
    listing = wgrse("layout", "chip.gds").stdout
    assert 'ports = "pins"' in listing and "# Pin" in listing
    Path("bend.toml").write_text(listing)
    spectrum = solve(load_case("bend.toml", {"solver.tolerance": 1e-2}))
    assert spectrum.port_names == ["o1", "o2"] and spectrum.power("o1", "o2")[0] > 0.9
    assert not survey_layout(REFERENCES / "pins" / "mzi.gds").pins
    crossing = survey_layout("example:crossing.gds")
    assert (len(crossing.pins), len(crossing.ports)) == (4, 2)


def test_geometry_that_no_chain_holds_is_refused_and_marked():
    star = [Guide(0, angle, 3000) for angle in range(0, 360, 45)]
    case = layout_case(star, {f"p{n}": guide.ends[1] for n, guide in enumerate(star)})
    assert "at (0, 0) µm the arms of a junction" in refusal("run", saved(case), "-o", "star.h5")
    assert plot(case).axes[0].get_title().startswith("Refused: the arms")
    assert "One chain" in plot(crossing()).axes[0].get_title()
