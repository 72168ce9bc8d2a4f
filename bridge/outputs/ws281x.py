"""The ws281x driver: pixels on the PWM or PCM pins of a Pi 4 or older, through rpi_ws281x.

The library sizes every DMA transfer for four colours per LED, so 1024 three-colour LEDs would take
41 ms. This driver therefore passes each frame as a stream of four-byte words, whatever the chip.
The wire carries the same bits, and the transfer is no longer than the data.
"""

import ctypes
import importlib.util
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..base.errors import Fault, FaultError
from ..base.fixes import RUN_DOCTOR
from ..base.values import GPIO, whole_number, word
from ..pi import bootfiles
from ..pi.boards import BOARDS, Board
from ..pi.clock import core_clock_faults, core_clock_lines
from ..pi.dma import channels_in_use, safe_channels
from ..pi.host import Host
from ..pi.pins import pin_conflicts
from .base import Output, OutputSettings, Strand, UnsuitableOutput, Waveform
from .spi_buses import BUFSIZ_SETTING, bus_claims, enable_line
from .ws281x_boards import KNOWN_REVISIONS

_PWM_CHANNELS = {12: 0, 18: 0, 13: 1, 19: 1}
_PCM_GPIO, _SPI_GPIO = 21, 10
_FREQUENCY = 800_000
# This strip type sends a word's bits 16-23, 8-15, 0-7 and 24-31, in that order.
_STRIP_RGBW = 0x18100800
_WORD_BYTES = (2, 1, 0, 3)
# The safe DMA channels move less than 64 KiB in one transfer. The two PWM channels share that.
_MAX_WORDS = {"PWM": 2728, "PCM": 5459}
_BLACKLIST = "modprobe.blacklist=snd_bcm2835"

_ROOT_FIX = (
    "use the spi driver, or run as root: for the service, put a file named "
    "pixelbridge-allow-ws281x on the card and reboot, or run scripts/install again"
)
# The problem and the fix for each of the library's return codes.
_ERRORS = {
    -2: ("is out of DMA memory", "shorten the chain, or raise gpu_mem in config.txt"),
    -3: ("does not know this board", "use the spi driver, or pio on a Pi 5"),
    -4: ("cannot lock DMA memory", "reboot, and shorten the chain if it happens again"),
    -5: ("cannot map /dev/mem", _ROOT_FIX),
    -6: ("cannot map the registers", _ROOT_FIX),
    -7: ("cannot set up the pin", "use GPIO 12, 13, 18, 19 or 21"),
    -8: ("cannot set up PWM", "turn analogue audio off with dtparam=audio=off"),
    -9: ("cannot open /dev/vcio", _ROOT_FIX),
    -10: ("met a DMA error", "stop other programs that use this DMA channel, or change 'dma'"),
    -11: ("cannot use this pin on this board", "use GPIO 18"),
    -12: ("cannot set up PCM", "turn I2S audio off in config.txt"),
    -13: ("cannot set up SPI", "put dtoverlay=spi0-1cs in config.txt, or use the spi driver"),
    -14: ("could not make its SPI transfer", "add spidev.bufsiz=65536 to cmdline.txt"),
}


class Ws281xSettings(OutputSettings):
    driver: Annotated[Literal["ws281x"], word(Literal["ws281x"]).schema]
    gpio: Annotated[int, whole_number(0, 27, GPIO)] = 18
    dma: Annotated[int, whole_number(0, 14)] = 10

    @property
    def place(self) -> str:
        return f"GPIO {self.gpio}"

    @property
    def data_line(self) -> str:
        return "SPI bus 0" if self.gpio == _SPI_GPIO else self.place

    @property
    def shared_transfer(self) -> str | None:
        return "PWM" if self.gpio in _PWM_CHANNELS else None

    def claims(self, board: Board | None) -> set[str]:
        if self.gpio in _PWM_CHANNELS:
            return {self.place, f"PWM channel {_PWM_CHANNELS[self.gpio]}"}
        return bus_claims(0, board) if self.gpio == _SPI_GPIO else {self.place}


