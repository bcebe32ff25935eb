"""What a long solve is doing just now, for whoever shows its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[str], None]] = []


def report(text: str) -> None:
    for listener in _listeners:
        listener(text)


@contextmanager
def shown_by(listener: Callable[[str], None]) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
