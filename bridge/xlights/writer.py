"""An import as the text of a patch."""

from ..config.writing import comment, flow
from ..pi.boards import Board
from ..pi.hats import Hat
from ..setup.wiring import OutputKeys, choose_outputs
from .importer import Imported, PixelPort

# Where a patch remembers what it was imported from.
ORIGIN_KEY = "x-xlights"
NOTE = "Import note: "


def patch_text(imported: Imported, board: Board | None, hat: Hat | None = None) -> str:
    outputs = choose_outputs([port.number for port in imported.ports], board, hat)
    lines = [
        "# Imported from xLights. After the layout changes, refresh the segments with",
        "# `pixelbridge import xlights FOLDER --update THIS_FILE`. Your keys and comments stay.",
        *note_lines(imported),
        "version: 1",
        *([f"board: {board.name}"] if board else []),
        *([f"hat: {hat.name}"] if hat else []),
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
