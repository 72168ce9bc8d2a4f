"""Receives copies of the UDP packets that go to another program's ports. It needs root.

Sharing those ports would take unicast packets from their owner, and stop it from restarting.
"""

import asyncio
import socket
from collections.abc import Callable, Collection, Mapping

from universes.terms import Protocol

from .interfaces import list_interfaces
from .multicast import Membership, Memberships

_BURST = 256


class Tap:
    """A raw socket that passes each packet for the given ports to `on_packet`."""

    def __init__(
        self,
        ports: Mapping[int, Protocol],
        bind: Collection[str],
        on_packet: Callable[[Protocol, bytes, str], None],
    ) -> None:
        """Raises PermissionError without root."""
        self._ports, self._on_packet, self._memberships = ports, on_packet, Memberships()
        self._sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
        self._sock.setblocking(False)
        self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._interfaces = [
            interface
            for interface in list_interfaces()
            if not bind or {interface.name, "0.0.0.0", *interface.addresses} & set(bind)
        ]
        if bind and len(self._interfaces) == 1:
            name = self._interfaces[0].name.encode()
            self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)
        asyncio.get_running_loop().add_reader(self._sock, self._read)

    def join_also(self, universes: set[int]) -> None:
        """Set the universes whose multicast groups are joined."""
        links = [
            interface.index
            for interface in self._interfaces
            if interface.up and interface.name != "lo"
        ]
        self._memberships.set({Membership(socket.AF_INET, i, n) for i in links for n in universes})

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._sock)
        self._memberships.set(set())
        self._sock.close()

    def _read(self) -> None:
        for _ in range(_BURST):
            try:
                packet, (address, _) = self._sock.recvfrom(65535)
            except BlockingIOError:
                return
            udp = packet[(packet[0] & 15) * 4 :]
            if protocol := self._ports.get(int.from_bytes(udp[2:4])):
                self._on_packet(protocol, udp[8:], address)
