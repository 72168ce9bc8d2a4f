"""A reload's ports, the stop, and pauses, with the command as users run it."""

import http.client
import json
import signal
import socket
import time

import pytest

from tests.support import packets
from tests.support.live import PATIENCE, TOKEN, eventually, last_frame, record, recording
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import wait_for

CONTROL = {"PIXELBRIDGE_TOKEN": TOKEN}


class Page:
    """One connection, kept open as a browser keeps it."""

    def __init__(self, bridge):
        self.port = int(bridge.url.rstrip("/").rpartition(":")[2])
        self.connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        self.connection.connect()
        self.connection.auto_open = False

    def ask(self, method, path):
        self.connection.request(method, path, headers={"Authorization": f"Bearer {TOKEN}"})
        response = self.connection.getresponse()
        return response.status, json.load(response)


def rewrite(launch, *chains, inputs=None, **top):
    launch.patch.write_text(patch_text(*chains, **on_loopback(inputs) | top))


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


@pytest.mark.parametrize("moved", [False, True])
def test_open_pages_lose_control_when_the_page_is_turned_off_or_moved(launch, moved):
    bridge = launch.bridge(chain(), env=CONTROL).ready()
    idle, asking, slow = Page(bridge), Page(bridge), Page(bridge)
    assert idle.ask("GET", "/api/status")[0] == 200
    body = b'{"pattern": "white"}'
    head = f"POST /api/override HTTP/1.1\r\nHost: pi\r\nContent-Length: {len(body)}\r\n"
    slow.connection.send(f"{head}Authorization: Bearer {TOKEN}\r\n\r\n".encode())
    rewrite(launch, chain(), web=moved and {"bind": "127.0.0.1", "port": free_port()})
    assert asking.ask("POST", "/api/reload") == (200, {"ok": True})
    for page in (idle, asking):
        with pytest.raises((OSError, http.client.HTTPException)):
            page.ask("DELETE", "/api/override")
    slow.connection.send(body)
    assert b" 200 " not in slow.connection.sock.recv(100)
    assert "overrides" not in bridge.log


def test_a_reload_onto_a_web_port_that_is_taken_is_refused_and_the_page_stays(launch):
    page = Page(launch.bridge(chain(), env=CONTROL).ready())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rewrite(launch, chain(pixels=2), web={"bind": "127.0.0.1", "port": taken.getsockname()[1]})
        code, answer = page.ask("POST", "/api/reload")
    status = page.ask("GET", "/api/status")[1]
    assert (code, status["chains"][0]["leds"]) == (422, 1)
    [problem] = answer["problems"]
    assert (problem["key"], problem["fix"]) == ("web.port", "change web.port or web.bind")
    assert "port:" in launch.patch.read_text().splitlines()[problem["line"] - 1]
    assert status["reload_problems"] == [problem]


def test_a_bad_patch_comes_back_as_line_key_and_fix(launch):
    page = Page(launch.bridge(chain(), env=CONTROL).ready())
    launch.patch.write_text("chains:\n- chip: ws2811\n  output: virtual\n  pixels: 'a; b'\n")
    [problem] = page.ask("POST", "/api/reload")[1]["problems"]
    assert (problem["line"], problem["key"]) == (4, "chains[0].pixels")
    assert problem["fix"] == "give a whole number from 1 to 100000"


def test_a_refused_reload_opens_and_closes_no_port(launch, tmp_path):
    tape, port = tmp_path / "tape", free_port(socket.SOCK_DGRAM)
    bridge = launch.bridge(chain(pixels=170, output=record(tape)), env=CONTROL).ready()
    page = Page(bridge)
    bridge.send("sACN", packets.sacn(1, [9] * 510))
    wait_for(lambda: any(last_frame(tape)))
    chains = chain(pixels=17, output=record(tape)), chain(output=record(tmp_path / "no/tape"))
    web = {"bind": "127.0.0.1", "port": free_port()}
    rewrite(launch, *chains, inputs={"sacn": {"port": port}}, web=web)
    assert page.ask("POST", "/api/reload")[0] == 422
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", port))
    socket.create_server(("127.0.0.1", web["port"])).close()
    bridge.send("sACN", packets.sacn(1, [7] * 510, 1))
    wait_for(lambda: last_frame(tape) == b"\7" * 510)
    assert all(all(wire) for _, wire in recording(tape)[1:])


