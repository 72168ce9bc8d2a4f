"""Changes a patch's text and leaves the rest as it was typed: comments, order and spelling.

Each change splices the text at the places that the parser gives, and then reads it again. A change
must affect only its own path. So a value that comes from an alias is first written out in full, and
a key that comes from a merge is overridden.

YAML has two styles: flow is in brackets, as in `{a: 1}`, and block has a line for each item.
"""

import re
from collections.abc import Mapping
from typing import Any

from ..base.errors import UsageError
from .document import parse
from .problems import KeyPath, Report
from .spans import Span, spans_of
from .writing import as_typed, block_lines, comment, flow_yaml

# These hold the long lists, so new keys go above them.
_LAST_KEYS = ("chains", "segments")
# A line of an item that `comment_out` has left.
_FORMER_ITEM = re.compile(r"^ *#(?: *- |  ).*\n", re.M)


class Editor:
    """A patch's text, with methods that change it by key path."""

    def __init__(self, text: str, file: str = "patch") -> None:
        """Read the text, or raise PatchError if it is not YAML. It need not be a valid patch."""
        self._file = file
        self.rewrite(text if text.endswith("\n") or not text else text + "\n")

    def rewrite(self, text: str) -> None:
        """Replace the whole text."""
        report = Report(self._file)
        data = parse(text, report)
        report.raise_errors()
        self.text, self._data, self._root = text, data, spans_of(text)

    def get(self, path: KeyPath) -> Any:
        """Return the mapping, list or string at a path, or None if there is none."""
        value: Any = self._data
        for step in path:
            if isinstance(value, dict):
                value = value.get(str(step))
            elif isinstance(value, list) and isinstance(step, int) and 0 <= step < len(value):
                value = value[step]
            else:
                return None
        return value

    def set(self, path: KeyPath, value: object) -> None:
        """Set the value at a path. A mapping is changed key by key, and None removes a key."""
        if as_typed(value) == self.get(path):
            return
        if value is None:
            self._remove_key(path)
        elif self._root is None:
            self._splice(
                len(self.text), len(self.text), _join_lines(block_lines(_nest(path, value)))
            )
        elif (span := self._typed_span(path)) is None:
            self._add_key(path, value)
        elif span.is_mapping and isinstance(value, Mapping) and value:
            self._update(path, span, {str(key): item for key, item in value.items()})
        else:
            self._replace(path, span, value)

    def insert(
        self, path: KeyPath, index: int, item: object, remarks: Mapping[str, str] | None = None
    ) -> None:
        """Put an item into a list. `remarks` are comments for a new chain's keys."""
        items = self.get(path) or []
        if not isinstance(items, list) or not 0 <= index <= len(items):
            raise _no_place(path)
        span = self._typed_span(path)
        if not items or span is None or not span.is_sequence:
            self.set(path, [*items[:index], item, *items[index:]])
        elif span.is_flow and index < len(items):
            self._splice(span.items[index].start, span.items[index].start, f"{flow_yaml(item)}, ")
        elif span.is_flow:
            self._splice(span.end_of_items, span.end_of_items, f", {flow_yaml(item)}")
        else:
            at = self._line_end(span.items[index - 1].end) if index else self._extent(span, 0)[0]
            lines = block_lines({path[-1]: [item]}, remarks)[1:] or [f"  - {flow_yaml(item)}"]
            indent = " " * self._column(self._dash(span, 0))
            self._splice(at, at, _join_lines([indent + line[2:] for line in lines]))

    def remove(self, path: KeyPath, *, keep_comments: bool = False) -> None:
        """Take an item out of a list. Comments above it stay."""
        span, index = self._list_of(path)
        if span.is_flow:
            self._cut_from_flow(span, index)
        elif len(span.items) == 1:
            self._replace(path[:-1], span, [])
        else:
            dash = self._dash(span, index)
            start, end = self._line_start(dash), self._line_end(span.items[index].end)
            kept = self._comments(start, end, self._column(dash)) if keep_comments else ""
            self._splice(start, end, kept)

    def remove_heading(self, path: KeyPath) -> None:
        """Remove the comments just above an item of a list, up to any that hold a former item."""
        span, index = self._list_of(path)
        if span.is_block:
            start, end = self._extent(span, index)[0], self._line_start(self._dash(span, index))
            former = [match.end() for match in _FORMER_ITEM.finditer(self.text, start, end)]
            self._splice(max(former, default=start), end, "")

    def remove_comments(self, pattern: re.Pattern[str], after: KeyPath | None = None) -> None:
        """Remove the comment after one value, or with no path each comment line, if it matches."""
        if after is None:
            lines = self.text.splitlines(keepends=True)
            self.rewrite("".join(line for line in lines if not pattern.fullmatch(line.rstrip())))
        elif span := self._typed_span(after):
            rest = self.text[span.end : self._line_end(span.end)].rstrip()
            if pattern.fullmatch(rest.lstrip()):
                self._splice(span.end, span.end + len(rest), "")

    def rename_key(self, path: KeyPath, new: str) -> None:
        """Change the last key of a path, and keep its value and its place."""
        parent = self._typed_span(path[:-1])
        if parent and parent.is_mapping and (place := parent.place_of(path[-1])) is not None:
            self._splice(parent.keys[place].start, parent.keys[place].end, flow_yaml(new))
        else:
            self.set((*path[:-1], new), self.get(path))
        self.set(path, None)

    def comment_out(self, path: KeyPath) -> None:
        """Take an item out of a list, and leave its text as comments."""
        span, index = self._list_of(path)
        item = span.items[index]
        if span.is_block and len(span.items) > 1:
            start, end = self._line_start(self._dash(span, index)), self._line_end(item.end)
            self._splice(
                start, end, _join_lines([*map(comment, self.text[start:end].splitlines())])
            )
        else:
            self.add_comment(path, f"- {flow_yaml(self.get(path))}")
            self.remove(path)

    def add_comment(self, path: KeyPath, text: str) -> None:
        """Put a comment on a line above a value."""
        while (span := self._typed_span(path)) is None:
            path = path[:-1]
        at = self._line_start(span.start)
        line = self.text[at : self._line_end(at)]
        self._splice(at, at, f"{line[: len(line) - len(line.lstrip(' '))]}{comment(text)}\n")

    def move(self, path: KeyPath, to: int) -> None:
        """Move an item within its list, with the comments above it."""
        span, index = self._list_of(path)
        if not 0 <= to < len(span.items):
            raise _no_place(path)
        places = [self._extent(span, number) for number in range(len(span.items))]
        texts = [self.text[start:end] for start, end in places]
        texts.insert(to, texts.pop(index))
        text = self.text
        for (start, end), new in reversed(list(zip(places, texts, strict=True))):
            text = text[:start] + new + text[end:]
        self.rewrite(text)

    def _typed_span(self, path: KeyPath) -> Span | None:
        """Return the span typed at this path, or None if it is absent or comes from an alias."""
        span = self._root
        for step in path:
            if span is None or (place := span.place_of(step)) is None:
                return None
            span = span.items[place]
        return span

    def _list_of(self, path: KeyPath) -> tuple[Span, int]:
        """Return the list that holds an item, and its index. An aliased list is written out."""
        items = self.get(path[:-1])
        if not (isinstance(items, list) and path and path[-1] in range(len(items))):
            raise _no_place(path)
        if (span := self._typed_span(path[:-1])) is None:
            self._add_key(path[:-1], items)
        elif not span.is_sequence:
            self._replace(path[:-1], span, items)
        span = self._typed_span(path[:-1])
        assert span is not None
        return span, int(path[-1])

    def _update(self, path: KeyPath, span: Span, wanted: dict[str, object]) -> None:
        """Change a mapping to the wanted keys, keeping the text of those that stay the same."""
        old, typed = self.get(path), [key.value for key in span.keys]
        simple = span.is_flow and not span.anchor and typed == list(old)
        if simple and not self._comments(span.start, span.end, 0):
            raw = {
                k.value: self.text[k.start : v.end]
                for k, v in zip(span.keys, span.items, strict=True)
            }
            pairs = (
                raw[key] if old.get(key) == as_typed(value) else flow_yaml({key: value})[1:-1]
                for key in dict.fromkeys([*typed, *wanted])
                if (value := wanted.get(key)) is not None
            )
            self._splice(span.start, span.end, f"{{{', '.join(pairs)}}}")
            return
        for key in [*wanted, *(key for key in old if key not in wanted)]:
            self.set((*path, key), wanted.get(key))

    def _replace(self, path: KeyPath, span: Span, value: object) -> None:
        """Replace a value, keeping its anchor and the comments inside it."""
        parent = self._typed_span(path[:-1]) if path else None
        new = f"&{span.anchor} {flow_yaml(value)}" if span.anchor else flow_yaml(value)
        if parent is None:
            raise _no_place(path)
        in_block_mapping = parent.is_mapping and parent.is_block
        key = parent.keys[parent.items.index(span)] if in_block_mapping else None
        lines = block_lines({key.value: value}) if key and not span.anchor else []
        if key and (span.is_block or len(lines) > 1):
            end, column = self._line_end(span.end), self._column(key.start)
            kept = self._comments(key.start, end, column)
            lines = lines or [f"{flow_yaml(key.value)}: {new}"]
            self._splice(key.start, end, _join_lines(lines, column).lstrip(" ") + kept)
        else:
            start = self._line_start(span.start)
            lead = self.text[start : span.start]
            if span.start == span.end:
                # An empty value starts straight after its colon.
                lead += " "
            kept = self._comments(span.start, span.end, len(lead) - len(lead.lstrip(" ")))
            self._splice(start, span.end, kept + lead + new)

    def _add_key(self, path: KeyPath, value: object) -> None:
        parent_path, key, parent = path[:-1], path[-1], self._typed_span(path[:-1])
        if parent is None or not parent.is_mapping:
            container = _copy_with(self.get(parent_path), key, value, path)
            if parent is None:
                self._add_key(parent_path, container)
            else:
                self._replace(parent_path, parent, container)
        elif parent.is_flow:
            at, pair = parent.end_of_items, flow_yaml({key: value})[1:-1]
            self._splice(at, at, f", {pair}" if parent.items else pair)
        else:
            names = [name.value for name in parent.keys]
            before = next((n for n, name in enumerate(names) if n and name in _LAST_KEYS), 0)
            at = self._line_end(parent.items[before - 1 if key not in _LAST_KEYS else -1].end)
            column = self._column(parent.keys[0].start)
            self._splice(at, at, _join_lines(block_lines({key: value}), column))

    def _remove_key(self, path: KeyPath) -> None:
        parent_path, parent = path[:-1], self._typed_span(path[:-1])
        if not (path and isinstance(container := self.get(parent_path), dict)):
            raise _no_place(path)
        rest = {key: value for key, value in container.items() if key != str(path[-1])}
        if parent is None:
            self._add_key(parent_path, rest)
        elif not parent.is_mapping or (parent.is_block and len(parent.keys) == 1 and not rest):
            self._replace(parent_path, parent, rest)
        elif (place := parent.place_of(path[-1])) is None:
            self._add_key(path, None)
        else:
            if parent.is_flow:
                self._cut_from_flow(parent, place)
            else:
                self._cut_from_block(parent, place)
            # A merge key may supply the same key, which must then be overridden.
            self.set(path, None)

    def _cut_from_block(self, mapping: Span, place: int) -> None:
        """Remove a key from a block mapping, keeping its comments."""
        key, end = mapping.keys[place], self._line_end(mapping.items[place].end)
        start, column = self._line_start(key.start), self._column(key.start)
        if not (lead := self.text[start : key.start]).strip():
            self._splice(start, end, self._comments(start, end, column))
        else:
            # It is on the dash's line, so the next key moves up there.
            following = mapping.keys[place + 1].start
            indent = len(lead) - len(lead.lstrip())
            self._splice(start, following, self._comments(start, following, indent) + lead)

    def _cut_from_flow(self, span: Span, place: int) -> None:
        """Remove an item or a key from a flow collection, with its comma."""
        starts = [child.start for child in span.keys or span.items]
        if place + 1 < len(starts):
            start, end = starts[place], starts[place + 1]
        elif place:
            start, end = span.items[place - 1].end, span.items[place].end
        else:
            start, end = starts[place], span.end - 1
        kept = self._comments(start, end, 0)
        indent = " " * (self._column(span.start) + 1)
        self._splice(start, end, f" {kept}{indent}" if kept else "")

    def _dash(self, sequence: Span, index: int) -> int:
        """Return the position of the dash that starts an item of a block list."""
        start = (
            self._line_end(sequence.items[index - 1].end)
            if index
            else self._line_start(sequence.start)
        )
        dash = re.compile(r"^ *(-)\s", re.M).search(self.text, start)
        if dash is None:
            raise UsageError("this list cannot be edited here; use the text view")
        return dash.start(1)

    def _extent(self, sequence: Span, index: int) -> tuple[int, int]:
        """Return an item's start and end. In a block, that includes the comments just above."""
        item = sequence.items[index]
        if sequence.is_flow:
            return item.start, item.end
        start = self._line_start(self._dash(sequence, index))
        while start and self.text[self._line_start(start - 1) : start].lstrip().startswith("#"):
            start = self._line_start(start - 1)
        return start, self._line_end(item.end)

    def _comments(self, start: int, end: int, column: int) -> str:
        """Return the comments between two positions, each on its own line at this column."""
        code = list(self.text[start:end])
        for span in self._root.scalars() if self._root and "#" in code else ():
            for at in range(max(span.start, start), min(span.end, end)):
                code[at - start] = " "
        comments = re.finditer("#.*", "".join(code))
        return _join_lines(
            [self.text[start + m.start() : start + m.end()] for m in comments], column
        )

    def _line_start(self, at: int) -> int:
        return self.text.rfind("\n", 0, at) + 1

    def _line_end(self, at: int) -> int:
        return self.text.find("\n", at) + 1 or len(self.text)

    def _column(self, at: int) -> int:
        return at - self._line_start(at)

    def _splice(self, start: int, end: int, new: str) -> None:
        self.rewrite(self.text[:start] + new + self.text[end:])


def _join_lines(lines: list[str], column: int = 0) -> str:
    return "".join(f"{' ' * column}{line}\n" for line in lines)


def _nest(path: KeyPath, value: Any) -> Any:
    """Return the value inside one mapping for each step of the path."""
    return {path[0]: _nest(path[1:], value)} if path else value


def _copy_with(container: object, step: str | int, value: object, path: KeyPath) -> object:
    """Return a copy of a mapping or list with one key or item set. `path` is for the error."""
    if isinstance(container, list) and isinstance(step, int) and 0 <= step < len(container):
        return [*container[:step], value, *container[step + 1 :]]
    if isinstance(container, list) or isinstance(step, int) or len(path) == 1:
        raise _no_place(path)
    return {**(container if isinstance(container, dict) else {}), step: value}


def _no_place(path: KeyPath) -> UsageError:
    where = ".".join(str(step)[:60] for step in path) or "the top"
    return UsageError(f"the patch has no place for a change at {where}; use the text view")
