"""Reading a show folder's XML safely."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ..errors import UsageError, quoted

MAX_BYTES = 64 << 20
NETWORKS, LAYOUT = "xlights_networks.xml", "xlights_rgbeffects.xml"

_RESAVE = "open the show in xLights and save it, or restore the file from its Backup folder"


class Unreadable(Exception):
    """Why one model or output cannot be imported."""


def read_xml(folder: Path, name: str, root: str) -> Element:
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; give the show folder that holds {name}")
    path = folder / name
    try:
        # A folder copied from Windows may spell the name in another case.
        path = next((p for p in folder.iterdir() if p.name.lower() == name), path)
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(
            f"cannot read {path}: {error.strerror}; give a show folder saved by xLights"
        ) from None
    if len(raw) > MAX_BYTES:
        raise UsageError(f"{path} is over the size limit of 64 MiB; is it the right file?")
    try:
        element: Element = ElementTree.fromstring(raw)
    except DefusedXmlException:
        raise UsageError(f"{path} declares XML entities, which are not read; {_RESAVE}") from None
    except (ParseError, ValueError, LookupError) as error:
        raise UsageError(f"{path} is not valid XML ({error}); {_RESAVE}") from None
    if element.tag != root:
        raise UsageError(f"{path} holds {quoted(element.tag)}, not '{root}'; {_RESAVE}")
    return element


def attribute(element: Element, *names: str) -> str:
    """The first of these that has a value, since releases have renamed them."""
    return next((value for name in names if (value := element.get(name, "").strip())), "")


def integer(element: Element, *names: str, default: int = 0) -> int:
    text = attribute(element, *names)
    if text and not re.fullmatch("[0-9]{1,9}", text):
        raise Unreadable(f"its {names[0]} is {quoted(text)}, not a whole number")
    return int(text) if text else default
