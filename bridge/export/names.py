"""Makes the patch's names fit for the files, where they must only ever be text."""

import re
import unicodedata
import uuid

from .fixtures import ConsoleFixture

_NOT_XML_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# GDTF allows only some of ASCII in a name, and a dot separates the parts of a link.
_NOT_GDTF_NAME = re.compile(r"""[^A-Za-z0-9#%()*+\-/:;<=>@_` "']""")


def xml_text(name: str) -> str:
    """Replace control characters, which XML cannot hold even when they are escaped."""
    return _NOT_XML_TEXT.sub("_", name)


def gdtf_name(name: str) -> str:
    """Drop accents, and replace every other character that GDTF forbids in a name."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return _NOT_GDTF_NAME.sub("_", "".join(letters))


def mode_name(number: int, fixture: ConsoleFixture) -> str:
    """Name a fixture's mode with its address. The number keeps equal names apart."""
    return f"{number} {fixture.name} (universe {fixture.universe} channel {fixture.channel})"


def stable_id(*identity: object) -> str:
    """Return a UUID that is the same in every export, so that a console can update its copy."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, ascii(("pixelbridge", *identity)))).upper()
