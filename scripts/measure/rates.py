"""Benchmarks of frame rate on the real drivers, with stand-in devices."""

import os
import time

import numpy as np

from tests.support.patches import chain, plan
from tests.support.standin import StandIn, build_shim

from .figures import report
from .lab import Lab
from .patches import DPI_UNIVERSES, REAL, dpi_chains, on_dpi, start, supply_for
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
                keys = REAL | {"universe": 1 + 7 * index}
                chains.append(chain(pixels=1024, output=output, **keys))
            start(lab, chains, env=pi.env(build_shim(lab.folder)))
            times = lab.send(Load(21, 44, seconds, unpatched=unpatched))["times"]
            rates, typical, top = [], [], 0.0
            for device in devices:
                run = [t for t in pi.transfers(device) if times[2] < t.start < times[-1]]
                rates.append((len(run) - 1) / (run[-1].start - run[0].start))
                typical.append(1 / np.median(np.diff([each.start for each in run])))
                top = run[0].speed / (8 * len(run[0].data))
            status = lab.status()
            lost = sum(each["kernel_drops"] for each in status["inputs"].values())
            rate, limited = min(rates), any(each["limited"] for each in status["chains"])
            figures = f"{rate:.2f} fps, {rate / top:.1%} of the wire's {top:.2f}"
            figures += f" (the median frame {min(typical) / top:.1%}); {lost} packets lost"
            report(
                f"amid {unpatched} unpatched universes: {figures}",
                limited and rate >= max(30, 0.98 * top),
            )


def parallel(seconds: float) -> None:
    """24 dpi chains of 1024 pixels, fed at 40 fps"""
    chains = dpi_chains()
    for board in ("pi3", "pi4"):
        output = plan(*chains, board=board, supplies=supply_for(chains)).transfers[0].output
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
        _, display = on_dpi(lab)
        times = lab.send(Load(DPI_UNIVERSES, 40, 2 * seconds))["times"]
        flips = [each for each in display.log if times[2] < each.at < times[-1]]
        rate, top = (len(flips) - 1) / (flips[-1].at - flips[0].at), 1 / flips[0].period
        report(
            f"{rate:.2f} fps, {rate / top:.1%} of a Pi 4's {top:.2f} scans a second",
            rate >= max(30, 0.98 * top) and any(c["limited"] for c in lab.status()["chains"]),
        )
