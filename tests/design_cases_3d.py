"""Small strips and round guides, with a parameter of each kind."""

from wgrse_hpc import Case

SILICON, OXIDE, AIR = {"n": 3.476}, {"n": 1.444}, {"n": 1}


def layer(section, length, *shapes):
    return {"section": section, "length_nm": length} | ({"shapes": [*shapes]} if shapes else {})


def strip(parameters, layers, sections=None, guide=None, device=None, **tables):
    usual = {"thickness_nm": 220, "width_nm": 500, "core": SILICON, "below": OXIDE, "above": OXIDE}
    return Case(
        {
            "polarization": "TE",
            "parameters": parameters,
            "waveguide": usual | (guide or {}),
            "sections": sections or {},
            "device": {"modes": 1, "layers": layers} | (device or {}),
            "sweep": {"wavelength_nm": [1550]},
        }
        | tables
    )


def step():
    """The leads change too."""
    values = {
        "wide": 700,
        "length": 400,
        "height": 220,
        "index": 3.476,
        "width": 500,
        "glass": 1.444,
    }
    guide = {"thickness_nm": "height", "width_nm": "width", "core": {"n": "index"}}
    guide |= {"below": {"n": "glass"}, "above": {"n": "glass"}}
    return strip(values, [layer("wide", "length")], {"wide": {"width_nm": "wide"}}, guide)


def taper():
    graded = {"from": "plain", "to": "end", "length_nm": "length", "profile": "smooth"}
    end = {"end": {"width_nm": "wide", "thickness_nm": "high"}}
    return strip({"wide": 900, "high": 260, "length": 900}, [graded], end, device={"right": "end"})


def vertices():
    """One wall moves, which breaks the mirror plane; and one vertex lies on a straight side."""
    points = [
        [250, 0],
        ["y", "z"],
        ["side", 750],
        [250, 1000],
        [-250, 1000],
        [-450, 500],
        [-250, 0],
    ]
    shape = {"polygon_nm": points, "material": SILICON}
    return strip(
        {"y": 450, "z": 500, "side": 350}, [layer("plain", 1000, shape)], device={"modes": 2}
    )


def hole():
    shape = {"center_nm": ["y", "z"], "radius_nm": "r", "material": {"n": "index"}}
    return strip({"y": 40, "z": 200, "r": 80, "index": 1.3}, [layer("plain", 400, shape)])


def edge_that_begins():
    """The middle layer is as wide as the others, and the walls are upright."""
    layers = [layer("plain", 130), layer("middle", 90), layer("plain", 130)]
    return strip(
        {"width": 500, "slant": 0},
        layers,
        {"middle": {"width_nm": "width"}},
        {"sidewall_deg": "slant"},
    )


def slanted_rib():
    guide = {"sidewall_deg": "slant", "slab_nm": "slab", "thickness_nm": "height", "above": AIR}
    graded = {"from": "plain", "to": "end", "length_nm": 700}
    values = {"slant": 12, "slab": 70, "height": 220, "wide": 750}
    return strip(values, [graded], {"end": {"width_nm": "wide"}}, guide, {"right": "end"})


def bend():
    arc = {"section": "plain", "bend_radius_nm": "radius", "angle_deg": "angle", "euler": "euler"}
    values = {"radius": 1800, "angle": 25, "euler": 0.4, "width": 500}
    return strip(values, [arc], guide={"width_nm": "width"})


def crystal_bend():
    niobate = {"ordinary": {"n": 2.21}, "extraordinary": {"n": "index"}, "axis": [0, 1, 0]}
    arc = {"section": "plain", "bend_radius_um": "radius", "angle_deg": "angle"}
    guide = {"thickness_nm": 400, "width_nm": 900, "core": niobate}
    return strip(
        {"radius": 12, "angle": 12, "index": 2.14},
        [arc, arc | {"angle_deg": "-angle"}],
        guide=guide,
    )


def visible_grating():
    """Of nitride at 780 nm, with loss."""
    groove = [{"x_nm": ["100 - depth", 100], "material": OXIDE}]
    period = [layer("groove", "groove"), layer("plain", 110)]
    guide = {"thickness_nm": 200, "width_nm": 450, "core": {"n": 2.02, "k": "loss"}}
    layers, sweep = [{"repeat": 4, "layers": period}], {"wavelength_nm": [780]}
    return strip(
        {"depth": 60, "groove": 120, "loss": 0.01}, layers, {"groove": groove}, guide, sweep=sweep
    )


def splitter():
    """With a smooth outline, and ports on two equal arms."""
    body = {"widths_nm": [500, "w[0]", "w[1]", "2 * arm + 200"], "material": SILICON}
    gap = [{"y_nm": [-100, 100], "material": OXIDE}]
    sections = {"bare": {"width_nm": 0}, "arms": {"width_nm": "2 * arm + 200", "regions": gap}}
    device = {"right": "arms", "ports": "arms"}
    return strip(
        {"w": [900, 1200], "arm": 450}, [layer("bare", 1200, body)], sections, None, device
    )


