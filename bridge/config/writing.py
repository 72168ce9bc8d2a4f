"""Writes values as YAML, for the patches that commands make."""

import json
import re
from collections.abc import Mapping
from typing import Any, TypeGuard

import yaml

from ..base.errors import printable

_LITERAL = re.compile(r"true|false|(0|-0(?=\.)|-?[1-9][0-9]{0,8})(\.[0-9]{0,2}[1-9])?")
# The values of these keys are text, even if they look like numbers.
_TEXT_KEYS = ("name", "controller", "colour", "on_loss", "on_start", "play")


def flow_yaml(value: object) -> str:
    """Return a value as one line of YAML, quoted where YAML needs it."""
    listed = yaml.safe_dump(
        [_unquoted(value)],
        default_flow_style=True,
        sort_keys=False,
        allow_unicode=True,
        width=float("inf"),
    )
    return listed.strip()[1:-1]


def _unquoted(value: object, key: object = None) -> object:
    """Convert strings that spell a number or a truth value, so that they get no quotes."""
    if isinstance(value, Mapping):
        return {key: _unquoted(item, key) for key, item in value.items()}
    if isinstance(value, str) and key not in _TEXT_KEYS:
        return json.loads(value) if _LITERAL.fullmatch(value) else value
    return [_unquoted(item) for item in value] if isinstance(value, list | tuple) else value


def as_typed(value: object) -> object:
    """Return a value as the parser would give it back, with every scalar a string."""
    if isinstance(value, Mapping):
        return {str(key): as_typed(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_typed(item) for item in value]
    return value if value is None or isinstance(value, str) else flow_yaml(value)


def block_lines(keys: Mapping[Any, object], remarks: Mapping[str, str] | None = None) -> list[str]:
    """Return keys as lines in the manual's style.

    A chain has a line for each key. A segment, supply, zone, look or schedule entry has one line.
    `remarks` are comments, by key.
    """
    lines = []
    for key, value in keys.items():
        if key in ("chains", "segments", "schedule") and _is_list_of_keys(value):
            lines.append(f"{key}:")
            for item in value:
                in_full = key == "chains" and isinstance(item, Mapping) and item
                first, *rest = block_lines(item, remarks) if in_full else [flow_yaml(item)]
                lines += [f"  - {first}", *(f"    {line}" for line in rest)]
        elif key in ("supplies", "zones", "looks") and isinstance(value, Mapping) and value:
            lines += [f"{key}:", *(f"  {flow_yaml(dict([pair]))[1:-1]}" for pair in value.items())]
        else:
            remark = f"  {comment(remarks[key])}" if remarks and key in remarks else ""
            lines.append(flow_yaml({key: value})[1:-1] + remark)
    return lines


def _is_list_of_keys(value: object) -> TypeGuard[list[Any]]:
    """Tell a patch's chains from a zone's, which are only names."""
    return isinstance(value, list) and any(isinstance(item, Mapping) for item in value)


def comment(text: str) -> str:
    return f"# {printable(text)}"
