"""Where each value of a YAML text starts and ends."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

import yaml

from .document import LOADER

_BREAKS = re.compile("(?<=[\n\x85\u2028\u2029])")


@dataclass
class Span:
    """The place of one YAML value in the text, with the places of the values inside it."""

    kind: type[yaml.Event]
    start: int
    end: int
    anchor: str | None = None
    is_flow: bool = False
    # A scalar's text, or the anchor that an alias names.
    value: str = ""
    keys: list["Span"] = field(default_factory=list)
    # A mapping's values, or a sequence's items.
    items: list["Span"] = field(default_factory=list)

    @property
    def is_mapping(self) -> bool:
        return self.kind is yaml.MappingStartEvent

    @property
    def is_sequence(self) -> bool:
        return self.kind is yaml.SequenceStartEvent

    @property
    def is_block(self) -> bool:
        return (self.is_mapping or self.is_sequence) and not self.is_flow

    @property
    def end_of_items(self) -> int:
        """The position in a flow collection at which a new last item goes."""
        return self.items[-1].end if self.items else self.end - 1

    def place_of(self, step: str | int) -> int | None:
        """Return the index in `items` of a key or a list index, or None if it is not there."""
        if self.is_sequence:
            return step if isinstance(step, int) and 0 <= step < len(self.items) else None
        return next((n for n, key in enumerate(self.keys) if key.value == str(step)), None)

    def scalars(self) -> Iterator["Span"]:
        if self.kind is yaml.ScalarEvent:
            yield self
        for child in (*self.keys, *self.items):
            yield from child.scalars()


def spans_of(text: str) -> Span | None:
    """Return the span of the whole text, or None if it holds no value.

    The text must be one that `document.parse` accepts.
    """
    starts = [0, *accumulate(map(len, _BREAKS.split(text)))]
    events = yaml.parse(text, LOADER)

    def ends(event: yaml.Event) -> tuple[int, int]:
        assert event.start_mark and event.end_mark
        first, last = event.start_mark, event.end_mark
        return starts[first.line] + first.column, starts[last.line] + last.column

    def build(event: yaml.Event) -> Span:
        span = Span(type(event), *ends(event))
        if isinstance(event, yaml.ScalarEvent):
            # A block scalar ends on the next line.
            span.end = span.start + len(text[span.start : span.end].rstrip())
            span.value, span.anchor = event.value, event.anchor
        elif isinstance(event, yaml.AliasEvent):
            span.value = event.anchor or ""
        elif isinstance(event, yaml.CollectionStartEvent):
            span.is_flow, span.anchor = bool(event.flow_style), event.anchor
            while not isinstance(event := next(events), yaml.CollectionEndEvent):
                if span.is_mapping:
                    span.keys.append(build(event))
                    event = next(events)
                span.items.append(build(event))
            span.end = ends(event)[1] if span.is_flow else span.items[-1].end
        return span

    roots = (build(event) for event in events if isinstance(event, yaml.NodeEvent))
    return next((root for root in roots if root.end > root.start), None)
