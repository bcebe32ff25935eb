"""Fits small spaces to a device. They stand where the planar guide's discretised cut does.

Each round solves the device in the spaces that there are, and estimates the error of S from the
residuals. While that is too large, each space keeps what its light has used, and gains the
corrections that count the most.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wgrse_hpc.guides.strip.fit.estimate import Errors, Test
from wgrse_hpc.guides.strip.fit.marking import marginal_work, marked, thresholds
from wgrse_hpc.guides.strip.fit.ownership import Letter, SharedSpaces
from wgrse_hpc.guides.strip.fit.progress import Outcome, Progress
from wgrse_hpc.guides.strip.fit.scene import Scene
from wgrse_hpc.guides.strip.fit.snapshots import (
    Snapshots,
    completed,
    lacking_most,
    next_rows,
    used_rows,
)
from wgrse_hpc.guides.strip.section.harmonics import Parts
from wgrse_hpc.guides.strip.segments.segment import Segment
from wgrse_hpc.guides.strip.targets import Targets
from wgrse_hpc.units import Array

# The factor that a round aims to gain; its corrections are too rough for more.
_GAIN = 100.0
_SHORTFALL = 0.25  # of the target, that a round aims for; they never remove all that they stand for
_NEAR, _LEAK = 0.5, 0.1  # or this, once it is near; if they leave so much of the error
_STALL = 0.8  # a round that leaves so much of the least error so far has stalled
_MOST_STALLS, _MOST_ROUNDS = 3, 20
# Times the target, from which no function is dropped. One that holds little light may yet let
# radiation out, and would be dropped and taken again for ever.
_SETTLED = 30.0
_NEARLY = 10.0  # times the target, to which the first scene is fitted before the others are excited
# Times the target, the light's energy that is dropped at the end. S feels it at most in full, and
# hardly feels what has been radiated. The second of each is for a grating, which radiates little.
_SAFE_THINNING, _BOLD_THINNING = (0.3, 0.1), (1.1, 0.2)
_CLOSE = 2.0  # times the target, from which one more growth is all but sure to reach it
_PORT_SHARE = 0.05  # of the target, that a port may lack. No residual shows that
_WORTH_A_TEST = 80  # the order from which later solves cost more


def fit(
    shared: SharedSpaces,
    scenes: Sequence[Scene],
    start: Callable[[Segment], Parts],
    coarser: Outcome | None,
    targets: Targets,
    progress: Progress,
) -> Outcome:
    """Collective. Leaves the spaces in `shared`.

    Args:
        start: gives a segment's first rows.
        coarser: of the fit that has made those, if any.
    """
    is_warm, sharpness = coarser is not None, coarser.sharpness if coarser else 1.0
    if kept := progress.kept():
        start, is_warm = kept.rows.__getitem__, True
        sharpness = kept.outcome.sharpness
        if np.isfinite(kept.outcome.error):
            _Rounds(shared, scenes, start, targets, progress)
            return kept.outcome
    if len(scenes) > 1 and not is_warm:
        nearly = _NEARLY * targets.error
        _Rounds(shared, scenes[:1], start, targets, progress).until(nearly, _CLOSE * nearly, 1.0)
        rows = shared.gathered({segment: shared.spaces[segment].rows for segment in shared.owned})
        start, is_warm = rows.__getitem__, True
    rounds = _Rounds(shared, scenes, start, targets, progress)
    rounds.sharpness = sharpness
    # The first level's error is never reported, and the second tests what it ends with.
    enough = targets.error * (1 if targets.level else _CLOSE)
    error = rounds.until(targets.error, enough, _NEARLY * targets.error if is_warm else 1.0)
    if not targets.level:
        rounds.hand_over(error)
    elif rounds.has_grown:
        error = rounds.thin(error)
    outcome = Outcome(max(error, _PORT_SHARE * targets.error), rounds.sharpness)
    progress.finished(outcome)
    return outcome


class _Rounds:
    def __init__(
        self,
        shared: SharedSpaces,
        scenes: Sequence[Scene],
        start: Callable[[Segment], Parts],
        targets: Targets,
        progress: Progress,
    ) -> None:
        self._targets = targets
        self._shared, self._scenes, self._progress = shared, scenes, progress
        costs = {item: cost for scene in scenes for item, cost in scene.costs().items()}
        shared.share_out(costs)
        self._work = dict.fromkeys(shared.segments, 0.0)
        for (segment, _), cost in costs.items():
            self._work[segment] += cost / segment.unknowns
        self._renew({segment: start(segment) for segment in shared.owned}, shared.segments)
        self._snapshots: dict[Segment, Snapshots] = {}  # of the segments that this rank owns
        self.has_grown, self.sharpness = False, 1.0  # see `Test.sharpness_since`

    def until(self, target: float, enough: float, expected: float) -> float:
        """Aims at the `target`, and returns the error once it is down to `enough`, or stalls."""
        least, stalls, threshold, last = np.inf, 0, np.inf, None
        for number in range(1, _MOST_ROUNDS + 1):
            test = self._tested(max(expected / _GAIN, _SHORTFALL * target))
            stalls = stalls + 1 if test.estimate > _STALL * least else 0
            if last and not stalls and self._targets.is_for_s:
                self.sharpness = test.sharpness_since(last)
            error, last = test.error(self.sharpness), test
            self._progress.after_round(number, Outcome(error, self.sharpness))
            if error <= enough or stalls == _MOST_STALLS or number == _MOST_ROUNDS:
                break
            if stalls and self._shared.leave_single_precision():
                spaces, owned = self._shared.spaces, self._shared.owned
                self._renew({own: spaces[own].rows for own in owned}, self._shared.segments)
                stalls, last = 0, None
                continue
            share = max(
                min(len(self._scenes), 3) / _GAIN,
                _SHORTFALL * target / error,
                _NEAR * target / error - _LEAK,
            )
            keeps_all = error < _SETTLED * target or stalls > 0
            threshold = self._grow(share, threshold / (1 + stalls), keeps_all)
            least, expected = min(least, test.estimate), error / 3
        return error

    def hand_over(self, error: float) -> None:
        """Leaves spaces for the next level, untested: what the light has used, and the corrections
        that the target still needs."""
        share = _NEAR * self._targets.error / max(error, 1e-300)
        wanted = thresholds(self._lacking()[0], self._marginal_work(), share)[0]
        safe = _SAFE_THINNING[self._targets.is_grating]
        budget = max(self._bold_budget() / 2, safe)  # the next mesh's test needs some room
        rows = self._thinned(budget, wanted if share < _NEAR else {})
        self._shared.is_rough = False
        self._renew(rows, self._shared.segments)

    def thin(self, error: float) -> float:
        """Corrections bring in far more than the light then uses. So if many solves are to follow,
        functions are dropped, provided that the target is still met. Returns the new `error`."""
        shared, target, budget = self._shared, self._targets.error, self._bold_budget()
        if not budget or error > target:
            return error
        rows = {segment: shared.spaces[segment].rows for segment in shared.owned}
        self._renew(self._thinned(budget, {}), shared.segments)
        if (thinned := self._tested(_SHORTFALL * target).error(self.sharpness)) <= target:
            return thinned
        self._renew(rows, shared.segments)
        return error

    def _bold_budget(self) -> float:
        """0 unless many costly solves follow. Uniform layers are cheap, whatever their order."""
        targets, orders = self._targets, self._orders().items()
        if not (targets.is_swept or targets.is_excited_inside):
            return 0.0
        is_costly = any(segment.tracks.end and n > _WORTH_A_TEST for segment, n in orders)
        return is_costly * _BOLD_THINNING[targets.is_grating] * len(self._scenes)

    def _thinned(self, budget: float, wanted: Mapping[Segment, float]) -> dict[Segment, Parts]:
        """Without that many times the target of their light's energy; and with the corrections that
        cost more than is `wanted`."""
        shared, snapshots = self._shared, self._snapshots
        energies = shared.gathered(
            {s: np.hstack([*map(np.linalg.eigvalsh, found.used)]) for s, found in snapshots.items()}
        )
        share = budget * self._targets.error / sum(map(np.sum, energies.values()))
        least = thresholds(energies, self._marginal_work(), share)[0]
        return {
            s: used_rows(shared.spaces[s], found, least[s], wanted.get(s, np.inf))
            for s, found in snapshots.items()
        }

    def _lacking(self) -> list[dict[Segment, Array]]:
        """The costs of what each space lacks: of its corrections, and of what it is offered."""
        spaces, snapshots = self._shared.spaces, self._snapshots.items()
        return [
            self._shared.gathered(
                {s: lacking_most(spaces[s], found[part], np.inf)[1] for s, found in snapshots}
            )
            for part in (0, 1)
        ]

    def _grow(self, share: float, highest: float, keeps_all: bool) -> float:
        """By all but that share of the corrections. Returns the cost of the least that is taken,
        which is at most the `highest`."""
        shared, snapshots, self.has_grown = self._shared, self._snapshots, True
        errors, offered = self._lacking()
        least, threshold = marked(errors, self._marginal_work(), share, highest)
        changed = [s for s in least if np.append(errors[s], offered[s]).max(initial=0) > least[s]]
        rows = {
            s: next_rows(shared.spaces[s], snapshots[s], least[s], keeps_all)
            for s in changed
            if s in snapshots
        }
        self._renew(rows, changed)
        return threshold

    def _orders(self) -> dict[Segment, int]:
        return self._shared.gathered({s: self._shared.spaces[s].order for s in self._shared.owned})

    def _marginal_work(self) -> dict[Segment, float]:
        return marginal_work(self._orders(), self._work)

    def _renew(self, rows: Mapping[Segment, Parts], changed: Sequence[Segment]) -> None:
        """A port's own error is of first order in S. In a weak guide it adds up far along the lead,
        where no residual is taken. So a lead's space always holds its ports' fields."""

        def with_ports(segment: Segment) -> Parts:
            fields = [field for scene in self._scenes for field in scene.port_fields(segment)]
            return completed(rows[segment], fields, _PORT_SHARE * self._targets.error)

        self._shared.renew({segment: with_ports(segment) for segment in rows}, changed)

    def _tested(self, aim: float) -> Test:
        shared, letters = self._shared, list[Letter]()
        tests = [scene.findings(shared, aim) for scene in self._scenes]
        for index, findings in enumerate(shared.side_by_side(tests)):
            for number, segment, errors, snapshots in findings:
                letters.append((shared.everyone, (0, index, number), errors))
                letters.append(
                    (
                        [shared.owner(segment)],
                        (1, shared.numbers[segment], index, number),
                        snapshots,
                    )
                )
        found = defaultdict(list), defaultdict(list)  # type: ignore[var-annotated]
        for (is_snapshots, group, *_), contents in sorted(shared.post(letters).items()):
            found[is_snapshots][group].append(contents)
        self._snapshots = {
            shared.segments[n]: Snapshots.together(several) for n, several in found[1].items()
        }
        # Ranks may differ in their round-off, and must still take the same decisions.
        each = [(Errors.together(own), self._scenes[index]) for index, own in found[0].items()]
        worst = np.max([(own.estimate(scene.mixtures), own.of_phases) for own, scene in each], 0)
        estimate, of_phases = self._targets.caution * worst
        return shared.sharing.from_root(
            Test(estimate, of_phases, [scene.s_matrix for scene in self._scenes])
        )
