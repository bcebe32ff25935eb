"""Cases whose leads hold several guides."""

from devices import layer

from wgrse_hpc import Case

SILICON, OXIDE = {"n": 3.476}, {"n": 1.444}
WAFER = [{"material": OXIDE, "thickness_nm": 2000}, {"material": SILICON}]
SLAB_INDEX = 2.8477822  # of one guide alone at 1550 nm, from the slab's dispersion relation


def guide_at(middle, width=220, material=SILICON):
    return {"x_nm": [middle - width / 2, middle + width / 2], "material": material}


NO_CORE = guide_at(0, material=OXIDE)


def with_sections(sections, layers, left="plain", right="plain", **changes):
    data = {
        "waveguide": {"thickness_nm": 220, "core": SILICON, "below": OXIDE, "above": OXIDE},
        "sections": sections,
        "device": {"left": left, "right": right, "layers": layers},
        "sweep": {"wavelength_nm": [1550]},
    }
    return Case(data).updated({key.replace("__", "."): value for key, value in changes.items()})


def straight(guides, length=1000, **changes):
    """The core and these other guides, side by side."""
    return with_sections({"all": guides}, [layer("all", length)], "all", "all", **changes)


def splitter(**changes):
    """It is symmetric, and its arms are 4 µm apart."""
    sections = {"wide": [guide_at(0, 4220)], "arms": [NO_CORE, guide_at(-2000), guide_at(2000)]}
    return with_sections(sections, [layer("wide", 3000)], right="arms", **changes)


def one_arm_of_two(**changes):
    upper = [NO_CORE, guide_at(2000)]
    sections = {"upper": upper, "arms": [*upper, guide_at(-2000)]}
    return with_sections(sections, [layer("arms", 1000)], "upper", "arms", **changes)
