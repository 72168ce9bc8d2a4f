"""Drives a show from sockets and a timer: the only place where it meets the real clock."""

import socket
from time import monotonic

from universes.terms import Protocol

from ..scheduler.alarm import Alarm
from ..scheduler.show import Show
from .listener import Listener
from .ports import Endpoint
from .responder import Responder

# Finished frames go out at least this often, however many packets are queued.
BATCH = 64
# Room for DDP in a jumbo frame, or reassembled from fragments.
MAX_PACKET = {Protocol.SACN: 1200, Protocol.ARTNET: 600, Protocol.DDP: 65535}
_MOST_BATCHES_BEFORE_A_TIMEOUT = 32


class Pump:
    def __init__(self, show: Show) -> None:
        self._show = show
        receiver = show.receiver
        self._receive = {
            Protocol.SACN: receiver.sacn.receive,
            Protocol.ARTNET: receiver.artnet.receive,
            Protocol.DDP: receiver.ddp.receive,
        }
        self.packets = dict.fromkeys(Protocol, 0)
        self.listener = Listener(self._read)
        self.responder = Responder(show, self.listener)
        self._alarm = Alarm(self._ring)

    def settle(self) -> None:
        """Call after anything that may have changed the show."""
        show, now = self._show, monotonic()
        show.update(now)
        self._alarm.set(show.deadline, now)
        if show.receiver.sacn.news_of_sync_addresses:
            self.join_sync_groups()

    def join_sync_groups(self) -> None:
        configured = {self._show.plan.rules.sync_universe}
        self.listener.join_also(self._show.receiver.sacn.sync_addresses() | configured)

    def close(self) -> None:
        self._alarm.cancel()
        self.responder.close()
        self.listener.close()

    def _read(self, sock: socket.socket, endpoint: Endpoint) -> None:
        self._drain(sock, endpoint)
        self.settle()

    def _drain(self, sock: socket.socket, endpoint: Endpoint) -> bool:
        """Read one batch. True if more may be waiting."""
        protocol = endpoint.protocol
        receive, recvfrom, size = self._receive[protocol], sock.recvfrom, MAX_PACKET[protocol]
        for count in range(BATCH):
            try:
                packet, sender = recvfrom(size)
            except OSError:
                self.packets[protocol] += count
                return False
            if request := receive(packet, sender[0], monotonic()):
                self.responder.answer(request, sock, endpoint, sender, monotonic())
        self.packets[protocol] += BATCH
        return True

    def _ring(self) -> None:
        show = self._show
        # If it was this process that paused, the packets that seem late are already queued.
        if show.receiver.deadline <= monotonic():
            for endpoint, sock in self.listener.sockets.items():
                for _ in range(_MOST_BATCHES_BEFORE_A_TIMEOUT):
                    if not self._drain(sock, endpoint):
                        break
        show.advance(monotonic())
        self.settle()
