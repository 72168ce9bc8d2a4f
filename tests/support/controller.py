"""An Art-Net controller at 127.0.0.2."""

import asyncio
import socket

import pytest

from tests.support.live import PATIENCE


class Controller:
    def __init__(self, live, sock):
        self._live, self._sock = live, sock

    def send(self, packet):
        self._sock.sendto(packet, ("127.0.0.1", self._live.port("artnet")))

    async def replies(self, count):
        receive = asyncio.get_running_loop().sock_recv
        found = [await asyncio.wait_for(receive(self._sock, 999), PATIENCE) for _ in range(count)]
        await asyncio.sleep(0.05)
        with pytest.raises(BlockingIOError):
            self._sock.recv(999)
        return found


@pytest.fixture
def controller(live):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.2", 6454))
        sock.setblocking(False)
        yield Controller(live, sock)


def port_address(reply):
    return reply[18] << 8 | reply[19] << 4 | reply[190]
