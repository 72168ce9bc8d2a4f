"""Measures what three open pages cost a busy bridge, and how soon a dragged control shows."""

import json
import signal
from typing import Any, NamedTuple

import numpy as np

from tests.support.live import record, recording
from tests.support.patches import chain

from .costs import take_turn
from .figures import report
from .lab import TOKEN, Lab, Receiver
from .patches import DPI_UNIVERSES, dpi_chains, on_dpi
from .sender import Load
from .timing import open_pages

_PAGES = 3


class _Turn(NamedTuple):
    """What one spell of the stream cost. `repeated` counts the scans that came too soon."""

    share_of_a_core: float
    lost_packets: int
    replaced: int
    repeated: int


def page(seconds: float) -> None:
    """Three open pages on 24 dpi chains of 1024 pixels at 30 fps"""
    with Lab() as lab:
        (token := lab.folder / "token").write_text(TOKEN)
        tape = lab.folder / "tape"
        # The simulated display keeps no pictures, so one more chain shows when the master moves.
        witness = chain(name="witness", universe=999, on_start="white", output=record(tape))
        arguments = ["--token-file", token, "--state-dir", lab.folder / "state"]
        receiver, _ = on_dpi(lab, [*dpi_chains(), witness], arguments=arguments)
        load = Load(DPI_UNIVERSES, 30, seconds)
        alone = _turn(lab, receiver, load)
        browser = open_pages(lab, _PAGES, f"#token={TOKEN}")
        watched = _turn(lab, receiver, load)
        dragged = _turn(lab, receiver, Load(DPI_UNIVERSES, 30, 4), browser)
        scan_ms = 1000 / lab.status()["chains"][0]["top_fps"]
        browser.stop()
        result = json.loads(browser.log.splitlines()[-1])
        delays = np.array(_delays_ms(result["master"], recording(tape))) + scan_ms
    size = result["first_paint_bytes"]
    report(f"the first paint: {size / 1000:.0f} kB", size < 150_000)
    report(
        f"a dragged master, with a whole scan's wait added: median {np.median(delays):.0f} ms, "
        f"slowest {delays.max():.0f} ms of {len(delays)}",
        delays.max() <= 100,
    )
    for name, turn in (("three pages", watched), ("the same during a drag", dragged)):
        share = turn.share_of_a_core - alone.share_of_a_core
        report(f"{name}: {share:.1%} of a core", share < 0.1)
    report(
        f"with three pages: {watched.lost_packets + dragged.lost_packets} packets lost, "
        f"{watched.replaced} frames replaced and {watched.repeated} scans missed "
        f"(with none: {alone.replaced} and {alone.repeated})",
        not (watched.lost_packets or dragged.lost_packets or watched.replaced or watched.repeated),
    )


def _turn(lab: Lab, receiver: Receiver, load: Load, dragging_browser: Any = None) -> _Turn:
    def counts() -> tuple[int, int]:
        status = lab.status()
        return status["chains"][0]["frames_replaced"], status["load"]["missed_scans"]

    before = counts()
    if dragging_browser:
        dragging_browser.popen.send_signal(signal.SIGUSR1)
    share, received, sent = take_turn(lab, receiver, load)
    replaced, repeated = np.subtract(counts(), before).tolist()
    return _Turn(share, sent - received, replaced, repeated)


def _delays_ms(inputs: list[tuple[float, float]], frames: list[tuple[float, bytes]]) -> list[float]:
    """Return how long each level of a falling master took to show, or to be passed by a lower."""
    return [
        1000
        * (next(at for at, wire in frames if at > moved and wire[0] <= level * 255 + 1) - moved)
        for moved, level in inputs
    ]
