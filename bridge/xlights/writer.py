"""Writes an import as the text of a patch."""

from dataclasses import replace

from ..config.schema import Standalone
from ..config.writing import block_lines, comment, flow_yaml
from ..pi.boards import Board
from ..pi.hats import Hat
from ..setup.wiring import choose_outputs
from .addresses import Keys
from .imported_segment import ImportedSegment
from .importer import ImportedShow, PixelPort
from .last_import import LAST_IMPORT_COMMENT, LAST_IMPORT_KEY, LastImport
from .notes import Notes

# The patch key that records which controller and ports were imported.
ORIGIN_KEY = "x-xlights"
SHOW_CHANNEL_KEY = "show_channel"
# Updates find the notes in existing patches by this exact prefix.
NOTE_PREFIX = "Import note: "
_ORDER_REMARK = "xLights' default. Without this line, the chip's own order holds"


def patch_text(
    imported: ImportedShow, board: Board | None, hat: Hat | None = None, *, as_root: bool = True
) -> str:
    """Return the text of a new patch, with one chain for each port."""
    ports = [without_default_orders(port, chain_order(port), []) for port in imported.ports]
    outputs = choose_outputs([port.number for port in ports], board, hat, as_root=as_root)
    lines = [
        "# Imported from xLights. After the layout changes, press Upload Output there, or run",
        "# `pixelbridge import xlights FOLDER --update THIS_FILE`. Your keys and comments stay.",
        *note_lines(imported),
        "version: 1",
        *([f"board: {board.name}"] if board else []),
        *([f"hat: {hat.name}"] if hat else []),
        *([f"{SHOW_CHANNEL_KEY}: {imported.show_channel}"] if imported.show_channel else []),
        f"{ORIGIN_KEY}: {flow_yaml(origin(imported))}",
        comment(LAST_IMPORT_COMMENT),
        f"{LAST_IMPORT_KEY}: {LastImport().updated_with(replace(imported, ports=ports)).pack()}",
    ]
    if imported.sync_universe:
        lines += ["inputs:", f"  sacn: {{sync_universe: {imported.sync_universe}}}"]
    for port, (output, pin) in zip(ports, outputs, strict=True):
        keys = chain_keys(port, output, chain_order(port))
        chain = block_lines({"chains": [keys]}, {"output": pin, "order": _ORDER_REMARK})
        # Each block starts with a `chains:` line, which is wanted only once.
        lines += chain if port is ports[0] else chain[1:]
    return "\n".join(lines) + "\n"


def note_lines(imported: ImportedShow) -> list[str]:
    """Return the import's notes as comment lines for the top of the patch."""
    return [comment(NOTE_PREFIX + note) for note in imported.notes]


def playback_notes(imported: ImportedShow, standalone: Standalone | None) -> list[str]:
    """Return a note if the patch's `standalone.first_channel` would misplace the sequences."""
    typed = standalone.first_channel if standalone else None
    if typed in (None, imported.first_channel) or not imported.ports:
        return []
    return [
        f"channel {typed} is not where this controller's models start in the show; remove "
        "standalone.first_channel, and its sequences will play from the right channels"
    ]


def origin(imported: ImportedShow) -> Keys:
    """Return the value of `ORIGIN_KEY`: the controller, and the ports if some were selected."""
    ports = {} if imported.selected_ports is None else {"ports": imported.selected_ports}
    return {"controller": imported.controller.name, **ports}


def chain_order(port: PixelPort) -> str | None:
    """Return a new chain's `order` key, or None if it needs none.

    Where the chip is a guess, so is its colour order, and xLights' default of RGB is used instead.
    """
    unset = any(segment.plain or "order" not in segment.keys for segment in port.segments)
    return port.chip.emitters if port.chip_is_guessed and unset else None


def chip_notes(port: PixelPort, order: str | None, notes: Notes) -> None:
    """Note what was assumed about a new chain's chip and colour order.

    `order` is the chain's `order` key.
    """
    chip, order = port.chip, order or port.chip.order
    unset = any("order" not in segment.keys for segment in port.segments)
    if port.chip_is_guessed:
        kind = "has only RGBW models" if chip.kind == "rgbw" else "names no chip"
        notes.about(port.name, f"{kind}, so it is taken for {chip.name}, in xLights' colour order")
    elif unset and chip.kind != "wwa" and order != chip.emitters:
        notes.about(port.name, f"is sent {order}, and not RGB, where a model has no colour order")


def first_import_notes(imported: ImportedShow) -> list[str]:
    """Return the notes for a new patch: those of the import, then those about its chips."""
    notes = Notes()
    for port in imported.ports:
        chip_notes(port, chain_order(port), notes)
    return [*imported.notes, *notes]


def without_default_orders(
    port: PixelPort, order: str | None, last: list[ImportedSegment]
) -> PixelPort:
    """Drop xLights' default colour order from the segments, if the chain has an `order` of its own.

    A segment keeps an order that the last import also gave it.
    """
    last_orders = {(segment.name, segment.keys.get("order")) for segment in last}
    segments = [
        replace(segment, keys={key: value for key, value in segment.keys.items() if key != "order"})
        if order and segment.plain and (segment.name, segment.keys.get("order")) not in last_orders
        else segment
        for segment in port.segments
    ]
    return replace(port, segments=segments)


def chain_keys(port: PixelPort, output: Keys, order: str | None) -> Keys:
    """Return the keys of a new chain for this port."""
    keys: Keys = {"name": port.name, "xlights_port": port.number, "chip": port.chip.name}
    keys |= {"order": order} if order else {}
    return keys | {"output": output, "segments": [segment.keys for segment in port.segments]}
