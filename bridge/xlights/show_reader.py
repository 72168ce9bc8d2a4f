"""Parses a show folder's XML files as streams, with a size limit and without expanding entities."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, TreeBuilder
from xml.parsers.expat import errors

from defusedxml import DefusedXmlException, ElementTree

from ..base.errors import UsageError, quoted
from .models import Model, read_model
from .showfiles import LAYOUT, MAX_BYTES, NETWORKS, ROOTS

CHUNK = 1 << 20
_LAYOUT_PATHS = {("models",), ("models", "model"), ("models", "model", "ControllerConnection")}
_SKIPPED = Element("")
_RESAVE = "open the show in xLights and save it, or restore the file from its Backup folder"
_OUT_OF_MEMORY = errors.codes[errors.XML_ERROR_NO_MEMORY]


class _PruningTreeBuilder(TreeBuilder):
    """Builds only the elements that an import reads. The rest can be most of a large file.

    Each model is read as soon as it ends, and is not kept in the tree.
    """

    def __init__(self) -> None:
        super().__init__()
        self._path: list[str] = []
        self._skipped_depth = 0
        self._model: Element | None = None
        self.models: list[Model] = []

    def start(self, tag: str, attrs: dict[str, str]) -> Element:
        path = (*self._path, tag)
        if self._skipped_depth or not (
            len(path) == 1 or path[1:] in _LAYOUT_PATHS or path[0] == "Networks"
        ):
            self._skipped_depth += 1
            return _SKIPPED
        self._path.append(tag)
        if path[1:] == ("models", "model"):
            self._model = Element(tag, attrs)
            return self._model
        if self._model is not None:
            return SubElement(self._model, tag, attrs)
        return super().start(tag, attrs)

    def end(self, tag: str) -> Element:
        if self._skipped_depth:
            self._skipped_depth -= 1
            return _SKIPPED
        self._path.pop()
        if self._model is None:
            return super().end(tag)
        if len(self._path) == 2:
            self.models.append(read_model(self._model))
            self._model = None
        return _SKIPPED

    def data(self, data: str) -> None:
        """Drop all text, since an import reads only attributes."""


class ParsedFile(NamedTuple):
    """One file's root element, and its models if it is a layout."""

    root: Element
    models: list[Model]


class ShowFiles(NamedTuple):
    """The root element of xlights_networks.xml, and the models of xlights_rgbeffects.xml."""

    networks: Element
    models: list[Model]

    @classmethod
    def read(cls, folder: Path) -> "ShowFiles":
        return cls(_read_file(folder, NETWORKS).root, _read_file(folder, LAYOUT).models)


def _read_file(folder: Path, name: str) -> ParsedFile:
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


def parse_xml(chunks: Iterable[bytes], name: str, *roots: str) -> ParsedFile:
    """Parse a file whose root tag must be one of `roots`. Errors call the file `name`."""
    builder = _PruningTreeBuilder()
    parser, size = ElementTree.XMLParser(target=builder), 0
    try:
        for chunk in chunks:
            _check_size(size := size + len(chunk), name)
            parser.feed(chunk)
        element: Element = parser.close()
    except DefusedXmlException:
        raise UsageError(f"{name} declares XML entities, which are not read; {_RESAVE}") from None
    except (ParseError, ValueError, LookupError) as error:
        if isinstance(error, ParseError) and error.code == _OUT_OF_MEMORY:
            raise MemoryError from None
        raise UsageError(f"{name} is not valid XML ({error}); {_RESAVE}") from None
    if element.tag not in roots:
        raise UsageError(f"{name} holds {quoted(element.tag)}, not '{roots[0]}'; {_RESAVE}")
    return ParsedFile(element, builder.models)
