"""Pixels on an SPI bus's data pin, through spidev. A frame is always one transfer."""

import errno
import fcntl
import os
import re
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from ..errors import Fault, FaultError
from ..pi.boards import BOARDS, Board
from ..pi.bootfiles import BootNeeds
from ..pi.host import Host
from ..values import File, word
from .base import Output, OutputSettings, Strand, Unsuitable, device_faults
from .spi_coding import MAX_TRANSFER, Coding, Encoder, best_coding

DEFAULT_BUFSIZ = 4096
_BUFSIZ = "spidev.bufsiz=65536"
_WR_MODE, _WR_BITS_PER_WORD, _WR_MAX_SPEED_HZ = 0x40016B01, 0x40016B03, 0x40046B04


def bus_claims(bus: int | None, board: Board | None) -> set[str]:
    """A bus takes its chip-select, input and clock pins as well as its data pin."""
    if bus is None:
        return set()
    pins = {dict(b.spi_buses).get(bus) for b in ([board] if board else BOARDS.values())} - {None}
    mosi = pins.pop() if len(pins) == 1 else None
    taken = range(mosi - 2, mosi + 2) if mosi else ()
    return {f"SPI bus {bus}", *(f"GPIO {pin}" for pin in taken)}


class SpiSettings(OutputSettings):
    driver: Annotated[Literal["spi"], word(Literal["spi"]).schema]
    device: File = "/dev/spidev0.0"

    @property
    def bus(self) -> int | None:
        named = re.search(r"spidev([0-9]{1,3})\.[0-9]+$", self.device)
        return int(named[1]) if named else None

    @property
    def place(self) -> str:
        return self.device

    @property
    def data_line(self) -> str:
        return super().data_line if self.bus is None else f"SPI bus {self.bus}"

    def claims(self, board: Board | None) -> set[str]:
        return {os.path.normpath(self.device), *bus_claims(self.bus, board)}


class SpiOutput(Output):
    Settings = SpiSettings
    # A Pi 5 has DMA channels for four.
    most = 4

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        settings, chip = strands[0].settings, strands[0].chip
        assert isinstance(settings, SpiSettings)
        self._device, self._bus = settings.device, settings.bus
        if board and self._bus is not None and self._bus not in dict(board.spi_buses):
            usable = ", ".join(f"/dev/spidev{bus}.0 (GPIO {pin})" for bus, pin in board.spi_buses)
            raise Unsuitable(f"a {board.title} cannot drive pixels on SPI{self._bus}; use {usable}")
        self.coding = self._choose_coding()
        self.waveform = self.coding.waveform
        self.transfer_size = self.coding.transfer_size(self.size, chip)
        self.reset_gap = self.transfer_size * 8e-6 * self.coding.step_us - self.wire_time
        self._encoder = Encoder(self.coding, self.size, chip)
        self._fd: int | None = None

    def _choose_coding(self) -> Coding:
        chip = self.strands[0].chip
        source_hz = (self.board or BOARDS["pi5"]).spi_source_hz
        longest = None
        for steps in (8, 4):
            if coding := best_coding(chip, source_hz, steps):
                if coding.transfer_size(self.size, chip) <= MAX_TRANSFER:
                    return coding
                longest = (MAX_TRANSFER - coding.transfer_size(0, chip)) // steps // len(chip.order)
        if longest is None:
            raise Unsuitable(f"no SPI clock meets the timing of {chip.name}; check its figures")
        raise Unsuitable(f"one SPI transfer carries at most {longest} LEDs; split the chain")

    def warnings(self) -> Iterator[str]:
        if self.board and self.board.name == "pi4" and self._bus:
            yield f"DMA on a Pi 4's SPI{self._bus} is unconfirmed; without it, frames may break up"

    def boot_needs(self, host: Host) -> BootNeeds:
        cmdline = (_BUFSIZ,) if self.transfer_size > DEFAULT_BUFSIZ else ()
        return BootNeeds((self._enable_line(), *self._clock_lines()), cmdline)

    def _enable_line(self) -> str:
        if not self._bus:
            return "dtparam=spi=on"
        on_rp1 = self.board and self.board.name == "pi5" and self._bus != 1
        return f"dtoverlay=spi{self._bus}-1cs{'-pi5' if on_rp1 else ''}"

    def _clock_lines(self) -> tuple[str, ...]:
        if self.board is None or self.board.core_freq_min is None:
            return ()
        mhz = self.board.spi_source_hz // 1_000_000
        return f"core_freq={mhz}", f"core_freq_min={mhz}"

    def diagnose(self, host: Host) -> Iterator[Fault]:
        yield from device_faults(
            host,
            self._device,
            host.config_fix(self._enable_line()),
            "run 'sudo usermod -aG spi $USER' and log in again",
        )
        bufsiz = host.read_number("/sys/module/spidev/parameters/bufsiz")
        if bufsiz is not None and bufsiz < self.transfer_size:
            yield Fault(
                f"spidev's buffer is {bufsiz} bytes, and a frame needs {self.transfer_size}",
                host.cmdline_fix(_BUFSIZ),
            )
        if host.board is None:
            yield Fault(
                "this is not a known Raspberry Pi, so the SPI clock may not be the one asked for",
                f"check with a logic analyser that it runs at {self.coding.speed_hz} Hz",
                fatal=False,
            )
        elif self._clock_lines() and host.pinned_core_mhz is None:
            yield Fault(
                "the core clock is not pinned, so SPI timing will change with load",
                host.config_fix(*self._clock_lines()),
                fatal=False,
            )

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        self._host, self._speed_set = host, False
        self._fd = os.open(host.path(self._device), os.O_RDWR)
        try:
            fcntl.ioctl(self._fd, _WR_MODE, struct.pack("B", 0))
            fcntl.ioctl(self._fd, _WR_BITS_PER_WORD, struct.pack("B", 8))
        except OSError as error:
            raise FaultError(
                f"{self._device} refused the SPI settings ({error.strerror})",
                "set 'device' to a spidev node, such as /dev/spidev0.0",
            ) from None

    def write(self, frames: Sequence[bytes]) -> float:
        assert self._fd is not None
        if not self._speed_set:
            # spidev keeps one speed for all who have it open, so it is not set until it is ours.
            fcntl.ioctl(self._fd, _WR_MAX_SPEED_HZ, struct.pack("I", self.coding.speed_hz))
            self._speed_set = True
        transfer = self._encoder.encode(frames[0])
        started = time.monotonic()
        try:
            written = os.write(self._fd, transfer)
        except OSError as error:
            if error.errno != errno.EMSGSIZE:
                raise
            raise FaultError(
                f"spidev's buffer is too small for {len(transfer)} bytes",
                self._host.cmdline_fix(_BUFSIZ),
            ) from None
        if written != len(transfer):
            raise OSError(errno.EIO, f"only {written} of {len(transfer)} bytes were sent")
        # The call returns after the trailing zeros, so a late start cannot cut the reset short.
        return started

    def close(self) -> None:
        if self._fd is not None:
            fd, self._fd = self._fd, None
            os.close(fd)
