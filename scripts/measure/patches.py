"""Builds the patches that are measured. They are like users' patches, with every costly key set."""

from collections.abc import Callable
from typing import Any

from tests.support.display import Display, build_drm
from tests.support.patches import chain
from tests.support.standin import StandIn, build_shim

from .lab import Lab, Receiver

Chains = list[dict[str, Any]]
# The costly keys that a real installation sets on its chains.
COSTLY_KEYS = {"gamma": 2.2, "brightness": 0.9, "on_loss": "blackout", "supply": "psu"}
# The sender's picture needs about twice this for each LED, so the supply is always limiting.
MA_PER_LED = 4.5
DPI_UNIVERSES = 24 * 7


def virtual_chains(universes: int) -> Chains:
    return [
        chain(pixels=680, universe=first, **COSTLY_KEYS) for first in range(1, universes + 1, 4)
    ]


def dpi_chains(**keys: Any) -> Chains:
    return [
        chain(
            name=f"port{n + 1}",
            output={"driver": "dpi", "gpio": 4 + n},
            pixels=1024,
            universe=1 + 7 * n,
            **COSTLY_KEYS | keys,
        )
        for n in range(24)
    ]


def supply_for(chains: Chains) -> dict[str, Any]:
    """Return a supply that is too small for these chains, so that the limiter always works."""
    return {"psu": {"max_current_ma": round(MA_PER_LED * sum(keys["pixels"] for keys in chains))}}


def start(lab: Lab, chains: Chains, **options: Any) -> Receiver:
    """Start the bridge with these chains, on a supply that limits them."""
    return lab.bridge(*chains, supplies=supply_for(chains), **options)


def start_virtual(lab: Lab, universes: int) -> Receiver:
    return start(lab, virtual_chains(universes))


def start_threaded(lab: Lab, universes: int) -> Receiver:
    """Start the bridge with recorded chains, since each has a thread as a real output does."""
    chains = virtual_chains(universes)
    for number, keys in enumerate(chains):
        sink = lab.folder / f"sink{number}"
        sink.symlink_to("/dev/null")
        keys["output"] = {"driver": "virtual", "record": str(sink)}
    return start(lab, chains)


def on_dpi(lab: Lab, chains: Chains | None = None, **options: Any) -> tuple[Receiver, Any]:
    """Start the bridge with 24 dpi chains.

    Return it and the simulated display, which paces flips as a Pi 4 would.
    """
    libraries = f"{build_drm(lab.folder)} {build_shim(lab.folder)}"
    display = Display(StandIn(lab.folder / "pi", "pi4"), libraries)
    display.set("quiet")
    return start(lab, chains or dpi_chains(), env=display.env, **options), display


# Starts a receiver for a number of universes.
Start = Callable[[Lab, int], Receiver]
