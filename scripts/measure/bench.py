"""Each benchmark prints its figures, and marks any target that it misses."""

import math
import os
import platform
import re
import sys
import time
from bisect import bisect_left
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from tests.support.display import Display, build_drm
from tests.support.live import record, recording
from tests.support.namespaces import Node
from tests.support.patches import chain, plan
from tests.support.process import Process, wait_for
from tests.support.standin import StandIn, build_shim

from .lab import Lab, Receiver
from .rivals import start_olad, start_sacn
from .sender import Load

# 680 pixels and a reset.
VIRTUAL_PERIOD = 0.0207
TURN, SETTLING = 4, 1
_STEAL = 7

missed: list[str] = []


def report(text: str, met: bool = True) -> None:
    print(f"  {text}{'' if met else '   <-- MISSED'}", flush=True)
    if not met:
        missed.append(text)


def chains_for(universes: int, **keys: Any) -> list[dict[str, Any]]:
    return [chain(pixels=680, universe=first, **keys) for first in range(1, universes + 1, 4)]


def start_bridge(lab: Lab, universes: int) -> Receiver:
    return lab.bridge(*chains_for(universes))


def take_turn(lab: Lab, receiver: Receiver, load: Load) -> tuple[float, int, int]:
    """The share of a core used once the stream has settled, and the packets received and sent."""
    marks = []

    def watch() -> None:
        for pause in (SETTLING / 2, load.seconds - SETTLING):
            time.sleep(pause)
            marks.append((time.monotonic(), receiver.cpu_seconds()))

    before = receiver.received()
    sent = lab.send(load, watch)["packets"]
    elapsed, cpu = np.subtract(marks[1], marks[0])
    return cpu / elapsed, receiver.received() - before, sent


def costs_of(load: Load, *starts: Callable[[Lab, int], Receiver]) -> list[tuple[float, float]]:
    """For each receiver, microseconds of CPU a packet received, and the share of packets lost.

    They take turns at the load, so that a slow spell of the machine falls on all alike.
    """
    turn = replace(load, seconds=TURN)
    turns = math.ceil(2 * load.seconds / TURN)
    with ExitStack() as stack:
        labs = [stack.enter_context(Lab()) for _ in starts]
        pairs = [(lab, start(lab, load.universes)) for start, lab in zip(starts, labs, strict=True)]
        totals = np.sum([[take_turn(*pair, turn) for pair in pairs] for _ in range(turns)], axis=0)
        chains = labs[0].status()["chains"]
    if min(each["frames"] for each in chains) < 0.9 * load.fps * TURN * turns:
        report("a chain showed under 90% of its frames", met=False)
    if not totals[:, 1].all():
        raise click.ClickException("a receiver received nothing")
    return [
        (share * TURN / received * 1e6, 1 - received / sent) for share, received, sent in totals
    ]


def cost(seconds: float) -> None:
    """CPU a packet, beside olad and the sacn package"""
    for universes, fps, most in ((16, 40, 1.5), (48, 44, None), (512, 44, 1.0)):
        load = Load(universes, fps, seconds)
        ours, olad, package = costs_of(load, start_bridge, start_olad, start_sacn)
        figures = zip(("pixelbridge", "olad", "sacn"), (ours, olad, package), strict=True)
        listed = ", ".join(f"{name} {us:.1f} us ({lost:.1%} lost)" for name, (us, lost) in figures)
        met = ours[1] == 0 and (most is None or ours[0] <= most * olad[0])
        report(f"{universes} universes at {fps} fps: {listed}: {ours[0] / olad[0]:.2f} x olad", met)


def protocols(seconds: float) -> None:
    """CPU for merging, Art-Net and DDP"""
    for universes, fps in ((16, 40), (512, 44)):
        plain = Load(universes, fps, seconds)
        for name, load in (
            ("two sACN sources merged", replace(plain, sources=2)),
            ("Art-Net", replace(plain, protocol="artnet")),
            ("DDP, 1440 bytes a packet", replace(plain, protocol="ddp")),
        ):
            [(us, lost)] = costs_of(load, start_bridge)
            report(
                f"{universes} universes, {name}: {us:.1f} us a packet ({lost:.1%} lost)", lost == 0
            )


def scaling(seconds: float) -> None:
    """Ten times the universes"""
    few, many = (n * costs_of(Load(n, 44, seconds), start_bridge)[0][0] for n in (48, 480))
    report(f"480 universes take {many / few:.1f} x the CPU of 48", many <= 10 * few)


