"""An import as the text of a patch."""

from ..config.writing import comment, flow
from ..errors import UsageError
from ..outputs import DRIVERS
from ..pi.boards import Board
from ..setup.wiring import VIRTUAL, OutputKeys, outputs_of
from .importer import Imported, PixelPort

# Where a patch remembers what it was imported from.
ORIGIN_KEY = "x-xlights"
NOTE = "Import note: "


def patch_text(imported: Imported, board: Board | None) -> str:
    outputs = choose_outputs(len(imported.ports), board, [])
    lines = [
        "# Imported from xLights. After the layout changes, refresh the segments with",
        "# `pixelbridge import xlights FOLDER --update THIS_FILE`. Your keys and comments stay.",
        *note_lines(imported),
        "version: 1",
        *([f"board: {board.name}"] if board else []),
        f"{ORIGIN_KEY}: {origin(imported)}",
    ]
    if imported.sync_universe:
        lines += ["inputs:", f"  sacn: {{sync_universe: {imported.sync_universe}}}"]
    lines.append("chains:")
    for port, output in zip(imported.ports, outputs, strict=True):
        lines += chain_lines(port, *output, indent="  ")
    return "\n".join(lines) + "\n"


def note_lines(imported: Imported) -> list[str]:
    return [comment(NOTE + note) for note in imported.notes]


def origin(imported: Imported) -> str:
    choice = {} if imported.choice is None else {"ports": imported.choice}
    return flow({"controller": imported.controller.name, **choice})


def chain_lines(port: PixelPort, output: OutputKeys, pin: str, indent: str) -> list[str]:
    lines = [
        f"- name: {port.name}",
        f"  xlights_port: {port.number}",
        f"  chip: {flow(port.chip.name)}",
        f"  output: {flow(output)}  # {pin}",
        "  segments:",
        *(f"    - {flow(segment)}" for segment in port.segments),
    ]
    return [indent + line for line in lines]


def choose_outputs(
    count: int, board: Board | None, taken: list[set[str]]
) -> list[tuple[OutputKeys, str]]:
    """`taken` holds the claims of the chains that already have an output."""
    if board is None:
        return [VIRTUAL] * count
    free = [
        (output, pin)
        for output, pin in outputs_of(board)
        if all(claims.isdisjoint(_claims(output, board)) for claims in taken)
    ]
    if count > len(free):
        raise UsageError(
            f"{count} ports outnumber the {len(free)} free outputs of a {board.title}; choose some "
            "with --ports, and put the rest on another Pi"
        )
    return free[:count]


def _claims(output: OutputKeys, board: Board) -> set[str]:
    return DRIVERS[str(output["driver"])].Settings.model_validate(output).claims(board)
