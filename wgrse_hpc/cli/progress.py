"""The progress bar."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from wgrse_hpc import activity
from wgrse_hpc.cli import ticker
from wgrse_hpc.parallel import launch, sidecar


@contextmanager
def _signs_of_life(text: str) -> Iterator[None]:
    process = None
    with suppress(OSError, ValueError):  # there may be no file behind it
        process = sidecar.start(
            ticker.__file__, sys.stderr.fileno(), os.getpid(), ticker.SECONDS, text
        )
    try:
        yield
    finally:
        if process:
            sidecar.end(process)


@contextmanager
def progress_bar(shown: bool, unit: str) -> Iterator[Callable[[int, int], None] | None]:
    if not shown:
        yield None
        return
    from tqdm import tqdm

    columns = int(os.environ.get(launch.LAUNCHED, 0))
    live = bool(columns) or sys.stderr.isatty()
    bars: list[tqdm] = []

    def progress(done: int, total: int) -> None:
        with suppress(BrokenPipeError):  # the work goes on when no one watches
            show(done, total)

    def show(done: int, total: int) -> None:
        if not bars:
            pause = 0.1 if live else 30  # a log file wants few updates
            bar = tqdm(
                total=total,
                initial=done,
                unit=f" {unit}",
                mininterval=pause,
                maxinterval=300,
                smoothing=0,
                ncols=columns or None,
            )
            bars.append(bar)
        bars[0].total = total
        bars[0].set_postfix_str("", refresh=False)
        bars[0].update(done - bars[0].n)

    def doing(text: str) -> None:
        with suppress(BrokenPipeError):
            for bar in bars:
                bar.set_postfix_str(text, refresh=False)
                bar.miniters = 0
                bar.update(0)

    try:
        with activity.shown_by(doing, _signs_of_life):
            yield progress
    finally:
        for bar in bars:
            with suppress(BrokenPipeError):
                bar.close()
