"""Guesses at typing slips that YAML reports in the wrong words or at the wrong line.

A guess comes only from the look of a line, so it may be wrong. Each carries its correction, which
`corrections` uses to test it before it is reported.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from ..base.errors import quoted
from .descriptions import DESCRIPTIONS

_QUOTED_OR_COMMENT = re.compile(r"""(?<!\w)("[^"]*"|'[^']*')|(?:^|(?<=[ \t]))#.*""")
_CURLY = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_OPENS_CURLY = re.compile("(\\w+): +[\u201c\u201d\u201e\u2018\u2019]")
_NO_SPACE_AFTER_KEY = re.compile(r"(?:^|[-{,]) *(\w+):(?=[^\s:])")
_LINE_START = re.compile(r"( *)(-(?: +|$))?(?:([a-z_]+|<<):|([{&*]))?")
_CUT_NAME = re.compile(r"\bname: +([^\s\"'#,{}][^#,{}]*?) +(#\w[^,}]*)")
# The patterns take time that grows with the square of a line's length.
_LONGEST_LINE = 1000
_NO_DASH = "a '- ' is missing; each chain and each segment starts with one"


class Guess(NamedTuple):
    """A slip that a line may have, and the function that corrects that line."""

    line: int
    cause: str
    correct: Callable[[str], str]
    # True if the correction starts a new chain or segment on this line.
    starts_item: bool = False


def guesses_for(text: str) -> tuple[Guess, ...]:
    """Return every guess, in the order in which the corrections must be made."""
    guesses = tuple(
        guess
        for number, line in enumerate(text.split("\n"), 1)
        if len(line) < _LONGEST_LINE
        for guess in _guesses_in_line(number, line)
    )
    return (*guesses, *_missing_dashes(corrected(text, guesses)))


def corrected(text: str, guesses: Iterable[Guess]) -> str:
    """Return the text with these corrections made. Every line keeps its number."""
    lines = text.split("\n")
    for guess in guesses:
        lines[guess.line - 1] = guess.correct(lines[guess.line - 1])
    return "\n".join(lines)


def warnings(text: str) -> Iterator[str]:
    """Yield a warning for each value of a valid patch that is not read as it looks."""
    for number, whole_line in enumerate(text.split("\n"), 1):
        line = whole_line[:_LONGEST_LINE]
        code = _code(line)
        if (cut := _CUT_NAME.search(line)) and code.startswith("name", cut.start()):
            whole_name = f"{cut[1]} {cut[2]}".strip()
            yield (
                f"line {number}: the name is {quoted(cut[1])}, since '#' starts a comment; for "
                f"{quoted(whole_name)}, put it in quotes"
            )
        if _OPENS_CURLY.search(code):
            yield f"line {number}: the curly quotes are part of the value; use plain ones"


def _code(line: str) -> str:
    """Return a line with its quoted text and its comment replaced by as many NULs."""
    return _QUOTED_OR_COMMENT.sub(lambda match: "\0" * len(match[0]), line)


def _guesses_in_line(number: int, line: str) -> Iterator[Guess]:
    if re.search(r"(?<!\w)\xa0|\xa0(?!\w)", _code(line)):
        cause = "this line has a no-break space, as from a web page; retype its spaces"
        yield Guess(number, cause, _plain_spaces)
        line = _plain_spaces(line)
    for key in dict.fromkeys(_NO_SPACE_AFTER_KEY.findall(_code(line))):
        if key in DESCRIPTIONS:
            cause = f"a space is missing after '{key}:'; add one"
            yield Guess(number, cause, partial(_space_after, key))
            line = _space_after(key, line)
    if any(key != "name" for key in _OPENS_CURLY.findall(_code(line))):
        cause = "this line has curly quotes, as from a word processor; use plain ones"
        yield Guess(number, cause, _plain_quotes)
        line = _plain_quotes(line)
    if _quote_name(line) != line:
        cause = "the '#' in this name starts a comment; put the name in quotes"
        yield Guess(number, cause, _quote_name)


