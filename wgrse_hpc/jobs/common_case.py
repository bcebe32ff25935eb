"""Gives all ranks one and the same case, which only the first of them reads."""

import hashlib
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from wgrse_hpc.case.case import Case, as_case
from wgrse_hpc.case.changes import FILE_KEYS
from wgrse_hpc.case.gds.objects import fingerprint
from wgrse_hpc.case.tables.validation import plain_data
from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel import hosts
from wgrse_hpc.parallel.team import Team

CaseSource = Case | Mapping[str, Any] | str | PathLike[str]


def read_on_root(team: Team, read: Callable[[], Case]) -> Case:
    if team.size == 1:
        return read()
    hosts.check_same_program(team)
    data = team.on_root(lambda: read().to_dict())
    case = team.collectively(lambda: Case(data))
    # Each rank looks pages up in the database that its own host has installed.
    eps = [material.eps(case.middle_energy_ev) for material in case.materials]
    _check_alike(team, np.allclose(eps, team.from_root(eps), 1e-12, 0), "other material data")
    return case


def common_case(team: Team, source: CaseSource) -> Case:
    """For a source that each rank has passed. A path is read by the first; the rest must agree."""
    if team.size > 1:
        digest = team.collectively(lambda: _digest(source))
        _check_alike(team, digest == team.from_root(digest), "another case")
    return read_on_root(team, lambda: as_case(source))


def _digest(source: CaseSource) -> bytes | None:
    if not isinstance(source, Case | Mapping):
        return None
    data = source.to_dict() if isinstance(source, Case) else plain_data(source)
    return hashlib.sha256(repr(_in_order(data)).encode()).digest()


def _in_order(data: Any) -> Any:
    """Without the names of files, which may differ between hosts while their contents do not."""
    if isinstance(data, dict):
        return sorted((str(k), _in_order(v)) for k, v in data.items() if k not in FILE_KEYS)
    if isinstance(data, list):
        return [_in_order(item) for item in data]
    return data if isinstance(data, str | int | float | complex | None) else fingerprint(data)


def _check_alike(team: Team, alike: bool, what: str) -> None:
    for rank, (host, same) in enumerate(team.allgather((host_name(), alike))):
        if not same:
            raise WgrseError(
                f"rank {rank}, on {host}, has {what} than the first rank; is a copy there stale?"
            )
