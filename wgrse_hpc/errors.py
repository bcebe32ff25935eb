"""The errors and warnings meant for the user's eyes."""

import difflib
import os
from collections.abc import Iterable, Sequence


class WgrseError(Exception):
    """Something that the user can put right. The message names the place and the cause."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or its accuracy is unknown."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to follow a complaint about an unknown word."""
    choices = sorted(known)
    close = difflib.get_close_matches(word, choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "known: " + ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")


def first_few(names: Sequence[str], most: int) -> str:
    """For a message that must stay short."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def describe(error: BaseException) -> str:
    """One line for the user, whatever was raised."""
    match error:
        case WgrseError():
            return str(error)
        case MemoryError():
            return f"out of memory ({error}); use fewer ranks on each node, or a smaller basis"
        case OSError() if error.errno:
            place = f"{error.filename}: " if error.filename else ""
            return place + os.strerror(error.errno)
    cause = " ".join(str(error.__cause__ or error).split())
    return f"unexpected {type(error).__name__}: {cause} (WGRSE_DEBUG=1 shows where)"
