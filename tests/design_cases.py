"""Devices with parameters of every kind, for the gradients."""

from devices import layer

from wgrse_hpc import Case

OXIDE = {"n": 1.444}


def designed(polarization, parameters, layers, sections=(), **more):
    guide = {"thickness_nm": 300, "core": {"n": 3.2}, "below": OXIDE, "above": {"n": 1}}
    return Case(
        {
            "polarization": polarization,
            "parameters": parameters,
            "waveguide": guide | more.pop("waveguide", {}),
            "sections": dict(sections),
            "device": {"layers": layers} | more.pop("device", {}),
            "sweep": {"wavelength_nm": [1550]},
        }
        | more
    )


def region(low, high, material):
    return [{"x_nm": [low, high], "material": material}]


def grating(polarization):
    period = [layer("groove", "w[i]"), layer("plain", "period - w[i]")]
    beam = {"waist_um": "waist", "angle_deg": "angle", "x_nm": "height", "z_nm": "z"}
    return designed(
        polarization,
        {
            "w": [250, 280],
            "period": 600,
            "depth": 70,
            "n": 1.3,
            "angle": 10,
            "z": 500,
            "height": 400,
            "waist": 1.5,
        },
        [
            {"repeat": 2, "layers": period},
            {"repeat": 3, "layers": [layer("groove", "w[0]"), layer("plain", 200)]},
        ],
        {"groove": region("150 - depth", 150, {"n": "n", "k": "0.1 * n"})},
        beams={"fibre": beam},
    )


def leads(polarization):
    wafer = [{"material": "oxide", "thickness_nm": "box"}, {"material": {"n": 3.5}}]
    return designed(
        polarization,
        {"t": 300, "box": 600, "core": 3.2, "oxide": 1.444, "width": 200},
        [layer("groove", "width")],
        {"groove": region(60, "t / 2", "oxide")},
        materials={"oxide": {"n": "oxide"}},
        waveguide={"thickness_nm": "t", "core": {"n": "core"}, "below": wafer, "above": "oxide"},
        beams={"fibre": {"waist_nm": 1500}},
    )


def holes(polarization):
    hole = {"center_nm": ["x", "z"], "radius_nm": "r", "material": {"eps": "eps"}}
    rod = {"center_nm": [190, 100], "radius_nm": [25, "b"], "material": {"n": 2}}
    layers = [layer("plain", "pitch") | {"shapes": [hole]}]
    return designed(
        polarization,
        {"x": 20, "z": 180, "r": 80, "eps": 1.5, "pitch": 380, "b": 60, "top": 1},
        [{"repeat": 3, "layers": layers}, layer("plain", 200) | {"shapes": [rod]}],
        waveguide={"above": {"n": "top"}},
        beams={"fibre": {"waist_nm": 1500, "z_nm": 500}},
    )


def corners(polarization):
    groove = {"polygon_nm": [[150, "a"], ["x", "b"], [70, 230], [150, 260]], "material": {"n": 1}}
    tooth = {"x_nm": [150, "top"], "z_nm": ["c", 600], "material": {"n": 2}}
    parameters = {"a": 80, "b": 110, "x": 70, "c": 450, "top": 220}
    return designed(polarization, parameters, [layer("plain", 700) | {"shapes": [groove, tooth]}])


def taper(polarization):
    rows = [[0, 0], [0.4, "f"], [1, 1]]
    return designed(
        polarization,
        {"length": 600, "top": 230, "f": 0.6, "n": 2.8, "gap": 120},
        [{"from": "a", "to": "b", "length_nm": "length", "profile": rows}, layer("plain", "gap")],
        {"a": region(150, 150, {"n": 3.2}), "b": region(150, "top", {"n": "n"})},
    )


