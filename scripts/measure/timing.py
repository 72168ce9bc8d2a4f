"""Benchmarks of delay, from a frame's last packet to the start of its write."""

import sys
from bisect import bisect_left
from pathlib import Path

from tests.support.live import record, recording
from tests.support.namespaces import Node
from tests.support.patches import chain
from tests.support.process import Process

from .figures import percentiles, report
from .lab import Lab
from .patches import COSTLY_KEYS, start, supply_for, virtual_chains
from .sender import Load, mark_of


def write_starts(times: list[float], record_file: Path) -> list[float | None]:
    """Return when each frame's write began, or None for a frame that a later one replaced."""
    writes = recording(record_file)
    starts = [at for at, _ in writes]
    frame_starts: list[float | None] = []
    for number, sent in enumerate(times):
        first = bisect_left(starts, sent)
        # The sender's marks repeat every eight frames.
        repeat = times[number + 8] if number + 8 < len(times) else float("inf")
        matches = [
            at
            for at, wire in writes[first : first + 8]
            if mark_of(wire) == number % 8 and at < repeat
        ]
        frame_starts.append(matches[0] if matches else None)
    return frame_starts


def open_pages(lab: Lab, count: int) -> Process:
    """Open the web page `count` times in a browser on the console."""
    command = [sys.executable, "-m", "scripts.measure.pages", "http://10.77.0.2:8080/", count]
    return lab.launch(*lab.on_console(nice=19), *command).ready(120)


def floor_delays(load: Load) -> list[float]:
    """Return the milliseconds that a bare recv loop takes to read each frame's last packet."""
    with Lab() as lab:
        command = [sys.executable, "-m", "scripts.measure.floor", load.universes]
        listener = lab.launch(*lab.on_pi(), *command).ready()
        times = lab.send(load)["times"]
        listener.wait()
        arrivals = [float(word) for word in listener.log.split()[1:]]
    return [1000 * (read - sent) for sent, read in zip(times, arrivals, strict=True)]


def _report_delays(load: Load, pages: int, max_median: float, name: str) -> None:
    with Lab() as lab:
        record_file, chains = lab.folder / "tape", virtual_chains(load.universes)
        chains[-1]["output"] = record(record_file)
        receiver = start(lab, chains)
        browser = open_pages(lab, pages) if pages else None
        times = lab.send(load)["times"]
        receiver.process.stop()
        if browser:
            browser.stop()
        # In the first second, the supply is still sharing out its current.
        times = times[round(load.fps) :]
        pairs = zip(times, write_starts(times, record_file), strict=True)
        delays = [1000 * (write - sent) for sent, write in pairs if write]
    figures, median, p99 = percentiles(delays)
    shown = f"{len(delays)} of {len(times)} frames shown"
    report(f"{name}: {figures} ({shown})", median <= max_median and p99 <= 2)


def latency(seconds: float) -> None:
    """Last packet of a frame to the start of its write, with the page open"""
    _report_delays(Load(16, 40, 2 * seconds), 1, 0.5, "16 universes")
    _report_delays(Load(96, 40, 2 * seconds), 1, 0.5, "96 universes")
    _report_delays(Load(96, 40, 2 * seconds, spread=0.005), 1, 1, "96 over 5 ms")
    report(f"a bare recv loop: {percentiles(floor_delays(Load(16, 40, seconds)))[0]}")


def sync_delay(seconds: float) -> None:
    """Sync packet to the start of the write, at 16 universes"""
    for pause, name in ((0.002, "2 ms after the data"), (0, "straight after the data")):
        load = Load(16, 40, 2 * seconds, multicast_with_sync=True, before_sync=pause)
        _report_delays(load, 0, 0.2, name)


def sync(seconds: float) -> None:
    """Three bridges on one multicast stream with sync"""
    with Lab() as lab:
        switch = lab.console
        switch.ip("address flush dev eth0")
        switch.ip("link add name switch up type bridge mcast_snooping 0")
        switch.ip("address add 10.77.0.1/24 dev switch")
        record_files = [lab.folder / f"tape{index}" for index in range(3)]
        for index, record_file in enumerate(record_files):
            node = Node()
            lab.more_nodes.append(node)
            switch.ip(
                f"link add port{index} master switch up type veth peer name eth0 netns {node.name}"
            )
            node.ip(f"address add 10.77.0.{10 + index}/24 dev eth0")
            node.ip("link set eth0 up")
            keys = chain(
                pixels=680, universe=1 + 4 * index, output=record(record_file), **COSTLY_KEYS
            )
            lab.launch.bridge(keys, supplies=supply_for([keys]), prefix=node.prefix).ready()
        times = lab.send(Load(12, 40, 3 * seconds, multicast_with_sync=True))["times"]
        frames = zip(
            *(write_starts(times, record_file) for record_file in record_files), strict=True
        )
        starts = [[write for write in frame if write] for frame in frames]
        spreads = [
            1000 * (max(writes) - min(writes))
            for writes in starts
            if len(writes) == len(record_files)
        ]
        figures, _, p99 = percentiles(spreads)
        shown = f"{len(spreads)} of {len(times)} frames shown on all"
        report(f"spread of a frame's starts: {figures} ({shown})", p99 <= 2)
