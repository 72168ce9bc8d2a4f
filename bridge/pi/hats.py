"""The known pixel HATs. The pin numbers come from each maker's EEPROM image."""

import re
from typing import NamedTuple

from ..base.errors import quoted, suggest


class Hat(NamedTuple):
    """A pixel HAT: its name in a patch, its maker's name for it, and its ports."""

    name: str
    title: str
    # The GPIO of each port, from port 1.
    pins: tuple[int, ...]


def _hat(title: str, pins: str) -> Hat:
    return Hat(title.lower().replace("_", "-"), title, tuple(map(int, pins.split())))


HATS = {
    hat.name: hat
    for hat in (
        _hat("DPIPixels-24", "14 23 18 15 9 22 27 17 6 4 10 25 8 24 7 5 16 21 26 13 11 20 19 12"),
        _hat(
            "Pi_Zero_24_Diff", "21 20 26 16 19 13 12 6 5 7 11 8 25 9 10 24 22 23 27 17 18 15 4 14"
        ),
        _hat("rPi-28D", "18 19 11 10"),
        _hat("PiHat", "18 19"),
        _hat("K2-Pi0", "11 5"),
        _hat("K2-Pi-Servo", "22 23"),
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
