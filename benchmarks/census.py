"""Every passive component of gdsfactory's generic kit, at its defaults and on its own stack.

All are planned, and those that should take under three minutes are solved at 1e-2. The results stay
in a folder, so a second run solves only what has changed.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import shapely

from benchmarks.measure import RESULTS, Finding
from wgrse_hpc import Case, Spectrum, WgrseError, from_gdsfactory, solve_many
from wgrse_hpc.jobs.plan import make_plan
from wgrse_hpc.parallel.resources import usable_memory

_LONGEST_SECONDS = 180
_OTHER_FIELDS = {"microfluidics", "quantum", "superconductors", "analog", "dies"}


def passive_components() -> Iterator[tuple[str, Any]]:
    """Those with optical ports and no electrical one, but for grating couplers."""
    import gdsfactory as gf

    gf.gpdk.PDK.activate()
    for name, make in sorted(gf.get_active_pdk().cells.items()):
        family = getattr(make, "func", make).__module__.split(".")[2:3]
        if _OTHER_FIELDS.intersection(family) or name.startswith("grating_coupler"):
            continue
        try:
            component = make()
        except (TypeError, ValueError):  # it has no defaults
            continue
        kinds = {port.port_type for port in component.ports}
        if "optical" in kinds and "electrical" not in kinds:
            yield name, component


def excess_gain(spectrum: Spectrum) -> float:
    """Of S over 1, in units of what its estimated error allows."""
    s = np.nan_to_num(spectrum.S[0])
    return float((np.linalg.norm(s, 2) - 1) / (len(s) * spectrum.error[0]))


def asymmetry(spectrum: Spectrum) -> float:
    """Likewise of |S| under each turn and mirror that leaves the drawing as it is."""
    layout = spectrum.case.pinned
    assert layout
    pins, layers = np.array([pin.at for pin in layout.pins]), layout.layers()
    sizes, found = np.abs(np.nan_to_num(spectrum.S[0])), 0.0
    for turn, is_mirrored in product(1j ** np.arange(4), (False, True)):

        def image(at: Any, turn: complex = turn, is_mirrored: bool = is_mirrored) -> Any:
            offsets = at - pins.mean()
            return pins.mean() + turn * (offsets.conj() if is_mirrored else offsets)

        distances = np.abs(image(pins)[:, None] - pins)
        images = shapely.transform(layers, lambda rows: image(rows @ [1, 1j])[:, None].view(float))
        is_same = all((a ^ b).area < 0.1 * a.length for a, b in zip(layers, images))
        if is_same and distances.min(axis=1).max() < 1:
            order = distances.argmin(axis=1)
            found = max(found, np.abs(sizes[np.ix_(order, order)] - sizes).max())
    return float(max(found, np.abs(sizes - sizes.T).max()) / (2 * spectrum.error[0]))


def generic_kit() -> Iterator[Finding]:
    warnings.simplefilter("ignore")
    accepted, count, seen = 0, 0, dict[str, bool]()
    for count, (name, component) in enumerate(passive_components(), 1):  # noqa: B007
        drawing = name
        try:
            case = from_gdsfactory(component, tolerance=1e-2)
            contents = case.to_dict()["layout"]["contents"]
            drawing = repr((contents["layers"], contents["ports"]))
            if drawing not in seen:  # many are another under a new name
                seen[drawing] = False
                yield from _cell(name, case)
                seen[drawing] = True
        except WgrseError as error:
            print(f"  {name} is refused: {error}")
        accepted += seen.get(drawing, False)
    yield Finding(f"Share of {count} components that is accepted", accepted / count, at_least=0.9)


def _cell(name: str, case: Case) -> Iterator[Finding]:
    planned, start = make_plan(case, 1, 1, usable_memory(), 1).seconds, time.perf_counter()
    yield Finding(f"{name}: planned seconds", planned)
    if planned < _LONGEST_SECONDS:
        spectrum = solve_many({name: case}, RESULTS / "census")[name]
        yield Finding(f"{name}: seconds, after the plan", time.perf_counter() - start)
        yield Finding(f"{name}: estimated error", spectrum.error[0], at_most=1e-2)
        yield Finding(f"{name}: gain over that", excess_gain(spectrum), at_most=1)
        yield Finding(f"{name}: asymmetry over that", asymmetry(spectrum), at_most=1)
