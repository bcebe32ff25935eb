"""One cascade on several ranks: each folds a run of layers, and a tree joins the runs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from wgrse_hpc import checkpoints, memory
from wgrse_hpc.device.cells import Cell
from wgrse_hpc.device.geometry import Chain
from wgrse_hpc.device.sections import Section
from wgrse_hpc.parallel import schedule
from wgrse_hpc.parallel.team import Arrays, Team
from wgrse_hpc.scattering.blocks import Block, Piece, Propagation, full_matrix, star
from wgrse_hpc.scattering.cascade import LayerCascade
from wgrse_hpc.scattering.cells import SolvedCell
from wgrse_hpc.scattering.expansion import Expansion, Modes
from wgrse_hpc.scattering.tree import Costly, Part, children, sections_to_solve
from wgrse_hpc.timing import phase
from wgrse_hpc.units import Array

_STAR_COST = 0.1  # of an eigenproblem


def cascade_on_ranks(team: Team, expansion: Expansion, root: Chain, keep: int) -> Piece:
    if team.size == 1:
        return LayerCascade(expansion, [root], keep).piece(root)
    reference = expansion.basis.reference
    chains = list(dict.fromkeys([*_rich_chains(root, reference), root]))
    runs = _runs(chains, reference, team.size)
    items = [[item for chain in runs for item in chain[rank]] for rank in range(team.size)]
    users = Counter(s for own in items for s in sections_to_solve(own, reference, chains))
    common = [section for section, ranks in users.items() if ranks > 1][: _room(expansion)]
    cascade = LayerCascade(expansion, items[team.rank], keep, [*chains, *common])
    for section, modes in _solved(team, expansion, common, keep).items():
        cascade.supply(section, modes)
    for chain, run in zip(chains, runs):
        with phase("cascade"):
            mine = cascade.fold(run[team.rank]) if run[team.rank] else ()
            piece = _piece(team.reduce_in_order(mine, lambda a, b: star(_piece(a), _piece(b))))
        cascade.supply(chain, piece)
    return piece


def classes_on_ranks(
    team: Team, expansion: Expansion, root: Chain, gap: float, fingerprint: str | None
) -> Array:
    """S, from a cascade for each symmetry class. One that is done outlives a stop."""
    basis, is_shared = expansion.basis, expansion.kept is not None
    classes, ports = basis.symmetry_classes(), 2 * basis.ports(basis.reference).count

    def of_class(number: int, group: Team) -> Array:
        own = expansion.recall(number, lambda: Expansion(classes[number][0], expansion.eigensolver))
        own.kept = (own.kept or {}) if is_shared else None

        def solved() -> list[Array]:
            return [full_matrix(cascade_on_ranks(group, own, root, own.surviving_states(gap)))]

        name = None if is_shared or group.size > 1 else fingerprint
        return checkpoints.recalled(name, (basis.energy_ev, number), solved)[0]

    each = zip(team.among_groups(of_class, len(classes)), classes)
    return sum((s * np.outer(own, own) for s, (_, own) in each), np.zeros((ports, ports), complex))


def modes_on_ranks(team: Team, expansion: Expansion, root: Chain) -> dict[Any, Modes]:
    """For work that every rank then does whole: the sections' modes, as far as there is room."""
    sections = sections_to_solve([root], expansion.basis.reference) if team.size > 1 else []
    uniform = [section for section in sections if not isinstance(section, Cell)]
    return _solved(team, expansion, uniform[: _room(expansion)], 0)


def _room(expansion: Expansion) -> int:
    return max(memory.FEWEST_SOLVED_PARTS, memory.SOLVED_PARTS // (32 * len(expansion.p) ** 2))


def _solved(
    team: Team, expansion: Expansion, parts: Sequence[Costly], keep: int
) -> dict[Costly, Any]:
    """Each section's modes and each cell's block, for all ranks."""

    def solve(part: Costly) -> Arrays:
        return (
            SolvedCell(expansion, part).block(keep)
            if isinstance(part, Cell)
            else _distinct(expansion.modes(part))
        )

    return {
        part: (Block if isinstance(part, Cell) else Modes)(arrays[0], arrays[1], arrays[-1])
        for part, arrays in zip(parts, team.map(solve, parts))
    }


def _rich_chains(part: Part, reference: Section) -> list[Chain]:
    """The chains with several sections to solve, inner ones first."""
    inner = [
        chain for child in dict.fromkeys(children(part)) for chain in _rich_chains(child, reference)
    ]
    if isinstance(part, Chain) and len(sections_to_solve([part], reference, inner)) > 1:
        return [*inner, part]
    return inner


def _runs(chains: list[Chain], reference: Section, ranks: int) -> list[list[Sequence[Part]]]:
    """As [chain][rank]."""
    needs = [
        [sections_to_solve([item], reference, chains) for item in chain.items] for chain in chains
    ]
    uses = Counter(section for chain in needs for item in chain for section in item)
    weights = [
        [1e-3 + sum(_STAR_COST + 1 / uses[section] for section in item) for item in chain]
        for chain in needs
    ]
    return [
        [chain.items[run.start : run.stop] for run in schedule.runs(weight, ranks)]
        for chain, weight in zip(chains, weights)
    ]


def _distinct(modes: Modes) -> Arrays:
    return modes[:2] if modes.flux is modes.field else modes


def _piece(arrays: Arrays) -> Piece:
    return Propagation(*arrays) if len(arrays) == 1 else Block(*arrays)
