"""Makes the zip for a fault report. All of it is redacted here, on its way in."""

import io
import json
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from .. import __version__, kernels
from .redaction import Redactor

_LONGEST_LOG = 512 << 10
_LIBRARIES = ("aiohttp", "numpy", "pydantic", "uvloop", "yaml", "zeroconf", "zstandard")


class SupportParts(NamedTuple):
    """What a support file is made from, before it is redacted."""

    # Each by its name in the zip.
    patches: Mapping[str, str]
    documents: Mapping[str, object]
    log: str


def support_zip(parts: SupportParts, redactor: Redactor) -> bytes:
    """Return the zip. It takes a while, so call it from a thread."""
    # Most runs of the bridge never need this module's memory.
    import zipfile

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, text: str) -> None:
            # The default date is used, since zip refuses that of a clock which was never set.
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, text.encode(errors="replace"), zipfile.ZIP_DEFLATED)

        for name, document in {"versions.json": _versions(), **parts.documents}.items():
            add(name, json.dumps(redactor.value(document), indent=1))
        for name, text in parts.patches.items():
            add(name, redactor.patch(text))
        add("log.txt", redactor.text(_last_lines(parts.log)))
    return buffer.getvalue()


def _last_lines(log: str) -> str:
    """Cut a long log between lines, because half a secret would not be recognised."""
    return log[-_LONGEST_LOG:].partition("\n")[2] if len(log) > _LONGEST_LOG else log


def _versions() -> dict[str, object]:
    system = None
    with suppress(OSError):
        system = platform.freedesktop_os_release().get("PRETTY_NAME")
    loaded = (name for name in _LIBRARIES if name in sys.modules)
    return {
        "pixelbridge": __version__,
        "kernels": kernels.FALLBACK or "C",
        "python": platform.python_version(),
        "system": system,
        "linux": f"{platform.release()} {platform.machine()}",
        "libraries": {name: getattr(sys.modules[name], "__version__", None) for name in loaded},
    }
