"""What is wrong with a patch file, and where."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from typing_extensions import TypedDict

from ..base.errors import ErrorCode, UsageError, UserError, printable

MAX_SHOWN = 100

KeyPath = tuple[str | int, ...]


class ProblemCode(StrEnum):
    """The kinds of problem. Programs decide by these; the message is only for people."""

    # The file is missing, is a folder, may not be read, or is not text.
    UNREADABLE_FILE = "unreadable_file"
    SYNTAX = "syntax"
    DUPLICATE_KEY = "duplicate_key"
    UNKNOWN_KEY = "unknown_key"
    # A key that is needed is left out, or a key has no value.
    MISSING_KEY = "missing_key"
    # A list, a set of keys or a single value stands where another of the three belongs.
    WRONG_TYPE = "wrong_type"
    INVALID_VALUE = "invalid_value"
    # Two settings are each valid, but cannot both be used.
    CONFLICT = "conflict"
    OVER_LIMIT = "over_limit"
    # The driver, the board or this release cannot do what the patch asks.
    UNSUPPORTED = "unsupported"
    FORBIDDEN_PATH = "forbidden_path"
    # A port or a device will not open on this machine.
    UNAVAILABLE = "unavailable"
    INTERNAL = "internal"


class ProblemFields(TypedDict):
    """One thing that is wrong with a patch. `line` is 0 if it is about the whole file."""

    line: int
    key: str
    message: str
    fix: str
    code: ProblemCode


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong with a patch. `line` is 0 and `key` is empty where not known."""

    line: int
    key: str
    # The cause and the fix together.
    message: str
    fix: str = ""
    code: ProblemCode = ProblemCode.INVALID_VALUE

    def __post_init__(self) -> None:
        """Take the fix from the message if none is given.

        Messages read "cause; fix", or are a fix alone. A semicolon in quotes is part of a name.
        """
        if not self.fix:
            cause = re.match(r"(?>(?<!\w)'[^']*'|[^;])*; ", self.message)
            object.__setattr__(self, "fix", self.message[cause.end() if cause else 0 :])

    def fields(self) -> ProblemFields:
        return {
            "line": self.line,
            "key": self.key,
            "message": self.message,
            "fix": self.fix,
            "code": self.code,
        }

    def text(self, file: str) -> str:
        """Return the problem as one line that starts with its file, line and key."""
        where = f"{file}:{self.line}" if self.line else file
        return printable(": ".join(part for part in (where, self.key, self.message) if part))


class Refused(UserError):
    """A patch cannot run on this machine."""

    code = ErrorCode.PATCH_REFUSED

    def __init__(self, problems: list[Problem], text: str | None = None) -> None:
        self.problems = problems
        super().__init__(text or "\n".join(problem.message for problem in problems))


class PatchError(Refused, UsageError):
    """A patch has mistakes, so it cannot run on any machine."""

    def __init__(self, file: str, problems: list[Problem]) -> None:
        problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line)
        lines = [problem.text(file) for problem in problems[:MAX_SHOWN]]
        if len(problems) > MAX_SHOWN:
            lines.append(f"... and {len(problems) - MAX_SHOWN} more")
        super().__init__(problems[:MAX_SHOWN], "\n".join(lines))


class YamlMapping(dict[str, object]):
    """A YAML mapping that knows the line of each key."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: dict[str | int, int] = {}


class YamlSequence(list[object]):
    """A YAML sequence that knows the line of each item."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: dict[str | int, int] = {}


def locate(root: object, path: KeyPath) -> tuple[int, str]:
    """Return a key's line and its dotted name. A missing key gets its nearest parent's line."""
    node, line = root, 1
    for step in path:
        if not isinstance(node, YamlMapping | YamlSequence) or step not in node.lines:
            break
        line = node.lines[step]
        node = node[str(step)] if isinstance(node, YamlMapping) else node[int(step)]
    key = "".join(f"[{s}]" if isinstance(s, int) else f".{s[:60]}" for s in path)
    return line, key.removeprefix(".")


@dataclass
class Report:
    """Collects a file's errors, warnings and notes, so that all are shown at once."""

    file: str
    root: object = None
    errors: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def error(self, path: KeyPath, code: ProblemCode, message: str) -> None:
        self.errors.append(Problem(*locate(self.root, path), message, code=code))

    def error_on_line(self, line: int, code: ProblemCode, message: str, key: str = "") -> None:
        self.errors.append(Problem(line, key, message, code=code))

    def fatal(self, line: int, code: ProblemCode, message: str) -> PatchError:
        """Return the error to raise for a problem that ends the reading of the file."""
        return PatchError(self.file, [*self.errors, Problem(line, "", message, code=code)])

    def raise_errors(self) -> None:
        if self.errors:
            raise PatchError(self.file, self.errors)
