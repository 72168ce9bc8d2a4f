"""Benchmarks of delay, from a frame's last packet to the start of its write."""

import sys
from bisect import bisect_left
from pathlib import Path

from tests.support.live import record, recording
from tests.support.namespaces import Node
from tests.support.patches import chain
from tests.support.process import Process

from .baseline import BASELINE, start_from_commit
from .figures import percentiles, report
from .lab import Lab, Receiver
from .patches import COSTLY_KEYS, Start, start, supply_for, virtual_chains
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


def open_pages(lab: Lab, count: int, fragment: str = "") -> Process:
    """Open the web page `count` times in a browser on the console."""
    url = f"http://10.77.0.2:8080/{fragment}"
    command = [sys.executable, "-m", "scripts.measure.pages", url, count]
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


def _start_recorded(lab: Lab, universes: int) -> Receiver:
    chains = virtual_chains(universes)
    chains[-1]["output"] = record(lab.folder / "tape")
    return start(lab, chains)


def _delays(load: Load, pages: int, start_bridge: Start) -> list[float | None]:
    """Return each frame's delay in milliseconds, or None for one that was not shown."""
    with Lab() as lab:
        receiver = start_bridge(lab, load.universes)
        browser = open_pages(lab, pages) if pages else None
        times = lab.send(load)["times"]
        receiver.process.stop()
        if browser:
            browser.stop()
        # In the first second, the supply is still sharing out its current.
        times = times[round(load.fps) :]
        pairs = zip(times, write_starts(times, lab.folder / "tape"), strict=True)
        return [write and 1000 * (write - sent) for sent, write in pairs]


def _report_delays(load: Load, pages: int, against: str, name: str) -> None:
    """Report the delay beside another commit's. The two take two turns each."""
    starts = (_start_recorded, start_from_commit(against, _start_recorded))
    turns = [[_delays(load, pages, each) for each in starts] for _ in range(2)]
    now, before = ([*first, *second] for first, second in zip(*turns, strict=True))
    figures, median, p99 = percentiles(shown := list(filter(None, now)))
    old_figures, old_median, old_p99 = percentiles(list(filter(None, before)))
    report(
        f"{name}: {figures} ({len(shown)} of {len(now)} frames shown); {against}: {old_figures}",
        median <= old_median and p99 <= old_p99,
    )


def latency(seconds: float, against: str = BASELINE) -> None:
    """Last packet of a frame to the start of its write, with the page open"""
    _report_delays(Load(16, 40, seconds), 1, against, "16 universes")
    _report_delays(Load(96, 40, seconds), 1, against, "96 universes")
    _report_delays(Load(96, 40, seconds, spread=0.005), 1, against, "96 over 5 ms")
    report(f"a bare recv loop: {percentiles(floor_delays(Load(16, 40, seconds)))[0]}")


def sync_delay(seconds: float, against: str = BASELINE) -> None:
    """Sync packet to the start of the write, at 16 universes"""
    for pause, name in ((0.002, "2 ms after the data"), (0, "straight after the data")):
        load = Load(16, 40, seconds, multicast_with_sync=True, before_sync=pause)
        _report_delays(load, 0, against, name)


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
