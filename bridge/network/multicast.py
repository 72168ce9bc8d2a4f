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
    family: socket.AddressFamily
    interface: int
    universe: int

    def request(self, *, join: bool) -> tuple[int, int, bytes]:
        ipv6 = self.family == socket.AF_INET6
        group = socket.inet_pton(self.family, multicast_group(self.universe, ipv6=ipv6))
        if ipv6:
            option = socket.IPV6_JOIN_GROUP if join else socket.IPV6_LEAVE_GROUP
            return socket.IPPROTO_IPV6, option, struct.pack("16sI", group, self.interface)
        option = socket.IP_ADD_MEMBERSHIP if join else socket.IP_DROP_MEMBERSHIP
        return socket.IPPROTO_IP, option, struct.pack("4s4xi", group, self.interface)


class Memberships:
    def __init__(self) -> None:
        self._holders: dict[Membership, socket.socket] = {}
        self._newest: dict[socket.AddressFamily, socket.socket] = {}

    def set(self, wanted: set[Membership]) -> bool:
        """Join and leave to match. False if some could not be joined."""
        before = {*self._holders.values()}
        for membership in self._holders.keys() - wanted:
            with suppress(OSError):
                self._holders.pop(membership).setsockopt(*membership.request(join=False))
        for empty in before - {*self._holders.values()}:
            empty.close()
        failed = {}
        for membership in sorted(wanted - self._holders.keys()):
            if membership[:2] not in failed:
                try:
                    self._holders[membership] = self._join(membership)
                except OSError as error:
                    failed[membership[:2]] = error.strerror
        for (_, interface), cause in failed.items():
            log.warning("cannot join sACN multicast groups on interface %d: %s", interface, cause)
        return not failed

    def _join(self, membership: Membership) -> socket.socket:
        request = membership.request(join=True)
        holder = self._newest.get(membership.family)
        if holder is not None and holder.fileno() >= 0:
            try:
                holder.setsockopt(*request)
            except OSError as error:
                if error.errno not in (errno.ENOBUFS, errno.ENOMEM):
                    raise
            else:
                return holder
        holder = socket.socket(membership.family, socket.SOCK_DGRAM)
        try:
            holder.setsockopt(*request)
        except OSError:
            holder.close()
            raise
        self._newest[membership.family] = holder
        return holder
