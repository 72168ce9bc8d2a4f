"""Defines the errors that a user can fix. They print as a message, never as a traceback."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from enum import StrEnum
from itertools import groupby
from unicodedata import bidirectional, category

_DIRECTION_CONTROLS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


class ErrorCode(StrEnum):
    """The kinds of error. Programs decide by these; the message is only for people."""

    BAD_REQUEST = "bad_request"
    UNAUTHORISED = "unauthorised"
    FORBIDDEN = "forbidden"
    TOO_LARGE = "too_large"
    INVALID = "invalid"
    NOT_FOUND = "not_found"
    CONFLICT = "conflict"
    PATCH_REFUSED = "patch_refused"
    BUSY = "busy"
    STOPPING = "stopping"
    STORAGE = "storage"
    FAILED = "failed"


class UserError(Exception):
    """An error whose message names the cause and the fix."""

    exit_status = 1
    code = ErrorCode.FAILED


class UsageError(UserError):
    """The user asked for something that cannot be done as asked."""

    exit_status = 2
    code = ErrorCode.INVALID


@dataclass(frozen=True)
class Fault:
    """A problem with the machine, and its fix. A fatal fault keeps an output from opening."""

    problem: str
    fix: str
    fatal: bool = True
    # An unsafe fault stops only its own output and not the patch, because the patch may have loaded
    # before the danger was known.
    unsafe: bool = False

    def __str__(self) -> str:
        return f"{self.problem}. Fix: {self.fix}"


class FaultError(UserError):
    """An exception that carries a `Fault`."""

    def __init__(self, problem: str, fix: str, *, unsafe: bool = False) -> None:
        self.fault = Fault(problem, fix, unsafe=unsafe)
        super().__init__(str(self.fault))


def has_control_characters(text: str) -> bool:
    """Tell whether text would break a line, turn itself around, or fail to encode."""
    return any(
        category(each) in ("Cc", "Cs", "Zl", "Zp") or bidirectional(each) in _DIRECTION_CONTROLS
        for each in text
    )


def printable(text: str) -> str:
    """Escape control characters, so that the text is one line and cannot control a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """Put a value in quotes for a message, cut to 60 characters."""
    text = str(value)
    return f"'{text[:60]}...'" if len(text) > 60 else f"'{text}'"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Join names as "a, b and c". A long list is cut short, to keep the message readable."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def spans(numbers: Iterable[int], most: int = 6) -> str:
    """Format numbers as ranges, such as "1-4, 9". More than `most` ranges are cut short."""
    grouped = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in grouped]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(words) > most:
        words[most:] = ["..."]
    return ", ".join(words)


def amps(milliamps: float) -> str:
    """Format a current in amps, with up to three figures."""
    return f"{milliamps / 1000:.3g} A" if milliamps < 999_500 else f"{milliamps / 1000:.0f} A"


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint that names the choice closest to a wrong word, or else lists all choices."""
    choices = list(choices)
    close = get_close_matches(word[:60].lower(), choices, n=1)
    return f"did you mean '{close[0]}'?" if close else f"use one of: {', '.join(choices)}"
