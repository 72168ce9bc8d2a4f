"""Reads a patch file's bytes as text, whichever editor saved them."""

import codecs
import stat
from pathlib import Path

from .problems import ProblemCode, Report

MAX_BYTES = 1 << 20

_UNREADABLE = ProblemCode.UNREADABLE_FILE
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, report: Report) -> str:
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise report.fatal(0, _UNREADABLE, "this is a folder; give the patch file in it")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        message = "no such file; `pixelbridge init` writes a first patch"
        raise report.fatal(0, _UNREADABLE, message) from None
    except OSError as error:
        message = f"cannot be read ({error.strerror}); check its permissions"
        raise report.fatal(0, _UNREADABLE, message) from None
    if len(raw) > MAX_BYTES:
        message = "larger than the limit of 1 MiB; is this the right file?"
        raise report.fatal(0, ProblemCode.OVER_LIMIT, message)
    return decode(raw, report)


def decode(raw: bytes, report: Report) -> str:
    """Return bytes as text with Unix line ends, detecting their encoding."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    for name in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(name)
        except UnicodeDecodeError:
            continue
        if name == "cp1252":
            report.warnings.append("the file is not UTF-8; its names were read as Windows-1252")
        # DOS tools may end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise report.fatal(0, _UNREADABLE, "not text in a known encoding; save it as UTF-8")
