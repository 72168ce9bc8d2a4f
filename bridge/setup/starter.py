"""Writes a first patch for a board."""

import math

from universes.terms import SLOTS

from ..base.errors import UsageError
from ..config.writing import flow_yaml
from ..leds.chips import CHIPS, Chip
from ..patch.plan import Plan
from ..pi.boards import Board
from ..pi.hats import Hat
from .wiring import free_outputs

DEFAULT_PIXELS = 170
_FIRST_WORDS = "# A first patch"


def is_unused_starter(text: str, plan: Plan) -> bool:
    """Return whether a patch has only the chain that it was installed with, as it was then."""
    if not text.startswith(_FIRST_WORDS) or plan.patch.zones or plan.patch.looks:
        return False
    chains = [(c.name, c.leds, c.universes, c.settings.xlights_port) for c in plan.chains]
    return chains == [("strip", DEFAULT_PIXELS, (1,), None)]


def starter_limit_ma(leds: int, chip: Chip) -> int:
    """Return a current limit low enough for any supply, until the user sets the real one."""
    return max(2000, round(2 * leds * max(chip.idle_ma, 1)))


def limit_advice(leds: int, chip: Chip) -> str:
    """Return advice on the starter limit, which says how much it dims full white."""
    full_ma = leds * len(chip.order) * chip.emitter_ma
    share = (starter_limit_ma(leds, chip) - leds * chip.idle_ma) / full_ma
    effect = (
        f"this dims full white to {share:.0%}, of {full_ma / 1000:.1f} A; " if share < 1 else ""
    )
    return f"{effect}set it to what the supply can give"


def starter_patch(
    board: Board | None, chip: str, pixels: int, chains: int = 1, hat: Hat | None = None
) -> str:
    """Return the YAML text of a first patch."""
    outputs = free_outputs(chains, board, hat)
    if hat and chains > len(outputs):
        raise UsageError(f"the {hat.title} has {len(outputs)} ports; give fewer --chains")
    lines = [
        _FIRST_WORDS + (f" for a {board.title}." if board else ", with no Pi found."),
        "# After editing it, run `pixelbridge check` and `pixelbridge doctor` on it.",
        "version: 1",
        *([f"board: {board.name}"] if board else []),
        *([f"hat: {hat.name}"] if hat else []),
        "inputs:",
        "  artnet: {universe_offset: 0}  # 1 if the console counts Art-Net universes from 0",
        "chains:",
    ]
    limit, advice = starter_limit_ma(pixels, CHIPS[chip]), limit_advice(pixels, CHIPS[chip])
    pixels_per_universe = SLOTS // len(CHIPS[chip].order)
    universes = math.ceil(pixels / pixels_per_universe)
    for index, (output, pin) in enumerate(outputs[:chains]):
        lines += [
            f"  - name: strip{f' {index + 1}' if chains > 1 else ''}",
            f"    chip: {chip}{'' if index else '  # `pixelbridge chips` lists the others'}",
            f"    output: {flow_yaml(output)}  # {pin}",
            f"    pixels: {pixels}",
            f"    universe: {1 + index * universes}",
            f"    max_current_ma: {limit}  # {advice}",
        ]
    if spares := outputs[chains:]:
        lines.append("# Outputs for more chains:")
        lines += [f"#   output: {flow_yaml(output)}  # {pin}" for output, pin in spares]
    return "\n".join(lines) + "\n"
