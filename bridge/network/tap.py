"""Copies of the UDP packets that another program's ports receive. It needs root.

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
    def __init__(
        self,
        ports: Mapping[int, Protocol],
        bind: Collection[str],
        heard: Callable[[Protocol, bytes, str], None],
    ) -> None:
        """Raises PermissionError without root."""
        self._ports, self._heard, self._memberships = ports, heard, Memberships()
        self._sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
        self._sock.setblocking(False)
        self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._interfaces = [
            each
            for each in list_interfaces()
            if not bind or {each.name, "0.0.0.0", *each.addresses} & set(bind)
        ]
        if bind and len(self._interfaces) == 1:
            name = self._interfaces[0].name.encode()
            self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)
        asyncio.get_running_loop().add_reader(self._sock, self._read)

    def join_also(self, universes: set[int]) -> None:
        links = [each.index for each in self._interfaces if each.up and each.name != "lo"]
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
                self._heard(protocol, udp[8:], address)
