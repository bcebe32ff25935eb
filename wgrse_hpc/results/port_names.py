"""What the ports are called: their light, and the names that a layout's labels give them."""

import re
from collections.abc import Mapping
from typing import Any

from wgrse_hpc.case.case import Case
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.model.leads import leads

_OWN_NAMES = re.compile(r"(left|right)_\d+|(in|out)\d+")  # of the ports that have no label


def arm_names(case: Case) -> dict[str, list[str | None]]:
    """For each lead, that of each arm; or none, if its ports are supermodes of several.

    They are made of letters, digits and _, so that no program takes one for a formula or a
    separator, and they all differ.
    """
    found: dict[str, list[str | None]] = {side: [] for side in SIDES}
    if not case.layout:
        return found
    for side, ports in zip(SIDES, leads(case, case.middle_energy_ev)):
        spans = [(a + case.layout.centre, b + case.layout.centre) for a, b in ports.core_spans]
        if ports.arms or len(spans) == 1:
            found[side] = case.layout.ends.names(side, spans)
    labels = [label for side in SIDES for label in found[side]]
    taken = {beam.name for beam in case.beams}
    for own in found.values():
        for arm, label in enumerate(own):
            if label:
                name = re.sub(r"\W", "_", label[:64], flags=re.ASCII)
                name = name if name[0].isalpha() else f"port_{name.lstrip('_')}"
                while name in taken or (_OWN_NAMES.fullmatch(name) and None in labels):
                    name += "_"
                own[arm] = name
                taken.add(name)
    return found


def light_of(case_data: Mapping[str, Any]) -> str:
    """Which modes a case is about, such as "TE" or "azimuthal order 1"."""
    polarization, order = case_data["polarization"], case_data.get("azimuthal_order")
    words = [f"azimuthal order {order}"] * (order is not None)
    return ", ".join(words + [polarization] * (polarization != "both")) or "TE and TM"
