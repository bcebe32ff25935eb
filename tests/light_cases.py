"""References for beams and dipoles."""

import json

import numpy as np
from devices import REFERENCES

from wgrse_hpc import load_case

LIGHT = REFERENCES / "light"


def reference(name, only=(), **changes):
    """Its case, with `only` some of its beams or dipoles, and its values at each point."""
    case = load_case(LIGHT / f"{name}.toml", {k.replace("__", "."): v for k, v in changes.items()})
    if only:
        table = "dipoles" if case.dipoles else "beams"
        case = case.updated({table: {own: case.to_dict()[table][own] for own in only}})
    return case, json.loads((LIGHT / f"{name}.json").read_text())["points"]


def ports_at(spectrum, point):
    return np.isfinite(spectrum.n_eff[point]).ravel()
