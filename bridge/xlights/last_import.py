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
from .importer import ImportedShow
from .networks import Controller, ShowOutput
from .segments import ImportedSegment

LAST_IMPORT_KEY = "x-xlights-last"
LAST_IMPORT_COMMENT = (
    "What xLights last gave, so that an update can tell your changes from its own."
)
_MAX_UNPACKED_BYTES = 8 << 20


@dataclass
class LastImport:
    outputs: list[ShowOutput] = field(default_factory=list)
    ports: dict[int, list[ImportedSegment]] = field(default_factory=dict)

    @classmethod
    def unpack(cls, packed: object) -> "LastImport":
        """Empty if it is missing or damaged, which costs an update only its precision."""
        try:
            raw = zlib.decompressobj().decompress(
                base64.b64decode(str(packed)), _MAX_UNPACKED_BYTES
            )
            last_import = _ADAPTER.validate_json(raw)
            for segment in (
                segment for segments in last_import.ports.values() for segment in segments
            ):
                settings = Segment.model_validate(as_typed(segment.keys))
                if not (settings.name and settings.pixels and segment.channels > 0):
                    return cls()
        except (ValueError, zlib.error):
            return cls()
        return last_import

    def pack(self) -> str:
        raw = json.dumps(asdict(self), separators=(",", ":")).encode()
        return base64.b64encode(zlib.compress(raw, 9)).decode()

    def updated_with(self, imported: ImportedShow) -> "LastImport":
        """A port that has emptied is remembered, since it may return."""
        outputs = [_as_uploaded(output) for output in imported.controller.outputs]
        ports = self.ports | {
            port.number: [replace(segment, plain=False) for segment in port.segments]
            for port in imported.ports
        }
        return LastImport.unpack(LastImport(outputs, dict(sorted(ports.items()))).pack())

    @property
    def controller(self) -> Controller | None:
        return Controller("", Element("Controller"), self.outputs) if self.outputs else None


def _as_uploaded(output: ShowOutput) -> ShowOutput:
    """Without what an upload cannot know, so that one after an import is no change."""
    if output.protocol == "DDP":
        return replace(output, address="", universe=0, size=DDP_CHANNELS)
    return replace(output, address="", keeps_channel_numbers=False)


_ADAPTER = TypeAdapter(LastImport)
