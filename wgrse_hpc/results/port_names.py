"""What the ports are called: their light, and the names that a layout's labels give them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from wgrse_hpc.case.case import Case
from wgrse_hpc.case.pins import port_name
from wgrse_hpc.device.geometry import SIDES
from wgrse_hpc.errors import WgrseError, suggestion
from wgrse_hpc.model.leads import leads

_OWN_NAMES = re.compile(r"(left|right)_\d+|(in|out)\d+")  # of the ports that have no label


def side_index(sides: Sequence[str], side: str) -> int:
    if side in sides:
        return sides.index(side)
    if side in SIDES[: len(sides)]:
        return SIDES.index(side)
    advice = "should be 'left' or 'right'" if sides == SIDES else suggestion(side, sides)
    raise WgrseError(f"side = {side!r}: {advice}")


def arm_names(case: Case) -> dict[str, list[str | None]]:
    """For each lead, that of each arm; or none, if its ports are supermodes of several.

    They all differ.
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
                name = port_name(label)
                while name in taken or (_OWN_NAMES.fullmatch(name) and None in labels):
                    name += "_"
                own[arm] = name
                taken.add(name)
    return found


def label_of(arms: Sequence[str | None], number: int) -> str | None:
    """Of a lead's port, from 1: its arm's name, with _mode2 and so on for the higher modes."""
    mode, arm = divmod(number - 1, len(arms) or 1)
    return f"{arms[arm]}{f'_mode{mode + 1}' * (mode > 0)}" if arms and arms[arm] else None


def port_names_of(case: Case, ports: Sequence[tuple[int, int]]) -> list[str]:
    """As `Spectrum.port_names`, for these leads and numbers, both from 0."""
    arms: Any = (
        {pin.name: [pin.name] for pin in case.pinned.pins} if case.pinned else arm_names(case)
    )
    sides = [*arms]
    return [label_of(arms[sides[lead]], n + 1) or f"{sides[lead]}_{n + 1}" for lead, n in ports]


def light_of(case_data: Mapping[str, Any]) -> str:
    """Which modes a case is about, such as "TE" or "azimuthal order 1"."""
    polarization, order = case_data["polarization"], case_data.get("azimuthal_order")
    words = [f"azimuthal order {order}"] * (order is not None)
    return ", ".join(words + [polarization] * (polarization != "both")) or "TE and TM"
