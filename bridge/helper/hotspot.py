"""Decides when the set-up hotspot is on. It has no I/O and no clock.

"A network" means a lease or a fixed address, on a cable or on Wi-Fi.

    off -> on    There has been no network for a minute.
    on  -> off   No phone is on the hotspot, and there is a network.
    on  -> off   No phone has been on it for a while, and a Wi-Fi network is known. One radio cannot
                 look for that while it is a hotspot. The minute then begins again.
"""

from typing import Literal

WAIT_FOR_A_NETWORK = 60.0
RETRY_WIFI_AFTER = 180.0


class HotspotTimer:
    """Says when to start or stop the hotspot."""

    def __init__(self, now: float) -> None:
        self._start_at = now + WAIT_FOR_A_NETWORK
        self._idle_since = now

    def start_soon(self, now: float) -> None:
        self._start_at = now

    def step(
        self, now: float, *, is_on: bool, has_network: bool, has_phones: bool, knows_wifi: bool
    ) -> Literal["start", "stop"] | None:
        if has_phones or not is_on:
            self._idle_since = now
        is_due = not (is_on or has_network) and now >= self._start_at
        if is_on or has_network or is_due:
            self._start_at = now + WAIT_FOR_A_NETWORK
        if is_due:
            return "start"
        is_wifi_due = knows_wifi and now >= self._idle_since + RETRY_WIFI_AFTER
        return "stop" if is_on and not has_phones and (has_network or is_wifi_due) else None
