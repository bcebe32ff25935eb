"""Each number of a case is put behind a parameter: it then follows that, or is refused."""

from pathlib import Path

import gdstk
import pytest

from wgrse_hpc import Case, WgrseError
from wgrse_hpc.case import template
from wgrse_hpc.case.tables.validation import plain_data

GLASS = {"n": 1.5}
RAMP = [[0, 0], [0.5, 0.25], [1, 1]]
SHAPES = [
    {"center_nm": [10, 100], "radius_nm": 40, "material": {"eps": [2, 0.1]}},
    {"center_um": [0.01, 0.25], "radius_um": [0.04, 0.03], "material": "film"},
    {"polygon_nm": [[10, 350], [60, 400], [-20, 420]], "material": "glass"},
    {"x_nm": [-30, 30], "z_nm": [450, 480], "material": "metal"},
    {"gds": "chip.gds", "layer": [0, 0], "origin_um": [-0.5, 0.02], "material": "strip"},
    {"pixels": "map.csv", "pixel_nm": 20, "materials": [{"n": 1.1}, {"n": [2, 0.01]}]},
]
EVERYTHING = {
    "materials": {
        "film": {"cauchy": {"a": 2, "b_um2": 0.01, "range_nm": [400, 2000]}},
        "glass": {"sellmeier": {"b": [1.1], "resonance_um": [0.1]}, "delta_n": 0.01},
        "metal": {"drude_lorentz": {"plasma_ev": 9, "damping_ev": 0.1}},
        "strip": {"slab": {"thickness_nm": 220, "core": {"n": 3.5}, "below": {"eps": 2}}},
    },
    "waveguide": {
        "thickness_um": 0.3,
        "core": {"n": 3, "k": 0.01},
        "below": [{"thickness_nm": 500, "material": GLASS}, {"material": {"n": 1.4}}],
    },
    "sections": {
        "thin": [{"x_nm": [100, 150], "material": GLASS}],
        "wide": [{"x_um": [0.05, 0.15], "material": {"eps": 2}}],
    },
    "device": {
        "layers": [
            {"section": "plain", "length_nm": 700, "shapes": SHAPES},
            {"from": "thin", "to": "wide", "length_nm": 200, "profile": RAMP},
            {
                "repeat": 4,
                "layers": [
                    {
                        "section": {"from": "thin", "to": "wide", "profile": RAMP},
                        "length_um": {"from": 0.1, "to": 0.2, "profile": RAMP},
                    }
                ],
            },
        ]
    },
    "beams": {"fibre": {"waist_um": 5, "angle_deg": 8, "x_nm": 300, "z_nm": 500}},
    "sweep": {"wavelength_nm": [1550]},
}


def numbers(node, place=()):
    if isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers(item, (*place, key))
    elif not isinstance(node, str):
        yield place, node


def built(case):
    device = case.device
    return device.plain, device.left, device.right, device.body, case.beams


def test_expression_is_live_wherever_it_is_accepted():
    library = gdstk.Library()
    library.new_cell("top").add(gdstk.rectangle((0, 0), (0.1, 0.05)))
    library.write_gds("chip.gds")
    Path("map.csv").write_text("0,1\n1,0\n")
    read, live = Case(EVERYTHING).to_dict()["device"]["layers"][0]["shapes"][4], set()
    for place, value in numbers(EVERYTHING):
        data, other = plain_data(EVERYTHING), value * 1.25
        if "origin_um" not in place:  # reading a layout takes a tenth of a second
            data["device"]["layers"][0]["shapes"][4]["polygons_nm"] = read["polygons_nm"]
        try:
            case = Case(template.replaced(data, place, "p") | {"parameters": {"p": value}})
            expected = built(Case(template.replaced(data, place, other)))
        except WgrseError:
            continue
        stored, scan = Case(case.to_dict()), case.updated({"sweep.parameters.p": [value, other]})
        assert built(stored.updated({"parameters.p": other})) == expected, place
        assert built(scan.combination(1)) == expected, place
        live.add(next(key for key in place[::-1] if isinstance(key, str)))
    assert live >= {
        "n",
        "k",
        "eps",
        "repeat",
        "profile",
        "origin_um",
        "pixel_nm",
        "angle_deg",
        "to",
    }


@pytest.mark.parametrize("place", ["solver.tolerance", "sweep.wavelength_nm[0]"])
def test_expression_that_would_not_be_followed_is_refused(place):
    data = {key: EVERYTHING[key] for key in ("waveguide", "sweep")} | {"device": {}}
    with pytest.raises(WgrseError, match=r"(tolerance|wavelength_nm\[0\]) = 'p'"):
        Case(data | {"parameters": {"p": 0.5}}).updated({place: "p"})