def _plain_spaces(line: str) -> str:
    return line.replace("\xa0", " ")


def _space_after(key: str, line: str) -> str:
    for match in reversed(list(_NO_SPACE_AFTER_KEY.finditer(_code(line)))):
        if match[1] == key:
            line = f"{line[: match.end()]} {line[match.end() :]}"
    return line


def _plain_quotes(line: str) -> str:
    return line.translate(_CURLY)


def _quote_name(line: str) -> str:
    """Quote a name inside braces whose '#' makes a comment of the closing brace."""
    if (cut := _CUT_NAME.search(line)) and "{" in line[: cut.start()]:
        return f'{line[: cut.start(1)]}"{cut[1]} {cut[2]}"{line[cut.end() :]}'
    return line


class _OutlineLine(NamedTuple):
    """A line that starts with a dash, a key, a brace, an anchor or an alias."""

    number: int
    indent: int
    # The dash and the spaces after it, or "".
    dash: str
    key: str | None
    has_value: bool


@dataclass
class _OpenList:
    """A `chains` or `segments` list that is being read."""

    key_column: int
    dash_column: int | None = None
    # The keys of the item being read, and the first of them that is a repeat.
    keys: list[str | None] = field(default_factory=list)
    first_repeat: _OutlineLine | None = None


def _outline(text: str) -> Iterator[_OutlineLine]:
    for number, line in enumerate(text.split("\n"), 1):
        code = _code(line[:_LONGEST_LINE])
        start = _LINE_START.match(code)
        if start and any(start.groups()[1:]):
            has_value = bool(code[start.end() :].strip(" \0"))
            yield _OutlineLine(number, len(start[1]), start[2] or "", start[3], has_value)


def _missing_dashes(text: str) -> Iterator[Guess]:
    """Guess where an item of `chains` or `segments` starts with no dash."""
    lines = list(_outline(text))
    lists: list[_OpenList] = []
    for line, following in zip(lines, [*lines[1:], None], strict=False):
        while lists and line.indent + bool(line.dash) <= lists[-1].key_column:
            lists.pop()
        if lists and (guess := _read_list_line(lists[-1], line, following)):
            yield guess
        if line.key in ("chains", "segments") and not line.has_value:
            lists.append(_OpenList(line.indent + len(line.dash)))


def _read_list_line(
    items: _OpenList, line: _OutlineLine, following: _OutlineLine | None
) -> Guess | None:
    """Note one line of a list. Return a guess if it shows that an item has no dash."""
    if items.dash_column in (None, line.indent):
        if items.dash_column is None:
            items.dash_column = _first_dash_column(items.key_column, line, following)
        items.keys, items.first_repeat = [line.key], None
        return None if line.dash else _dash_guess(line, items.dash_column)
    assert items.dash_column is not None
    if line.dash or line.indent != items.dash_column + 2 or not line.key:
        return None
    # One repeated key is a duplicate, and two are the next item.
    if line.key in items.keys and (start := items.first_repeat):
        repeat_at = len(items.keys) - 1 - items.keys[::-1].index(start.key)
        items.keys, items.first_repeat = [*items.keys[repeat_at:], line.key], None
        return _dash_guess(start, items.dash_column)
    if line.key in items.keys:
        items.first_repeat = line
    items.keys.append(line.key)
    return None


def _first_dash_column(key_column: int, line: _OutlineLine, following: _OutlineLine | None) -> int:
    """Return the column of a list's dashes, judged from its first two lines."""
    if line.dash or following is None or line.indent - 2 < key_column:
        return line.indent
    if following.dash and following.indent in (line.indent, line.indent - 2):
        return following.indent
    # A key with no value, such as `output:`, has lines of its own indented below it.
    if not line.key or (line.has_value and following.indent > line.indent):
        return line.indent
    return line.indent - 2


def _dash_guess(line: _OutlineLine, column: int) -> Guess:
    def add_dash(text: str) -> str:
        return f"{' ' * column}- {text.lstrip(' ')}"

    return Guess(line.number, _NO_DASH, add_dash, starts_item=True)
