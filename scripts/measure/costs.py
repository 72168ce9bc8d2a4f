"""Benchmarks of CPU and memory."""

import math
import time
from contextlib import ExitStack
from dataclasses import replace

import click
import numpy as np

from .baseline import start_from_commit
from .figures import report
from .lab import Lab, Receiver
from .patches import DPI_UNIVERSES, Start, on_dpi, start_threaded, start_virtual
from .rivals import start_olad, start_sacn
from .sender import Load
from .timing import open_pages

TURN_SECONDS = 4
SETTLING_SECONDS = 1
# The most that the cost may be, as a multiple of another commit's.
_MAX_SLOWDOWN = 1.05


def take_turn(lab: Lab, receiver: Receiver, load: Load) -> tuple[float, int, int]:
    """Send one load to one receiver.

    Return the share of a core that it used once the stream had settled, the packets received and
    the packets sent.
    """
    samples = []

    def watch() -> None:
        for pause in (SETTLING_SECONDS / 2, load.seconds - SETTLING_SECONDS):
            time.sleep(pause)
            samples.append((time.monotonic(), receiver.cpu_seconds()))

    before = receiver.received()
    sent = lab.send(load, watch)["packets"]
    elapsed, cpu = np.subtract(samples[1], samples[0])
    return cpu / elapsed, receiver.received() - before, sent


def costs_of(load: Load, *starts: Start) -> list[tuple[float, float]]:
    """Return each receiver's microseconds of CPU per packet, and its share of packets lost.

    The receivers take turns at the load, so that a slow period of the machine affects all alike.
    The first must be the bridge.
    """
    turn = replace(load, seconds=TURN_SECONDS)
    turns = math.ceil(2 * load.seconds / TURN_SECONDS)
    with ExitStack() as stack:
        labs = [stack.enter_context(Lab()) for _ in starts]
        pairs = [(lab, start(lab, load.universes)) for start, lab in zip(starts, labs, strict=True)]
        # The bridge goes last, so that its chains are still live when its status is read.
        rounds = [[take_turn(*pair, turn) for pair in pairs[::-1]] for _ in range(turns)]
        totals = np.sum(rounds, axis=0)[::-1]
        chains = labs[0].status()["chains"]
    if min(chain["frames"] for chain in chains) < 0.9 * load.fps * TURN_SECONDS * turns:
        report("a chain showed under 90% of its frames", met=False)
    if not any(chain["limited"] for chain in chains):
        report("the supply was not limiting", met=False)
    if not totals[:, 1].all():
        raise click.ClickException("a receiver received nothing")
    return [
        (share * TURN_SECONDS / received * 1e6, 1 - received / sent)
        for share, received, sent in totals
    ]


def cost(seconds: float, against: str | None = None) -> None:
    """CPU a packet, beside olad"""
    for name, load, start, max_ratio in (
        ("16 universes", Load(16, 40, seconds), start_virtual, 2.0),
        ("16 on threads", Load(16, 40, seconds), start_threaded, 2.0),
        ("96 universes", Load(96, 40, seconds), start_virtual, 1.0),
        ("96 over 5 ms", Load(96, 40, seconds, spread=0.005), start_virtual, 1.0),
        ("512 universes", Load(512, 44, seconds), start_virtual, 0.7),
    ):
        baseline = [start_from_commit(against, start)] if against else []
        (us, lost), (olad, olad_lost), *others = costs_of(load, start, start_olad, *baseline)
        figures = f"{us:.1f} us ({lost:.1%} lost), olad {olad:.1f} us ({olad_lost:.1%} lost)"
        report(f"{name}: {figures}: {us / olad:.2f} x olad", lost == 0 and us <= max_ratio * olad)
        for before, _ in others:
            report(
                f"{name}: {us / before:.2f} x {against}, which took {before:.1f} us",
                us <= _MAX_SLOWDOWN * before,
            )


def dpi_cost(seconds: float) -> None:
    """CPU a frame for 24 dpi chains of 1024 pixels at 30 fps, encoding included"""

    def start(lab: Lab, universes: int) -> Receiver:
        return on_dpi(lab)[0]

    (us, lost), (olad, _) = costs_of(Load(DPI_UNIVERSES, 30, seconds), start, start_olad)
    by_ddp = Load(DPI_UNIVERSES, 30, seconds, "ddp", channels=24 * 3072)
    [(ddp_us, ddp_lost)] = costs_of(by_ddp, start)
    for name, ms, lost_share in (
        ("sACN", us * DPI_UNIVERSES / 1000, lost),
        ("DDP", ddp_us * math.ceil(24 * 3072 / 1440) / 1000, ddp_lost),
    ):
        ratio = ms * 1000 / (olad * DPI_UNIVERSES)
        report(
            f"by {name}: {ms:.2f} ms, {ratio:.2f} x olad's to receive it as sACN",
            ms <= 2 and not lost_share,
        )


def protocols(seconds: float) -> None:
    """CPU for merging, Art-Net and DDP, and the sacn package's"""
    package = costs_of(Load(16, 40, seconds), start_virtual, start_sacn)[1][0]
    report(f"16 universes, received by the sacn package: {package:.1f} us a packet")
    for universes, fps in ((16, 40), (512, 44)):
        plain = Load(universes, fps, seconds)
        for name, load in (
            ("two sACN sources merged", replace(plain, sources=2)),
            ("Art-Net", replace(plain, protocol="artnet")),
            ("DDP, 1440 bytes a packet", replace(plain, protocol="ddp")),
        ):
            [(us, lost)] = costs_of(load, start_virtual)
            report(
                f"{universes} universes, {name}: {us:.1f} us a packet ({lost:.1%} lost)", lost == 0
            )


def scaling(seconds: float) -> None:
    """Ten times the universes"""
    few, many = (n * costs_of(Load(n, 44, seconds), start_virtual)[0][0] for n in (48, 480))
    report(f"480 universes take {many / few:.1f} x the CPU of 48", many <= 10 * few)


def idle(seconds: float) -> None:
    """Start-up, idle CPU and memory, with 24 dpi chains and the page open"""
    with Lab() as lab:
        began = time.monotonic()
        start_virtual(lab, 16).process.stop()
        startup = time.monotonic() - began
        receiver, _ = on_dpi(lab)
        time.sleep(6)
        cpu = receiver.cpu_seconds()
        time.sleep(seconds)
        share = (receiver.cpu_seconds() - cpu) / seconds
        browser = open_pages(lab, 1)
        lab.send(Load(DPI_UNIVERSES, 30, seconds))
        browser.stop()
        megabytes = receiver.proc_status("VmHWM") * 1024 / 1e6
        report(f"start to ready, and stop, with four chains: {startup:.2f} s", startup < 1.5)
        report(f"idle: {share:.2%} of a core", share < 0.005)
        report(f"peak memory: {megabytes:.0f} MB", megabytes < 100)