def equal_arms():
    """One of them widens, in the leads too, so their supermodes part."""
    spans = (["-100 - lower", -100], [100, 550])
    pair = {"width_nm": 0, "regions": [{"y_nm": y, "material": SILICON} for y in spans]}
    device = {"left": "pair", "right": "pair", "ports": "arms"}
    return strip({"lower": 450}, [layer("pair", 600)], {"pair": pair}, device=device)


def on_a_wafer():
    below = [{"material": OXIDE, "thickness_nm": "oxide"}, {"material": SILICON}]
    guide = {"below": below, "above": AIR, "width_nm": "width"}
    return strip(
        {"oxide": 500, "width": 450, "wide": 700},
        [layer("wide", 250)],
        {"wide": {"width_nm": "wide"}},
        guide,
    )


def square_core():
    return strip(
        {"width": 400},
        [layer("plain", 200)],
        None,
        {"width_nm": "width", "thickness_nm": 400},
        {"modes": 2},
        polarization="both",
    )


def walls_that_touch(gap=0):
    block = {"y_nm": ["250 + gap", 400], "z_nm": [0, 200], "material": SILICON}
    return strip({"gap": gap}, [layer("plain", 200, block)])


def steps_that_part():
    """Two notches end in one plane, and only one of them grows."""
    spans = ([100, 250], [0, "end"]), ([-250, -100], [0, 150])
    teeth = ({"y_nm": y, "z_nm": z, "material": AIR} for y, z in spans)
    return strip({"end": 150}, [layer("plain", 250, *teeth)])


def facet():
    values = {"tip": 300, "waist": 800, "x": 60, "length": 300}
    sections = {"tip": {"width_nm": "tip"}, "air": [{"x_nm": ["-inf", "inf"], "material": AIR}]}
    beams = {"fibre": {"side": "right", "waist_nm": "waist", "x_nm": "x"}}
    return strip(values, [layer("tip", "length")], sections, None, {"right": "air"}, beams=beams)


def antenna():
    groove = {"groove": [{"x_nm": ["110 - depth", 110], "material": OXIDE}]}
    layers = [layer("groove", "groove"), layer("plain", 300), layer("groove", 300)]
    beams = {"fibre": {"waist_nm": 900, "angle_deg": "angle"}}
    values = {"depth": 90, "groove": 320, "angle": 8, "width": 600}
    return strip(values, layers, groove, {"width_nm": "width"}, beams=beams)


def emitter():
    dipoles = {"dot": {"z_nm": "z", "along": [0, 1, 0]}}
    layers, gap = [layer("plain", 300), layer("gap", "gap")], {"gap": {"width_nm": 0}}
    guide = {"width_nm": "width", "core": {"n": "index"}}
    return strip(
        {"z": 130, "gap": 120, "width": 450, "index": 3.4}, layers, gap, guide, dipoles=dipoles
    )


def round_guide(parameters, layers, sections=None, guide=None, device=None, **tables):
    return Case(
        {
            "parameters": parameters,
            "waveguide": {"radius_nm": 250, "core": {"n": 2.0}, "cladding": AIR} | (guide or {}),
            "sections": sections or {},
            "device": {"modes": 1, "layers": layers} | (device or {}),
            "sweep": {"wavelength_nm": [900]},
        }
        | tables
    )


def rod():
    values = {"radius": 250, "waist": 180, "length": 300, "index": 2.0, "shell": 40, "glass": 1.1}
    cladding = [{"material": OXIDE, "thickness_nm": "shell"}, {"material": {"n": "glass"}}]
    guide = {"radius_nm": "radius", "core": {"n": "index"}, "cladding": cladding}
    return round_guide(values, [layer("waist", "length")], {"waist": {"radius_nm": "waist"}}, guide)


def cone():
    graded = {"from": "plain", "to": "end", "length_nm": "length"}
    end, device = {"end": {"radius_nm": "radius"}}, {"right": "end"}
    return round_guide(
        {"radius": 330, "length": 400, "index": 2}, [graded], end, {"core": {"n": "index"}}, device
    )


def ringed_rod():
    """In TE, with a torus in its core."""
    torus = {"center_nm": ["r", "z"], "radius_nm": "size", "material": {"n": "index"}}
    values, light = (
        {"r": 200, "z": 150, "size": 60, "index": 1.5},
        {"azimuthal_order": 0, "polarization": "TE"},
    )
    return round_guide(values, [layer("plain", 300, torus)], guide={"radius_nm": 400}, **light)


def horn():
    outline = {"widths_nm": [500, "w[0]", "w[1]", 500], "material": {"n": 2.0}}
    return round_guide(
        {"w": [620, 560]}, [layer("plain", 600, outline)], solver={"tolerance": 1e-3}
    )


def fibre_end():
    air, device = {"air": [{"r_nm": [0, "inf"], "material": AIR}]}, {"right": "air"}
    beams = {"lens": {"side": "right", "waist_nm": "waist"}}
    return round_guide(
        {"radius": 250, "waist": 700}, [], air, {"radius_nm": "radius"}, device, beams=beams
    )


def wire_with_a_dot():
    dipoles = {"dot": {"r_nm": 0, "z_nm": 100, "along": [1, 0, 0]}}
    return round_guide(
        {"radius": 250}, [layer("plain", 200)], guide={"radius_nm": "radius"}, dipoles=dipoles
    )
