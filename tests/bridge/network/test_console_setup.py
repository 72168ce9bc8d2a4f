"""ArtAddress and ArtIpProg, from a controller at 127.0.0.2."""

import asyncio
import socket

import pytest

from bridge.base.errors import UsageError
from bridge.patch.universe_moves import move_edits
from bridge.service.components import console_setup
from tests.support import packets
from tests.support.controller import port_address
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain, plan

ON = {"artnet": {"remote_setup": True}}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(console_setup, "REST_TIME", 0.01)


def address(bind_index=1, *, port=None, short=b"", long=b""):
    """An ArtAddress as DMX-Workshop sends it, with old text after each name's null."""
    net, sub_net, universe = (
        (0x7F,) * 3 if port is None else (0x80 | port >> 8, 0x80 | port >> 4 & 15, 0x80 | port & 15)
    )
    names = (short + b"\0old").ljust(18, b"\0")[:18] + (long + b"\0old").ljust(64, b"\0")
    switches = bytes([*[0x7F] * 4, universe, *[0x7F] * 3, sub_net, 255, 0, 0])
    return b"Art-Net\0\0\x60\0\x0e" + bytes([net, bind_index]) + names + switches


def ip_prog(command, ip="0.0.0.0", mask="0.0.0.0"):
    settings = socket.inet_aton(ip) + socket.inet_aton(mask) + bytes(10)
    return b"Art-Net\0\0\xf8\0\x0e\0\0" + bytes([command, 0]) + settings


async def saves(live):
    """The first save also keeps the patch that it replaces."""
    return len((await live.request("GET", "api/patch/versions", TOKEN))[1]["versions"]) - 1


async def test_nothing_changes_unless_the_patch_allows_it(served, live, controller):
    await live.start(chain(), name="porch")
    controller.send(ip_prog(0x86, "127.0.0.9", "255.0.0.0"))
    controller.send(address(port=7, short=b"yard"))
    [reply] = await controller.replies(1)
    assert (port_address(reply), reply[26:32], reply[23] & 0x30) == (1, b"porch\0", 0x10)


async def test_a_name_and_a_swap_are_one_version_and_reach_the_wire(live, controller):
    chains = chain(name="a", universe=5, pixels=200), chain(name="b", universe=0x12D)
    await live.start(*chains, name="porch", inputs=ON)
    controller.send(packets.artpoll())
    before = await controller.replies(3)
    long = before[0][44:108].rstrip(b"\0")
    controller.send(address(1, port=0x12D, short=b"yard: #1", long=long))
    controller.send(address(3, port=5, long=long))
    after = await controller.replies(3)
    assert [(r[211], port_address(r)) for r in after] == [(1, 0x12D), (2, 0x12E), (3, 5)]
    assert (after[0][26:35], after[0][23] & 0x30) == (b"yard: #1\0", 0x20)
    assert await saves(live) == 1
    live.send("artnet", packets.artdmx(5, [9] * 6))
    await eventually(lambda: any(live.frame(1)))
    assert not any(live.frame(0))


async def test_a_flood_is_one_save_and_a_refusal_says_why(live, controller, monkeypatch):
    await live.start(chain(name="a"), chain(name="b", universe=2), inputs=ON)
    controller.send(address(port=2))
    assert b"would share universe 2; pick another" in (await controller.replies(2))[0]
    assert any("console's change was not made" in hint for hint in (await live.status())["hints"])
    monkeypatch.setattr(console_setup, "REST_TIME", 600)
    for burst in range(2):
        for number in range(30):
            controller.send(address(short=b"name %d %d" % (burst, number)))
        await eventually(lambda: live.bridge.pipeline.plan.name == "name 0 29")
    await asyncio.sleep(1.2)
    assert await saves(live) == 1


@pytest.mark.parametrize(
    ("moves", "why"),
    [({2: 9}, "follows on"), ({1: 4}, "share"), ({7: 20}, "runs on"), ({5: 20}, "universe_sizes")],
)
def test_a_move_that_would_break_the_patch_is_refused(moves, why):
    chains = (
        chain(name="a", pixels=200),
        chain(name="b", universe=5, universe_sizes={5: 300}),
        chain(name="c", universe=7, pixels=171),
        chain(name="d", universe=8, channel=100),
    )
    with pytest.raises(UsageError, match=why):
        move_edits(plan(*chains), moves)


def test_the_master_and_control_channels_move_with_their_universe():
    zones = {"all": {"chains": ["a"], "control": {"universe": 9, "channel": 2}}}
    patch = plan(chain(name="a"), master={"universe": 9}, zones=zones)
    assert move_edits(patch, {9: 4}) == {
        ("master", "universe"): 4,
        ("zones", "all", "control", "universe"): 4,
    }


@pytest.mark.parametrize(("console", "is_kept"), [("10.0.0.9", True), ("10.0.1.9", False)])
async def test_an_address_is_kept_once_a_console_on_its_network_polls(
    served, live, controller, console, is_kept
):
    await live.start(chain(), inputs=ON)
    controller.send(ip_prog(0x06, "10.0.0.5", "255.255.255.0"))
    [reply] = await controller.replies(1)
    assert (len(reply), reply[8:10], reply[26]) == (34, b"\0\xf9", 0x40)
    controller.send(ip_prog(0x86, "10.0.0.5", "255.255.255.0"))
    [reply] = await controller.replies(1)
    assert reply[16:27] == bytes([10, 0, 0, 5, 255, 255, 255, 0, 0x19, 0x36, 0])
    served.wait(5)
    # Loopback cannot carry a poll from the new network.
    live.bridge.reader.responder.setup.note_console(console, "10.0.0.5")
    for _ in range(100 if is_kept else 5):
        await asyncio.sleep(0.05)
        saved = (await live.bridge.helper.ask("describe"))["network"]["wired_address"]
        if saved:
            break
    assert saved == ("10.0.0.5/24" if is_kept else None)


async def test_a_move_that_comes_during_a_save_is_saved_next(live, controller, monkeypatch):
    await live.start(chain(name="a"), chain(name="b", universe=2), inputs=ON)
    save = live.bridge.store.save

    async def save_after_another_move(*arguments, **options):
        monkeypatch.setattr(live.bridge.store, "save", save)
        controller.send(address(1, port=31))
        controller.send(address(2, port=22))
        await asyncio.sleep(0.1)
        return await save(*arguments, **options)

    monkeypatch.setattr(live.bridge.store, "save", save_after_another_move)
    controller.send(address(1, port=21))
    await eventually(lambda: live.bridge.pipeline.plan.layout.universes == (22, 31))
