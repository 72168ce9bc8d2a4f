"""Which chip each port has. xLights seldom says: its protocol is nearly always the default."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..base.errors import quoted
from ..leds.chips import CHIPS, Chip
from .notes import Notes
from .ports import String
from .showfiles import attribute

DEFAULT_CHIP, DEFAULT_RGBW_CHIP = "sk6812-mini-e", "sk6812-rgbw"

# The protocols that xLights counts as one with ws2811, or with its four-colour kin.
_ONE_WIRE = re.compile(
    r"|apa10[469]|cs8812|ge8822|gs820.*|ink100[23]|lb1908|lpd1882|lx1203|p9883|pl9823|sk68.*"
    r"|sm16(70[34]|71[12]|804)|tm18(0[349]|12|xx)|tm1914|ucs[12]9(0[349]|12)|ws281[1-58x](b|v.*)?"
)
_NAMED = {name: CHIPS[name] for name in ("ws2812b", "ws2813", "ws2814", "ws2815", "gs8208")}


@dataclass(frozen=True)
class ChipChoice:
    """What the user has said: for single ports, for all, and by the patch's other chains."""

    by_port: Mapping[int, Chip] = field(default_factory=dict)
    general: Chip | None = None
    usual: Chip | None = None

    def of(self, port: int, strings: list[String], notes: Notes) -> tuple[Chip, bool] | None:
        """The chip, and whether it is only a guess. None for a port that must not be driven."""
        protocols = [attribute(each.model.connection, "Protocol").lower() for each in strings]
        foreign = next((each for each in protocols if not _ONE_WIRE.fullmatch(each)), None)
        if own := self.by_port.get(port):
            if foreign:
                text = f"is {quoted(foreign)} in xLights, but is sent the signal of its own chip"
                notes.about(f"port {port}", text)
            return own, False
        if foreign:
            notes.about(
                f"port {port}",
                f"is not imported: {quoted(foreign)} pixels cannot take an SK6812 signal. If they "
                "are something else, correct the protocol in xLights",
            )
            return None
        named = next((_NAMED[each] for each in protocols if each in _NAMED), None)
        known = [chip for chip in (self.general, named, self.usual) if chip]
        if all(string.model.width == 4 for string in strings):
            if chip := next((chip for chip in known if chip.kind != "rgb"), None):
                return chip, False
            return CHIPS[DEFAULT_RGBW_CHIP], True
        if self.usual and self.usual.kind == "rgbw":
            known.pop()
        return (known[0], False) if known else (CHIPS[DEFAULT_CHIP], True)
