"""The user's own options of sbatch, and how they meet those that the job script needs."""

import re
from collections.abc import Mapping, Sequence

from wgrse_hpc.errors import WgrseError

_LONG_NAMES = {
    **{"N": "nodes", "n": "ntasks", "c": "cpus-per-task", "t": "time", "a": "array"},
    **{"Q": "quiet", "h": "help", "V": "version"},
}
_PLANNED = "the job's plan depends on that"
_REFUSED = {
    "nodes": f"{_PLANNED}; use --nodes",
    "ntasks": f"{_PLANNED}; use --ranks",
    **dict.fromkeys(
        ("ntasks-per-node", "tasks-per-node", "ntasks-per-gpu"),
        f"{_PLANNED}; use --nodes and --ranks",
    ),
    **dict.fromkeys(
        ("cpus-per-task", "cpus-per-gpu"), f"{_PLANNED}; use --cores-per-node and --ranks"
    ),
    "time": f"{_PLANNED}; use --time",
    "array": "all tasks of an array would write one file",
    "signal": "a job has one such signal, and this one needs its own to stop before its time limit",
    "wrap": "it would take the place of the job script; use --setup",
    "quiet": "sbatch would not give the job's number",
    **dict.fromkeys(
        ("test-only", "help", "usage", "version"), "no job would be submitted; use --print"
    ),
}
_MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")
_REQUEUE = ("requeue", "no-requeue")
_WATCHED = (*_REFUSED, *_MEMORY, *_REQUEUE)


def parsed(texts: Sequence[str]) -> dict[str, str]:
    """The value of each option by its name; that of a switch is empty."""
    options = dict(map(_option, texts))
    for rivals in (_MEMORY, _REQUEUE):
        if len(given := [name for name in rivals if name in options]) > 1:
            raise WgrseError(f"--sbatch: {' and '.join(given)} exclude each other; give one")
    return options


def merged(planned: Mapping[str, object], own: Mapping[str, str]) -> dict[str, object]:
    """The user's own take precedence. The job script itself says whether it may be requeued."""
    displaced = {*_REQUEUE, *(set(_MEMORY) - own.keys() if own.keys() & _MEMORY else ())}
    return {name: value for name, value in {**planned, **own}.items() if name not in displaced}


def _option(text: str) -> tuple[str, str]:
    """The name and the value in "qos=long", "--qos long", "-C fast" or "exclusive"."""
    match = re.fullmatch(
        r"(?:--)?([a-z][a-z0-9-]+)(?:[= ](.*))?|-([A-Za-z]) ?(.*)", text.strip(), re.DOTALL
    )
    if not match:
        raise WgrseError(f"--sbatch {text!r}: write NAME=VALUE or NAME, as in --sbatch qos=long")
    name = match[1] or _LONG_NAMES.get(match[3], match[3])
    if match[1] and name not in _WATCHED:  # sbatch takes the beginning of a name for the whole
        meant = [whole for whole in _WATCHED if whole.startswith(name)]
        if len(meant) > 1:
            raise WgrseError(f"--sbatch {text}: that could be {' or '.join(meant)}")
        name = meant[0] if meant else name
    if name in _REFUSED:
        raise WgrseError(f"--sbatch {text}: {_REFUSED[name]}")
    return name, match[2] or match[4] or ""
