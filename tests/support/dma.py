"""A Pi 3's clock and DMA registers, played in a stand-in /dev/mem for the real rpi_ws281x."""

import mmap
import threading
import time

_PERIPHERALS = 0x3F000000
_PCM_CLOCK, _PWM_CLOCK, _PCM_STATUS = (_PERIPHERALS + at for at in (0x101098, 0x1010A0, 0x203000))
_ENABLED, _BUSY, _FIFO_EMPTY, _ACTIVE = 1 << 4, 1 << 7, 1 << 21, 1
STEP_NS = 1e9 / 2.4e6


class Dma:
    """Collects each transfer of a DMA channel as its list of 32-bit words."""

    def __init__(self, path, channels=(10,)):
        with path.open("r+b") as file:
            file.truncate(1 << 30)
            self._words = memoryview(mmap.mmap(file.fileno(), 1 << 30)).cast("I")
        self.transfers = {channel: [] for channel in channels}
        # While paused, a transfer that has started does not end.
        self.paused = False
        self._running = True
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()

    def is_active(self, channel):
        return self._words[_status(channel)] & _ACTIVE

    def _run(self):
        words = self._words
        while self._running:
            time.sleep(0.0005)
            for clock in (_PCM_CLOCK // 4, _PWM_CLOCK // 4):
                if words[clock] & (_ENABLED | _BUSY) == _ENABLED:
                    words[clock] |= _BUSY
            if not words[_PCM_STATUS // 4] & _FIFO_EMPTY:
                words[_PCM_STATUS // 4] |= _FIFO_EMPTY
            for channel, transfers in self.transfers.items():
                status = _status(channel)
                if self.is_active(channel) and not self.paused:
                    block = (words[status + 1] & 0x3FFFFFFF) // 4
                    source, length = (words[block + 1] & 0x3FFFFFFF) // 4, words[block + 3] // 4
                    transfers.append(words[source : source + length].tolist())
                    words[status] = 0


def _status(channel):
    return (_PERIPHERALS + 0x7000 + channel * 0x100) // 4


def serialised(words):
    """The bits that the PWM or PCM block shifts out, top bit first."""
    return b"".join(word.to_bytes(4) for word in words)
