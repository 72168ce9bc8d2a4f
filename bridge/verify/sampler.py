"""Uses SPI0 as a logic analyser: each bit that it reads from MISO is one sample."""

import ctypes
import fcntl
import os
import struct
import time
from collections.abc import Callable
from typing import NamedTuple, Self

from ..base.errors import FaultError
from ..outputs.spi_coding import MAX_TRANSFER
from ..pi.host import Host

DEVICE = "/dev/spidev0.0"
SAMPLE_HZ = 25_000_000
# spidev rounds a message up to the DMA alignment, 128 on arm64, before comparing it with bufsiz.
BUFSIZ = -(-MAX_TRANSFER // 128) * 128
_WR_MODE, _MESSAGE = 0x40016B01, 0x40206B00
# struct spi_ioc_transfer: both buffers, length, speed, a delay that is not used, and word size.
_TRANSFER = struct.Struct("=QQII2xB5x")
# This is still long enough to go by DMA, as a capture does.
_SHORT_TRANSFER = 1024
_MIN_TIMINGS, _MAX_TIMINGS, _AGREEMENT = 4, 30, 0.002


class SpiReply(NamedTuple):
    """The bytes that one transfer read, and how long it took."""

    received: bytes
    seconds: float


def clock_period(source_hz: int, speed_hz: int) -> float:
    """Return the real SPI clock period in microseconds, for a requested speed.

    Both SPI controllers divide their source clock by an even number, rounded up.
    """
    divisor = -(-source_hz // speed_hz)
    return (divisor + divisor % 2) * 1e6 / source_hz


def byte_time(seconds_for: Callable[[int], float]) -> float:
    """Measure the microseconds per byte, by timing transfers of two sizes.

    Their difference cancels the cost of the system call. A busy machine only ever adds time, so the
    quickest transfer of each size is used. Timing goes on until a second one comes close to it.
    """
    long: list[float] = []
    short: list[float] = []
    for count in range(1, _MAX_TIMINGS + 1):
        long = sorted([*long, seconds_for(MAX_TRANSFER)])
        short = sorted([*short, seconds_for(_SHORT_TRANSFER)])
        if count >= _MIN_TIMINGS and all(
            times[1] - times[0] <= _AGREEMENT * long[0] for times in (long, short)
        ):
            break
    return (long[0] - short[0]) * 1e6 / (MAX_TRANSFER - _SHORT_TRANSFER)


class Sampler:
    """A context manager that holds SPI0 open for sampling."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def __enter__(self) -> Self:
        try:
            self._fd = os.open(self._host.path(DEVICE), os.O_RDWR)
        except OSError as error:
            raise _failure(error) from None
        try:
            fcntl.ioctl(self._fd, _WR_MODE, b"\0")
        except OSError as error:
            os.close(self._fd)
            raise _failure(error) from None
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._fd)

    def exchange(self, sent: bytes, speed_hz: int) -> SpiReply:
        """Send bytes while reading MISO.

        The speed is set for this message only, so that an output on this bus keeps its own.
        """
        tx_buffer = ctypes.create_string_buffer(sent)
        rx_buffer = ctypes.create_string_buffer(len(sent))
        message = _TRANSFER.pack(
            ctypes.addressof(tx_buffer), ctypes.addressof(rx_buffer), len(sent), speed_hz, 8
        )
        # The raw clock follows the crystal, and NTP does not slew it.
        began = time.clock_gettime(time.CLOCK_MONOTONIC_RAW)
        try:
            fcntl.ioctl(self._fd, _MESSAGE, message)
        except OSError as error:
            raise _failure(error) from None
        seconds = time.clock_gettime(time.CLOCK_MONOTONIC_RAW) - began
        return SpiReply(rx_buffer.raw, seconds)

    def listen(self, speed_hz: int, size: int = MAX_TRANSFER) -> SpiReply:
        """Read MISO with MOSI held low, which no LED on MOSI can take for data at any clock."""
        return self.exchange(bytes(size), speed_hz)


def _failure(error: OSError) -> FaultError:
    return FaultError(
        f"cannot sample with {DEVICE} ({error.strerror})",
        "stop anything else that uses SPI0, and see what 'dmesg' says",
    )
