"""All fits of one level: each symmetry class on its own, at each energy, in a few devices."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np

from wgrse_hpc.device.geometry import Device
from wgrse_hpc.device.sections import Section
from wgrse_hpc.guides.discretisation import Sharing
from wgrse_hpc.guides.strip.aim import Aim
from wgrse_hpc.guides.strip.fitting import Fitting
from wgrse_hpc.guides.strip.full_spaces import FullSpaces, Rows
from wgrse_hpc.guides.strip.moving.fitting import CellFitting
from wgrse_hpc.guides.strip.moving.pieces import Pieces
from wgrse_hpc.guides.strip.ports.port_set import StripPorts
from wgrse_hpc.guides.strip.spaces import ClassSpaces
from wgrse_hpc.units import Array


def fitted_spaces(
    classes: Sequence[FullSpaces],
    variants: Sequence[Device],
    pieces: Pieces | None,
    ports_of: Callable[[Section, float], StripPorts],
    start_of: Callable[[FullSpaces], Rows | None],
    aim: Aim,
    sharing: Sharing,
) -> tuple[list[ClassSpaces], float]:
    """Those of each class; and by how much S still changed, if any fit ran out of rounds.

    Args:
        variants: the device, or all those of a scan that differ only in their lengths.
        pieces: of their cells.
        start_of: gives a coarser level's space, if there is one.
    """
    aim = aim._replace(evened=aim.evened or len(variants) > 1)
    tasks = list(product(classes, _sample(variants, aim.level), aim.energies))
    start_of = lru_cache(maxsize=1)(start_of)

    def fitted(number: int, group: Sharing) -> list[Array]:
        full, device, energy = tasks[number]
        body = pieces.in_place_of_cells(device.body) if pieces else device.body
        task = device, body, full, ports_of, energy, aim, group
        fitting = CellFitting(pieces.spans, *task) if pieces else Fitting(*task)
        name = f"level {aim.level + 1}, fit {number + 1}/{len(tasks)}"
        rows, unsettled = fitting.rows(start_of(full), name)
        return [*full.flat(rows), np.full(1, unsettled)]

    found = sharing.in_groups(fitted, range(len(tasks)))

    def merged(full: FullSpaces) -> list[Array]:
        several = [full.rows(own) for task, own in zip(tasks, found) if task[0] is full]
        threshold = 10 ** (-aim.fitted_digits / 2) * len(several) ** 0.5
        return full.flat(full.merged(several, threshold))

    each = zip(classes, sharing.map(merged, classes))
    spaces = [full.reduced(full.rows(rows)) for full, rows in each]
    if pieces and len(aim.energies) > 1:
        for own in spaces:
            _match(own, pieces, variants[0].left, float(np.mean(aim.energies)), sharing)
    return spaces, max(own[-1].item() for own in found)


def _sample(variants: Sequence[Device], level: int) -> list[Device]:
    """Each level takes one more, so that the estimate sees what the others lack."""
    ranked = sorted(variants, key=lambda device: device.body.length)
    chosen = np.unique(np.linspace(0, len(ranked) - 1, level + 2).round())
    return [ranked[int(index)] for index in chosen]


def _match(
    spaces: ClassSpaces, pieces: Pieces, reference: Section, energy_ev: float, sharing: Sharing
) -> None:
    """All ranks must agree on the signs of the modes."""
    joints = [span.joints[1] for span in pieces.spans if span.joints[1]]
    found = sharing.map(lambda joint: spaces.matched(joint, reference, energy_ev), joints)
    spaces.embeddings = {joint: (own[0], own[1]) for joint, own in zip(joints, found)}
