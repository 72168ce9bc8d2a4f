"""An aiomqtt client that limits what a broker can cost the event loop.

aiomqtt reads as fast as a broker sends, takes packets of up to 256 MB, and leaves its socket open
after a failed attempt. It has no settings for these, so this file uses some of its private members.
No other file does.
"""

import asyncio
import logging
import select
import ssl
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..base.errors import UserError
from ..config.schema import MqttSettings

LARGEST_PACKET = 4096
# The event loop has this long for frames after each packet from the broker.
READ_GAP = 0.004
# On a slow processor, the gap is this many times as long as the read.
_GAP_RATIO = 20
# More packets than this with no pause is a flood. The largest patch has 912 entities.
LONGEST_BURST = 2000
ANSWER_SECONDS = 5.0
_KEEPALIVE_SECONDS = 15
_MOST_QUEUED = 64

# The libraries would log a line for each bad packet. Failures are reported as faults.
_silent = logging.Logger("aiomqtt", logging.CRITICAL + 1)


class BrokerFailure(UserError):
    """The connection cannot be made or kept. The message has the cause and the fix."""


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """Return a context that checks the broker's certificate and name. It waits for the disk."""
    if not settings.tls:
        return None
    with suppress(OSError):
        if settings.ca_file is None or Path(settings.ca_file).is_file():
            return ssl.create_default_context(cafile=settings.ca_file)
    raise BrokerFailure("mqtt.ca_file cannot be read as a certificate; name a readable PEM file")


class PacedClient(aiomqtt.Client):
    """Makes one connection, and reads it one small packet at a time. Always end with `drop`."""

    def __init__(
        self,
        settings: MqttSettings,
        identifier: str,
        password: str | None,
        tls: ssl.SSLContext | None,
        will: aiomqtt.Will,
    ) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.MaximumPacketSize = LARGEST_PACKET
        super().__init__(
            settings.host,
            settings.port_number,
            username=settings.username,
            password=password,
            identifier=identifier,
            protocol=aiomqtt.ProtocolVersion.V5,
            properties=properties,
            will=will,
            tls_context=tls,
            timeout=ANSWER_SECONDS,
            keepalive=_KEEPALIVE_SECONDS,
            max_queued_incoming_messages=_MOST_QUEUED,
            logger=_silent,
        )
        # Why this client ended the connection, if it did.
        self.complaint: str | None = None
        self._is_dropped = False
        self._burst = 0
        self._receive = self._client._sock_recv
        self._client._sock_recv = self._receive_if_small  # type: ignore[method-assign]

    def drop(self) -> None:
        """Close the socket at once. Unless it was disconnected first, the broker sends the will."""
        self._is_dropped = True
        self._client._sock_close()
        if not self._disconnected.done():
            self._disconnected.set_exception(aiomqtt.MqttError("the connection was closed"))
        # Reading the errors keeps asyncio from logging them.
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _receive_if_small(self, bufsize: int) -> bytes:
        # paho asks for the whole of a packet's body at once.
        if bufsize > LARGEST_PACKET:
            self.complaint = "it sent too large a packet; check that this port is an MQTT broker's"
            raise ConnectionError
        return self._receive(bufsize)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        # This is called in the thread that connects.
        self._loop.call_soon_threadsafe(self._begin_reading, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._begin_writing, sock)

    def _is_open(self, sock: object) -> bool:
        return self._client.socket() is sock

    def _begin_reading(self, sock: Any) -> None:
        if self._is_dropped:
            self.drop()
        elif self._is_open(sock):
            self._misc_task = asyncio.create_task(self._misc_loop())
            self._read_when_ready(sock)

    def _begin_writing(self, sock: Any) -> None:
        # By now the socket may be closed, and its number may belong to another.
        if self._is_open(sock):
            self._loop.add_writer(sock.fileno(), self._client.loop_write)

    def _read_when_ready(self, sock: Any) -> None:
        if not self._is_open(sock):
            return
        poll = select.poll()
        poll.register(sock, select.POLLIN)
        if not (poll.poll(0) or (isinstance(sock, ssl.SSLSocket) and sock.pending())):
            self._burst = 0
            self._loop.add_reader(sock.fileno(), self._read_packet, sock)
        elif self._burst < LONGEST_BURST:
            self._read_packet(sock)
        else:
            # A new connection has no backlog, so old commands are not obeyed late.
            self.complaint = "it sends too many messages; stop whatever repeats the commands"
            self.drop()

    def _read_packet(self, sock: Any) -> None:
        self._loop.remove_reader(sock.fileno())
        self._burst += 1
        began = time.thread_time()
        try:
            self._client.loop_read()
        except Exception:
            # paho raises errors of many types for a malformed packet.
            self.complaint = "it sent a malformed packet; check that this port is an MQTT broker's"
            self.drop()
        gap = max(READ_GAP, (time.thread_time() - began) * _GAP_RATIO)
        self._loop.call_later(gap, self._read_when_ready, sock)
