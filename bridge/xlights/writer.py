"""An import as the text of a patch."""

from ..config.writing import block_lines, comment, flow
from ..pi.boards import Board
from ..pi.hats import Hat
from ..setup.wiring import OutputKeys, choose_outputs
from .importer import Imported, PixelPort
from .segments import Keys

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
        f"{ORIGIN_KEY}: {flow(origin(imported))}",
    ]
    if imported.sync_universe:
        lines += ["inputs:", f"  sacn: {{sync_universe: {imported.sync_universe}}}"]
    for port, (output, pin) in zip(imported.ports, outputs, strict=True):
        chain = block_lines({"chains": [chain_keys(port, output)]}, {"output": pin})
        lines += chain[port is not imported.ports[0] :]
    return "\n".join(lines) + "\n"


def note_lines(imported: Imported) -> list[str]:
    return [comment(NOTE + note) for note in imported.notes]


def origin(imported: Imported) -> Keys:
    choice = {} if imported.choice is None else {"ports": imported.choice}
    return {"controller": imported.controller.name, **choice}


def chain_keys(port: PixelPort, output: OutputKeys) -> Keys:
    keys = {"name": port.name, "xlights_port": port.number, "chip": port.chip.name}
    return keys | {"output": output, "segments": port.segments}
