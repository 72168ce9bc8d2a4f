"""Reads many datagrams in one system call.

Python's socket module has no recvmmsg, so this uses ctypes. Compared with a loop of recvfrom, it
also avoids formatting each sender's address, and the exception that ends every burst.
"""

import ctypes
import mmap
import socket
import struct
from functools import lru_cache
from itertools import groupby

from universes.batch import Batch

BATCH = 64


class _Iovec(ctypes.Structure):
    """C's `struct iovec`."""

    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Msghdr(ctypes.Structure):
    """C's `struct msghdr`."""

    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint32),
        ("iov", ctypes.POINTER(_Iovec)),
        ("iov_length", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Mmsghdr(ctypes.Structure):
    """C's `struct mmsghdr`."""

    _fields_ = (("header", _Msghdr), ("length", ctypes.c_uint32))


# It never waits, so it keeps the GIL; an output thread gets its turn at the next poll.
_recvmmsg = ctypes.PyDLL(None).recvmmsg
_HEADER_WORDS, _LENGTH_WORD = ctypes.sizeof(_Mmsghdr) // 4, _Mmsghdr.length.offset // 4
# The port and the host in a sockaddr_in and a sockaddr_in6.
_NAMES: dict[int, struct.Struct] = {
    socket.AF_INET: struct.Struct("!2xH4s8x"),
    socket.AF_INET6: struct.Struct("!2xH4x16s4x"),
}


class BatchReader:
    """Reads one socket's packets into a buffer that it reuses."""

    def __init__(self, sock: socket.socket, packet_size: int, *, by_port: bool) -> None:
        """Senders are told apart by source port only if `by_port`.

        xLights sends each universe from its own port, which would split every batch.
        """
        self._by_port = by_port
        self._family, self._name_size = int(sock.family), _NAMES[sock.family].size
        self._fd = sock.fileno()
        self._stride = packet_size
        # An mmap's untouched pages cost no memory.
        self._data = memoryview(mmap.mmap(-1, BATCH * packet_size, mmap.MAP_PRIVATE))
        self._names = mmap.mmap(-1, BATCH * self._name_size, mmap.MAP_PRIVATE)
        self._vectors = (_Iovec * BATCH)()
        self._headers = (_Mmsghdr * BATCH)()
        data, names = (
            ctypes.addressof(ctypes.c_char.from_buffer(b)) for b in (self._data, self._names)
        )
        for index in range(BATCH):
            self._vectors[index] = _Iovec(data + index * packet_size, packet_size)
            name = names + index * self._name_size
            vector = ctypes.pointer(self._vectors[index])
            self._headers[index].header = _Msghdr(name, self._name_size, vector, 1)
        words = memoryview(self._headers).cast("B").cast("I")
        self._lengths = words[_LENGTH_WORD::_HEADER_WORDS]

    def read(self) -> list[Batch]:
        """Return up to BATCH waiting packets in order, split where the sender changes."""
        count = _recvmmsg(self._fd, self._headers, BATCH, 0, None)
        if count <= 0:
            return []
        names, stride = self._names[: count * self._name_size], self._stride
        lengths = self._lengths[:count].tolist()
        return [
            Batch(self._data[a * stride : b * stride], stride, lengths[a:b], address, port)
            for a, b, address, port in _runs(names, self._family, self._by_port)
        ]


@lru_cache(maxsize=256)
def _runs(names: bytes, family: int, by_port: bool) -> list[tuple[int, int, str, int]]:
    """Return where each sender's packets start and end. It is cached, since senders repeat."""
    senders = ((host, port if by_port else 0) for port, host in _NAMES[family].iter_unpack(names))
    runs, end = [], 0
    for (host, port), packets in groupby(senders):
        start, end = end, end + len(list(packets))
        runs.append((start, end, socket.inet_ntop(family, host), port))
    return runs
