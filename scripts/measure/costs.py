"""Benchmarks of CPU and memory."""

import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from .baseline import BASELINE, start_from_commit
from .figures import report
from .lab import Lab, Receiver
from .patches import DPI_UNIVERSES, Start, dpi_chains, on_dpi, start_threaded, start_virtual
from .rivals import start_olad, start_sacn
from .sender import Load
from .timing import open_pages

TURNS = 3
SETTLING_SECONDS = 1
# The most that the cost may be, as a multiple of any other commit's.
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


def turns_of(load: Load, *starts: Start) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each receiver's ms of CPU a frame in each turn, and its share of lost packets.

    The receivers take turns at the load, so that a slow period of the machine affects all alike.
    Each turn is in two halves, and the second has the reverse order. The first must be the bridge.
    """
    turn = replace(load, seconds=SETTLING_SECONDS + load.seconds / 4)
    with ExitStack() as stack:
        labs = [stack.enter_context(Lab()) for _ in starts]
        pairs = [(lab, start(lab, load.universes)) for start, lab in zip(starts, labs, strict=True)]
        rounds = []
        for _ in range(TURNS):
            # The bridge goes last, so that its chains are still live when its status is read.
            there = [take_turn(*pair, turn) for pair in pairs]
            back = [take_turn(*pair, turn) for pair in pairs[::-1]][::-1]
            rounds.append(np.mean([there, back], axis=0))
        chains = labs[0].status()["chains"]
    shares, received, sent = np.transpose(rounds)
    seconds = turn.seconds * 2 * TURNS
    if any(c["frames"] < 0.9 * min(load.fps, c["top_fps"]) * seconds for c in chains):
        report("a chain showed under 90% of its frames", met=False)
    if not any(chain["limited"] for chain in chains):
        report("the supply was not limiting", met=False)
    if not received.all():
        raise click.ClickException("a receiver received nothing")
    return shares / load.fps * 1000, 1 - received.sum(axis=1) / sent.sum(axis=1)


def costs_of(load: Load, *starts: Start) -> list[tuple[float, float]]:
    """Return each receiver's microseconds of CPU per packet, and its share of packets lost."""
    ms, lost = turns_of(load, *starts)
    us = np.median(ms, axis=1) * 1000 / load.packets_a_frame / (1 - lost)
    return list(zip(us.tolist(), lost.tolist(), strict=True))


def _compare(name: str, load: Load, start: Start, against: str, max_share: float | None) -> None:
    """Report the bridge's CPU as a share of another commit's. The targets are for the baseline."""
    (now, before), (lost, _) = turns_of(load, start, start_from_commit(against, start))
    share, ms = float(np.median(now / before)), float(np.median(now))
    limit = max_share if against == BASELINE and max_share else _MAX_SLOWDOWN
    figures = f"{ms:.2f} ms a frame, {ms * 1000 / load.packets_a_frame:.1f} us a packet"
    report(
        f"{name}: {share:.2f} of {against}'s {np.median(before):.2f} ms (at most {limit:.2f}); "
        f"{figures}, {lost:.1%} lost",
        share <= limit and not lost,
    )


def cost(seconds: float, against: str = BASELINE) -> None:
    """CPU for virtual chains of 680 pixels, beside an earlier commit"""
    for name, load, start, max_share in (
        ("16 universes", Load(16, 40, seconds), start_virtual, 0.80),
        ("16 on threads", Load(16, 40, seconds), start_threaded, None),
        ("96 universes", Load(96, 40, seconds), start_virtual, 0.62),
        ("96 over 5 ms", Load(96, 40, seconds, spread=0.005), start_virtual, None),
        ("512 universes", Load(512, 44, seconds), start_virtual, 0.55),
    ):
        _compare(name, load, start, against, max_share)


def dpi_cost(seconds: float, against: str = BASELINE) -> None:
    """CPU for 24 dpi chains of 1024 pixels at 30 fps, with encoding, beside an earlier commit"""

    def start_with(**keys: Any) -> Start:
        return lambda lab, universes: on_dpi(lab, dpi_chains(**keys))[0]

    sacn = Load(DPI_UNIVERSES, 30, seconds)
    for name, load, start, max_share in (
        ("sACN", sacn, start_with(), 0.55),
        ("DDP", replace(sacn, protocol="ddp", channels=24 * 3072), start_with(), 0.55),
        ("RGBW from RGB", sacn, start_with(chip="sk6812-rgbw", input="rgb"), 0.45),
        ("WWA by cct", sacn, start_with(chip="skc6812-wwa", input="cct", universe_size=294), None),
        ("dither", sacn, start_with(dither=True), 0.45),
        ("two consoles", replace(sacn, sources=2), start_with(), 0.45),
        ("per-address priority", replace(sacn, sources=2, per_address=True), start_with(), 0.45),
    ):
        _compare(name, load, start, against, max_share)


def protocols(seconds: float) -> None:
    """CPU for merging, Art-Net and DDP, and that of olad and the sacn package"""
    for load in (Load(16, 40, seconds), Load(96, 40, seconds), Load(512, 44, seconds)):
        (us, _), (olad, lost) = costs_of(load, start_virtual, start_olad)
        figures = f"{us:.1f} us a packet, and olad {olad:.1f} ({lost:.1%} lost)"
        report(f"{load.universes} universes, sACN: {figures}")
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
