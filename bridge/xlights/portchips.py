"""Chooses the chip for each port.

xLights seldom names it, because a model's protocol is nearly always left at the default. The first
of these that applies decides: the chip given for that port, the chip given for all ports, a
protocol that names a chip, the patch's most common chip, and last a default. A port with only RGBW
models passes over RGB chips, unless one was given for that very port. Any other port passes over
the most common chip if that is RGBW.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..base.errors import quoted
from ..leds.chips import CHIPS, Chip
from .notes import Notes
from .ports import PixelString
from .showfiles import attribute

DEFAULT_CHIP = "sk6812-mini-e"
DEFAULT_RGBW_CHIP = "sk6812-rgbw"

# The protocols that xLights treats as compatible with ws2811, or with its RGBW equivalents.
_ONE_WIRE = re.compile(
    r"|apa10[469]|cs8812|ge8822|gs820.*|ink100[23]|lb1908|lpd1882|lx1203|p9883|pl9823|sk68.*"
    r"|sm16(70[34]|71[12]|804)|tm18(0[349]|12|xx)|tm1914|ucs[12]9(0[349]|12)|ws281[1-58x](b|v.*)?"
)
_CHIP_BY_PROTOCOL = {
    name: CHIPS[name] for name in ("ws2812b", "ws2813", "ws2814", "ws2815", "gs8208")
}


@dataclass(frozen=True)
class ChipChoice:
    """The chips that the user has named: for single ports, for all, and in the patch's chains."""

    by_port: Mapping[int, Chip] = field(default_factory=dict)
    all_ports: Chip | None = None
    most_common: Chip | None = None

    def for_port(
        self, port: int, strings: list[PixelString], notes: Notes
    ) -> tuple[Chip, bool] | None:
        """Return the port's chip and whether that is a guess, or None if it must not be driven."""
        protocols = [attribute(s.model.connection, "Protocol").lower() for s in strings]
        unsupported = next((name for name in protocols if not _ONE_WIRE.fullmatch(name)), None)
        if port_chip := self.by_port.get(port):
            if unsupported:
                text = (
                    f"is {quoted(unsupported)} in xLights, but is sent the signal of its own chip"
                )
                notes.about(f"port {port}", text)
            return port_chip, False
        if unsupported:
            notes.about(
                f"port {port}",
                f"is not imported: {quoted(unsupported)} pixels cannot take an SK6812 signal. If "
                "they are something else, correct the protocol in xLights",
            )
            return None
        named = next(
            (_CHIP_BY_PROTOCOL[name] for name in protocols if name in _CHIP_BY_PROTOCOL), None
        )
        candidates = [chip for chip in (self.all_ports, named, self.most_common) if chip]
        if all(string.model.channels_per_node == 4 for string in strings):
            if chip := next((chip for chip in candidates if chip.kind != "rgb"), None):
                return chip, False
            return CHIPS[DEFAULT_RGBW_CHIP], True
        if self.most_common and self.most_common.kind == "rgbw":
            candidates.pop()
        return (candidates[0], False) if candidates else (CHIPS[DEFAULT_CHIP], True)
