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
