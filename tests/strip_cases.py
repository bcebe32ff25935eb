"""Strip guides for the tests."""

from devices import REFERENCES
from round_cases import material

from wgrse_hpc import Case

STRIP = REFERENCES / "strip"
SILICON = {"thickness_nm": 220, "width_nm": 500, "core": 3.476, "below": 1.444, "above": 1.444}
NITRIDE = SILICON | {"thickness_nm": 400, "width_nm": 900, "core": 2}


def box(index, **spans):
    return {f"{axis}_nm": span for axis, span in spans.items()} | {"material": material(index)}


def strip(guide, sections=None, wavelengths=(1550,), tolerance=1e-3, polarization="TE", **device):
    media = {key: material(guide[key]) for key in ("core", "below", "above")}
    sweep = wavelengths if isinstance(wavelengths, dict) else list(wavelengths)
    return Case(
        {
            "polarization": polarization,
            "waveguide": guide | media,
            "sections": sections or {},
            "device": {key: value for key, value in ({"modes": 1} | device).items() if value},
            "sweep": {"wavelength_nm": sweep},
            "solver": {"tolerance": tolerance},
        }
    )
