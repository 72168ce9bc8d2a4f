"""Measures a steady look, and fades, on a patch with zones and a schedule."""

import json
import time
from typing import Any

import click

from .costs import take_turn
from .figures import report
from .lab import TOKEN, Lab, Receiver
from .patches import DPI_UNIVERSES, dpi_chains, on_dpi
from .sender import Load

_LOOKS = {"lunch": {"kelvin": 5000}, "dinner": {"kelvin": 2400, "level": "30%"}}
_TURNS = 3
_SETTLING_SECONDS = 0.5


def looks(seconds: float) -> None:
    """A steady look and fades on 24 dpi chains of 1024 pixels, beside a live stream at 30 fps"""
    with Lab() as lab:
        receiver, display = _start(lab)
        time.sleep(6)
        share = _share_of_a_core(receiver, seconds)
        report(f"a steady look: {share:.2%} of a core", share < 0.005)
        fade = cross_fade = live = 0.0
        rates = []
        for _ in range(_TURNS):
            _choose(lab, "lunch", 0)
            _choose(lab, "dinner", seconds + 2 * _SETTLING_SECONDS)
            time.sleep(_SETTLING_SECONDS)
            began = time.monotonic()
            fade += _share_of_a_core(receiver, seconds) / _TURNS
            flips = [flip.at for flip in display.log if began < flip.at < began + seconds]
            rates.append((len(flips) - 1) / (flips[-1] - flips[0]))
            live += take_turn(lab, receiver, Load(DPI_UNIVERSES, 30, seconds))[0] / _TURNS
            _wait_for_the_look(lab)
            cross_fade += _share_of_a_core(receiver, seconds) / _TURNS
        report(f"a live stream: {live:.1%} of a core")
        report(f"a fade between looks: {min(rates):.2f} fps", min(rates) >= 30)
        report(f"a fade between looks: {fade:.1%} of a core", fade <= live)
        report(f"a fade from a lost console: {cross_fade:.1%} of a core", cross_fade <= live)


def _start(lab: Lab) -> tuple[Receiver, Any]:
    token = lab.folder / "token"
    token.write_text(TOKEN)
    (lab.folder / "pi/run/systemd/timesync").mkdir(parents=True)
    (lab.folder / "pi/run/systemd/timesync/synchronized").touch()
    return on_dpi(
        lab,
        arguments=["--token-file", token, "--state-dir", lab.folder / "state"],
        zones={"all": {"chains": [chain["name"] for chain in dpi_chains()]}},
        looks={name: {"all": look} for name, look in _LOOKS.items()},
        location={"latitude": 51.51, "longitude": -0.13},
        schedule=[{"at": "11:00", "look": "lunch"}, {"at": "sunset", "look": "dinner"}],
        fade_time=120,
    )


def _choose(lab: Lab, name: str, seconds: float) -> None:
    body = json.dumps({"name": name, "fade_s": seconds}).encode()
    if (status := lab.request_with_token("POST", "/api/look", body)) != 200:
        raise click.ClickException(f"the look {name} was refused with status {status}")


def _wait_for_the_look(lab: Lab) -> None:
    for _ in range(20):
        time.sleep(_SETTLING_SECONDS)
        if all(chain["layer"] == "look" for chain in lab.status()["chains"]):
            return
    raise click.ClickException("the chains did not return to their look")


def _share_of_a_core(receiver: Receiver, seconds: float) -> float:
    cpu = receiver.cpu_seconds()
    time.sleep(seconds)
    return (receiver.cpu_seconds() - cpu) / seconds
