"""Lists the machine's network interfaces, and watches them for changes."""

import asyncio
import fcntl
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import ifaddr

_SIOCGIFFLAGS, _SIOCGIFHWADDR, _IFF_UP = 0x8913, 0x8927, 1
_RTMGRP_LINK, _RTMGRP_IPV4_IFADDR, _RTMGRP_IPV6_IFADDR = 0x1, 0x10, 0x100
_DEBOUNCE = 0.05


@dataclass(frozen=True)
class Interface:
    """A network interface, with its IPv4 addresses."""

    name: str
    index: int
    up: bool
    mac: bytes
    addresses: tuple[str, ...]


def list_interfaces() -> list[Interface]:
    addresses: dict[str, list[str]] = {}
    for adapter in ifaddr.get_adapters():
        adapter_addresses = addresses.setdefault(adapter.name.partition(":")[0], [])
        adapter_addresses += [ip.ip for ip in adapter.ips if isinstance(ip.ip, str)]
    interfaces = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for index, name in socket.if_nameindex():
            request = struct.pack("16s24x", name.encode())
            # An interface can vanish between the listing and the ioctl.
            with suppress(OSError):
                flags = struct.unpack_from("H", fcntl.ioctl(probe, _SIOCGIFFLAGS, request), 16)[0]
                mac = fcntl.ioctl(probe, _SIOCGIFHWADDR, request)[18:24]
                up = bool(flags & _IFF_UP)
                interfaces.append(Interface(name, index, up, mac, tuple(addresses.get(name, ()))))
    return interfaces


class LinkWatcher:
    """Calls back shortly after any link or address changes."""

    def __init__(self, callback: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._callback = callback
        self._pending: asyncio.TimerHandle | None = None
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        self._socket.bind((0, _RTMGRP_LINK | _RTMGRP_IPV4_IFADDR | _RTMGRP_IPV6_IFADDR))
        self._loop.add_reader(self._socket.fileno(), self._read)

    def close(self) -> None:
        if self._pending:
            self._pending.cancel()
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _read(self) -> None:
        # What changed does not matter, nor does an overrun: the whole list is read afresh.
        with suppress(OSError):
            self._socket.recv(65536)
        self._pending = self._pending or self._loop.call_later(_DEBOUNCE, self._fire)

    def _fire(self) -> None:
        self._pending = None
        self._callback()
