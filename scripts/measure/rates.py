"""Benchmarks of frame rate on the real drivers, with simulated devices."""

import os
import time

import numpy as np

from tests.support.patches import chain, plan
from tests.support.standin import StandIn, build_shim

from .figures import report
from .lab import Lab
from .patches import COSTLY_KEYS, DPI_UNIVERSES, dpi_chains, on_dpi, start, supply_for
from .sender import Load


def wire(seconds: float) -> None:
    """Three SPI chains of 1024 pixels, fed at 44 fps"""
    for unpatched in (0, 512):
        with Lab() as lab:
            pi = StandIn(lab.folder / "pi", "pi5")
            devices = [f"spidev{bus}.0" for bus in range(3)]
            chains = []
            for index, device in enumerate(devices):
                pi.put(f"dev/{device}")
                output = {"driver": "spi", "device": f"/dev/{device}"}
                keys = COSTLY_KEYS | {"universe": 1 + 7 * index}
                chains.append(chain(pixels=1024, output=output, **keys))
            start(lab, chains, env=pi.env(build_shim(lab.folder)))
            times = lab.send(Load(21, 44, seconds, unpatched=unpatched))["times"]
            rates, median_rates = [], []
            max_rate = 0.0
            for device in devices:
                transfers = [t for t in pi.transfers(device) if times[2] < t.start < times[-1]]
                rates.append((len(transfers) - 1) / (transfers[-1].start - transfers[0].start))
                median_rates.append(1 / np.median(np.diff([t.start for t in transfers])))
                max_rate = transfers[0].speed / (8 * len(transfers[0].data))
            status = lab.status()
            lost = sum(counts["kernel_drops"] for counts in status["inputs"].values())
            rate = min(rates)
            limited = any(c["limited"] for c in status["chains"])
            figures = f"{rate:.2f} fps, {rate / max_rate:.1%} of the wire's {max_rate:.2f}"
            figures += (
                f" (the median frame {min(median_rates) / max_rate:.1%}); {lost} packets lost"
            )
            report(
                f"amid {unpatched} unpatched universes: {figures}",
                limited and rate >= max(30, 0.98 * max_rate),
            )


def parallel(seconds: float) -> None:
    """24 dpi chains of 1024 pixels, fed at 40 fps"""
    chains = dpi_chains()
    for board in ("pi3", "pi4"):
        output = plan(*chains, board=board, supplies=supply_for(chains)).transfers[0].output
        picture, frames = output.new_picture(), [os.urandom(3072) for _ in chains]
        pitch = 4 * output.mode.width
        screen = bytearray(pitch * output.mode.height)
        durations = []
        for _ in range(200):
            # Between frames the caches go cold, as they do in use.
            time.sleep(0.005)
            began = time.thread_time()
            picture.draw(frames, screen, pitch)
            durations.append(time.thread_time() - began)
        report(f"{board}'s picture: {np.median(durations) * 1000:.2f} ms to encode and copy")
    with Lab() as lab:
        _, display = on_dpi(lab)
        times = lab.send(Load(DPI_UNIVERSES, 40, 2 * seconds))["times"]
        flips = [flip for flip in display.log if times[2] < flip.at < times[-1]]
        rate = (len(flips) - 1) / (flips[-1].at - flips[0].at)
        max_rate = 1 / flips[0].period
        report(
            f"{rate:.2f} fps, {rate / max_rate:.1%} of a Pi 4's {max_rate:.2f} scans a second",
            rate >= max(30, 0.98 * max_rate) and any(c["limited"] for c in lab.status()["chains"]),
        )
