"""Chips that a patch defines for itself."""

from dataclasses import replace
from typing import Any

from ..config.problems import ProblemCode, Report
from ..config.schema import ChipDefinition, Emitter
from ..leds.chips import CHIPS, LATER_CHIPS, Chip, White, Window
from ..leds.planck import chromaticity, temperature


def known_chips(definitions: dict[str, ChipDefinition], report: Report) -> dict[str, Chip]:
    """Return the built-in chips together with the patch's own, by lower-case name."""
    chips = dict(CHIPS)
    for name, definition in definitions.items():
        if name.lower() in chips and not any(chips[name.lower()] is c for c in LATER_CHIPS):
            report.error(
                ("chips", name),
                ProblemCode.CONFLICT,
                f"is taken; choose another name, with 'like: {name}'",
            )
        chip = chips[name.lower()] = _define(name.lower(), definition)
        cool, warm, amber = (temperature(white.x, white.y) for white in chip.whites)
        if not cool > warm > amber:
            report.error(
                ("chips", name),
                ProblemCode.CONFLICT,
                f"cool ({cool:.0f} K), warm ({warm:.0f} K) and amber ({amber:.0f} K) must fall in "
                "that order; correct the figures",
            )
    return chips


def _define(name: str, definition: ChipDefinition) -> Chip:
    base = CHIPS[definition.like]
    given = definition.model_dump(exclude_none=True, exclude={"like", "cool", "warm", "amber"})
    figures: dict[str, Any] = {
        key.removesuffix("_us"): Window(*value) if isinstance(value, tuple) else value
        for key, value in given.items()
    }
    emitters = (definition.cool, definition.warm, definition.amber)
    whites = tuple(map(_white, base.whites, emitters))
    return replace(base, name=name, whites=whites, source="patch", **figures)


def _white(base: White, emitter: Emitter | None) -> White:
    """Return a built-in emitter with the figures that the patch gives for it."""
    if emitter is None:
        return base
    x, y = chromaticity(emitter.kelvin) if emitter.kelvin else base[:2]
    return White(emitter.x or x, emitter.y or y, emitter.mcd or base.mcd)
