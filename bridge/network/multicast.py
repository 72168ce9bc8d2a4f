"""sACN group memberships, spread over as many sockets as the kernel's limits need.

Linux allows 20 groups a socket, but delivers a joined group to every socket bound to the port.
So these sockets only hold memberships, and are never read.
"""

import errno
import logging
import socket
import struct
from contextlib import suppress
from typing import NamedTuple

from universes.e131 import multicast_group

log = logging.getLogger(__name__)


class Membership(NamedTuple):
    """One universe's multicast group on one interface."""

    family: socket.AddressFamily
    interface: int
    universe: int

    def request(self, *, join: bool) -> tuple[int, int, bytes]:
        """Return the `setsockopt` arguments that join or leave the group."""
        ipv6 = self.family == socket.AF_INET6
        group = socket.inet_pton(self.family, multicast_group(self.universe, ipv6=ipv6))
        if ipv6:
            option = socket.IPV6_JOIN_GROUP if join else socket.IPV6_LEAVE_GROUP
            return socket.IPPROTO_IPV6, option, struct.pack("16sI", group, self.interface)
        option = socket.IP_ADD_MEMBERSHIP if join else socket.IP_DROP_MEMBERSHIP
        return socket.IPPROTO_IP, option, struct.pack("4s4xi", group, self.interface)


class Memberships:
    """The groups that have been joined, and the sockets that hold them."""

    def __init__(self) -> None:
        self._holders: dict[Membership, socket.socket] = {}
        # Oldest first, and filled in that order, so that groups that come and go reuse the room.
        self._sockets: list[socket.socket] = []

    def set(self, wanted: set[Membership]) -> None:
        """Join and leave groups so that exactly the wanted ones are joined."""
        for membership in self._holders.keys() - wanted:
            with suppress(OSError):
                self._holders.pop(membership).setsockopt(*membership.request(join=False))
        with_room, failed = list(self._sockets), {}
        for membership in sorted(wanted - self._holders.keys()):
            if membership[:2] not in failed:
                try:
                    self._holders[membership] = self._join(membership, with_room)
                except OSError as error:
                    failed[membership[:2]] = error.strerror
        for empty in {*self._sockets} - {*self._holders.values()}:
            self._sockets.remove(empty)
            empty.close()
        for (_, interface), cause in failed.items():
            log.warning("cannot join sACN multicast groups on interface %d: %s", interface, cause)

    def _join(self, membership: Membership, with_room: list[socket.socket]) -> socket.socket:
        """Join a group on the first socket that has room, or on a new one. Return that socket."""
        request = membership.request(join=True)
        for holder in [sock for sock in with_room if sock.family == membership.family]:
            try:
                holder.setsockopt(*request)
            except OSError as error:
                if error.errno not in (errno.ENOBUFS, errno.ENOMEM):
                    raise
                with_room.remove(holder)
            else:
                return holder
        holder = socket.socket(membership.family, socket.SOCK_DGRAM)
        self._sockets.append(holder)
        with_room.append(holder)
        holder.setsockopt(*request)
        return holder
