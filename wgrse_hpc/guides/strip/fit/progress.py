"""Shows how a fit is getting on, and keeps its spaces for a run that is resumed."""

import math
from typing import NamedTuple

import numpy as np

from wgrse_hpc import activity, checkpoints
from wgrse_hpc.guides.strip.fit.ownership import SharedSpaces
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.guides.strip.targets import Targets


class Outcome(NamedTuple):
    """Of a fit."""

    error: float  # of S; NaN if it has not ended
    sharpness: float  # of its estimates; see `Test.sharpness_since`


class Kept(NamedTuple):
    rows: dict[Segment, Parts]
    outcome: Outcome


class Progress:
    """Its methods are collective."""

    def __init__(self, shared: SharedSpaces, targets: Targets, title: str) -> None:
        self._shared, self._title = shared, title
        grids = [(segment.axes, full.parity) for segment, full in shared.full.items()]
        self._name = checkpoints.digest(targets, grids)

    def kept(self) -> Kept | None:
        """By an earlier run of the same task."""
        sharing = self._shared.sharing
        arrays = sharing.from_root(None if sharing.rank else checkpoints.load(self._name))
        if arrays is None:
            return None
        rows = map(Parts, arrays[1::2], arrays[2::2])
        return Kept(dict(zip(self._shared.segments, rows)), Outcome(*arrays[0].tolist()))

    def after_round(self, number: int, outcome: Outcome) -> None:
        self._keep(outcome._replace(error=math.nan), checkpoints.is_due(self._name))
        activity.report(f"{self._title}, round {number}, error {outcome.error:.0e}")

    def finished(self, outcome: Outcome) -> None:
        self._keep(outcome, checkpoints.is_due())

    def _keep(self, outcome: Outcome, is_due: bool) -> None:
        shared = self._shared
        if shared.sharing.from_root(is_due):
            rows = shared.gathered(
                {segment: shared.spaces[segment].rows for segment in shared.owned}, [0]
            )
            if rows:
                checkpoints.save(
                    self._name, [np.array(outcome), *(a for parts in rows.values() for a in parts)]
                )
