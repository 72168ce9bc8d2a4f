"""Keeps a record in the patch of what xLights last gave.

An update compares against it to tell the user's changes from xLights' changes. The record is packed
into one line, so that a search and replace over the segments cannot alter it.

The field names of `LastImport`, `ShowOutput` and `ImportedSegment` are the record's JSON keys. They
are a released format: a field with a default may be added, and none may change.
"""

import base64
import json
import zlib
from dataclasses import asdict, dataclass, field, replace

from pydantic import TypeAdapter

from ..config.schema import Segment
from ..config.writing import as_typed
from .addresses import DDP_CHANNELS
from .imported_segment import ImportedSegment
from .importer import ImportedShow
from .networks import ShowOutput

LAST_IMPORT_KEY = "x-xlights-last"
# Updates look for these exact words in existing patches.
LAST_IMPORT_COMMENT = (
    "What xLights last gave, so that an update can tell your changes from its own."
)
_MAX_UNPACKED_BYTES = 8 << 20


@dataclass
class LastImport:
    """The controller's outputs and each port's segments, as of the last import or upload."""

    outputs: list[ShowOutput] = field(default_factory=list)
    ports: dict[int, list[ImportedSegment]] = field(default_factory=dict)

    @classmethod
    def unpack(cls, packed: object) -> "LastImport":
        """Read a packed record.

        A missing or damaged one reads as empty, which only makes the next update less precise.
        """
        try:
            raw = zlib.decompressobj().decompress(
                base64.b64decode(str(packed)), _MAX_UNPACKED_BYTES
            )
            last_import = _ADAPTER.validate_json(raw)
            segments = [segment for port in last_import.ports.values() for segment in port]
            for segment in (*segments, *(s for each in segments for s in each.strings or ())):
                settings = Segment.model_validate(as_typed(segment.keys))
                if not (settings.name and settings.pixels and segment.channels > 0):
                    return cls()
        except (ValueError, zlib.error):
            return cls()
        return last_import

    def pack(self) -> str:
        """Return the record as one line of text: JSON, compressed and then in base64."""
        fields = asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
        raw = json.dumps(fields, separators=(",", ":")).encode()
        return base64.b64encode(zlib.compress(raw, 9)).decode()

    def updated_with(self, imported: ImportedShow) -> "LastImport":
        """Return the record as it is after this import.

        A port that has lost its models stays in it, since they may return.
        """
        outputs = [_as_uploaded(output) for output in imported.controller.outputs]
        ports = self.ports | {
            port.number: [replace(segment, plain=False) for segment in port.segments]
            for port in imported.ports
        }
        return LastImport.unpack(LastImport(outputs, dict(sorted(ports.items()))).pack())


def _as_uploaded(output: ShowOutput) -> ShowOutput:
    """Reset the fields that an upload cannot know.

    An upload that follows an import of the same show then changes nothing.
    """
    if output.protocol == "DDP":
        return replace(output, address="", universe=0, size=DDP_CHANNELS)
    return replace(output, address="", keeps_channel_numbers=False)


_ADAPTER = TypeAdapter(LastImport)
