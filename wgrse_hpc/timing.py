"""Wall time by phase in this process. A phase inside another is not counted twice."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from wgrse_hpc.units import Array

PHASES = ("basis", "matrix", "eigen", "layers", "cascade", "interpolate", "wait", "write", "other")

_spent = dict.fromkeys(PHASES, 0.0)
_entered = dict.fromkeys(PHASES, 0)
_current, _since = "other", perf_counter()


def _switch(name: str) -> str:
    global _current, _since
    now, previous = perf_counter(), _current
    _spent[previous] += now - _since
    _current, _since = name, now
    return previous


@contextmanager
def phase(name: str) -> Iterator[None]:
    _entered[name] += 1
    outer = _switch(name)
    try:
        yield
    finally:
        _switch(outer)


def sections_so_far() -> int:
    """How many sections' matrices this process has built."""
    return _entered["matrix"]


def seconds_so_far() -> Array:
    """In the order of PHASES."""
    _switch(_current)
    return np.array(list(_spent.values()))