def write_starts(times: list[float], tape: Path) -> list[tuple[float, bool] | None]:
    """When each frame's write began and whether it found the wire idle, or None if replaced."""
    writes = recording(tape)
    starts = [at for at, _ in writes]
    found: list[tuple[float, bool] | None] = []
    for number, sent in enumerate(times):
        first = bisect_left(starts, sent)
        # The sender's looks repeat every eight frames.
        repeat = times[number + 8] if number + 8 < len(times) else float("inf")
        own = [
            at
            for at, wire in writes[first : first + 8]
            if wire[-1] == 200 + number % 8 and at < repeat
        ]
        found.append((own[0], sent - starts[first - 1] > VIRTUAL_PERIOD) if own else None)
    return found


def percentiles(milliseconds: list[float]) -> tuple[str, float, float]:
    median, most, tail = np.percentile(milliseconds, [50, 90, 99])
    return f"median {median:.2f} ms, 90th {most:.2f} ms, 99th {tail:.2f} ms", median, tail


def open_pages(lab: Lab, count: int) -> Process:
    command = [sys.executable, "-m", "scripts.measure.pages", "http://10.77.0.2:8080/", count]
    browser = lab.launch(*lab.on_console(nice=19), *command)
    wait_for(lambda: "open" in browser.log, 120)
    return browser


def floor_delays(load: Load) -> list[float]:
    """Milliseconds for a bare recv loop to read each frame's last packet."""
    with Lab() as lab:
        command = [sys.executable, "-m", "scripts.measure.floor", load.universes]
        listener = lab.launch(*lab.on_pi(), *command)
        wait_for(lambda: "listening" in listener.log)
        times = lab.send(load)["times"]
        listener.wait()
        arrivals = [float(word) for word in listener.log.split()[1:]]
    return [1000 * (read - sent) for sent, read in zip(times, arrivals, strict=True)]


def latency(seconds: float) -> None:
    """Last packet of a frame to the start of its write"""
    load = Load(16, 40, 3 * seconds)
    for pages in (0, 5):
        with Lab() as lab:
            tape = lab.folder / "tape"
            *others, last = chains_for(load.universes)
            receiver = lab.bridge(*others, last | {"output": record(tape)})
            browser = open_pages(lab, pages) if pages else None
            times = lab.send(load)["times"]
            # The pages stay open for the same load, so the floor shares a core with their bridge.
            floor = floor_delays(load)
            receiver.process.stop()
            if browser:
                browser.stop()
                report(f"{pages} pages make {browser.log.split()[-1]} requests a second")
            pairs = zip(times, write_starts(times, tape), strict=True)
            delays = [1000 * (write[0] - sent) for sent, write in pairs if write and write[1]]
        figures, median, tail = percentiles(delays)
        idle_wire = f"{len(delays)} of {len(times)} frames found the wire idle"
        report(f"{pages} pages: {figures} ({idle_wire})", median <= 0.5 and tail <= 2)
        report(f"{pages} pages, a bare recv loop: {percentiles(floor)[0]}")


def wire(seconds: float) -> None:
    """Three SPI chains of 1024 pixels, with gamma and a current limit, fed at 44 fps"""
    for unpatched in (0, 512):
        with Lab() as lab:
            pi = StandIn(lab.folder / "pi", "pi5")
            devices = [f"spidev{bus}.0" for bus in range(3)]
            chains = []
            for index, device in enumerate(devices):
                pi.put(f"dev/{device}")
                output = {"driver": "spi", "device": f"/dev/{device}"}
                keys = {"gamma": 2.2, "max_current_ma": 10_000, "universe": 1 + 7 * index}
                chains.append(chain(pixels=1024, output=output, **keys))
            lab.bridge(*chains, env=pi.env(build_shim(lab.folder)))
            times = lab.send(Load(21, 44, seconds, unpatched=unpatched))["times"]
            rates, typical, top = [], [], 0.0
            for device in devices:
                run = [t for t in pi.transfers(device) if times[2] < t.start < times[-1]]
                rates.append((len(run) - 1) / (run[-1].start - run[0].start))
                typical.append(1 / np.median(np.diff([each.start for each in run])))
                top = run[0].speed / (8 * len(run[0].data))
            status = lab.status()
            lost = sum(each["kernel_drops"] for each in status["inputs"].values())
            rate, limited = min(rates), all(each["limited"] for each in status["chains"])
            figures = f"{rate:.2f} fps, {rate / top:.1%} of the wire's {top:.2f}"
            figures += f" (the median frame {min(typical) / top:.1%}); {lost} packets lost"
            report(
                f"amid {unpatched} unpatched universes: {figures}",
                limited and rate >= max(30, 0.98 * top),
            )


