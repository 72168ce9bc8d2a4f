"""The password, TLS, and brokers that misbehave."""

import asyncio
import io
import logging
import subprocess
import zipfile
from contextlib import asynccontextmanager, suppress

import pytest

from bridge.base.state import StateFolder
from bridge.config.problems import Refused
from bridge.config.schema import MqttSettings
from bridge.mqtt import client
from bridge.mqtt.password import read_password, save_password
from tests.support import packets
from tests.support.live import TOKEN, eventually
from tests.support.needs import program
from tests.support.patches import chain, plan

PASSWORD = "plum orchard 77"
CONNACK, SUBACK = b"\x20\x03\0\0\0", b"\x90\x06\0\x01\0\0\0\0"


def run(name, *arguments):
    subprocess.run([program(name), *arguments], check=True, capture_output=True, timeout=30)


async def has_fault(live, words):
    await eventually(lambda: any(words in fault for fault in live.faults()))


@asynccontextmanager
async def false_broker(*answers):
    """Answer each packet with the next of `answers`. Gives the port, and what has been heard."""
    heard, writers = bytearray(), []

    async def serve(reader, writer):
        writers.append(writer)
        with suppress(OSError):
            for answer in (*answers, b""):
                heard.extend(await reader.read(4096))
                writer.write(answer)

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    try:
        yield server.sockets[0].getsockname()[1], heard
    finally:
        server.close()
        for writer in writers:
            writer.transport.abort()


async def test_the_password_reaches_only_its_own_broker(broker, live, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    run("mosquitto_passwd", "-c", "-b", tmp_path / "users", "pi", PASSWORD)
    broker.start(f"password_file {tmp_path / 'users'}")
    await live.start(chain(), mqtt=broker.settings(port=broker.guarded_port, username="pi"))
    await has_fault(live, "refused the login")
    code, answer = await live.request(
        "PUT", "api/mqtt/password", TOKEN, json={"password": PASSWORD}
    )
    assert (code, answer["has_password"]) == (200, True)
    await broker.sees("online")
    assert (live.state / "secrets/mqtt-password").stat().st_mode & 0o777 == 0o600

    texts = [live.path.read_bytes(), caplog.text.encode(), str(answer).encode()]
    live.path.write_text(f"{live.path.read_text()}# {PASSWORD}\n")
    await live.reload()
    for route in ("api/backup", "api/support"):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        async with live.http.get(live.server.url + route, headers=headers) as response:
            texts.append(await response.read())
    assert b"sk6812-mini-e" in texts[-2], "the backup is not compressed"
    support = zipfile.ZipFile(io.BytesIO(texts[-1]))
    texts += map(support.read, support.namelist())
    assert not any(PASSWORD.encode() in text for text in texts)

    async with false_broker() as (port, heard):
        await live.save(chain(), mqtt=broker.settings(port=port, username="pi"))
        await eventually(lambda: heard)
        assert PASSWORD.encode() not in heard
    assert not (await live.request("GET", "api/mqtt", TOKEN))[1]["has_password"]
    await live.request("DELETE", "api/mqtt/password", TOKEN)
    assert not list((live.state / "secrets").iterdir())


@pytest.mark.parametrize(
    "change", [{"host": "b"}, {"port": 2}, {"tls": False}, {"ca_file": "/a"}, {"username": "b"}]
)
def test_a_password_is_not_given_for_other_settings(tmp_path, change):
    state, settings = StateFolder(tmp_path), MqttSettings(host="a", port=1, tls=True, username="a")
    save_password(state, settings, PASSWORD)
    assert read_password(state, settings) == PASSWORD
    assert read_password(state, settings.model_copy(update=change)) is None


async def test_tls_checks_the_certificate_and_its_path_is_confined(broker, live, tmp_path):
    live.state.mkdir()
    certificate, key = live.state / "broker.pem", tmp_path / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    names = ("-addext", "subjectAltName=IP:127.0.0.1")
    run("openssl", *options.split(), *names, "-keyout", key, "-out", certificate)
    broker.start(f"certfile {certificate}", f"keyfile {key}", "allow_anonymous true")
    settings = broker.settings(port=broker.guarded_port, tls=True)
    await live.start(chain(), mqtt=settings)
    await has_fault(live, "certificate is not trusted")
    for path in (key, live.state / "secrets/mqtt-password"):
        code, answer = await live.save(chain(), mqtt=settings | {"ca_file": str(path)})
        assert code == 422 and "forbidden_path" in str(answer)
    await live.save(chain(), mqtt=settings | {"ca_file": str(certificate)})
    await broker.sees("online")
    broker.command("Blackout", "ON")
    await broker.shows("Blackout", "ON")


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ((), "timed out"),
        ((CONNACK, SUBACK + b"\x30\xff\xff\xff\x7f"), "too large a packet"),
        ((CONNACK, SUBACK + b"\x30\x05\0\x01a\0x" * 5000), "too many messages"),
    ],
    ids=["silent", "huge", "flood"],
)
async def test_a_bad_broker_is_a_fault_and_frames_go_on(live, monkeypatch, answers, words):
    monkeypatch.setattr(client, "LONGEST_BURST", 50)
    if not answers:
        monkeypatch.setattr(client, "ANSWER_SECONDS", 0.2)
    async with false_broker(*answers) as (port, heard):
        await live.start(chain(), mqtt={"host": "127.0.0.1", "port": port})
        await eventually(lambda: heard)
        live.send("sacn", packets.sacn(1, [9] * 3))
        await has_fault(live, words)
        await eventually(lambda: live.frame() == bytes([9] * 3))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"password": PASSWORD}, "set it on the page"),
        ({"host": "mqtt://broker"}, "not a host name"),
        ({"ca_file": "/a.pem"}, "TLS is off"),
        ({"ca_file": "a.pem", "tls": True}, "whole path"),
        ({"discovery_prefix": "a/#"}, "letters, digits"),
    ],
)
def test_bad_settings_are_refused(keys, words):
    with pytest.raises(Refused, match=words):
        plan(chain(), mqtt={"host": "127.0.0.1"} | keys)


async def test_a_password_needs_a_broker_and_one_line(live):
    await live.start(chain())
    for password, wanted in ((PASSWORD, 422), ("a\nb", 400)):
        code, _ = await live.request("PUT", "api/mqtt/password", TOKEN, json={"password": password})
        assert code == wanted


def test_without_the_key_the_libraries_are_not_imported(launch):
    bridge = launch.bridge(chain(), env={"PYTHONPROFILEIMPORTTIME": "1"}).ready()
    bridge.status()
    bridge.stop()
    assert "bridge.mqtt.component" in bridge.log
    assert "aiomqtt" not in bridge.log and "paho" not in bridge.log
