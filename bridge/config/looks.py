"""The schema of a look, which is what a chain shows when no source drives it."""

import re
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator, Discriminator, Tag

from ..base.errors import quoted
from ..base.values import KELVIN, Fraction, Reader, Section, colour, number, one_or_more, text

MIN_KELVIN, MAX_KELVIN = 1000, 15000
Kelvin = Annotated[float, number(MIN_KELVIN, MAX_KELVIN, KELVIN)]
# Other YAML tools read a bare `off` as false, and write it back that way.
OFF_WORDS = ("blackout", "off", "false")
# The tags of the four forms of a look. pydantic puts them in an error's path.
FORMS = ("<colour>", "<white>", "<levels>", "<dimmed colour>")


def as_level(fraction: float) -> int:
    """Convert a fraction to a level from 0 to 255, rounded as a console rounds it."""
    return int(fraction * 255 + 0.5)


def _level(value: object) -> int:
    typed = text(value)
    digits = typed.removesuffix("%").strip()
    if typed.isdecimal() and len(typed) < 4 and int(typed) < 256:
        return int(typed)
    if digits != typed and digits.replace(".", "", 1).isdecimal() and float(digits) <= 100:
        return as_level(float(digits) / 100)
    raise ValueError(f"{quoted(typed)} is not a level; give 0 to 255, or a percentage such as 30%")


Level = Annotated[int, Reader(_level, {"type": ["integer", "string"]})]


class WhiteLook(Section):
    """A white of one colour temperature."""

    kelvin: Kelvin
    level: Fraction = 1.0


class LevelsLook(Section):
    """The channels of one input pixel, shown on every pixel."""

    levels: Annotated[tuple[Level, ...], one_or_more(Level)]


def _colour_or_off(value: object) -> tuple[int, ...]:
    is_off = isinstance(value, str) and value.strip().lower() in OFF_WORDS
    return colour("black" if is_off else value)


_COLOUR_OR_FALSE = {"anyOf": [{"type": ["string", "array"]}, {"const": False}]}
ColourOrOff = Annotated[tuple[int, ...], Reader(_colour_or_off, _COLOUR_OR_FALSE)]


class ColourLook(Section):
    """A colour at a level."""

    colour: ColourOrOff
    level: Fraction = 1.0


def _form(value: object) -> str:
    """Return the tag of the form in which a look is written."""
    if isinstance(value, LevelsLook) or (isinstance(value, dict) and "levels" in value):
        return FORMS[2]
    if isinstance(value, ColourLook):
        return FORMS[3]
    if isinstance(value, dict) and {"colour", "color"} & value.keys():
        return FORMS[3]
    return FORMS[1] if isinstance(value, dict | WhiteLook) else FORMS[0]


def _check_one_form(value: object) -> object:
    if isinstance(value, dict) and "kelvin" in value and {"colour", "color"} & value.keys():
        raise ValueError("has both a colour and a kelvin; give only one of them")
    if isinstance(value, str) and re.fullmatch(r"on|true|[\d.]+ ?[k%]", value.strip().lower()):
        raise ValueError(
            f"{quoted(value)} is not a whole look; write one as {{kelvin: 2700, level: 30%}} or "
            "{colour: white, level: 30%}"
        )
    return value


if TYPE_CHECKING:
    Look = tuple[int, ...] | WhiteLook | LevelsLook | ColourLook
else:
    Look = Annotated[
        Annotated[ColourOrOff, Tag(FORMS[0])]
        | Annotated[WhiteLook, Tag(FORMS[1])]
        | Annotated[LevelsLook, Tag(FORMS[2])]
        | Annotated[ColourLook, Tag(FORMS[3])],
        Discriminator(_form),
        BeforeValidator(_check_one_form),
    ]
LOOK_SECTIONS: dict[str | int, type[Section]] = {
    FORMS[1]: WhiteLook,
    FORMS[2]: LevelsLook,
    FORMS[3]: ColourLook,
}
