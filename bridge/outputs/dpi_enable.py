"""Switches a HAT's ports on and off, with their enable pins.

A port that is switched off may lose its frame. But the dpi output also closes for a reload or a
retry, when the LEDs must keep their frame. So closing leaves a port on in two cases:

- Its LEDs may be lit. An output that closes for good has sent a dark frame first.
- Another output of this process has reserved it. A reload creates the new output before it closes
  the old one.

`release-pins` switches off the ports that are still on when the service has stopped.
"""

import threading
from collections.abc import Sequence
from weakref import WeakSet

from ..pi import pinctrl
from ..pi.host import Host

# A reservation ends when its output is dropped, because an output is not told of its last close.
_reserved: "WeakSet[EnablePins]" = WeakSet()
_lock = threading.Lock()


class EnablePins:
    """The enable pins of one output's ports."""

    def __init__(self, by_lane: Sequence[int | None]) -> None:
        self._lanes = {pin: lane for lane, pin in enumerate(by_lane) if pin is not None}
        self.pins = sorted(self._lanes)
        # The frames that the LEDs may be showing. After a failed write, it may be either.
        self._last_sent: Sequence[bytes] | None = None
        self._unconfirmed: Sequence[bytes] | None = None

    def reserve(self) -> None:
        """Keep other outputs from switching these ports off, for as long as this object lives."""
        with _lock:
            _reserved.add(self)

    def switch_on(self, host: Host) -> None:
        pinctrl.hold_high(host, self.pins)

    def begin_write(self, frames: Sequence[bytes]) -> None:
        self._unconfirmed = frames

    def end_write(self) -> None:
        self._last_sent, self._unconfirmed = self._unconfirmed, None

    def switch_off_unused(self, host: Host) -> None:
        """Switch off each port that is dark, and that no other output has reserved."""
        with _lock:
            kept = {pin for other in _reserved if other is not self for pin in other.pins}
        for frames in filter(None, (self._last_sent, self._unconfirmed)):
            kept.update(pin for pin, lane in self._lanes.items() if any(frames[lane]))
        pinctrl.hold_low(host, [pin for pin in self.pins if pin not in kept])
