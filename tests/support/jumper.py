"""A jumper to MISO on a stand-in Pi: miso.c's reads see what the real drivers really sent."""

import socketserver
import struct
import subprocess
import threading
import time
import uuid
from pathlib import Path

import numpy as np

from tests.support.chain_model import spi_step_ns
from tests.support.dma import STEP_NS, serialised
from tests.support.signals import SHAPES, frame_edges, sampled, shifted_edges
from tests.support.standin import Transfer

SOURCE_HZ = {"pi3": 250_000_000, "pi4": 500_000_000, "pi5": 200_000_000}
MOSI = "the bus's own data pin"
CALL_SECONDS = 150e-6
FIFO_BYTES, STALLED_UNTIL_NS = 64, 40_000


def build_miso(folder):
    source, library = Path(__file__).with_name("miso.c"), folder / "miso.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-o", library, source, "-ldl"], check=True)
    return library


class Wire:
    """A pin's frames, one after another. `sent` lists them, and `edges_of` draws one from 0."""

    def __init__(self, sent, edges_of):
        self._sent, self._edges_of = sent, edges_of
        self._frames, self._drawn = [], {}

    def edges(self, start, end):
        for transfer in self._sent()[len(self._frames) :]:
            key = transfer.speed, transfer.data
            if key not in self._drawn:
                self._drawn[key] = self._edges_of(transfer)
            self._frames.append((transfer.start * 1e9, self._drawn[key]))
        near = [at + each for at, each in self._frames if at < end and at + each[-1] > start]
        return np.concatenate([[], *near])


def pio_bytes(transfer):
    words = transfer.data
    return bytes(words[at + slot] for at in range(0, len(words), 4) for slot in (1, 0, 2))


def pio_wire(pi, shape=SHAPES["pio"]):
    return Wire(lambda: pi.transfers("leds0"), lambda sent: frame_edges(pio_bytes(sent), shape))


def spi_wire(pi, device, source_hz):
    return Wire(
        lambda: pi.transfers(device),
        lambda sent: shifted_edges(sent.data, spi_step_ns(source_hz, sent.speed)),
    )


def pwm_wire(dma, channel):
    """The stand-in DMA keeps no times, so its frames are laid end to end until the present."""
    sent = []

    def frames():
        if transfers := dma.transfers[10]:
            words = transfers[-1]
            data, period = serialised(words[channel::2]), len(words) * 16e-9 * STEP_NS + 300e-6
            at = sent[-1].start + period if sent else time.monotonic() - 1
            while at < time.monotonic():
                sent.append(Transfer(at, 0, data))
                at += period
        return sent

    return Wire(frames, lambda transfer: shifted_edges(transfer.data, STEP_NS))


def dpi_wire(screen, gpio, board):
    """The newest picture, scanned over and over until the present."""
    sent = []

    def scans():
        if pictures := [each for each in screen.pictures[-1:] if each.at < time.monotonic()]:
            [picture] = pictures
            data = np.packbits(picture.pin(gpio)).tobytes()
            at = sent[-1].start + picture.period if sent else picture.at - 10 * picture.period
            while at < time.monotonic():
                sent.append(Transfer(at, picture.step_ns(board), data))
                at += picture.period
        return sent

    return Wire(scans, lambda transfer: shifted_edges(transfer.data, transfer.speed))


class Miso(socketserver.UnixStreamServer):
    """`wire` is a Wire, MOSI, or None for no jumper."""

    def __init__(self, source_hz, wire):
        self.name = f"miso-{uuid.uuid4()}"
        super().__init__(f"\0{self.name}", _Message)
        self.source_hz, self.wire = source_hz, wire
        self.idle_clocks = self.error = 0
        # What went out on MOSI meanwhile.
        self.transfers = []
        # Called before each answer, which holds the reader at that point for as long as it takes.
        self.on_read = lambda: None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def read(self, sent, speed):
        start, step = time.monotonic(), spi_step_ns(self.source_hz, speed)
        seconds = len(sent) * (8 + self.idle_clocks) * step * 1e-9
        self.transfers.append(Transfer(start, speed, sent))
        self.on_read()
        if self.wire is MOSI:
            return seconds, sent
        if self.wire is None:
            return seconds, bytes(len(sent))
        # It looks a little into the past, where every frame has been recorded.
        begin = (start - seconds - 0.002) * 1e9
        edges = self.wire.edges(begin, begin + seconds * 1e9 + STALLED_UNTIL_NS)
        # The clock stalls once the FIFO is full, until the receiving DMA has started.
        head = sampled(edges, begin, FIFO_BYTES, step, self.idle_clocks)
        rest = sampled(edges, begin + STALLED_UNTIL_NS, len(sent), step, self.idle_clocks)
        return seconds, (head + rest)[: len(sent)]


class _Message(socketserver.StreamRequestHandler):
    def handle(self):
        speed, length = struct.unpack("II", self.rfile.read(8))
        seconds, received = self.server.read(self.rfile.read(length), speed)
        self.wfile.write(struct.pack("dq", seconds + CALL_SECONDS, self.server.error) + received)
