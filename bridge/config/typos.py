"""Slips of typing that YAML reports in the wrong words or at the wrong line.

These are guesses from the look of a line. They are only told of a patch that is refused anyway,
and only if mending them changes why.
"""

import re
from collections.abc import Iterator

from ..base.errors import quoted
from .descriptions import DESCRIPTIONS
from .problems import Problem

_QUOTED_OR_COMMENT = re.compile(r"""(?<!\w)("[^"]*"|'[^']*')|(?:^|(?<=[ \t]))#.*""")
_CURLY = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_OPENS_CURLY = re.compile("(\\w+): +[\u201c\u201d\u201e\u2018\u2019]")
_KEY_LINE = re.compile(r"( *)(- +)?(?:([a-z_]+):|[{&*])")
_CUT_NAME = re.compile(r"\bname: +([^\s\"'#,{}][^#,{}]*?) +(#\w[^,}]*)")
# The patterns take time that grows with the square of a line's length.
_LONGEST_LINE = 1000
_NO_DASH = "a '- ' is missing; each chain and each segment starts with one"


def mend(text: str) -> tuple[str, list[Problem]]:
    """The text as it was probably meant, line for line, and each slip."""
    lines, slips = text.split("\n"), []
    for index, line in enumerate(lines):
        lines[index], causes = _mend_line(line) if len(line) < _LONGEST_LINE else (line, [])
        slips += [Problem(index + 1, "", cause) for cause in causes]
    return "\n".join(lines), slips


def _code(line: str) -> str:
    return _QUOTED_OR_COMMENT.sub(lambda match: "\0" * len(match[0]), line)


def _mend_line(line: str) -> tuple[str, list[str]]:
    causes = []
    if re.search(r"(?<!\w)\xa0|\xa0(?!\w)", _code(line)):
        line = line.replace("\xa0", " ")
        causes.append("this line has a no-break space, as from a web page; retype its spaces")
    for tight in reversed(list(re.finditer(r"(?:^|[-{,]) *(\w+):(?=[^\s:])", _code(line)))):
        if tight[1] in DESCRIPTIONS:
            line = f"{line[: tight.end()]} {line[tight.end() :]}"
            causes.append(f"a space is missing after '{tight[1]}:'; add one")
    if any(opened[1] != "name" for opened in _OPENS_CURLY.finditer(_code(line))):
        line = line.translate(_CURLY)
        causes.append("this line has curly quotes, as from a word processor; use plain ones")
    if (cut := _CUT_NAME.search(line)) and "{" in line[: cut.start()]:
        line = f'{line[: cut.start(1)]}"{cut[1]} {cut[2]}"{line[cut.end() :]}'
        causes.append("the '#' in this name starts a comment; put the name in quotes")
    return line, causes


def missing_dash(text: str) -> Problem | None:
    """The first item of `chains` or `segments` that has none."""
    # For each list that is open: its key's column, its dashes' column and its item's keys.
    lists: list[tuple[int, int | None, list[str]]] = []
    again: int | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if not (parts := _KEY_LINE.match(code := _code(line[:_LONGEST_LINE]))):
            continue
        indent, dash, key = len(parts[1]), parts[2], parts[3]
        while lists and (indent < lists[-1][0] or (indent == lists[-1][0] and not dash)):
            lists.pop()
        if lists:
            column, dashes, keys = lists[-1]
            if dash and dashes in (None, indent):
                lists[-1], again = (column, indent, [key]), None
            elif not dash and dashes in (None, indent):
                return Problem(number, "", _NO_DASH)
            elif not dash and dashes is not None and indent == dashes + 2 and key:
                # One repeated key is a duplicate, and two are the next item.
                if key in keys and again:
                    return Problem(again, "", _NO_DASH)
                again = number if key in keys else again
                keys.append(key)
        if key in ("chains", "segments") and not code[parts.end() :].strip(" \0"):
            lists.append((indent + len(dash or ""), None, []))
    return None


def doubts(text: str) -> Iterator[str]:
    """Of a patch that loads."""
    for number, line in enumerate(text.split("\n"), 1):
        code = _code(line := line[:_LONGEST_LINE])
        if (cut := _CUT_NAME.search(line)) and code.startswith("name", cut.start()):
            whole = f"{cut[1]} {cut[2]}".strip()
            yield (
                f"line {number}: the name is {quoted(cut[1])}, since '#' starts a comment; for "
                f"{quoted(whole)}, put it in quotes"
            )
        if _OPENS_CURLY.search(code):
            yield f"line {number}: the curly quotes are part of the value; use plain ones"
