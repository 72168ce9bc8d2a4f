"""The known pixel HATs. The pin numbers come from each maker's EEPROM image."""

import re
from collections.abc import Collection
from typing import NamedTuple

from ..base.errors import quoted, suggest


class Hat(NamedTuple):
    """A pixel HAT: its name in a patch, its maker's name for it, and its ports."""

    name: str
    title: str
    # The GPIO of each port, from port 1.
    pins: tuple[int, ...]
    # The GPIO that switches each port on while it is high. Most HATs have none.
    enable_pins: tuple[int, ...] = ()

    @property
    def enable_by_data_pin(self) -> dict[int, int]:
        return dict(zip(self.pins, self.enable_pins, strict=False))


def _hat(title: str, pins: str, enable: str = "") -> Hat:
    name = title.lower().replace("_", "-")
    return Hat(name, title, tuple(map(int, pins.split())), tuple(map(int, enable.split())))


HATS = {
    hat.name: hat
    for hat in (
        _hat("DPIPixels-24", "14 23 18 15 9 22 27 17 6 4 10 25 8 24 7 5 16 21 26 13 11 20 19 12"),
        _hat(
            "Pi_Zero_24_Diff", "21 20 26 16 19 13 12 6 5 7 11 8 25 9 10 24 22 23 27 17 18 15 4 14"
        ),
        _hat("rPi-28D", "18 19 11 10"),
        _hat("PiHat", "18 19"),
        _hat("K2-Pi0", "11 5", enable="13 26"),
        _hat("K2-Pi-Servo", "22 23", enable="15 27"),
        _hat("rPi-MFC", "19"),
    )
}


def find_hat(name: str) -> Hat:
    """Return the HAT with this name, ignoring case, spaces, hyphens and underscores.

    Raises ValueError, whose message includes the fix, if there is none.
    """
    bare_name = re.sub("[-_ ]", "", name.lower())
    for hat in HATS.values():
        if hat.name.replace("-", "") == bare_name:
            return hat
    if bare_name == "k8pi":
        raise ValueError("the K8-Pi latches its ports, which is not supported; use another HAT")
    raise ValueError(f"unknown HAT {quoted(name)}; {suggest(name, HATS)}")


def enable_pins_in_use(set_up: Collection[int], routed: Collection[int]) -> set[int]:
    """Return the enable pins that a bridge may have driven, when its patch is not known.

    `set_up` holds the pins that boot-config gave to dpi, and `routed` the data pins still in use.
    A data pin that was set up without its enable pin is not on that HAT, so the other pin may
    belong to another program.
    """
    return {
        enable
        for hat in HATS.values()
        for data, enable in hat.enable_by_data_pin.items()
        if enable in set_up or (data in routed and data not in set_up)
    }
