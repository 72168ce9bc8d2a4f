"""The kinds of value that a patch holds, read from strings as people type them."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, get_args
from unicodedata import category

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    WithJsonSchema,
    model_validator,
)

from .errors import has_control_characters, quoted, suggest

_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off")
_BLANK = object()
_MAY_BE_BLANK = ("inputs", "sacn", "artnet", "ddp", "web")
_NUMBER = re.compile(r"[+-]?(\d{1,15}\.?\d{0,20}|\.\d{1,20})(e[+-]?\d{1,2})?", re.ASCII | re.I)
_WITH_UNIT = re.compile(r"([a-z]*)\s*([+-]?[0-9.,]+)\s*([a-zµ°]*)")
# The factor that converts each unit to the unit of the key.
Units = Mapping[str, float]
MILLIAMPS: Units = {"ma": 1, "a": 1000, "amp": 1000, "amps": 1000}
SECONDS: Units = {"ms": 0.001, "s": 1, "sec": 1, "secs": 1, "seconds": 1, "min": 60, "h": 3600}
FADE_SECONDS: Units = {**SECONDS, "m": 60, "mins": 60, "minutes": 60, "hour": 3600}
DEGREES: Units = {"°": 1}
MICROSECONDS: Units = {"ns": 0.001, "us": 1, "µs": 1, "ms": 1000}
KELVIN: Units = {"k": 1, "°k": 1}
HERTZ: Units = {"fps": 1, "hz": 1}
GPIO: Units = {"gpio": 1, "bcm": 1}
_COLOURS = {
    "black": "000000",
    "white": "ffffff",
    "red": "ff0000",
    "green": "00ff00",
    "blue": "0000ff",
    "amber": "ff7e00",
}


class MissingValue(ValueError):
    """A key has no value, or a section lacks a key that it needs."""


class WrongType(ValueError):
    """A list or a set of keys was given where a single value belongs."""


class UnsupportedValue(ValueError):
    """A value may be right for another release, but this one cannot use it."""


class TooMany(ValueError):
    """A list or a set of keys is longer than its limit."""


class Section(BaseModel):
    """A set of keys in a patch. It cannot be changed, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _mark_blanks(cls, keys: object) -> object:
        """Mark keys with no value, and read `color` as `colour`.

        A half-typed `max_current_ma:` must fail, and not be read as "no limit".
        """
        if not isinstance(keys, dict):
            return keys
        if "color" in keys and "colour" in cls.model_fields and "colour" not in keys:
            keys = {"colour" if key == "color" else key: value for key, value in keys.items()}
        return {k: _BLANK if v is None and k not in _MAY_BE_BLANK else v for k, v in keys.items()}


class Reader:
    """Annotates a field with the function that reads it and the JSON Schema of what it accepts."""

    def __init__(self, read: Any, schema: dict[str, Any]) -> None:
        self._validator = BeforeValidator(read)
        self.schema = WithJsonSchema(schema)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return self._validator.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return self.schema.__get_pydantic_json_schema__(schema, handler)


def text(value: object) -> str:
    """Return a single value as text, without the spaces around it."""
    if value is None or value is _BLANK:
        raise MissingValue("has no value; give one (text that starts with '#' needs quotes)")
    if isinstance(value, dict | list):
        raise WrongType("must be a single value, not a list or a set of keys")
    return str(value).strip()


def _parse_number(value: object, wanted: str) -> float:
    typed = text(value)
    if not _NUMBER.fullmatch(typed):
        hint = " (with a point for decimals, and no thousands mark)" if "," in typed else ""
        raise ValueError(f"{quoted(typed)} is not a number; give {wanted}{hint}")
    return float(typed)


def _without_unit(value: object, units: Units) -> tuple[str, float]:
    """Return a value's digits, and the factor that converts its unit to the key's unit."""
    parts = _WITH_UNIT.fullmatch(text(value).lower())
    if parts and (unit := parts[1] + parts[3]) in units:
        return parts[2], units[unit]
    return text(value), 1


def _ranged(low: float, high: float, kind: str, units: Units, *, off: bool = False) -> Reader:
    """Return a reader for numbers from `low` to `high`. `kind` is their JSON Schema type."""
    wanted = (
        f"{'a whole number' if kind == 'integer' else 'a number'} from {low:.10g} to {high:.10g}"
    )

    def read(value: object) -> float:
        if off and text(value).lower() in _FALSE:
            return 0
        digits, scale = _without_unit(value, units)
        parsed = _parse_number(digits, wanted)
        parsed = parsed if scale == 1 else round(parsed * scale, 9)
        # "4.000" may be four thousand, so a whole number takes one decimal zero at most.
        fractional = parsed != math.floor(parsed) or (scale == 1 and re.search(r"\.\d{3}$", digits))
        if not low <= parsed <= high or (kind == "integer" and fractional):
            raise ValueError(f"{quoted(value)} will not do; give {wanted}")
        return parsed

    forms: list[object] = [
        {"type": kind, "minimum": low, "maximum": high},
        {"type": "string", "pattern": r"^\s*-?[0-9.]+\s*$"},
    ]
    if units:
        forms.append({"type": "string", "pattern": r"^\s*[A-Za-z]*\s*[0-9.]+\s*[A-Za-zµ°]*\s*$"})
    return Reader(read, {"anyOf": [*forms, {"enum": [False, *_FALSE]}] if off else forms})


