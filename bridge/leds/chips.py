"""Lists the LED chips, as rows of data. Times are in microseconds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

MIN_RESET_US = 300.0
RESET_MARGIN = 1.25


class Window(NamedTuple):
    """The range of times that a chip accepts for one part of a pulse."""

    low: float
    high: float

    def margin(self, value: float) -> float:
        """Return the distance to the nearer edge, which is negative outside the window."""
        return min(value - self.low, self.high - value)


class White(NamedTuple):
    """A white emitter's CIE 1931 chromaticity and luminous intensity."""

    x: float
    y: float
    mcd: float


# Cool, warm and amber. Each is the centre of the SKC6812's middle bins and intensity range.
WWA_WHITES = (
    White(0.3135, 0.3181, 1537.5),
    White(0.4452, 0.4078, 1537.5),
    White(0.5689, 0.4235, 345.0),
)
EMITTERS = {"rgb": "RGB", "rgbw": "RGBW", "wwa": "CWA"}


@dataclass(frozen=True)
class Chip:
    """One type of LED: its colour order, pulse timing and current."""

    name: str
    order: str = "GRB"
    t0h: Window = Window(0.2, 0.4)
    t0l: Window = Window(0.8, 20.0)
    t1h: Window = Window(0.58, 1.0)
    t1l: Window = Window(0.2, 20.0)
    min_bit: float = 1.2
    reset: float = 80.0
    emitter_ma: float = 13.0
    idle_ma: float = 1.0
    whites: tuple[White, ...] = WWA_WHITES
    source: str = "datasheet"

    @property
    def kind(self) -> str:
        return kind_of(self.order) or "rgb"

    @property
    def emitters(self) -> str:
        return EMITTERS[self.kind]

    @property
    def reset_gap(self) -> float:
        """The low time that is kept between frames."""
        return max(MIN_RESET_US, self.reset * RESET_MARGIN)


def kind_of(order: str) -> str | None:
    """Return "rgb", "rgbw" or "wwa" for a colour order, or None if it is not valid."""
    return next((kind for kind, names in EMITTERS.items() if sorted(names) == sorted(order)), None)


# No datasheet was at hand for these, so their currents are set high.
_SECOND_HAND = Chip("", t0h=Window(0.22, 0.38), reset=280, emitter_ma=20, source="second-hand")

_EVEN_ONE_BIT = replace(_SECOND_HAND, t0l=Window(0.58, 1.0), t1l=Window(0.58, 1.0))
_LONG_ONE_BIT = replace(
    _SECOND_HAND, t0l=Window(0.58, 1.6), t1h=Window(0.58, 1.6), t1l=Window(0.22, 0.42)
)
_QUARTER, _THREE_QUARTERS = Window(0.21, 0.41), Window(0.84, 1.04)
# These were added after patches could define their own chips. A patch's own chip of the same name
# takes priority.
LATER_CHIPS = (
    replace(_LONG_ONE_BIT, name="ws2813"),
    replace(_EVEN_ONE_BIT, name="ws2814", order="WRGB", idle_ma=2.5),
    replace(_LONG_ONE_BIT, name="ws2815", idle_ma=2.5),
    # Only the 1:3 ratio is known; the windows assume 0.1 either side.
    replace(
        _SECOND_HAND,
        name="gs8208",
        order="RGB",
        t0h=_QUARTER,
        t0l=_THREE_QUARTERS,
        t1h=_THREE_QUARTERS,
        t1l=_QUARTER,
        reset=300,
        idle_ma=2.5,
    ),
)
# Regular expressions for the names of unsupported chips, with the reason for each.
UNSUPPORTED_CHIPS = {
    "apa102|sk9822|ws280[13]|lpd[68]80|hd10[78]|p9813": "it needs a clock wire",
    "tm1814|tm1829|tm1914": "its data line is inverted",
    "ucs890[34]|ws2816|ucs7604": "it takes 16 bits a colour",
    "ws2805|fw1906": "it has more than four channels",
}

CHIPS = {
    chip.name: chip
    for chip in (
        Chip("sk6812-side-a"),
        Chip("sk6805-side-a", emitter_ma=5),
        Chip("sk6805-side-g", t1h=Window(0.65, 1.0), reset=200, emitter_ma=6, idle_ma=0.25),
        Chip(
            "sk6805-microx", t0l=Window(0.6, 20), t1h=Window(0.55, 1.0), emitter_ma=5, idle_ma=0.35
        ),
        Chip("sk6812-mini-e"),
        Chip("skc6812-wwa", order="CAW", idle_ma=0.65),
        replace(_EVEN_ONE_BIT, name="ws2812b"),
        replace(_LONG_ONE_BIT, name="ws2811", order="RGB"),
        # Only typical times are known; the windows assume 0.15 either side.
        replace(
            _SECOND_HAND,
            name="sk6812-rgbw",
            order="GRBW",
            t0h=Window(0.15, 0.45),
            t0l=Window(0.75, 1.05),
            t1h=Window(0.45, 0.75),
            t1l=Window(0.45, 0.75),
            reset=80,
        ),
        *LATER_CHIPS,
    )
}
