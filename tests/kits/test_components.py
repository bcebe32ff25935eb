"""With the real gdsfactory and SAX; `scripts/test --kits` runs these."""

import re
import sys

import gdsfactory as gf
import numpy as np
import pytest
import sax
import shapely
from commands import ROOT, execute
from gdsfactory.technology import LayerLevel, LayerStack, LogicalLayer

import wgrse_hpc as wg
from wgrse_hpc.jobs.forecast import forecast

gf.gpdk.PDK.activate()
GENERIC = gf.get_active_pdk().layer_stack
CORE, ETCH, WAFER = (LogicalLayer(layer=own) for own in ((1, 0), (2, 6), (999, 0)))
PLAIN = {"si": {"n": 3.476}, "sio2": {"n": 1.444}}


def level(layer=CORE, zmin=0, thickness=0.22, material="si", mesh_order=2, **more):
    more |= {"derived_layer": CORE} if hasattr(layer, "operation") else {}
    return LayerLevel(
        layer=layer,
        zmin=zmin,
        thickness=thickness,
        material=material,
        mesh_order=mesh_order,
        **more,
    )


def stack(**levels):
    oxide = level(WAFER, -3, 6, "sio2", 9)
    return LayerStack(layers={"oxide": oxide, "core": level()} | levels)


def layout(component, layer_stack=GENERIC, **options):
    return wg.from_gdsfactory(component, layer_stack, **options).to_dict()["layout"]


def with_box(component, layer, *corners):
    whole = component.dup()
    whole.add_polygon(shapely.box(*corners).exterior.coords, layer=layer)
    return whole


def names_of(films):
    return [(own["material"]["name"], own.get("thickness_nm")) for own in films]


def test_generic_stack_and_ports():
    component = gf.components.mmi1x2()
    case = wg.from_gdsfactory(component, GENERIC, wavelength_nm=[1500, 1600])
    table = case.to_dict()["layout"]
    assert names_of(table["below"]) == [("sio2", 3000), ("si", None)]
    assert names_of(table["above"]) == [("sio2", 2780), ("air", None)]
    (core,) = table["layers"]
    assert (core["x_nm"], core["sidewall_deg"], core["width_at"]) == ([0, 220], 10, "middle")
    assert {pin.name: (pin.at, pin.facing_deg) for pin in case.pinned.pins} == {
        port.name: (pytest.approx(1000 * complex(*port.center)), port.orientation)
        for port in component.ports
    }
    case.save("mmi.json")
    assert wg.load_case("mmi.json").to_dict() == case.to_dict()


def test_straight_has_the_phase_of_its_mode_written_by_hand():
    slanted = level(sidewall_angle=12, width_to_z=0.25, bias=0.01)
    case = wg.from_gdsfactory(gf.components.straight(3), stack(core=slanted), 1550, PLAIN)
    top = 520 - 2 * 165 * np.tan(np.radians(12))
    guide = {"thickness_nm": 220, "width_nm": top, "sidewall_deg": 12, "core": PLAIN["si"]}
    guide |= dict.fromkeys(("below", "above"), PLAIN["sio2"])
    by_hand = wg.Case({"waveguide": guide, "device": {}, "sweep": {"wavelength_nm": [1550]}})
    n_eff, spectrum = wg.guided_modes(by_hand, "plain").n_eff[0], wg.solve(case)
    assert spectrum.port_names == ["o1", "o2"]
    assert spectrum.n_eff[0, :, 0] == pytest.approx(n_eff.real, abs=2e-5)
    through = wg.sax_model(spectrum)()["o1", "o2"]
    assert abs(through - np.exp(2j * np.pi * n_eff * 3000 / 1550)) < 1e-3


def test_booleans_and_the_order_of_painting():
    rib = with_box(gf.components.straight(4, width=3), (2, 6), 0, 0.25, 4, 1.5)
    levels = stack(
        core=level(CORE - ETCH, mesh_order=1), slab=level(CORE & ETCH, thickness=0.09, mesh_order=3)
    )
    table = layout(rib, levels)
    assert [own["x_nm"] for own in table["layers"]] == [[0, 90], [0, 220]]
    areas = [shapely.Polygon(own["polygons_nm"][0]).area for own in table["contents"]["layers"]]
    assert areas == [4000 * 1250, 4000 * 1750]


def test_a_slab_on_the_whole_wafer_is_a_film_below_the_ridge():
    table = layout(gf.components.straight(), stack(slab=level(WAFER, 0, 0.09, mesh_order=3)))
    assert table["layers"][0]["x_nm"] == [90, 220]
    assert names_of(table["below"]) == [("si", 90), ("sio2", None)]


def test_oxide_that_ends_level_with_the_core():
    levels = stack(oxide=level(WAFER, -3, 3.22, "sio2", 9))
    modes = wg.guided_modes(wg.from_gdsfactory("straight", levels, 1550, PLAIN), "o1")
    guide = {"thickness_nm": 220, "width_nm": 500, "core": PLAIN["si"], "below": PLAIN["sio2"]}
    beside = [
        {"y_nm": [way * 250, way * np.inf][::way], "material": PLAIN["sio2"]} for way in (-1, 1)
    ]
    tables = {"waveguide": guide, "sections": {"own": beside}, "device": {}}
    by_hand = wg.guided_modes(wg.Case(tables | {"sweep": {"wavelength_nm": [1550]}}), "own")
    assert modes.n_eff[0] == pytest.approx(by_hand.n_eff[0], abs=2e-5)


