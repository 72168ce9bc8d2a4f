"""A first patch for a board."""

from ..config.writing import flow
from ..pi.boards import Board
from .wiring import VIRTUAL, outputs_of


def starter_patch(board: Board | None, chip: str, pixels: int) -> str:
    (output, pin), *spares = outputs_of(board) if board else [VIRTUAL]
    lines = [
        f"# A first patch for a {board.title}." if board else "# A first patch, with no Pi found.",
        "# After editing it, run `pixelbridge check` and `pixelbridge doctor` on it.",
        "version: 1",
        *([f"board: {board.name}"] if board else []),
        "inputs:",
        "  artnet: {universe_offset: 0}  # 1 if the console counts Art-Net universes from 0",
        "chains:",
        "  - name: strip",
        f"    chip: {chip}  # `pixelbridge chips` lists the others",
        f"    output: {flow(output)}  # {pin}",
        f"    pixels: {pixels}",
        "    universe: 1",
        f"    max_current_ma: {max(2000, 2 * pixels)}  # set this to what the supply can give",
    ]
    if spares:
        lines.append("# Outputs for more chains:")
        lines += [f"#   output: {flow(output)}  # {pin}" for output, pin in spares]
    return "\n".join(lines) + "\n"
