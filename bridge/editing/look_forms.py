"""Turns looks and `on_loss` into the fields of a form, and back.

A patch can write a look in several ways. A form has one kind at a time, and a value that its kind
does not show is dropped.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Literal, cast, get_args

from typing_extensions import TypedDict

from ..base.errors import UsageError, quoted, suggest
from ..base.values import colour
from ..config.looks import OFF_WORDS
from .draft_chains import TypedKeys, as_keys

LookKind = Literal["none", "off", "white", "colour", "levels"]

_FIRST_VALUES = {"white": {"kelvin": "2700"}, "colour": {"colour": "#ffb060", "level": "25%"}}
_LOOK_KEYS = ("kelvin", "level", "levels")
_TIMING_KEYS = ("timeout", "fade_time", "scope")


class LookForm(TypedDict):
    """A look's fields, as they were typed. `swatch` is the colour as #rrggbb, if it is one."""

    kind: LookKind
    kelvin: str
    colour: str
    swatch: str | None
    level: str
    levels: str


class LossForm(TypedDict):
    """The fields of `on_loss`. One that does not apply to the action is null."""

    action: str
    timeout: str | None
    fade_time: str | None
    scope: str | None
    look: LookForm | None


def look_form(value: object) -> LookForm:
    keys = _look_keys(value)
    swatch = None
    with suppress(ValueError):
        swatch = f"#{bytes(colour(keys.get('colour', ''))).hex()}"
    is_list = isinstance(keys.get("colour"), list)
    return {
        "kind": _kind_of(value),
        "kelvin": _text(keys.get("kelvin")),
        "colour": (is_list and swatch) or _text(keys.get("colour")),
        "swatch": swatch,
        "level": _text(keys.get("level")),
        "levels": _text(keys.get("levels")),
    }


def changed_look(value: object, changes: Mapping[str, str]) -> object:
    """Return a look after changes to the fields of its form."""
    _check_fields(changes, ("kind", "colour", *_LOOK_KEYS))
    form = cast(dict[str, str], look_form(value))
    if (kind := changes.get("kind", form["kind"])) not in get_args(LookKind):
        raise UsageError(f"unknown kind {quoted(kind)}; {suggest(kind, get_args(LookKind))}")
    if kind != form["kind"]:
        form = _FIRST_VALUES.get(kind, {}) | ({"level": form["level"]} if form["level"] else {})
    fields = {key: text.strip() for key, text in {**form, **changes}.items() if text}
    if kind in ("none", "off"):
        return None if kind == "none" else "off"
    if kind == "levels":
        return {"levels": fields.get("levels", "").replace(",", " ").split()}
    level = {"level": fields["level"]} if fields.get("level") else {}
    if kind == "white":
        return {"kelvin": fields.get("kelvin", ""), **level}
    return {"colour": fields.get("colour", ""), **level}


def loss_form(value: object) -> LossForm:
    keys = _loss_keys(value)
    action = _text(keys.get("action")).lower() or "hold"
    timeout, fade_time, scope = (_text(keys.get(key)) for key in _TIMING_KEYS)
    return {
        "action": action,
        "timeout": timeout if timeout or action != "hold" else None,
        "fade_time": fade_time if action == "fade" else None,
        "scope": scope if action != "hold" else None,
        "look": look_form(keys.get("colour")) if action in ("colour", "fade") else None,
    }


def changed_loss(value: object, changes: Mapping[str, str]) -> object:
    """Return `on_loss` after changes to the fields of its form, or of its look's."""
    own = {key: text.strip() for key, text in changes.items() if key in ("action", *_TIMING_KEYS)}
    keys = _loss_keys(value)
    if own.get("action", old_action := loss_form(value)["action"]) != old_action:
        is_colour = own["action"] == "colour"
        keys["colour"] = changed_look(None, {"kind": "colour"}) if is_colour else None
    if of_look := {key: text for key, text in changes.items() if key not in own}:
        keys["colour"] = changed_look(keys.get("colour"), of_look)
    keys |= own
    form = cast(TypedKeys, loss_form(keys))
    hidden = [key for key in _TIMING_KEYS if form[key] is None]
    hidden += ["timeout"] if own.get("action") == "hold" else []
    hidden += [] if form["look"] else ["colour"]
    kept = {key: each for key, each in keys.items() if each not in (None, "") and key not in hidden}
    if kept.keys() - {"action"} or form["action"] == "colour":
        return {"action": form["action"]} | kept
    return None if form["action"] == "hold" else form["action"]


def _check_fields(changes: Mapping[str, str], known: tuple[str, ...]) -> None:
    for key in changes.keys() - known:
        raise UsageError(f"unknown field {quoted(key)}; {suggest(key, known)}")


def _kind_of(value: object) -> LookKind:
    if value is None:
        return "none"
    if isinstance(value, str) and value.strip().lower() in OFF_WORDS:
        return "off"
    keys = _look_keys(value)
    return "levels" if "levels" in keys else "colour" if "colour" in keys else "white"


def _look_keys(value: object) -> TypedKeys:
    if isinstance(value, dict):
        return {"colour" if key == "color" else key: each for key, each in value.items()}
    return {} if value is None else {"colour": value}


def _loss_keys(value: object) -> TypedKeys:
    """Expand the short forms of `on_loss`, even if they hold mistakes."""
    if isinstance(value, str) and value.strip().lower() in ("hold", "blackout", "fade"):
        return {"action": value.strip()}
    keys = _look_keys(value)
    if look := {key: keys.pop(key) for key in _LOOK_KEYS if key in keys}:
        keys.setdefault("colour", look)
    return {"action": "colour"} | keys if "colour" in keys else dict(as_keys(value))


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return value if isinstance(value, str) else ""
