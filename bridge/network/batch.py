"""Many datagrams in one system call. Python's socket module has no recvmmsg, so this uses ctypes.

Against a loop of recvfrom, it also saves formatting each sender's address and the exception that
ends every burst.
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
    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Msghdr(ctypes.Structure):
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
    _fields_ = (("header", _Msghdr), ("length", ctypes.c_uint32))


_recvmmsg = ctypes.CDLL(None).recvmmsg
_HEADER_WORDS, _LENGTH_WORD = ctypes.sizeof(_Mmsghdr) // 4, _Mmsghdr.length.offset // 4
# The port and the host in a sockaddr_in and a sockaddr_in6.
_NAMES = {socket.AF_INET: struct.Struct("!2xH4s8x"), socket.AF_INET6: struct.Struct("!2xH4x16s4x")}


class BatchReader:
    def __init__(self, family: socket.AddressFamily, packet_size: int, *, by_port: bool) -> None:
        """xLights sends each universe from its own port, so ports are read only if `by_port`."""
        self._by_port = by_port
        self._name = _NAMES[family]
        self._stride = packet_size
        # An mmap's untouched pages cost no memory.
        self._data = memoryview(mmap.mmap(-1, BATCH * packet_size, mmap.MAP_PRIVATE))
        self._names = bytearray(BATCH * self._name.size)
        self._vectors = (_Iovec * BATCH)()
        self._headers = (_Mmsghdr * BATCH)()
        data, names = (
            ctypes.addressof(ctypes.c_char.from_buffer(b)) for b in (self._data, self._names)
        )
        for index in range(BATCH):
            self._vectors[index] = _Iovec(data + index * packet_size, packet_size)
            name = names + index * self._name.size
            vector = ctypes.pointer(self._vectors[index])
            self._headers[index].header = _Msghdr(name, self._name.size, vector, 1)
        words = memoryview(self._headers).cast("B").cast("I")
        self._lengths = words[_LENGTH_WORD::_HEADER_WORDS]

    def read(self, fd: int) -> list[Batch]:
        """Up to BATCH waiting packets, in order, split where the sender changes."""
        count = _recvmmsg(fd, self._headers, BATCH, 0, None)
        if count <= 0:
            return []
        size, stride = self._name.size, self._stride
        names = self._names[: count * size]
        if not self._by_port:
            names[2::size] = names[3::size] = bytes(count)
        if names == names[:size] * count:
            senders = [(self._name.unpack_from(names), count)]
        else:
            senders = [
                (name, len(list(run))) for name, run in groupby(self._name.iter_unpack(names))
            ]
        batches, first = [], 0
        for (port, host), packets in senders:
            end = first + packets
            buffer = self._data[first * stride : end * stride]
            batches.append(Batch(buffer, stride, self._lengths[first:end], _address(host), port))
            first = end
        return batches


@lru_cache(maxsize=256)
def _address(host: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(host) == 4 else socket.AF_INET6, host)
