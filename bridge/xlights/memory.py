"""What xLights last gave, kept in the patch so that an update can tell the user's changes from it.

It is packed into one line, where a search and replace over the segments cannot reach it.
"""

import base64
import json
import zlib
from dataclasses import asdict, dataclass, field, replace
from xml.etree.ElementTree import Element

from pydantic import TypeAdapter

from ..config.schema import Segment
from ..config.writing import as_typed
from .addresses import DDP_CHANNELS
from .importer import Imported
from .networks import Controller, ShowOutput
from .segments import Piece

MEMORY_KEY = "x-xlights-last"
MEMORY_REMARK = "What xLights last gave, so that an update can tell your changes from its own."
_MOST_BYTES = 8 << 20


@dataclass
class Memory:
    outputs: list[ShowOutput] = field(default_factory=list)
    ports: dict[int, list[Piece]] = field(default_factory=dict)

    @classmethod
    def unpack(cls, packed: object) -> "Memory":
        """Empty if it is missing or damaged, which costs an update only its precision."""
        try:
            raw = zlib.decompressobj().decompress(base64.b64decode(str(packed)), _MOST_BYTES)
            memory = _ADAPTER.validate_json(raw)
            for piece in (piece for pieces in memory.ports.values() for piece in pieces):
                segment = Segment.model_validate(as_typed(piece.keys))
                if not (segment.name and segment.pixels and piece.channels > 0):
                    return cls()
        except (ValueError, zlib.error):
            return cls()
        return memory

    def pack(self) -> str:
        raw = json.dumps(asdict(self), separators=(",", ":")).encode()
        return base64.b64encode(zlib.compress(raw, 9)).decode()

    def after(self, imported: Imported) -> "Memory":
        """A port that has emptied is remembered, since it may return."""
        outputs = [_as_uploaded(output) for output in imported.controller.outputs]
        ports = self.ports | {
            port.number: [replace(piece, plain=False) for piece in port.pieces]
            for port in imported.ports
        }
        return Memory.unpack(Memory(outputs, dict(sorted(ports.items()))).pack())

    @property
    def controller(self) -> Controller | None:
        return Controller("", Element("Controller"), self.outputs) if self.outputs else None


def _as_uploaded(output: ShowOutput) -> ShowOutput:
    """Without what an upload cannot know, so that one after an import is no change."""
    if output.protocol == "DDP":
        return replace(output, address="", universe=0, size=DDP_CHANNELS)
    return replace(output, address="", keeps_channel_numbers=False)


_ADAPTER = TypeAdapter(Memory)
