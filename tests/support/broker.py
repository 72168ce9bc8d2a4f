"""Debian's mosquitto on loopback, and a client that stands for Home Assistant."""

import json
import socket
import subprocess

import paho.mqtt.client as paho
import pytest

from bridge.mqtt import component, session
from tests.support.live import PATIENCE, eventually
from tests.support.needs import program
from tests.support.process import wait_for


class Mosquitto:
    """A broker. `kept` has the last message on each topic, unless that was empty."""

    def __init__(self, folder):
        self.folder, self.kept = folder, {}
        self._process = self._client = None
        self.port, self.guarded_port = _free_ports()

    def start(self, *guarded):
        """Any lines given are the settings of a second listener, at `guarded_port`."""
        lines = ["per_listener_settings true", "user root", "set_tcp_nodelay true"]
        if guarded:
            lines += [f"listener {self.guarded_port} 127.0.0.1", *guarded]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (config := self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen(
            [program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL
        )
        wait_for(self._is_listening)
        self.kept = {}
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = self._on_message
        client.connect("127.0.0.1", self.port)
        client.subscribe([("homeassistant/#", 0), ("pixelbridge/+/+/state", 0)])
        client.subscribe("pixelbridge/+/availability")
        client.loop_start()

    def stop(self):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process = self._client = None

    def settings(self, **keys):
        return {"host": "127.0.0.1", "port": self.port, "id": "test"} | keys

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self._client.publish(topic, text, retain=retain).wait_for_publish(PATIENCE)

    def configs(self):
        found = (json.loads(v) for t, v in self.kept.copy().items() if t.endswith("/config"))
        return {config["name"]: config for config in found}

    def state(self, name):
        text = self.kept.get(self.configs().get(name, {}).get("state_topic"), "")
        return json.loads(text) if text.startswith("{") else text

    def command(self, name, payload, retain=False):
        self.publish(self.configs()[name]["command_topic"], payload, retain)

    async def shows(self, name, state):
        await eventually(lambda: self.state(name) == state)

    async def sees(self, availability):
        await eventually(lambda: self.kept.get("pixelbridge/test/availability") == availability)

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _on_message(self, client, userdata, message):
        if message.payload:
            self.kept[message.topic] = message.payload.decode()
        else:
            self.kept.pop(message.topic, None)


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(component, "FIRST_RETRY", 0.05)
    monkeypatch.setattr(component, "LONGEST_RETRY", 0.1)
    monkeypatch.setattr(session, "_PUBLISH_REST", 0.01)
    mosquitto = Mosquitto(tmp_path)
    yield mosquitto
    mosquitto.stop()
