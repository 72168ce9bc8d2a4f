"""Measures timing and memory while a long sequence plays."""

import os
import time
from pathlib import Path

import numpy as np
import zstandard

from .figures import report
from .lab import Lab
from .patches import on_dpi

CHANNELS = 24 * 3072
STEP_MS = 25
FRAMES_PER_BLOCK = 100
ALLOWED_GROWTH_KB = 1024
# The first pixel of the first chain holds each frame's number.
COUNTER_BYTES = 3


def write_sequence(path: Path, frames: int, noise: int = 0) -> None:
    """Write an FSEQ file as xLights does, in zstd blocks. Each frame has `noise` random bytes."""
    wave = (128 + 127 * np.sin(np.arange(2 * CHANNELS) / 97)).astype(np.uint8).tobytes()
    index, blocks = b"", []
    # The header counts the blocks in one byte.
    size = max(FRAMES_PER_BLOCK, -(-frames // 255))
    for first in range(0, frames, size):
        numbers = range(first, min(frames, first + size))
        block = (
            n.to_bytes(COUNTER_BYTES)
            + os.urandom(noise)
            + wave[3 * n % CHANNELS :][: CHANNELS - COUNTER_BYTES - noise]
            for n in numbers
        )
        blocks.append(zstandard.compress(b"".join(block), 2))
        index += first.to_bytes(4, "little") + len(blocks[-1]).to_bytes(4, "little")
    start = (32 + len(index)).to_bytes(2, "little")
    counts = CHANNELS.to_bytes(4, "little") + frames.to_bytes(4, "little")
    head = b"PSEQ" + start + b"\0\2" + start + counts + bytes([STEP_MS, 0, 1, len(blocks)])
    path.write_bytes(head.ljust(32, b"\0") + index + b"".join(blocks))


def playback(seconds: float) -> None:
    """A sequence of 24 x 1024 pixels at 40 fps on dpi, for sixty times --seconds"""
    with Lab() as lab:
        length = 60 * seconds
        file = lab.folder / "show.fseq"
        write_sequence(file, round((length + 30) * 1000 / STEP_MS))
        receiver, _ = on_dpi(lab, standalone={"play": str(file)})
        time.sleep(5)
        # Each sample gives an earliest and a latest time for the start of frame 0, because the
        # frame that is playing was already due, and the next one was not.
        earliest, latest, memory = [], [], []
        began, cpu = time.monotonic(), receiver.cpu_seconds()
        while time.monotonic() < began + length:
            before = time.monotonic()
            number = int.from_bytes(bytes(lab.levels(1)[:COUNTER_BYTES]))
            earliest.append(before - (number + 1) * STEP_MS / 1000)
            latest.append(time.monotonic() - number * STEP_MS / 1000)
            memory.append(receiver.proc_status("VmRSS"))
            time.sleep(0.2037)
        share = (receiver.cpu_seconds() - cpu) / length
        ms = 1000 * max(0, max(earliest) - min(latest))
        skipped = lab.status()["playback"]["frames_skipped"]
        report(
            f"{length / 60:g} minutes: at most {ms:.1f} ms behind the clock in {len(latest)} "
            f"samples, {skipped} frames skipped, {share:.1%} of a core",
            ms <= STEP_MS,
        )
        early, late = memory[len(memory) // 10], max(memory)
        figures = f"{early * 1.024e-3:.1f} MB after a tenth of that, {late * 1.024e-3:.1f} at most"
        report(f"memory: {figures}", late - early < ALLOWED_GROWTH_KB and late * 1024 < 100e6)
