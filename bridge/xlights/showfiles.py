"""Reads a show folder's XML files, with a size limit and without expanding entities."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from ..base.errors import UsageError, quoted

MAX_BYTES = 64 << 20
NETWORKS, LAYOUT = "xlights_networks.xml", "xlights_rgbeffects.xml"

ROOTS = {NETWORKS: "Networks", LAYOUT: "xrgb"}
CHUNK = 1 << 20
_LAYOUT_PATHS = {("models",), ("models", "model"), ("models", "model", "ControllerConnection")}
_SKIPPED = Element("")
_RESAVE = "open the show in xLights and save it, or restore the file from its Backup folder"


class Unreadable(Exception):
    """One model or output cannot be imported. The message says why."""


class _PruningTreeBuilder(TreeBuilder):
    """Builds only the elements that an import reads. The rest can be most of a large file."""

    def __init__(self) -> None:
        super().__init__()
        self._path: list[str] = []
        self._skipped_depth = 0

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        path = (*self._path, tag)
        if self._skipped_depth or not (
            len(path) == 1 or path[1:] in _LAYOUT_PATHS or path[0] == "Networks"
        ):
            self._skipped_depth += 1
            return _SKIPPED
        self._path.append(tag)
        return super().start(tag, attrs)

    def end(self, tag: str) -> Element:
        if self._skipped_depth:
            self._skipped_depth -= 1
            return _SKIPPED
        return super().end(self._path.pop())

    def data(self, data: str) -> None:
        """Drop all text, since an import reads only attributes."""


class ShowFiles(NamedTuple):
    """The root elements of xlights_networks.xml and xlights_rgbeffects.xml."""

    networks: Element
    layout: Element

    @classmethod
    def read(cls, folder: Path) -> "ShowFiles":
        return cls(_read_file(folder, NETWORKS), _read_file(folder, LAYOUT))


def _read_file(folder: Path, name: str) -> Element:
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; give the show folder that holds {name}")
    path = folder / name
    try:
        # A folder copied from Windows may spell the name in another case.
        path = next((p for p in folder.iterdir() if p.name.lower() == name), path)
        with path.open("rb") as file:
            _check_size(path.stat().st_size, str(path))
            return parse_xml(iter(lambda: file.read(CHUNK), b""), str(path), ROOTS[name])
    except OSError as error:
        raise UsageError(
            f"cannot read {path}: {error.strerror}; give a show folder saved by xLights"
        ) from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise UsageError(f"{name} is over the size limit of 64 MiB; is it the right file?")


def parse_xml(chunks: Iterable[bytes], name: str, *roots: str) -> Element:
    """Parse a file whose root tag must be one of `roots`. Errors call the file `name`."""
    parser, size = ElementTree.XMLParser(target=_PruningTreeBuilder()), 0
    try:
        for chunk in chunks:
            _check_size(size := size + len(chunk), name)
            parser.feed(chunk)
        element: Element = parser.close()
    except DefusedXmlException:
        raise UsageError(f"{name} declares XML entities, which are not read; {_RESAVE}") from None
    except (ParseError, ValueError, LookupError) as error:
        raise UsageError(f"{name} is not valid XML ({error}); {_RESAVE}") from None
    if element.tag not in roots:
        raise UsageError(f"{name} holds {quoted(element.tag)}, not '{roots[0]}'; {_RESAVE}")
    return element


def attribute(element: Element, *names: str) -> str:
    """Return the first of these attributes that has a value, or an empty string.

    Several names are tried because xLights has renamed attributes between releases.
    """
    return next((value for name in names if (value := element.get(name, "").strip())), "")


def integer(element: Element, *names: str, default: int = 0) -> int:
    """Read an attribute, as `attribute` does, as a whole number that is not negative."""
    text = attribute(element, *names)
    if text and not re.fullmatch("[0-9]{1,9}", text):
        raise Unreadable(f"its {names[0]} is {quoted(text)}, not a whole number")
    return int(text) if text else default
