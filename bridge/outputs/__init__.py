"""Output drivers. To add one, write its module and list it here."""

from .base import Output
from .dpi import DpiOutput
from .pio import PioOutput
from .spi import SpiOutput
from .virtual import VirtualOutput
from .ws281x import Ws281xOutput

DRIVERS: dict[str, type[Output]] = {
    "ws281x": Ws281xOutput,
    "spi": SpiOutput,
    "pio": PioOutput,
    "dpi": DpiOutput,
    "virtual": VirtualOutput,
}
