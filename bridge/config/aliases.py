"""Replaces YAML aliases with the values that they stand for."""

from collections.abc import Iterator

import yaml

from .document import NULLS
from .problems import KeyPath
from .spans import Span, spans_of
from .writing import flow_yaml


def write_out_aliases(text: str, path: KeyPath) -> str:
    """Return the same patch, with no alias of the value at a path, or of one around or in it."""
    if (root := spans_of(text)) is None:
        return text
    shared = {id(span) for span in _around_and_within(root, path)}
    targets: dict[int, Span] = {}
    aliases = list(_find_aliases(root, {}, targets))
    for alias in reversed(aliases):
        if id(target := targets[id(alias)]) in shared:
            value = flow_yaml(_value_of(target, text, targets))
            text = text[: alias.start] + value + text[alias.end :]
    return text


def _around_and_within(span: Span, path: KeyPath) -> Iterator[Span]:
    yield span
    if not path:
        for child in (*span.keys, *span.items):
            yield from _around_and_within(child, ())
    elif (place := span.place_of(path[0])) is not None:
        yield from _around_and_within(span.items[place], path[1:])


def _find_aliases(span: Span, anchors: dict[str, Span], targets: dict[int, Span]) -> Iterator[Span]:
    """Yield the aliases in the text's order, and note in `targets` what each one stands for."""
    if span.kind is yaml.AliasEvent:
        targets[id(span)] = anchors[span.value]
        yield span
    for child in sorted((*span.keys, *span.items), key=lambda child: child.start):
        yield from _find_aliases(child, anchors, targets)
    if span.anchor:
        anchors[span.anchor] = span


def _value_of(span: Span, text: str, targets: dict[int, Span]) -> object:
    """Return a span's value. A merge key stays one, with its mapping written out."""
    if span.kind is yaml.AliasEvent:
        return _value_of(targets[id(span)], text, targets)
    items = [_value_of(item, text, targets) for item in span.items]
    if span.is_mapping:
        keys = (_value_of(key, text, targets) for key in span.keys)
        return dict(zip(keys, items, strict=True))
    if span.is_sequence:
        return items
    is_quoted = text[span.start : span.end].endswith(("'", '"'))
    return None if span.value in ("", *NULLS) and not is_quoted else span.value
