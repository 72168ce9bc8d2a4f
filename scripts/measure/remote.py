"""Measures how closely the bridge follows an FPP player, and what a seek in a large file costs."""

import random
import time
from contextlib import closing
from http.client import HTTPConnection

from tests.support import fpp
from tests.support.remote_stage import follow_over_a_bad_link
from universes import multisync

from .figures import report
from .lab import Lab
from .patches import on_dpi
from .playback import COUNTER_BYTES, STEP_MS, write_sequence

_HOUR, _JOINS = 3600, 1000
_FRAMES, _FILE_BYTES = 24_000, 100_000_000
_SYNC_INTERVAL = 10 * STEP_MS / 1000


def remote(seconds: float) -> None:
    """An FPP remote at 40 fps: 20% of packets lost, 30 ms of jitter, a clock 200 ppm off; seeks"""
    for ppm in (-200, 200):
        _, shown = follow_over_a_bad_link(_HOUR, seed=1, ppm=ppm)
        worst = max(abs(lead) for at, _, lead in shown if at > 1)
        missed = shown[-1][1] - shown[0][1] + 1 - len(shown)
        figures = f"at most {worst:.2f} frames from the player, {missed} frames skipped"
        report(f"a simulated hour at {ppm:+} ppm: {figures}", worst <= 1)
    slowest = max(map(_time_to_be_in_step, range(_JOINS)))
    report(f"{_JOINS} joins: in step {slowest:.2f} s after the first packet, at most", slowest <= 1)
    with Lab() as lab:
        _seek(lab, round(4 * seconds))


def _time_to_be_in_step(seed: int) -> float:
    joined, shown = follow_over_a_bad_link(5, seed=seed, ppm=200, first=1000 + seed)
    return float(max((at - joined for at, _, lead in shown if abs(lead) > 1), default=0))


def _seek(lab: Lab, count: int) -> None:
    file = lab.folder / "state/sequences/song.fseq"
    file.parent.mkdir(parents=True)
    write_sequence(file, _FRAMES, noise=_FILE_BYTES // _FRAMES)
    receiver, _ = on_dpi(lab, fpp_remote=True, arguments=["--state-dir", lab.folder / "state"])
    player, chance = lab.console.udp(), random.Random(0)
    delays: list[float] = []
    waits: list[float] = []

    def seek_and_watch(connection: HTTPConnection, frame: int) -> None:
        """Send times from a new frame on, and ask for the bridge's health between them."""
        began, shown_after = time.monotonic(), None
        for sent in range(4):
            packet = fpp.sync(fpp.SYNC, file.name, frame + 10 * sent)
            player.sendto(packet, ("10.77.0.2", multisync.PORT))
            while (asked := time.monotonic()) < began + (sent + 1) * _SYNC_INTERVAL:
                connection.request("GET", "/healthz")
                connection.getresponse().read()
                waits.append(time.monotonic() - asked)
                time.sleep(0.003)
            if shown_after is None and 0 <= _frame_shown(lab) - frame < 50:
                shown_after = time.monotonic() - began
        delays.append(shown_after or float("inf"))

    def seek_all() -> None:
        with closing(HTTPConnection("127.0.0.1", 8080)) as connection:
            for _ in range(count):
                seek_and_watch(connection, chance.randrange(_FRAMES - 100))

    time.sleep(3)
    lab.pi.call(seek_all)
    longest = 1000 * max(waits)
    report(
        f"{count} seeks in a {file.stat().st_size / 1e6:.0f} MB zstd file of 24 x 1024 pixels: "
        f"shown within {max(delays):.2f} s; the loop answered within {longest:.1f} ms",
        max(delays) < 1 and longest < STEP_MS,
    )
    peak = receiver.proc_status("VmHWM") * 1.024e-3
    report(f"memory: {peak:.1f} MB at most", peak < 100)


def _frame_shown(lab: Lab) -> int:
    return int.from_bytes(bytes(lab.levels(1)[:COUNTER_BYTES]))
