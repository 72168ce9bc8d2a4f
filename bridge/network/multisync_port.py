"""Listens for FPP's MultiSync wherever the inputs listen, and sends the bridge's pings."""

import asyncio
import errno
import socket
import struct
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from universes import multisync
from universes.terms import Rejected

from ..base.ratelimit import RateLimit
from .interfaces import Interface
from .ports import bind_udp, local_address

_LONGEST_PACKET = 1500
# Packets that are read in one turn of the loop. A flood then cannot keep frames waiting.
_MOST_READS = 16


class Places(NamedTuple):
    """Where to listen: at each address or interface, and to the group on each of `interfaces`."""

    port: int = 0
    places: Sequence[str | Interface] = ()
    interfaces: Sequence[Interface] = ()


class MultisyncPort:
    """Passes on each packet with its sender's address. It answers discovery by itself."""

    def __init__(
        self,
        on_message: Callable[[multisync.SongSync | multisync.Blank, str], None],
        is_allowed: Callable[[str], bool],
        ping: Callable[[], multisync.Ping],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_message, self._is_allowed, self._ping = on_message, is_allowed, ping
        self._places = Places()
        self._sockets: list[socket.socket] = []
        # Why some place is not being listened at.
        self.failure: str | None = None
        self._sender_limit = RateLimit(per_second=2, burst=8)
        self._total_limit = RateLimit(per_second=20, burst=40)

    @property
    def number(self) -> int | None:
        return int(self._sockets[0].getsockname()[1]) if self._sockets else None

    def listen(self, places: Places) -> bool:
        """Listen at these places, retrying any that failed. Return whether all are newly open."""
        if places == self._places and not self.failure:
            return False
        self.close()
        self._places = places
        for place in places.places:
            try:
                self._open(place)
            except OSError as error:
                is_in_use = error.errno == errno.EADDRINUSE
                self.failure = "another program has it" if is_in_use else error.strerror
        return not self.failure

    def announce(self) -> None:
        """Send a ping to every network. A player may send only to the remotes that it knows."""
        for interface in self._places.interfaces:
            if interface.addresses and not interface.addresses[0].startswith("127."):
                with suppress(OSError):
                    self._announce_on(interface)

    def close(self) -> None:
        self._places, self.failure = Places(), None
        while self._sockets:
            sock = self._sockets.pop()
            self._loop.remove_reader(sock.fileno())
            sock.close()

    def _open(self, place: str | Interface) -> None:
        address, device = (place, "") if isinstance(place, str) else ("0.0.0.0", place.name)
        sock = bind_udp(address, self._places.port, device, share=bool(self._sockets))
        self._sockets.append(sock)
        self._loop.add_reader(sock.fileno(), self._read, sock, address, device)
        for interface in self._places.interfaces:
            if address == "0.0.0.0" and device in ("", interface.name):
                # Broadcast and unicast still work on a link that cannot join.
                with suppress(OSError):
                    group = _group_on(interface)
                    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)

    def _read(self, sock: socket.socket, address: str, device: str) -> None:
        for _ in range(_MOST_READS):
            try:
                packet, (sender, _) = sock.recvfrom(_LONGEST_PACKET)
                message = multisync.decode(packet)
            except Rejected:
                continue
            except OSError:
                return
            if isinstance(message, multisync.Discover):
                self._answer(sock, address, device, sender)
            elif message:
                self._on_message(message, sender)

    def _answer(self, sock: socket.socket, address: str, device: str, sender: str) -> None:
        now = time.monotonic()
        if address.startswith("127.") and not sender.startswith("127."):
            return
        if (
            self._is_allowed(sender)
            and self._sender_limit.allows(sender, now)
            and self._total_limit.allows(0, now)
        ):
            with suppress(OSError):
                packet = multisync.encode_ping(self._ping(), local_address(address, device, sender))
                # FPP and xLights listen on the fixed port, and not on the one that they sent from.
                sock.sendto(packet, (sender, multisync.PORT))

    def _announce_on(self, interface: Interface) -> None:
        packet = multisync.encode_ping(self._ping(), interface.addresses[0])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, _group_on(interface))
            # With a source address, a broadcast leaves by that address's interface.
            sock.bind((interface.addresses[0], 0))
            for destination in (multisync.GROUP, "255.255.255.255"):
                sock.sendto(packet, (destination, multisync.PORT))


def _group_on(interface: Interface) -> bytes:
    return struct.pack("4s4xi", socket.inet_aton(multisync.GROUP), interface.index)
