"""What is wrong with a patch file, and where."""

from dataclasses import dataclass, field

from ..errors import UsageError, printable

MAX_SHOWN = 100

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Problem:
    line: int
    key: str
    message: str

    def text(self, file: str) -> str:
        where = f"{file}:{self.line}" if self.line else file
        return printable(": ".join(part for part in (where, self.key, self.message) if part))


class PatchError(UsageError):
    def __init__(self, file: str, problems: list[Problem]) -> None:
        self.problems = sorted(dict.fromkeys(problems), key=lambda problem: problem.line)
        lines = [problem.text(file) for problem in self.problems[:MAX_SHOWN]]
        if len(self.problems) > MAX_SHOWN:
            lines.append(f"... and {len(self.problems) - MAX_SHOWN} more")
        super().__init__("\n".join(lines))


class YamlMapping(dict[str, object]):
    """A YAML mapping that knows the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[str | int, int] = {}


class YamlSequence(list[object]):
    def __init__(self) -> None:
        self.lines: dict[str | int, int] = {}


@dataclass
class Report:
    """Collects a file's errors and remarks, so that all are shown at once."""

    file: str
    root: object = None
    errors: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def error(self, path: KeyPath, message: str) -> None:
        node, line = self.root, 1
        for step in path:
            if not isinstance(node, YamlMapping | YamlSequence) or step not in node.lines:
                break
            line = node.lines[step]
            node = node[str(step)] if isinstance(node, YamlMapping) else node[int(step)]
        key = "".join(f"[{s}]" if isinstance(s, int) else f".{s[:60]}" for s in path)
        self.errors.append(Problem(line, key.removeprefix("."), message))

    def fatal(self, line: int, message: str) -> PatchError:
        return PatchError(self.file, [*self.errors, Problem(line, "", message)])

    def raise_errors(self) -> None:
        if self.errors:
            raise PatchError(self.file, self.errors)
