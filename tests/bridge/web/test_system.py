"""The routes that need the root helper, and the hints about reaching the bridge."""

import base64
from pathlib import Path

import pytest
from aiohttp.test_utils import make_mocked_request

from bridge.network.routes import is_out_of_reach, routed_networks
from bridge.web.announce import addresses_to_give
from bridge.web.hosts import portal_redirect
from bridge.web.system_api import SYSTEM_ROUTES
from tests.support import packets
from tests.support.described_api import client_of
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain
from tests.support.process import wait_for
from tests.support.standin import CONFIG


async def test_no_other_site_can_claim_and_the_token_works_at_once(served, live):
    await live.start(chain(), token=None)
    await eventually(lambda: live.bridge.status()["system"]["can_claim"])
    rebound = f"evil.example:{live.server.port}"
    for headers, status in [
        ({"Origin": "http://evil.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": rebound, "Origin": f"http://{rebound}"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ]:
        assert (await live.request("POST", "api/claim", headers=headers, json={}))[0] == status
    status, claimed = await live.request(
        "POST", "api/claim", headers={"Host": "pixelbridge.local"}, json={}
    )
    assert status == 200
    assert (await live.request("POST", "api/reload", claimed["token"]))[0] == 200
    assert (await live.request("POST", "api/claim", json={}))[0] == 403
    status = await live.status()
    assert (status["control"], status["system"]["is_unowned"]) == (True, False)
    assert claimed["token"] not in str(status)


async def test_every_route_answers_as_described(served, live, monkeypatch):
    await live.start(chain())
    ask = await client_of(live)
    await ask("GET /api/system")
    await ask("PUT /api/network", json={"wired_address": "10.0.0.5/24", "wifi_ssid": None})
    served.wait(5)
    refusal = await ask("POST /api/network/confirm", 422)
    assert "10.0.0.5" in refusal["error"]
    await ask("POST /api/network/undo")
    served.wait(3)
    await eventually(lambda: "was not kept" in live.bridge.status()["hints"][0])
    await ask("PUT /api/network", json={"name": "porch"})
    served.wait(5)
    monkeypatch.setattr("bridge.web.system_api.local_address", lambda request: "2.0.2.3")
    await ask("POST /api/network/confirm")
    assert (await ask("GET /api/system"))["network"]["name"] == "porch"
    await ask("PUT /api/clock", json={"zone": "UTC"})
    await ask("POST /api/power", json={"action": "shutdown"})
    assert served.ran[-1][-1] == "poweroff"
    assert (
        "no pin to measure"
        in (await ask("POST /api/verify", 422, json={"chain": "chain-1"}))["error"]
    )

    steps = {"chain": "a", "steps": ["Join"], "problems": [], "boot_changes": []}
    monkeypatch.setattr("bridge.service.verify_steps.verify_steps", lambda *_: steps)
    await ask("GET /api/verify")
    await ask("POST /api/verify", json={"chain": "a"})
    await ask("POST /api/verify/boot")
    received = []
    monkeypatch.setattr(
        served.helper._updates,
        "receive",
        lambda size, signature, body: received.extend([size, signature, b"".join(body())]),
    )
    package = bytes(range(256)) * 4000
    await ask(
        "PUT /api/update", data=package, headers={"Signature": base64.b64encode(b"a\nb").decode()}
    )
    assert received == [len(package), "a\nb", package]
    await ask("POST /api/claim", json={})
    assert ask.succeeded == {f"{route.method} {route.path}" for route in SYSTEM_ROUTES}


async def test_the_steps_for_verify_name_the_boot_changes_that_it_needs(live, standin):
    pi = standin("pi4")
    pi.put(CONFIG, "")
    (pi.root / "dev/spidev0.0").unlink()
    live.root = pi.root
    await live.start(chain(name="a", output={"driver": "spi"}), keep_going=True)
    status, steps = await live.request("GET", "api/verify", TOKEN)
    assert (status, steps["chain"]) == (200, "a") and "GPIO 10" in steps["steps"][1]
    assert steps["problems"] and any("spi" in line for line in steps["boot_changes"])
    assert (await live.request("POST", "api/verify", TOKEN, json={"chain": "a"}))[0] == 422


async def test_a_missing_helper_stops_only_itself(live, tmp_path):
    live.helper_socket = tmp_path / "absent"
    await live.start(chain())
    assert "root helper failed" in (await eventually(live.faults))[0]
    assert (await live.request("GET", "api/system", TOKEN))[0] == 422
    assert (await live.request("POST", "api/reload", TOKEN))[0] == 200


@pytest.mark.parametrize(
    ("local", "host", "is_sent_on"),
    [
        ("172.27.77.1", "captive.apple.com", True),
        ("172.27.77.1", "172.27.77.1", False),
        ("172.27.77.1", "pixelbridge.local", False),
        ("10.0.0.5", "captive.apple.com", False),
    ],
)
def test_only_the_hotspot_sends_other_sites_to_its_own_page(local, host, is_sent_on):
    request = make_mocked_request("GET", "/hotspot-detect.html", headers={"Host": host})
    request.transport.get_extra_info = lambda name, default=None: (local, 80)
    answer = portal_redirect(request, None)
    assert (
        answer is not None and answer.headers["Location"].endswith("/hotspot.html")
    ) == is_sent_on


def test_the_art_net_address_is_announced_only_if_there_is_no_better():
    always = ("2.1.2.3", "169.254.1.1")
    assert addresses_to_give((*always, "192.168.1.9")) == ["169.254.1.1", "192.168.1.9"]
    assert addresses_to_give((*always, "172.27.77.1")) == [*always, "172.27.77.1"]


def test_a_default_route_reaches_a_console_only_through_a_router():
    head = "Iface Destination Gateway Flags RefCnt Use Metric Mask\n"
    own, on_link = "eth0 00000002 00000000 0001 0 0 0 000000FF\n", "eth0 0 0 0001 0 0 9999 0\n"
    networks = routed_networks(head + own + on_link)
    senders = ("2.9.9.9", "10.0.0.1", "127.0.0.1", "fe80::1%eth0")
    assert [is_out_of_reach(each, networks) for each in senders] == [False, True, False, False]
    assert not is_out_of_reach("10.0.0.1", routed_networks(head + "eth0 0 01000002 0003 0 0 0 0\n"))


def test_no_address_and_a_console_on_another_subnet_get_hints(lan, launch):
    bridge = launch.bridge(chain(), prefix=lan.pi.prefix).ready()
    wait_for(lambda: "has no network address" in bridge.log)
    lan.pi.call(lambda: Path("/proc/sys/net/ipv4/conf/all/rp_filter").write_text("0"))
    lan.pi.call(lambda: Path("/proc/sys/net/ipv4/conf/default/rp_filter").write_text("0"))
    lan.cable()
    lan.console.ip("address add 2.0.0.9/8 dev eth0")
    desk = lan.console.udp("2.0.0.9")

    def is_named():
        desk.sendto(packets.artdmx(1, bytes(4)), ("255.255.255.255", 6454))
        return "Data from 2.0.0.9 is heard, but replies may not reach it" in bridge.log

    wait_for(is_named)
