"""A whole bridge in the test's own event loop, on real loopback sockets."""

import asyncio
import json
import os
import socket
import time
from pathlib import Path

import aiohttp
import pytest

from bridge.config.problems import Refused
from bridge.mqtt.component import MqttComponent
from bridge.pi.host import Host
from bridge.scheduler import locks
from bridge.service.commands import ReloadPatch
from bridge.service.service import Service
from bridge.web.server import WebServer
from tests.support.patches import on_loopback, patch_text

# Only a limit on how long a failing test takes.
PATIENCE = 15
TOKEN = "correct-horse-battery"


def recording(path):
    """The (time, wire bytes) of each whole line in a virtual output's record."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [(frame["t"], bytes.fromhex(frame["wire"])) for frame in map(json.loads, lines)]


def last_frame(path):
    return next((wire for _, wire in reversed(recording(path))), None)


def record(path):
    return {"driver": "virtual", "record": str(path)}


async def eventually(condition):
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        await asyncio.sleep(0.005)
    return result


class Live:
    def __init__(self, folder):
        self.path, self.state = folder / "patch.yaml", folder / "state"
        self.root, self.boot_request, self.helper_socket = Path("/"), None, None
        self.bridge = self.server = self.http = None
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.sock.bind(("127.0.0.1", 0))
        self.sock.setblocking(False)

    def write(self, *chains, inputs=None, **top):
        self.path.write_text(patch_text(*chains, **(on_loopback(inputs) | top)))

    async def start(self, *chains, token=TOKEN, keep_going=False, **top):
        self.write(*chains, **top)
        self.bridge = Service(
            self.path,
            Host(self.root, self.state),
            boot_request=self.boot_request,
            helper_socket=self.helper_socket,
        )
        self.server = WebServer(self.bridge, token, self.state)
        await self.server.start()
        self.bridge.register(self.server)
        self.bridge.register(MqttComponent(self.bridge, Host(self.root, self.state)))
        self.http = aiohttp.ClientSession()
        await self.bridge.start(keep_going=keep_going)

    def port(self, protocol):
        return self.bridge.listener.port_numbers()[protocol]

    def send(self, protocol, packet):
        self.sock.sendto(packet, ("127.0.0.1", self.port(protocol)))

    def frame(self, index=0):
        return self.bridge.pipeline.chains[index].frame.wire

    async def request(self, method, path, token=None, headers=None, **options):
        headers = (headers or {}) | ({"Authorization": f"Bearer {token}"} if token else {})
        async with self.http.request(
            method, self.server.url + path, headers=headers, **options
        ) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def reload(self):
        """Returns the refusal, if there is one."""
        try:
            await self.bridge.execute(ReloadPatch())
        except Refused as refusal:
            return refusal

    def faults(self):
        return self.bridge.status()["faults"]

    async def save(self, *chains, **top):
        patch = patch_text(*chains, **on_loopback() | top)
        return await self.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=patch)

    async def status(self):
        await asyncio.sleep(0.1)
        return (await self.request("GET", "api/status"))[1]

    async def close(self):
        self.sock.close()
        if self.bridge:
            await self.http.close()
            await self.bridge.close()
            self.bridge = None


@pytest.fixture
async def live(tmp_path, monkeypatch):
    # Pin locks are the whole machine's, and tests in other workers hold them too.
    monkeypatch.setattr(locks, "PREFIX", b"\0test %d " % os.getpid())
    running = Live(tmp_path)
    yield running
    await running.close()
