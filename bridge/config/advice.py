"""Advice for keys, chips and addresses that are written as other products write them."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from ..base.errors import quoted, suggest
from ..base.values import text
from ..leds.chips import CHIPS, UNSUPPORTED_CHIPS

_MOST_LISTED = 12
_SYNONYMS = {
    synonym: key
    for key, synonyms in {
        "pixels": "leds led count length len size nodes num_leds led_count pixel_count num_pixels",
        "skip": "null_pixels nulls null null_nodes skip_first offset_pixels",
        "zigzag": "serpentine snake zig_zag",
        "group": "grouping group_count groups",
        "reverse": "reversed backwards direction flip invert",
        "order": "color_order colour_order rgb_order pixel_order",
        "chip": "type led_type chipset pixel_type ic strip_type",
        "universe": "start_universe first_universe univ",
        "channel": "start_channel start_address address start dmx_address first_channel",
        "universe_size": "channels_per_universe universe_length",
        "max_current_ma": "max_current current current_limit limit max_ma max_amps amps max_power",
        "fps": "frame_rate framerate refresh_rate",
        "on_loss": "failsafe on_timeout fallback signal_loss",
        "kelvin": "temperature cct color_temperature colour_temperature",
        "brightness": "dimmer intensity",
        "gpio": "pin data_pin gpio_pin",
        "chains": "strips outputs strings",
        "segments": "fixtures models",
        "supply": "psu",
        "sacn": "e131 e1_31",
        "artnet": "art_net",
    }.items()
    for synonym in synonyms.split()
}


# These apply only in a section that has the key.
_LOCAL_SYNONYMS = {
    **dict.fromkeys(("brightness", "dimmer", "intensity"), "level"),
    **dict.fromkeys(("time", "start", "when", "from"), "at"),
    **dict.fromkeys(("scene", "preset"), "look"),
}
_END_KEYS = ("until", "to", "end", "off_at")


def key_advice(key: str, here: Collection[str], elsewhere: Mapping[str, str]) -> str:
    """Return the fix for an unknown key.

    `here` holds the keys of its section, and `elsewhere` says where each other key goes.
    """
    plain = re.sub("[-. ]", "_", re.sub("(?<=[a-z])(?=[A-Z])", "_", key[:60]).lower())
    for meant in (plain, _SYNONYMS.get(plain, ""), _LOCAL_SYNONYMS.get(plain, "")):
        if meant in here:
            return f"did you mean '{meant}'?"
    if plain in _END_KEYS and "at" in here:
        return "an entry lasts until the next one, so add another entry for that time"
    for meant in (plain, _SYNONYMS.get(plain, "")):
        if meant in elsewhere:
            return f"'{meant}' goes {elsewhere[meant]}"
    if len(here) > _MOST_LISTED and not get_close_matches(plain[:60], here, n=1):
        return "the manual's patch.md lists the keys"
    return suggest(plain, here)


def chip_advice(name: str, known: Collection[str]) -> str:
    """Return the fix for an unknown chip.

    A similar name may be a chip with other emitters, so the whole family is listed.
    """
    plain = re.sub("[-_ ]", "", name.lower())
    for pattern, why in UNSUPPORTED_CHIPS.items():
        if re.match(pattern, plain):
            return f"no driver here can serve it, because {why}"
    if same := [chip for chip in known if chip.replace("-", "") == plain]:
        return f"did you mean '{same[0]}'?"
    number = re.fullmatch(r"[a-z]*(\d{4})[a-z]?", plain)
    family = [chip for chip in CHIPS.values() if number and number[1] in chip.name]
    if len(family) > 1:
        return f"say which: {', '.join(f'{chip.name} ({chip.kind.upper()})' for chip in family)}"
    if family:
        return f"did you mean '{family[0].name}'?"
    if number:
        return "`pixelbridge chips` lists those built in, and 'chips:' can define another"
    return suggest(name, known)


def refuse_address(value: object) -> object:
    """Refuse a universe that is written as an address, such as 0:1:2 or 1.001.

    Consoles differ in what the parts mean, so the error says what to write.
    """
    typed = text(value)
    if parts := re.fullmatch(r"(?:(\d{1,3})[:.])?(\d{1,2}):(\d{1,2})", typed, re.ASCII):
        net, sub, universe = (int(part or 0) for part in parts.groups())
        raise ValueError(
            f"{quoted(typed)} looks like Art-Net's net:sub-net:universe; write it as one number, "
            f"'universe: {net * 256 + sub * 16 + universe}'"
        )
    if (parts := re.fullmatch(r"(\d{1,5})[./](\d{1,3})", typed, re.ASCII)) and int(parts[2]):
        raise ValueError(
            f"{quoted(typed)} looks like a universe and a channel; write 'universe: "
            f"{int(parts[1])}' and 'channel: {int(parts[2])}'"
        )
    return value
