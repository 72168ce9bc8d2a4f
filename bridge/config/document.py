"""Reads YAML text as mappings, sequences and strings, with line numbers and within limits.

Every scalar stays a string, and the schema decides what it means. So `no` can be a name and `010`
is ten. libyaml does the parsing: a pure-Python parser takes seconds to reach the limits.
"""

import re
from collections.abc import Iterator

import yaml

from ..base.errors import quoted
from .problems import ProblemCode, Report, YamlMapping, YamlSequence

MAX_DEPTH = 20
MAX_VALUES = 100_000

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# A key with one of these values counts as left out.
NULLS = ("~", "null", "Null", "NULL")
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}; check the brackets"
_BAD_INDENT = "a {} is used for indentation; YAML needs spaces there"
_SYNTAX, _OVER_LIMIT = ProblemCode.SYNTAX, ProblemCode.OVER_LIMIT


def parse(text: str, report: Report) -> object:
    """Return the text's tree. Raise PatchError, or add to the report if reading can go on."""
    _check_indentation(text, report)
    try:
        return _Builder(yaml.parse(text, LOADER), report).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 0
        if _open_brackets(text, error) > MAX_DEPTH:
            raise report.fatal(line, _OVER_LIMIT, _TOO_DEEP) from None
        message = f"not valid YAML: {error.problem}"
        if error.context_mark and error.context_mark.line + 1 != line:
            message += f" ({error.context} from line {error.context_mark.line + 1})"
        fix = "check the indentation and brackets, and quote text that holds ': ' or '#'"
        raise report.fatal(line, _SYNTAX, f"{message}; {fix}") from None
    except yaml.YAMLError:
        control = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else 0
        message = "holds a control character; save it as plain text"
        raise report.fatal(line, _SYNTAX, message) from None


def _open_brackets(text: str, error: yaml.MarkedYAMLError) -> int:
    """Count the brackets that are open on an error's line, up to the error.

    libyaml reads ahead along a line, so it can reach its own limit on nesting before it has given
    the events that would reach ours.
    """
    if (mark := error.problem_mark) is None:
        return 0
    line = "".join(text.split("\n")[mark.line : mark.line + 1])[: mark.column]
    return sum(map(line.count, "[{")) - sum(map(line.count, "]}"))


def _check_indentation(text: str, report: Report) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        content = line.lstrip(" \t\xa0")
        indent = line[: len(line) - len(content)]
        if content and not content.startswith("#"):
            if "\t" in indent:
                report.error_on_line(number, _SYNTAX, _BAD_INDENT.format("tab"))
            elif "\xa0" in indent:
                report.error_on_line(number, _SYNTAX, _BAD_INDENT.format("no-break space"))
    report.raise_errors()


class _Builder:
    """Builds the tree from the parser's events, resolving aliases and merge keys."""

    def __init__(self, events: Iterator[yaml.Event], report: Report) -> None:
        self._events = events
        self._report = report
        # Each anchor's value, and how many values that holds.
        self._anchors: dict[str, tuple[object, int]] = {}
        self._value_count = 0

    def document(self) -> object:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if root is not None and value is not None:
                    raise self._report.fatal(
                        _line(event),
                        _SYNTAX,
                        "a second YAML document starts here; remove the '---'",
                    )
                root = root if value is None else value
        return root

    def _value(self, event: yaml.Event, depth: int) -> object:
        before = self._value_count
        value: object
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                message = (
                    f"no anchor {quoted(event.anchor)} is complete before this; define it first"
                )
                raise self._report.fatal(_line(event), _SYNTAX, message)
            value, size = self._anchors[event.anchor]
            self._count(size, event)
            return value
        self._count(1, event)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.value else None
        elif depth >= MAX_DEPTH:
            raise self._report.fatal(_line(event), _OVER_LIMIT, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if isinstance(event, yaml.NodeEvent) and event.anchor:
            self._anchors[event.anchor] = (value, self._value_count - before)
        return value

    def _count(self, values: int, event: yaml.Event) -> None:
        """Count values towards the limit, which stops a few aliases from filling the memory."""
        self._value_count += values
        if self._value_count > MAX_VALUES:
            message = f"more than the limit of {MAX_VALUES} values, counting each use of an alias"
            raise self._report.fatal(
                _line(event), _OVER_LIMIT, f"{message}; split the patch over several Pis"
            )

    def _sequence(self, depth: int) -> YamlSequence:
        items = YamlSequence()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines[len(items)] = _line(event)
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> YamlMapping:
        items = YamlMapping()
        merges: list[YamlMapping] = []
        null_keys: list[str] = []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, line = self._value(event, depth), _line(event)
            value = self._value(start := next(self._events), depth)
            plain = isinstance(start, yaml.ScalarEvent) and not start.style
            if not isinstance(key, str):
                self._report.error_on_line(line, _SYNTAX, "a key must be a word; add one")
            elif key == "<<":
                for merged in value if isinstance(value, list) else [value]:
                    if not isinstance(merged, YamlMapping):
                        message = "'<<' needs a mapping, as in '<<: *name'"
                        raise self._report.fatal(line, ProblemCode.WRONG_TYPE, message)
                    merges.append(merged)
            elif key in items:
                message = f"duplicate key, first given on line {items.lines[key]}; remove one"
                self._report.error_on_line(line, ProblemCode.DUPLICATE_KEY, message, key[:60])
            else:
                items[key], items.lines[key] = value, line
                if plain and value in NULLS and key != "name":
                    null_keys.append(key)
        for merged in merges:
            for key in merged:
                if key not in items:
                    items[key], items.lines[key] = merged[key], merged.lines[key]
        for key in null_keys:
            del items[key], items.lines[key]
        return items


def _line(event: yaml.Event) -> int:
    return int(event.start_mark.line) + 1 if event.start_mark else 0