def whole_number(low: int, high: int, units: Units | None = None, *, off: bool = False) -> Reader:
    """Return a reader for whole numbers in a range. With `off`, false stands for 0."""
    return _ranged(low, high, "integer", units or {}, off=off)


def number(low: float, high: float, units: Units | None = None) -> Reader:
    """Return a reader for numbers in a range."""
    return _ranged(low, high, "number", units or {})


def word(literal: Any) -> Reader:
    """Return a reader for one of a Literal's words, in any letter case."""
    words = get_args(literal)

    def read(value: object) -> str:
        if (typed := text(value).lower().replace("color", "colour")) not in words:
            raise ValueError(f"{quoted(value)} is not known; {suggest(typed, words)}")
        return typed

    return Reader(read, any_case(words))


def any_case(words: tuple[str, ...]) -> dict[str, Any]:
    """Return the JSON Schema that accepts these words in any letter case."""
    letters = "".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in "|".join(words))
    return {"anyOf": [{"enum": list(words)}, {"type": "string", "pattern": f"^({letters})$"}]}


def _fraction(value: object) -> float:
    typed, wanted = text(value), "0 to 1, or a percentage such as 50%"
    parsed = _parse_number(typed.removesuffix("%").strip(), wanted)
    parsed /= 100 if typed.endswith("%") else 1
    if not 0 <= parsed <= 1:
        raise ValueError(f"{quoted(typed)} is out of range; give {wanted}")
    return parsed


def _flag(value: object) -> bool:
    if (typed := text(value).lower()) not in _TRUE + _FALSE:
        raise ValueError(f"{quoted(value)} is not true or false; give one of those")
    return typed in _TRUE


def _name(value: object) -> str:
    typed = text(value)
    if not 0 < len(typed) <= 100 or any(category(c) in ("Cc", "Cs", "Zl", "Zp") for c in typed):
        raise ValueError("give a name of 1 to 100 characters, with no control characters")
    return typed


def _file(value: object) -> str:
    typed = text(value)
    if not 0 < len(typed) <= 1024 or has_control_characters(typed):
        raise ValueError("give a file's path, with no control characters")
    return typed


def colour(value: object) -> tuple[int, ...]:
    """Read a colour's name, its six hex digits or a list of three levels as (red, green, blue)."""
    if isinstance(value, list | tuple) and len(value) == 3:
        parts = [text(part) for part in value]
        if all(re.fullmatch("[0-9]{1,3}", part) and int(part) < 256 for part in parts):
            return tuple(map(int, parts))
    elif not isinstance(value, list):
        typed = text(value).lower()
        if re.fullmatch("[0-9a-f]{6}", digits := _COLOURS.get(typed, typed.removeprefix("#"))):
            return tuple(bytes.fromhex(digits))
    raise ValueError(f'give a colour as "#ff8000", [255, 128, 0] or one of: {", ".join(_COLOURS)}')


def _switch(value: object) -> object:
    if isinstance(value, dict):
        return value
    if value is not None and text(value).lower() not in _TRUE + _FALSE:
        raise ValueError("give false, or settings such as {port: 1234}")
    return {} if value is None or _flag(value) else None


def switch(section: type[Section]) -> BeforeValidator:
    """Return a validator for a section that `false` turns off and `true` gives its defaults."""
    return BeforeValidator(_switch, json_schema_input_type=section | bool | None)


def at_most(limit: int, what: str) -> BeforeValidator:
    """Return a validator that limits the length of a list or a set of keys."""

    def check(value: object) -> object:
        if isinstance(value, dict | list) and len(value) > limit:
            raise TooMany(f"{len(value)} {what} is over the limit of {limit}; use fewer")
        return value

    return BeforeValidator(check)


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def one_or_more(item: Any) -> BeforeValidator:
    """Return a validator that takes a single item as a list of one."""
    return BeforeValidator(_as_list, json_schema_input_type=item | list[item])


_PERCENT = {"type": "string", "pattern": r"^\s*[0-9.]+\s*%?\s*$"}
Fraction = Annotated[
    float, Reader(_fraction, {"anyOf": [{"type": "number", "minimum": 0, "maximum": 1}, _PERCENT]})
]
Flag = Annotated[bool, Reader(_flag, {"anyOf": [{"type": "boolean"}, any_case(_TRUE + _FALSE)]})]
Name = Annotated[str, Reader(_name, {"type": ["string", "number", "boolean"]})]
File = Annotated[str, Reader(_file, {"type": "string"})]
Colour = Annotated[tuple[int, ...], Reader(colour, {"type": ["string", "array"]})]
