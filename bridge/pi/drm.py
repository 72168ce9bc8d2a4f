"""Controls a display device through the kernel's mode-setting ioctls (drm_mode.h)."""

import errno
import fcntl
import mmap
import os
import select
import struct
from array import array
from pathlib import Path
from typing import NamedTuple

DPI_CONNECTOR = 17
# Lines that show no pixel. vc4 signals a flip from the vertical front porch.
BLANK_LINES = 3
# Each line ends with a sync pulse, and has no porches.
_SYNC_CLOCKS = 1

_AUTH_MAGIC = 0x40046411
# Each request is an ioctl number and the `struct` layout of its argument.
_GET_RESOURCES = 0xA0, "4Q8I"
_SET_CRTC = 0xA2, "Q7I68s"
_GET_ENCODER = 0xA6, "5I"
_GET_CONNECTOR = 0xA7, "4Q12I"
_ADD_FB = 0xAE, "7I"
_PAGE_FLIP = 0xB0, "4IQ"
_CREATE_DUMB = 0xB2, "6IQ"
_MAP_DUMB = 0xB3, "2IQ"
_MODE = struct.Struct("I10H3I32s")
_EVENT = struct.Struct("2IQ4I")
_CONNECTED = 1
_WITH_EVENT = 1
_FLIP_COMPLETE = 2
_USER_MODE = 1 << 5
_MAX_OBJECTS = 64
_FLIP_TIMEOUT = 1.0


class Mode(NamedTuple):
    """A display mode: the pixel clock and the visible size."""

    clock_hz: float
    width: int
    height: int
    # The clocks that the hardware adds to each line for its sync pulse.
    blank_clocks: int

    @property
    def period(self) -> float:
        """The seconds that one scan takes, blanking included."""
        return (self.width + self.blank_clocks) * (self.height + BLANK_LINES) / self.clock_hz

    def packed(self) -> bytes:
        """Return the mode as a `struct drm_mode_modeinfo`."""
        width, height = self.width, self.height
        return _MODE.pack(
            # Rounded down, or the kernel's divisor would fall just short of a whole number.
            int(self.clock_hz // 1000),
            *(width, width, width + _SYNC_CLOCKS, width + _SYNC_CLOCKS, 0),
            *(height, height + 1, height + 2, height + BLANK_LINES, 0),
            *(round(1 / self.period), 0, _USER_MODE, b"pixelbridge"),
        )


class Buffer(NamedTuple):
    """A framebuffer that is mapped into this process."""

    fb_id: int
    memory: mmap.mmap
    pitch: int


class Card:
    """An open display device, such as /dev/dri/card0."""

    def __init__(self, path: Path) -> None:
        self._fd = os.open(path, os.O_RDWR)
        self._poller = select.poll()
        self._poller.register(self._fd, select.POLLIN)
        self._connector = self._crtc = 0
        self._maps: list[mmap.mmap] = []

    def is_master(self) -> bool:
        """Return whether this is the DRM master, which alone may drive the display.

        The first to open the device becomes its master. Only the master may authenticate other
        clients, so that request serves as the test.
        """
        try:
            fcntl.ioctl(self._fd, _AUTH_MAGIC, bytes(4))
        except OSError as error:
            return error.errno != errno.EACCES
        return True

    def connect(self, kind: int | None) -> bool:
        """Choose a connector that has a display on it, and return whether there was one.

        `kind` is the connector type to look for, or None for any type.
        """
        crtcs, connectors, encoders = (array("I", [0] * _MAX_OBJECTS) for _ in range(3))
        lists = (0, _address(crtcs), _address(connectors), 0)
        self._ioctl(_GET_RESOURCES, *lists, 0, _MAX_OBJECTS, _MAX_OBJECTS, *[0] * 5)
        scratch = array("B", bytes(_MODE.size))

        def get_connector(connector: int, modes: int) -> tuple[int, ...]:
            pointers = (_address(encoders), _address(scratch), 0, 0)
            return self._ioctl(
                _GET_CONNECTOR, *pointers, modes, 0, _MAX_OBJECTS, 0, connector, *[0] * 7
            )

        for connector in filter(None, connectors):
            connector_type = get_connector(connector, modes=1)[9]
            if kind not in (None, connector_type):
                continue
            # Asking for no modes makes the kernel probe the connector. Without a probe, the
            # driver falls back to 18 bits.
            fields = get_connector(connector, modes=0)
            mode_count, connection = fields[4], fields[11]
            if connection != _CONNECTED or not mode_count:
                continue
            possible_crtcs = self._ioctl(_GET_ENCODER, encoders[0], 0, 0, 0, 0)[3]
            for index, crtc in enumerate(crtcs):
                if crtc and possible_crtcs >> index & 1:
                    self._connector, self._crtc = connector, crtc
                    return True
        return False

    def new_buffer(self, mode: Mode) -> Buffer:
        """Create an all-zero buffer. Rows are aligned to 64 bytes, which suits any DMA engine."""
        padded = -(-mode.width // 16) * 16
        *_, handle, pitch, size = self._ioctl(_CREATE_DUMB, mode.height, padded, 32, 0, 0, 0, 0)
        fb_id = self._ioctl(_ADD_FB, 0, mode.width, mode.height, pitch, 32, 24, handle)[0]
        memory = mmap.mmap(self._fd, size, offset=self._ioctl(_MAP_DUMB, handle, 0, 0)[2])
        self._maps.append(memory)
        memory[:] = bytes(size)
        return Buffer(fb_id, memory, pitch)

    def set_mode(self, mode: Mode, buffer: Buffer) -> None:
        connectors = array("I", [self._connector])
        target = (_address(connectors), 1, self._crtc, buffer.fb_id)
        self._ioctl(_SET_CRTC, *target, 0, 0, 0, 1, mode.packed())

    def flip(self, buffer: Buffer) -> float:
        """Show a buffer, and wait until it is on screen.

        Returns the monotonic time of its first scan.
        """
        self.request_flip(buffer)
        return self.wait_for_flip()

    def request_flip(self, buffer: Buffer) -> None:
        """Ask for a buffer to be shown from the next scan. If this raises, nothing has changed."""
        self._ioctl(_PAGE_FLIP, self._crtc, buffer.fb_id, _WITH_EVENT, 0, 0)

    def wait_for_flip(self) -> float:
        """Wait until the requested buffer is on screen, and return the time of its first scan."""
        if not self._poller.poll(_FLIP_TIMEOUT * 1000):
            raise OSError(errno.ETIMEDOUT, "the display has stopped scanning")
        kind, _, _, seconds, microseconds, _, _ = _EVENT.unpack(os.read(self._fd, _EVENT.size))
        if kind != _FLIP_COMPLETE:
            raise OSError(errno.EIO, "the display sent an unknown event")
        return float(seconds + microseconds / 1e6)

    def close(self) -> None:
        # Each mapping holds the device open too.
        for memory in self._maps:
            memory.close()
        os.close(self._fd)

    def _ioctl(self, request: tuple[int, str], *fields: int | bytes) -> tuple[int, ...]:
        number, layout = request
        argument = bytearray(struct.pack(layout, *fields))
        fcntl.ioctl(self._fd, 0xC0006400 | len(argument) << 16 | number, argument)
        return struct.unpack(layout, argument)


def _address(items: "array[int]") -> int:
    return items.buffer_info()[0]
