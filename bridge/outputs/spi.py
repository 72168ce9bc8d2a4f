"""The spi driver: pixels on an SPI bus's data pin, through spidev. Each frame is one transfer."""

import errno
import fcntl
import os
import re
import struct
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal

from ..base.errors import Fault, FaultError, quoted
from ..base.values import File, word
from ..pi.boards import BOARDS, Board
from ..pi.bootfiles import BootNeeds
from ..pi.clock import core_clock_faults, core_clock_lines
from ..pi.host import Host
from .base import Output, OutputSettings, Strand, UnsuitableOutput, device_faults
from .spi_buses import (
    BUFSIZ_FILE,
    BUFSIZ_SETTING,
    DEFAULT_BUFSIZ,
    buffer_faults,
    bus_claims,
    enable_line,
    overlay_creates,
    second_select_pin,
    why_missing,
)
from .spi_coding import MAX_TRANSFER, Coding, Encoder, best_coding

_RENAME_FIX = "set 'device' as in /dev/spidev0.0"
_WR_MODE, _WR_BITS_PER_WORD, _WR_MAX_SPEED_HZ = 0x40016B01, 0x40016B03, 0x40046B04


class SpiSettings(OutputSettings):
    driver: Annotated[Literal["spi"], word(Literal["spi"]).schema]
    device: File = "/dev/spidev0.0"

    @property
    def bus(self) -> int | None:
        """The N of /dev/spidevN.M, or None if the device has another kind of name."""
        match = re.search(r"spidev([0-9]{1,3})\.[0-9]+$", self.device)
        return int(match[1]) if match else None

    @property
    def select(self) -> int:
        """The chip select, which is the M of /dev/spidevN.M."""
        return 0 if self.bus is None else int(self.device.rpartition(".")[2][:3])

    @property
    def place(self) -> str:
        return self.device

    @property
    def data_line(self) -> str:
        return super().data_line if self.bus is None else f"SPI bus {self.bus}"

    def paths(self) -> dict[str, tuple[str, str | None]]:
        return {"device": (self.device, r"/dev/spidev[0-9]{1,3}\.[0-9]")}

    def claims(self, board: Board | None) -> set[str]:
        return {os.path.normpath(self.device), *bus_claims(self.bus, board)}


class SpiOutput(Output):
    """Drives one chain from the MOSI pin of an SPI bus."""

    Settings = SpiSettings
    max_per_board = 4
    rp1_channels = 2

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        settings, chip = strands[0].settings, strands[0].chip
        assert isinstance(settings, SpiSettings)
        self._device = settings.device
        self._bus = settings.bus
        self._select = settings.select
        if board and self._bus is not None and self._bus not in dict(board.spi_buses):
            usable = ", ".join(f"/dev/spidev{bus}.0 (GPIO {pin})" for bus, pin in board.spi_buses)
            raise UnsuitableOutput(
                f"a {board.title} cannot drive pixels on SPI{self._bus}", f"use {usable}"
            )
        self.coding = self._choose_coding()
        self.transfer_size = self.coding.transfer_size(self.size, chip)
        self._released_size = self.coding.released_size(self.size, chip)
        # With no DMA, the controller idles for one clock after each byte.
        self._lacks_dma = bool(board and board.name == "pi4" and self._bus)
        clocks_per_byte = 9 if self._lacks_dma else 8
        self._byte_time = clocks_per_byte * 1e-6 * self.coding.step_us
        self.waveform = self.coding.waveform
        if self._lacks_dma and self.coding.steps == 8:
            self.waveform = self.waveform._replace(bit=self._byte_time * 1e6)
        self.reset_gap = self.transfer_size * self._byte_time - self.wire_time
        self._encoder = Encoder(self.coding, self.size, chip)
        self._fd: int | None = None

    @property
    def bit_time(self) -> float:
        return self._byte_time * self.coding.steps / 8

    @property
    def first_release_period(self) -> float:
        return self._released_size * 8e-6 * self.coding.step_us

    def _choose_coding(self) -> Coding:
        """Use 8 SPI bits for each wire bit if they suit the chip and fit a transfer, or else 4."""
        chip = self.strands[0].chip
        source_hz = (self.board or BOARDS["pi5"]).spi_source_hz
        codings = list(filter(None, (best_coding(chip, source_hz, steps) for steps in (8, 4))))
        if not codings:
            raise UnsuitableOutput(
                f"no SPI clock meets the timing of {chip.name}", "check its figures"
            )
        for coding in codings:
            if coding.transfer_size(self.size, chip) <= MAX_TRANSFER:
                return coding
        longest = (MAX_TRANSFER - coding.transfer_size(0, chip)) // coding.steps // len(chip.order)
        problem = f"one SPI transfer carries at most {longest} LEDs"
        if coding.released_size(self.size, chip) > MAX_TRANSFER:
            raise UnsuitableOutput(problem, "split the chain")
        self.add_hazard(problem, "split the chain")
        return coding

    def non_fatal_claims(self) -> set[str]:
        if self._bus is None or not self._select:
            return set()
        pin = second_select_pin(self._bus, self.board)
        return {f"GPIO {pin}"} if pin else set()

    def warnings(self) -> Iterator[str]:
        # This is not a hazard, because the user may have made the device in another way. A name
        # with no folder gets a warning at its line instead.
        if "/" in self._device and not overlay_creates(self._device):
            yield f"boot-config cannot create {quoted(self._device)}; {_RENAME_FIX}"
        if self._lacks_dma:
            yield (
                f"a Pi 4's SPI{self._bus} has no DMA, so it is slower, and a late interrupt shows "
                "half a frame; use another output"
            )

    def boot_needs(self, host: Host) -> BootNeeds:
        cmdline = (BUFSIZ_SETTING,) if self.transfer_size > DEFAULT_BUFSIZ else ()
        line = enable_line(self._bus or 0, self.board, self._select)
        return BootNeeds((line,), cmdline, core_clock_lines(self.board))

    def diagnose(self, host: Host) -> Iterator[Fault]:
        bad_name = [Fault(f"{self._device} does not exist", _RENAME_FIX)]
        is_spidev = overlay_creates(self._device)
        missing = why_missing(host, self._bus or 0, self._select) if is_spidev else bad_name
        access_fix = "run 'sudo usermod -aG spi $USER' and log in again"
        yield from device_faults(host, self._device, missing, access_fix)
        for fault in buffer_faults(host, self._device, self.transfer_size, "a frame"):
            fitted_before = (host.read_number(BUFSIZ_FILE) or 0) >= self._released_size
            yield replace(fault, unsafe=fitted_before)
        yield from core_clock_faults(host)
        if host.board is None:
            yield Fault(
                "this is not a known Raspberry Pi, so the SPI clock may not be the one asked for",
                f"check with a logic analyser that it runs at {self.coding.speed_hz} Hz",
                fatal=False,
            )
        elif host.board.spi_source_hz != self.coding.source_hz:
            problem = "the core clock is not the one that this output's timing was calculated for"
            yield Fault(problem, "reload the patch", unsafe=True)

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        self._host = host
        self._speed_set = False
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
            # spidev has one speed for all its users. Setting it in `open` would disturb the
            # output that is still running during a reload.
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
                self._host.cmdline_fix(BUFSIZ_SETTING),
            ) from None
        if written != len(transfer):
            raise OSError(errno.EIO, f"only {written} of {len(transfer)} bytes were sent")
        # The call returns after the trailing zeros, so a late start cannot cut the reset short.
        return started

    def close(self) -> None:
        if self._fd is not None:
            fd, self._fd = self._fd, None
            os.close(fd)
