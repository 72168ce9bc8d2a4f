"""Names a show folder's XML files, and reads the values of their attributes."""

import re
from xml.etree.ElementTree import Element

from ..base.errors import quoted

MAX_BYTES = 64 << 20
NETWORKS, LAYOUT = "xlights_networks.xml", "xlights_rgbeffects.xml"

ROOTS = {NETWORKS: "Networks", LAYOUT: "xrgb"}


class Unreadable(Exception):
    """One model or output cannot be imported. The message says why."""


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
