"""Polls and queries, from a controller at 127.0.0.2."""

import asyncio
import json
import socket

import pytest

from tests.support import packets
from tests.support.controller import port_address
from tests.support.live import PATIENCE, eventually
from tests.support.patches import chain


@pytest.mark.parametrize("count", [6, 16, 300])
async def test_every_universe_is_listed_one_port_a_reply_ascending(live, controller, count):
    chains = [chain(universe=251 + 1, pixels=170 * (count - 1)), chain(universe=251)]
    await live.start(*chains, name="porch", inputs={"artnet": {"universe_offset": 1}})
    controller.send(packets.artpoll())
    replies = await controller.replies(count)
    assert [port_address(reply) for reply in replies] == list(range(250, 250 + count))
    assert [reply[211] for reply in replies] == [n % 255 + 1 for n in range(count)]
    for reply in replies:
        assert (len(reply), reply[:16]) == (239, b"Art-Net\0\0\x21\x7f\0\0\1\x36\x19")
        assert (reply[26:44].rstrip(b"\0"), reply[172:178]) == (b"porch", b"\0\1\x80\0\0\0")


async def test_a_targeted_poll_gets_its_range_with_live_status(live, controller):
    await live.start(chain(pixels=850))
    for universe, physical in ((3, 0), (4, 0), (4, 1)):
        live.send("artnet", packets.artdmx(universe, [1], physical=physical))
    controller.send(packets.artpoll(targets=(100, 200)))
    controller.send(packets.artpoll(targets=(2, 4)))
    assert [(port_address(r), r[182]) for r in await controller.replies(3)] == [
        (2, 0),
        (3, 0x80),
        (4, 0x88),
    ]


async def test_a_controller_that_asks_is_told_of_changes(live, controller):
    await live.start(chain(pixels=340))
    controller.send(packets.artpoll(flags=0x02))
    await controller.replies(2)
    live.send("artnet", packets.artdmx(2, [1]))
    assert [(port_address(reply), reply[182]) for reply in await controller.replies(1)] == [
        (2, 0x80)
    ]


async def test_artaddress_locates_and_cancels_a_merge_but_readdresses_nothing(live, controller):
    await live.start(chain(), name="porch")
    controller.send(packets.artaddress(0x04, filler=0x85))
    [reply] = await controller.replies(1)
    assert (port_address(reply), reply[26:32], reply[23] >> 6) == (1, b"porch\0", 1)
    assert (await live.status())["override"]["pattern"] == "locate"
    live.send("artnet", packets.artdmx(1, [200] * 3))
    live.send("artnet", packets.artdmx(1, [9] * 3, physical=1))
    for command in (0x02, 0x90, 0x01):
        controller.send(packets.artaddress(command))
        await controller.replies(1)
    assert live.frame() == bytes([200] * 3)
    live.send("artnet", packets.artdmx(1, [9] * 3, physical=1))
    await eventually(lambda: live.frame() == bytes([9] * 3))


async def test_a_poll_flood_gets_few_replies(live, controller):
    await live.start(chain())
    for _ in range(500):
        controller.send(packets.artpoll())
    await eventually(lambda: live.bridge.reader.packets["artnet"] == 500)
    assert live.bridge.reader.responder.refused > 480


async def test_xlights_gets_a_ddp_status_and_no_config(live):
    await live.start(chain())
    for destination in ("fa", "fb"):
        live.send("ddp", bytes.fromhex(f"420000{destination}000000000000"))
    reply = await asyncio.wait_for(asyncio.get_running_loop().sock_recv(live.sock, 999), PATIENCE)
    assert (reply[0], reply[3], int.from_bytes(reply[8:10]), reply[-1]) == (
        0x45,
        251,
        len(reply) - 10,
        0,
    )
    assert set(json.loads(reply[10:-1])["status"]) == {"man", "mod", "ver"}


async def test_kernel_drops_are_counted(live):
    await live.start(chain())
    for port in live.bridge.listener.ports.values():
        port.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for number in range(200):
        live.send("sacn", packets.sacn(1, [1] * 512, number))
    counts = (await live.status())["inputs"]["sacn"]
    assert counts["kernel_drops"] == 200 - counts["packets"] > 0


def test_a_port_in_use_gets_a_clear_message(launch):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        other.bind(("127.0.0.1", 0))
        port = other.getsockname()[1]
        bridge = launch.bridge(chain(), inputs={"artnet": {"port": port}})
        assert bridge.wait() == 1
    assert bridge.log.startswith(f"Art-Net port {port} is in use. Fix: stop the other program")


@pytest.mark.parametrize(
    ("on_loss", "state"), [("hold", 0), ("blackout", 1), ("fade", 1), ("red", 3)]
)
async def test_a_reply_says_what_happens_on_loss(live, controller, on_loss, state):
    await live.start(chain(on_loss=on_loss))
    controller.send(packets.artpoll())
    [reply] = await controller.replies(1)
    assert reply[217] == state << 6
