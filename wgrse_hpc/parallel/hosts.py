"""What must be alike on all of a job's hosts: the program, and the view of the output folder."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from wgrse_hpc import version
from wgrse_hpc.environment import host_name
from wgrse_hpc.errors import WgrseError, first_few
from wgrse_hpc.parallel.team import Team

_PACKAGE = Path(version.__file__).parent
_MOST_LISTED = 6  # hosts, so that a large job's message stays short


def listed(hosts: Sequence[str]) -> str:
    """The hosts of some ranks, each once and with its number of ranks."""
    counts = [f"{host} ({count})" for host, count in Counter(hosts).items()]
    return first_few(counts, _MOST_LISTED)


def check_same_program(team: Team) -> None:
    """By the source too, since clones between two releases carry the same number."""
    if team.size == 1:
        return
    copies = team.allgather((host_name(), str(_PACKAGE), version.__version__))
    reads = len(set(copies)) > 1 and copies.index(copies[team.rank]) == team.rank
    digests = team.allgather(_source_digest() if reads else None)
    for rank, (copy, digest) in enumerate(zip(copies, digests)):
        if digest and (copy[2], digest) != (copies[0][2], digests[0]):
            first, other = (
                f"rank {r} on {copies[r][0]} has {copies[r][2]} (source {digests[r]}) "
                f"in {copies[r][1]}"
                for r in (0, rank)
            )
            raise WgrseError(
                f"the ranks run different versions of wgrse-hpc: {first}, but {other}; "
                "install the same one on every host"
            )


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


def blind_to(team: Team, path: Path, contents: bytes) -> list[str]:
    """The host of each rank that cannot open a file which the first has just given new contents."""
    sees = False
    with suppress(OSError), path.open("r+b") as file:
        sees = file.read(len(contents)) == contents
    return [host for host, ok in team.allgather((host_name(), sees)) if not ok]