def test_a_distant_metal_is_left_out_and_a_near_one_is_not():
    with pytest.warns(UserWarning, match=r"too far from the light: .*heater \(0.88 µm\)"):
        assert len(layout(gf.components.straight_heater_metal())["layers"]) == 1
    heated = with_box(gf.components.straight(), (47, 0), 2, -1, 8, 1)
    near = stack(heater=level(LogicalLayer(layer=(47, 0)), 0.4, 0.1, "TiN"))
    with pytest.raises(wg.WgrseError, match=r"'heater'.*materials=\{\"TiN\": "):
        layout(heated, near)
    assert layout(heated, near, materials={"TiN": "Ti"})["layers"][0]["x_nm"] == [400, 500]


def test_it_says_what_else_is_left_out_or_assumed():
    with pytest.warns(UserWarning, match="no level for them: 24/0"):
        layout(gf.components.terminator())
    with pytest.warns(UserWarning, match=r"o2 \(edge_coupler\)"):
        layout(gf.components.edge_coupler_silicon())
    with pytest.warns(UserWarning, match="no wafer or cladding"):
        layout("straight", LayerStack(layers={"core": level()}))
    assert layout("straight", cladding={"n": 1.33})["cladding"]["n"] == [1.33, 0]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("straight", stack(core=level(material="ln"))), "LiNbO3-e"),
        (("pad", GENERIC), "no optical port"),
        (("no_such_cell", GENERIC), "no_such_cell"),
        ((3, GENERIC), "no gdsfactory component"),
        (("straight", {}), "no LayerStack"),
        (("straight", stack(core=level(ETCH))), "lies on no level"),
        (("straight", stack(core=level(sidewall_angle=80))), "80 degrees"),
        (("straight", stack(core=level(bias=(0.01, 0.02)))), "bias differs"),
        (("straight", GENERIC, 1.55), "wavelength_nm"),
    ],
)
def test_refusals(arguments, text):
    with pytest.raises(wg.WgrseError, match=text):
        wg.from_gdsfactory(*arguments)


def test_ports_on_a_wide_face_or_off_the_grid():
    guides = wg.from_gdsfactory("nxn").pinned.guides
    assert {guide.core for guide in guides} == {(-250, 250)}
    turned = wg.from_gdsfactory(gf.components.bend_euler_all_angle(angle=37))
    assert [pin.facing_deg for pin in turned.pinned.pins] == [180, 37]


def planar(component, wavelength_nm):
    """Seen from above, which is quick."""
    table = {"cell": component, "cladding": {"n": 1.444}, "pins": "stored"}
    table["layers"] = [{"layer": [1, 0], "material": {"n": 2.85}}]
    tables = {"layout": table, "device": {"ports": "pins", "modes": 1}, "polarization": "TM"}
    return wg.solve(
        tables | {"sweep": {"wavelength_nm": wavelength_nm}, "solver": {"tolerance": 1e-3}}
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["taper_parabolic", "mzit"])
def test_slanted_walls_with_corners_and_tiny_steps_are_meshed(name):
    case = wg.from_gdsfactory(getattr(gf.components, name)(), GENERIC, tolerance=1e-2)
    assert forecast(case, case.energy_ev).seconds.sum() > 0


@pytest.mark.filterwarnings("ignore::wgrse_hpc.AccuracyWarning")
def test_ring_from_its_parts_and_whole():
    ring = gf.components.ring_single(gap=0.1, radius=5, length_x=2, length_y=1)
    netlist, few = ring.get_netlist(), {"start": 1540, "stop": 1560, "points": 4}
    cells = {instance.cell.function_name: instance.cell for instance in ring.insts}
    parts = {name: planar(cell, few) for name, cell in cells.items() if name != "straight"}
    models = {name: wg.sax_model(part) for name, part in parts.items()}
    circuit = sax.circuit(netlist, models | {"straight": wg.sax_straight(parts["bend_euler"])})[0]
    whole = planar(ring, few | {"points": 41})
    joined = circuit(wl=whole.wavelength_nm / 1000)["o1", "o2"]
    assert np.ptp(np.angle(whole.S[:, 1, 0] / whole.S[0, 1, 0])) > 3
    assert np.all(np.abs(joined - whole.S[:, 1, 0]) < 2 * whole.error + 2e-3)


@pytest.mark.long
def test_tutorial():
    text = (ROOT / "docs/tutorial.md").read_text()
    program, script = (
        "".join(re.findall(rf"^```{kind}\n(.*?)^```", text, re.M | re.S))
        for kind in ("python", "sh")
    )
    assert "Warning" not in execute([sys.executable, "-c", program], timeout=1200).stderr
    assert "kept" in execute(["bash", "-ec", script]).stdout
