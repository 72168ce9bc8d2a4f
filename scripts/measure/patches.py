"""The patches that are measured: those that users have, with every costly key set."""

from collections.abc import Callable
from typing import Any

from tests.support.display import Display, build_drm
from tests.support.patches import chain
from tests.support.standin import StandIn, build_shim

from .lab import Lab, Receiver

Chains = list[dict[str, Any]]
REAL = {"gamma": 2.2, "brightness": 0.9, "on_loss": "blackout", "supply": "psu"}
# The sender's picture wants about twice this for each LED, so the supply is always limiting.
MA_AN_LED = 4.5
DPI_UNIVERSES = 24 * 7


def virtual_chains(universes: int) -> Chains:
    return [chain(pixels=680, universe=first, **REAL) for first in range(1, universes + 1, 4)]


def dpi_chains() -> Chains:
    return [
        chain(output={"driver": "dpi", "gpio": 4 + n}, pixels=1024, universe=1 + 7 * n, **REAL)
        for n in range(24)
    ]


def supply_for(chains: Chains) -> dict[str, Any]:
    return {"psu": {"max_current_ma": round(MA_AN_LED * sum(each["pixels"] for each in chains))}}


def start(lab: Lab, chains: Chains, **options: Any) -> Receiver:
    return lab.bridge(*chains, supplies=supply_for(chains), **options)


def start_virtual(lab: Lab, universes: int) -> Receiver:
    return start(lab, virtual_chains(universes))


def start_threaded(lab: Lab, universes: int) -> Receiver:
    """A recorded chain has a thread, as every real output has."""
    chains = virtual_chains(universes)
    for number, each in enumerate(chains):
        (sink := lab.folder / f"sink{number}").symlink_to("/dev/null")
        each["output"] = {"driver": "virtual", "record": str(sink)}
    return start(lab, chains)


def on_dpi(lab: Lab, **options: Any) -> tuple[Receiver, Any]:
    """Also the stand-in display, which paces flips as a Pi 4 would."""
    libraries = f"{build_drm(lab.folder)} {build_shim(lab.folder)}"
    display = Display(StandIn(lab.folder / "pi", "pi4"), libraries)
    display.set("quiet")
    return start(lab, dpi_chains(), env=display.env, **options), display


Start = Callable[[Lab, int], Receiver]
