"""What a long solve is doing just now, for whoever shows its progress."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

_listeners: list[Callable[[str], None]] = []
_watchers: list[Callable[[str], AbstractContextManager[object]]] = []


def report(text: str) -> None:
    for listener in _listeners:
        listener(text)


@contextmanager
def lasting(text: str) -> Iterator[None]:
    """Around one long call, during which no Python can run."""
    with ExitStack() as watching:
        for watcher in _watchers:
            watching.enter_context(watcher(text))
        yield


@contextmanager
def shown_by(
    listener: Callable[[str], None],
    watcher: Callable[[str], AbstractContextManager[object]] = nullcontext,
) -> Iterator[None]:
    _listeners.append(listener)
    _watchers.append(watcher)
    try:
        yield
    finally:
        _listeners.remove(listener)
        _watchers.remove(watcher)
