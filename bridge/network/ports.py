"""Opens listening sockets, with errors that name the fix."""

import errno
import os
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from universes.batch import LEAST_STRIDE
from universes.terms import Protocol

from ..base.errors import FaultError
from .batch import BatchReader
from .bursts import Bursts

_SO_RCVBUFFORCE, _SO_MEMINFO, _MEMINFO_DROPS = 33, 55, 8
# What the kernel charges a full packet against the buffer, on a typical network driver.
_BYTES_PER_PACKET = 2304
_FRAMES_BUFFERED = 8
_LEAST_BUFFER = 4 << 20
# DDP may come in a jumbo frame, or reassembled from fragments.
_MAX_PACKET = {Protocol.SACN: LEAST_STRIDE, Protocol.ARTNET: LEAST_STRIDE, Protocol.DDP: 65536}


class Endpoint(NamedTuple):
    """Where one protocol's socket listens."""

    protocol: Protocol
    port: int
    # A socket bound to a unicast address hears no multicast or broadcast, so all but loopback
    # bind the wildcard, and name a device if they need to.
    address: str = "0.0.0.0"
    device: str = ""
    device_index: int = 0

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.address else socket.AF_INET


class Port:
    """A listening UDP socket."""

    def __init__(self, endpoint: Endpoint, beside: Iterable["Port"] = ()) -> None:
        """Bind the socket. It may share its port only with this process's sockets in `beside`."""
        self.endpoint, self.is_shared = endpoint, False
        try:
            self.sock = _bind(endpoint, share=False)
        except FaultError:
            if not any(self.has_same_port(other) for other in beside):
                raise
            self.sock, self.is_shared = _bind(endpoint, share=True), True
        self.bursts = Bursts()
        self.reader = BatchReader(
            self.sock,
            _MAX_PACKET[endpoint.protocol],
            by_port=endpoint.protocol is Protocol.DDP,
        )

    @property
    def number(self) -> int:
        return int(self.sock.getsockname()[1])

    def has_same_port(self, other: "Port") -> bool:
        return (self.endpoint.port, self.endpoint.family) == (other.number, other.endpoint.family)

    def size_buffer(self, universes: int) -> bool:
        """Ask for a receive buffer of a few frames. Return False if it cannot hold even one."""
        frame = universes * _BYTES_PER_PACKET
        wanted = max(_LEAST_BUFFER, frame * _FRAMES_BUFFERED)
        # The kernel doubles the request. Only root may go past net.core.rmem_max.
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted // 2)
        with suppress(OSError):
            self.sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, wanted // 2)
        return self.sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= frame

    def kernel_drops(self) -> int:
        info = self.sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 4 * (_MEMINFO_DROPS + 1))
        return int(struct.unpack_from("I", info, 4 * _MEMINFO_DROPS)[0])

    def close(self) -> None:
        self.sock.close()


def _bind(endpoint: Endpoint, *, share: bool) -> socket.socket:
    try:
        return bind_udp(endpoint.address, endpoint.port, endpoint.device, share=share)
    except OSError as error:
        raise _explain(endpoint, error) from None


def bind_udp(address: str, port: int, device: str, *, share: bool) -> socket.socket:
    """Open a listening socket, or raise OSError. An empty `device` means every interface."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with ExitStack() as undo:
        sock = undo.enter_context(socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, share)
        if device:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        sock.bind((address, port))
        undo.pop_all()
    # Set after binding: an earlier listener is reported, since it would take half the packets,
    # while a console started later on this machine can still bind the port to send from.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return sock


def local_address(address: str, device: str, peer: str) -> str:
    """Ask the routing table for the address by which a peer reaches a listening socket."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        if device:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
        probe.bind((address, 0))
        # Nothing is sent, so any port will do.
        probe.connect((peer, 9))
        return str(probe.getsockname()[0])


def _explain(endpoint: Endpoint, error: OSError) -> FaultError:
    """Turn a failure to bind into a fault that names the fix."""
    what = f"{endpoint.protocol.title_name} port {endpoint.port}"
    key = f"inputs.{endpoint.protocol}"
    if error.errno == errno.EADDRINUSE:
        return FaultError(
            f"{what} is in use",
            f"stop the other program, often the pixelbridge service or olad ('sudo ss -ulpn sport "
            f"= {endpoint.port}' names it), or set '{key}: false'",
        )
    return FaultError(f"cannot listen on {what}: {error.strerror}", f"check inputs.bind and {key}")


def open_web_port(address: str, port: int, replacing: socket.socket | None = None) -> socket.socket:
    """Open the web page's listening socket.

    If `replacing` has the same port, the new socket is bound but not yet listening. It can listen
    once `replacing` has closed.
    """
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        if replacing is None or replacing.getsockname()[1] != port:
            return socket.create_server((address, port), family=family)
        with ExitStack() as undo:
            sock = undo.enter_context(socket.socket(family))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            with _sharing(replacing), _sharing(sock):
                sock.bind((address, port))
            undo.pop_all()
            return sock
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        fix = "change web.port or web.bind"
        if error.errno == errno.EACCES:
            fix = "use a port above 1023, or run scripts/install, whose service may have any"
        raise FaultError(f"the web page cannot have {address} port {port}: {cause}", fix) from None


@contextmanager
def _sharing(sock: socket.socket) -> Iterator[None]:
    """Let a socket share its port for the length of the block."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    try:
        yield
    finally:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 0)
