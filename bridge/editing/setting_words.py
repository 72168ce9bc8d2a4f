"""Names the patch's settings and their values in a person's words."""

from ..base.errors import amps, listed, quoted
from ..config.looks import ColourLook, LevelsLook, WhiteLook
from ..config.schema import Location, MasterSettings, OnLoss, Standalone

# The keys of a chain or a segment, apart from its name, output, length and addresses.
CHAIN_SETTINGS = {
    "chip": "chip",
    "fps": "top frame rate",
    "max_current_ma": "current limit",
    "supply": "supply",
    "dither": "dither",
    "xlights_port": "xLights port",
    "on_loss": "action without data",
    "on_start": "look at start-up",
}
SEGMENT_SETTINGS = {
    "name": "segment name",
    "input": "channel layout",
    "order": "colour order",
    "skip": "number of dark LEDs first",
    "group": "number of LEDs in a group",
    "reverse": "backwards direction",
    "zigzag": "zigzag length",
    "zigzag_whole_runs": "zigzag of whole runs only",
    "columns": "number of columns",
    "brightness": "brightness",
    "gamma": "gamma",
    "balance": "colour balance",
    "cct_range": "range of whites",
    "cct_mode": "white mixing",
    "kelvin": "white",
}
# The top-level keys that have one value.
BRIDGE_SETTINGS = {
    "name": "bridge's name",
    "board": "board",
    "hat": "HAT",
    "master": "master dimmer channel",
    "standalone": "start-up sequence",
    "fpp_remote": "FPP remote setting",
    "show_channel": "first channel in the show",
    "fade_time": "fade time in seconds",
    "takeover": "way that a console takes over",
    "location": "location",
    "timezone": "time zone",
}
# The top-level keys whose changes are not spelled out.
BRIDGE_SECTIONS = {
    "inputs": "how sACN, Art-Net and DDP are received",
    "web": "where this page is served",
    "mqtt": "the MQTT broker for Home Assistant",
    "chips": "your own chips",
}


def value_words(key: str, value: object) -> str:
    match value:
        case None:
            return "none"
        case bool():
            return "on" if value else "off"
        case OnLoss():
            return _loss_words(value)
        case MasterSettings():
            return f"universe {value.universe}, channel {value.channel}"
        case Standalone():
            start = f" from channel {value.first_channel}" if value.first_channel else ""
            return f"{quoted(value.play)}{start} with a {value.fade_time:g} s fade"
        case Location():
            return f"{value.latitude:g}, {value.longitude:g}"
        case _ if key == "on_start":
            return look_words(value)
        case int() if key == "max_current_ma":
            return amps(value)
        case int() | float():
            return f"{value:.0%}" if key == "brightness" else f"{value:g}"
        case tuple():
            return listed([f"{each:g}" for each in value])
    return quoted(value) if key in ("name", "supply") else str(value)


def look_words(look: object) -> str:
    match look:
        case WhiteLook():
            return f"{look.kelvin:g} K white at {look.level:.0%}"
        case ColourLook():
            return f"{look_words(look.colour)} at {look.level:.0%}"
        case LevelsLook():
            return f"the levels {listed([str(level) for level in look.levels], most=6)}"
        case tuple() if any(look):
            return f"the colour #{bytes(look).hex()}"
    return "dark"


def _loss_words(loss: OnLoss) -> str:
    action = {
        "hold": "hold the last look",
        "blackout": "go dark",
        "fade": f"fade to {look_words(loss.colour)} in {loss.fade_time:g} s",
        "colour": f"show {look_words(loss.colour)}",
    }[loss.action]
    scope = ", universe by universe" if loss.scope == "universe" else ""
    return f'"{action} after {loss.timeout:g} s{scope}"'
