"""Turns SIGINT, SIGTERM and SIGUSR1 into a clean stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
EXIT_CODE = 75  # EX_TEMPFAIL: run again to finish

_requested = False
_at_once = False


class Stopped(BaseException):
    """A signal asked for the work to end."""


def _on_signal(number: int, frame: FrameType | None) -> None:
    global _requested, _at_once
    _requested = True
    if _at_once:
        _at_once = False
        raise Stopped


def listen() -> None:
    for number in SIGNALS:
        signal.signal(number, _on_signal)


def ignore() -> None:
    """For the way out: srun ends the other ranks once one exits, which would change the status."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def requested() -> bool:
    return _requested


@contextmanager
def at_once(safe: bool) -> Iterator[None]:
    """Inside, a signal raises Stopped if that is `safe`. If not, it is only noted."""
    global _at_once
    before, _at_once = _at_once, safe
    try:
        if safe and _requested:
            raise Stopped
        yield
    finally:
        _at_once = before