def test_own_sockets_never_collide(lan, launch, tmp_path):
    lan.cable()
    tape, console, local = tmp_path / "tape", lan.console.udp(), lan.pi.udp()
    keys = {"inputs": {"bind": ["127.0.0.1", "eth0"]}, "web": {"bind": "127.0.0.1"}}
    bridge = launch.bridge(chain(output=record(tape)), prefix=lan.pi.prefix, **keys).ready()
    steps = [(None, None), ("0.0.0.0", "0.0.0.0"), (["lo", "127.0.0.1", "eth0"], "10.77.0.2")]
    for step, (bind, web) in enumerate(steps):
        if bind:
            keys = {"inputs": {"bind": bind}, "web": {"bind": web, "mdns": False}}
            launch.patch.write_text(patch_text(chain(output=record(tape)), **keys))
            bridge.popen.send_signal(signal.SIGHUP)
            wait_for(lambda step=step: bridge.log.count("reloaded") == step)
            lan.console.call(lambda: socket.create_connection(("10.77.0.2", 8080)).close())
        for slot, (sock, address) in enumerate([(console, "10.77.0.2"), (local, "127.0.0.1")]):
            sock.sendto(packets.artdmx(1, [0] * slot + [step + 1]), (address, 6454))
        wait_for(lambda step=step: last_frame(tape) == bytes([step + 1, step + 1, 0]))


async def test_a_pause_of_the_process_is_not_taken_for_a_loss(live):
    await live.start(chain(on_loss={"action": "blackout", "timeout": 0.5}))
    live.send("artnet", packets.artdmx(1, [9] * 3))
    await eventually(lambda: any(live.frame()))
    transfer, staged = live.bridge.pipeline.chains[0].transfer, []
    transfer.send_at_once = None
    transfer.wake = lambda: staged.append(transfer.latest[0].wire)
    # More than one read's worth comes first, so the timer rings before the chain's packet is read.
    for universe in [2] * 300 + [1]:
        live.send("artnet", packets.artdmx(universe, [7] * 3))
    time.sleep(0.7)
    assert (await eventually(lambda: staged))[0] == b"\7" * 3


@pytest.mark.parametrize("mended", [True, False])
def test_a_stop_darkens_an_output_that_awaits_its_retry_or_says_that_it_is_lit(
    launch, shim, standin, mended
):
    pi = standin("pi4")
    bridge = launch.bridge(chain(name="roof", output={"driver": "spi"}), env=pi.env(shim)).ready()
    bridge.send("sACN", packets.sacn(1, [255] * 3))
    wait_for(lambda: b"\xf8" in pi.transfers()[-1].data)
    pi.put("dev/spidev0.0.fail")
    wait_for(lambda: bridge.status()["chains"][0]["failures"] >= 3)
    if mended:
        (pi.root / "dev/spidev0.0.fail").unlink()
    assert bridge.stop() == 0
    assert (b"\xf8" not in pi.transfers()[-1].data) == ("chains dark" in bridge.log) == mended
    assert ("may still be lit: roof" in bridge.log) != mended


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGQUIT])
def test_the_wiring_test_goes_dark_when_its_terminal_does(launch, tmp_path, number):
    tape = tmp_path / "tape"
    test = launch.bridge(chain(output=record(tape)), command="test", arguments=["--pattern", "red"])
    wait_for(lambda: any(last_frame(tape) or b""))
    test.stop(number)
    assert last_frame(tape) == bytes(3)


def test_under_nohup_the_wiring_test_outlives_its_terminal(launch, tmp_path):
    tape = tmp_path / "tape"
    test = launch.bridge(
        chain(pixels=50, output=record(tape)),
        prefix=["nohup"],
        command="test",
        arguments=["--pattern", "chase"],
        **on_loopback(),
    )
    wait_for(lambda: any(last_frame(tape) or b""))
    test.popen.send_signal(signal.SIGHUP)
    before = len(recording(tape))
    wait_for(lambda: len(recording(tape)) > before + 10)
    assert test.stop() == 0
    assert not any(last_frame(tape))