def facet(polarization):
    sections = {name: region("-inf", "inf", {"n": n}) for name, n in (("coat", "n"), ("air", 1))}
    return designed(
        polarization,
        {"d": 200, "n": 1.4, "lead": 100, "x": 50},
        [layer("plain", "lead"), layer("coat", "d")],
        sections,
        waveguide={"above": OXIDE},
        device={"right": "air"},
        beams={"fibre": {"side": "right", "waist_nm": 1000, "x_nm": "x"}},
    )


def with_shapes(polarization, parameters, *shapes):
    return designed(polarization, parameters, [layer("plain", 500) | {"shapes": list(shapes)}])


def circle(x, z, radius, material=None):
    return {"center_nm": [x, z], "radius_nm": radius, "material": material or {"n": 1.2}}


def circle_on_interface(polarization):
    return with_shapes(polarization, {"r": 60, "x": 150, "z": 200}, circle("x", "z", "r"))


def vertex_on_interface(polarization):
    wedge = {"polygon_nm": [[150, "z"], ["x", 100], [0, 380]], "material": {"n": 1}}
    return with_shapes(polarization, {"z": 250, "x": 20}, wedge)


def circles_that_move_in_touch(polarization):
    pair = circle(0, "250 - r", "r"), circle(0, "250 + r", "r", {"n": "n"})
    return with_shapes(polarization, {"r": 70, "n": 2}, *pair)


def regions_that_abut(polarization):
    both = region(0, "x", {"n": 2}) + region("x", 150, {"n": "n"})
    return designed(polarization, {"x": 70, "n": 2}, [layer("both", 300)], {"both": both})


def invisible_shape(polarization):
    return with_shapes(polarization, {"n": 3.2, "r": 60}, circle(20, 200, "r", {"n": "n"}))


def layer_of_no_length(polarization):
    layers = [layer("groove", 100), layer("plain", "gap"), layer("groove", 150)]
    return designed(polarization, {"gap": 0}, layers, {"groove": region(50, 150, {"n": 1})})


def metal_bar(polarization):
    bar = region(170, "top", {"eps": ["real", "loss"]})
    return designed(
        polarization, {"top": 220, "real": -20, "loss": 2}, [layer("bar", 200)], {"bar": bar}
    )


def ramp(polarization):
    period = [layer({"from": "a", "to": "b"}, {"from": "first", "to": 150}), layer("plain", 150)]
    sections = {"a": region(130, 150, {"n": 1}), "b": region("x", 150, {"n": 1})}
    return designed(
        polarization, {"x": 90, "first": 100}, [{"repeat": 3, "layers": period}], sections
    )


def two_guides(polarization, ports="modes", gap=250):
    pair = region("100 + gap", "100 + gap + width", {"n": 3.2})
    return designed(
        polarization,
        {"gap": gap, "width": 200, "length": 200},
        [layer("plain", "length")],
        {"pair": pair},
        waveguide={"thickness_nm": 200, "above": OXIDE},
        device={"left": "pair", "right": "pair", "ports": ports},
    )


def arms(polarization):
    return two_guides(polarization, "arms")


def far_arms(polarization):
    return two_guides(polarization, "arms", 4000)


def beam_medium(polarization):
    case = facet(polarization).updated({"sections.air[0].material": {"n": "n - 0.1"}})
    return case.updated({"parameters": {"n": 1.4, "d": 200, "lead": 100, "x": 0}})


def tangent_circle(polarization):
    return with_shapes(polarization, {"r": 60}, circle(210, 200, "r", {"n": 3.2}))


def edge_on_interface(polarization):
    groove = region(60, "top", {"n": 2})
    return designed(polarization, {"top": 150}, [layer("groove", 200)], {"groove": groove})


def rectangles_that_touch(polarization):
    first = {"x_nm": [50, 150], "z_nm": [100, "end"], "material": {"n": 1}}
    second = {"x_nm": [50, 150], "z_nm": [250, 400], "material": {"n": 1}}
    return with_shapes(polarization, {"end": 250}, first, second)