def parallel(seconds: float) -> None:
    """24 dpi chains of 1024 pixels, with gamma and a current limit, fed at 40 fps"""
    keys = {"pixels": 1024, "gamma": 2.2, "max_current_ma": 10_000}
    chains = [
        chain(output={"driver": "dpi", "gpio": 4 + lane}, universe=1 + 7 * lane, **keys)
        for lane in range(24)
    ]
    for board in ("pi3", "pi4"):
        output = plan(*chains, board=board).transfers[0].output
        picture, frames = output.new_picture(), [os.urandom(3072) for _ in chains]
        screen = picture.draw(frames).copy()
        took = []
        for _ in range(200):
            # Between frames the caches go cold, as they do in use.
            time.sleep(0.005)
            began = time.thread_time()
            screen[:] = picture.draw(frames)
            took.append(time.thread_time() - began)
        report(f"{board}'s picture: {np.median(took) * 1000:.2f} ms to encode and copy")
    with Lab() as lab:
        libraries = f"{build_drm(lab.folder)} {build_shim(lab.folder)}"
        display = Display(StandIn(lab.folder / "pi", "pi4"), libraries)
        display.set("quiet")
        lab.bridge(*chains, env=display.env)
        times = lab.send(Load(168, 40, 2 * seconds))["times"]
        flips = [each for each in display.log if times[2] < each.at < times[-1]]
        rate, top = (len(flips) - 1) / (flips[-1].at - flips[0].at), 1 / flips[0].period
        report(
            f"{rate:.2f} fps, {rate / top:.1%} of a Pi 4's {top:.2f} scans a second",
            rate >= max(30, 0.98 * top) and all(c["limited"] for c in lab.status()["chains"]),
        )


def idle(seconds: float) -> None:
    """Start-up, idle CPU and memory, with four chains and the web page on"""
    with Lab() as lab:
        began = time.monotonic()
        receiver = start_bridge(lab, 16)
        start = time.monotonic() - began
        time.sleep(4)
        cpu = receiver.cpu_seconds()
        time.sleep(seconds)
        share = (receiver.cpu_seconds() - cpu) / seconds
        lab.send(Load(16, 40, 2))
        lab.status()
        megabytes = receiver.figure("VmHWM") * 1024 / 1e6
        report(f"start to ready: {start:.2f} s", start < 1.5)
        report(f"idle: {share:.2%} of a core", share < 0.005)
        report(f"peak memory: {megabytes:.0f} MB", megabytes < 100)


def sync(seconds: float) -> None:
    """Three bridges on one multicast stream with sync"""
    with Lab() as lab:
        switch = lab.console
        switch.ip("address flush dev eth0")
        switch.ip("link add name switch up type bridge mcast_snooping 0")
        switch.ip("address add 10.77.0.1/24 dev switch")
        tapes = [lab.folder / f"tape{index}" for index in range(3)]
        for index, tape in enumerate(tapes):
            lab.more_nodes.append(node := Node())
            switch.ip(
                f"link add port{index} master switch up type veth peer name eth0 netns {node.name}"
            )
            node.ip(f"address add 10.77.0.{10 + index}/24 dev eth0")
            node.ip("link set eth0 up")
            own = chain(pixels=680, universe=1 + 4 * index, output=record(tape))
            lab.launch.bridge(own, prefix=node.prefix).ready()
        times = lab.send(Load(12, 40, 3 * seconds, multicast_with_sync=True))["times"]
        frames = zip(*(write_starts(times, tape) for tape in tapes), strict=True)
        starts = [[write[0] for write in frame if write] for frame in frames]
        spreads = [1000 * (max(each) - min(each)) for each in starts if len(each) == len(tapes)]
        figures, _, tail = percentiles(spreads)
        shown = f"{len(spreads)} of {len(times)} frames shown on all"
        report(f"spread of a frame's starts: {figures} ({shown})", tail <= 2)


def processor_ticks() -> NDArray[np.int64]:
    return np.array(Path("/proc/stat").read_text().split()[1:9], np.int64)


BENCHMARKS = {
    each.__name__: each for each in (cost, protocols, scaling, latency, wire, parallel, idle, sync)
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
@click.option(
    "--seconds", type=click.IntRange(2, 60), default=10, show_default=True, help="Of each load."
)
def main(names: tuple[str, ...], seconds: int) -> None:
    """Run the named benchmarks, or all of them. Exits 1 if a target is missed."""
    if os.geteuid():
        raise click.ClickException("making network namespaces needs root; run this with sudo")
    processor = re.findall(
        r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M
    )
    print(f"{''.join(processor[:1])}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or BENCHMARKS:
        print(BENCHMARKS[name].__doc__, flush=True)
        before = processor_ticks()
        BENCHMARKS[name](seconds)
        spent = processor_ticks() - before
        if spent[_STEAL]:
            report(f"(the hypervisor took {spent[_STEAL] / spent.sum():.1%} of the time)")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