class Ws281xOutput(Output):
    """Drives one chain by PCM or SPI, or up to two chains by PWM."""

    Settings = Ws281xSettings
    word_size = 4
    # A second instance would use the same registers. When the first one's stuck call returned, it
    # would stop the second one's transfers.
    exclusive = True

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        settings = [s.settings for s in strands if isinstance(s.settings, Ws281xSettings)]
        self._pins = [chain.gpio for chain in settings]
        self._dma = settings[0].dma
        step = (board or BOARDS["pi3"]).pwm_step
        if step is None:
            raise UnsuitableOutput("the ws281x driver does not work on a Pi 5", "use pio or spi")
        if self._pins[0] not in (*_PWM_CHANNELS, _PCM_GPIO, _SPI_GPIO):
            raise UnsuitableOutput(
                f"ws281x cannot drive GPIO {self._pins[0]}", "use 12, 13, 18, 19 (PWM) or 21 (PCM)"
            )
        if any(chain.dma != self._dma for chain in settings):
            raise UnsuitableOutput("both PWM chains share one transfer", "give them the same 'dma'")
        if self._dma == 5:
            raise UnsuitableOutput("DMA channel 5 can corrupt the SD card's file system", "use 10")
        self.waveform = Waveform(step, 2 * step, 3 * step)
        if self._pins[0] != _SPI_GPIO:
            self._check_dma()
        self._struct: Any = None
        self._leds: list[NDArray[np.uint8]] = []

    def _check_dma(self) -> None:
        """Record a hazard if the DMA channel is unsafe, or a chain is too long for it."""
        if self._dma not in (safe := safe_channels(self.board)):
            self.add_hazard(
                f"DMA channel {self._dma} is the firmware's or the kernel's, and resetting it can "
                "corrupt the SD card",
                f"set 'dma' to {safe[0]}, or for a second output to {safe[1]}",
            )
        max_words = _MAX_WORDS["PCM" if self._pins[0] == _PCM_GPIO else "PWM"]
        for strand in self.strands:
            if _word_count(strand.size) > max_words:
                longest = 4 * max_words // len(strand.chip.order)
                self.add_hazard(
                    f"its DMA channel would stop after {longest} LEDs", "split the chain"
                )

    def claims(self) -> set[str]:
        if self._pins[0] == _SPI_GPIO:
            return set()
        return {f"DMA channel {self._dma}"}

    def warnings(self) -> Iterator[str]:
        if self._pins[0] == _SPI_GPIO:
            yield "ws281x on GPIO 10 goes through spidev with poorer timing; use the spi driver"
        elif self._dma != 10 and not self.hazards:
            yield f"the kernel may want DMA channel {self._dma} later; 10 is the least likely"

    def boot_needs(self, host: Host) -> bootfiles.BootNeeds:
        if self._pins[0] in _PWM_CHANNELS:
            return bootfiles.BootNeeds(("dtparam=audio=off",), (_BLACKLIST,))
        if self._pins[0] == _PCM_GPIO:
            return bootfiles.BootNeeds(("dtparam=i2s=off",))
        return bootfiles.BootNeeds(
            (enable_line(0, self.board),), (BUFSIZ_SETTING,), core_clock_lines(self.board)
        )

    def diagnose(self, host: Host) -> Iterator[Fault]:
        if host.board is None:
            yield Fault(
                "the ws281x driver needs a Raspberry Pi, and this is not one",
                "run the patch on a Pi up to the 4, or set 'driver: virtual' to try it here",
            )
        if importlib.util.find_spec("_rpi_ws281x") is None:
            yield Fault(
                "rpi_ws281x is not installed", "run 'pip install \".[pi]\"' in the checkout"
            )
        if host.board is None:
            return
        if host.revision and host.revision not in KNOWN_REVISIONS:
            problem = f"rpi_ws281x does not know this board (revision {host.revision:x})"
            yield Fault(problem, "use the spi driver")
        if self._pins[0] == _SPI_GPIO:
            yield from core_clock_faults(host)
            return
        if self._dma in (used := channels_in_use(host)):
            free = [channel for channel in safe_channels(host.board) if channel not in used]
            fix = f"set 'dma' to {free[0]}" if free else "use the spi driver"
            yield Fault(f"the kernel is using DMA channel {self._dma}", fix, unsafe=True)
        # The library takes its pins even if another device is using them.
        yield from (replace(conflict, fatal=False) for conflict in pin_conflicts(host, self._pins))
        if not os.access(host.path("/dev/mem"), os.W_OK):
            yield Fault("the ws281x driver has no permission to write to /dev/mem", _ROOT_FIX)
        if self._pins[0] == _PCM_GPIO:
            if bootfiles.dtparam(host.config, "i2s") or host.has_module("snd_soc_bcm2835_i2s"):
                fix = f"remove any sound card overlay, and {host.config_fix('dtparam=i2s=off')}"
                yield Fault("I2S audio is on, and it shares the PCM block", fix, fatal=False)
        elif bootfiles.dtparam(host.config, "audio") or host.has_module("snd_bcm2835"):
            fix = host.config_fix("dtparam=audio=off")
            fix += f"; if it persists, {host.cmdline_fix(_BLACKLIST)}"
            yield Fault("analogue audio is on, and it shares the PWM block", fix, fatal=False)

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        import _rpi_ws281x as swig

        self._swig = swig
        # The SWIG calls hold the GIL for a whole frame; the same functions through ctypes do not.
        self._library = ctypes.CDLL(swig.__file__)
        struct = swig.new_ws2811_t()
        swig.ws2811_t_freq_set(struct, _FREQUENCY)
        swig.ws2811_t_dmanum_set(struct, self._dma)
        channels = [swig.ws2811_channel_get(struct, _PWM_CHANNELS.get(p, 0)) for p in self._pins]
        for channel, pin, strand in zip(channels, self._pins, self.strands, strict=True):
            swig.ws2811_channel_t_gpionum_set(channel, pin)
            swig.ws2811_channel_t_count_set(channel, _word_count(strand.size))
            swig.ws2811_channel_t_strip_type_set(channel, _STRIP_RGBW)
            swig.ws2811_channel_t_brightness_set(channel, 255)
        self._pointer = ctypes.c_void_p(int(struct))
        if code := self._library.ws2811_init(self._pointer):
            # ws2811_fini would crash after a failed init.
            swig.delete_ws2811_t(struct)
            raise _library_error(code)
        self._struct = struct
        for channel, strand in zip(channels, self.strands, strict=True):
            memory = ctypes.c_uint8 * (4 * _word_count(strand.size))
            leds = memory.from_address(int(swig.ws2811_channel_t_leds_get(channel)))
            self._leds.append(np.frombuffer(memoryview(leds), np.uint8).reshape(-1, 4))

    def write(self, frames: Sequence[bytes]) -> float:
        # Wait first, because ws2811_render overwrites the live DMA buffer before it waits.
        if code := self._library.ws2811_wait(self._pointer):
            raise _library_error(code)
        for leds, frame in zip(self._leds, frames, strict=True):
            words = np.frombuffer(frame.ljust(leds.size, b"\0"), np.uint8).reshape(-1, 4)
            leds[:] = words[:, _WORD_BYTES]
        # The library times its own pause from the last render of any instance, so PCM and PWM
        # would delay each other. The scheduler keeps the reset gap instead.
        self._swig.ws2811_t_render_wait_time_set(self._struct, 0)
        before = time.monotonic()
        if code := self._library.ws2811_render(self._pointer):
            raise _library_error(code)
        if self._pins[0] == _SPI_GPIO:
            return max(before, time.monotonic() - self.wire_time)
        return time.monotonic()

    def close(self) -> None:
        if self._struct is not None:
            struct, self._struct = self._struct, None
            self._leds.clear()
            self._library.ws2811_fini(self._pointer)
            self._swig.delete_ws2811_t(struct)


def _word_count(size: int) -> int:
    """Return how many four-byte words hold `size` bytes."""
    return -(-size // 4)


def _library_error(code: int) -> FaultError:
    problem, fix = _ERRORS.get(code, ("failed", RUN_DOCTOR))
    return FaultError(f"rpi_ws281x {problem} (error {code})", fix)
