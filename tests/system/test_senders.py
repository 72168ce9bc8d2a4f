"""The whole bridge, fed over real sockets by independent senders and by recorded ones."""

import asyncio
import random
import socket
from itertools import pairwise

import dpkt
import pytest
import sacn
from pyartnet import ArtNetNode, SacnNode

from tests.support import packets
from tests.support.live import eventually, last_frame, record, recording
from tests.support.needs import reference
from tests.support.patches import chain

LEVELS = random.Random(0).randbytes(3072)
WIRE = packets.grb(LEVELS)


@pytest.fixture
async def tape(live, tmp_path):
    await live.start(chain(pixels=1024, output=record(tmp_path / "tape")))
    return tmp_path / "tape"


async def test_the_sacn_package_lights_1024_pixels(live, tape, monkeypatch):
    monkeypatch.setattr("sacn.sending.sender_socket_udp.DEFAULT_PORT", live.port("sacn"))
    sender = sacn.sACNsender("127.0.0.1", bind_port=0, universeDiscovery=False)
    for universe, slots in packets.split(LEVELS):
        sender.activate_output(universe)
        sender[universe].destination = "127.0.0.1"
        sender[universe].dmx_data = tuple(slots)
    sender.start()
    try:
        assert await eventually(lambda: last_frame(tape) == WIRE)
    finally:
        sender.stop()


@pytest.mark.parametrize(("protocol", "node"), [("artnet", ArtNetNode), ("sacn", SacnNode)])
async def test_pyartnet_lights_1024_pixels(live, tape, protocol, node):
    async with node.create("127.0.0.1", live.port(protocol)) as sender:
        for universe, slots in packets.split(LEVELS):
            sender.add_universe(universe).add_channel(1, len(slots)).set_values(list(slots))
        assert await eventually(lambda: last_frame(tape) == WIRE)


@pytest.mark.parametrize(("protocol", "node"), [("artnet", ArtNetNode), ("sacn", SacnNode)])
async def test_pyartnet_run_twice_ends_on_its_second_look(live, protocol, node):
    await live.start(chain(order="RGB"))
    for colour in ([255, 0, 0], [0, 255, 0]):
        async with node.create("127.0.0.1", live.port(protocol)) as sender:
            sender.add_universe(1).add_channel(1, 3).set_values(colour)
            await asyncio.sleep(0.4)
    await eventually(lambda: live.frame() == b"\0\xff\0")
    if protocol == "sacn":
        await eventually(lambda: not live.bridge.receiver.universes[1].streams)
    assert live.frame() == b"\0\xff\0"


async def test_sacn_and_artnet_feed_one_chain_at_once_amid_junk(live, tape):
    for universe, slots in packets.split(LEVELS):
        if universe % 2:
            live.send("sacn", packets.sacn(universe, slots))
        else:
            live.send("artnet", packets.artdmx(universe, slots))
        for protocol in ("sacn", "artnet", "ddp"):
            live.send(protocol, b"\xff" * 3000)
    await eventually(lambda: last_frame(tape) == WIRE)
    assert [each["drops"] for each in (await live.status())["inputs"].values()] == [
        {"foreign": 7}
    ] * 3


async def test_ddp_lights_1024_pixels(live, tape):
    for at in range(0, 3072, 1440):
        live.send("ddp", packets.ddp(at, LEVELS[at : at + 1440], push=at == 2880))
    await eventually(lambda: last_frame(tape) == WIRE)
    assert {wire for _, wire in recording(tape)} == {bytes(3072), WIRE}


async def test_a_source_port_for_each_universe_is_still_one_sender(live, tape):
    for universe, slots in packets.split(LEVELS):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.sendto(packets.sacn(universe, slots), ("127.0.0.1", live.port("sacn")))
    await eventually(lambda: last_frame(tape) == WIRE)
    assert {wire for _, wire in recording(tape)} == {bytes(3072), WIRE}


async def test_surplus_frames_are_replaced_whole_and_the_reset_is_kept(live, tape):
    rng = random.Random(1)
    for number in range(1, 101):
        for universe, slots in rng.sample(packets.split(bytes([number]) * 3072), 7):
            live.send("sacn", packets.sacn(universe, slots, number))
        await asyncio.sleep(0.003)
    await eventually(lambda: last_frame(tape) == bytes([100]) * 3072)
    await live.close()
    frames = recording(tape)
    assert all(len(set(wire)) == 1 for _, wire in frames)
    assert min(b[0] - a[0] for a, b in pairwise(frames)) >= 0.03102 - 1e-9
    assert frames[-1][1] == bytes(3072)


async def test_artnet_on_universe_zero_stays_dark_with_one_log_line_and_a_hint(live, caplog):
    await live.start(chain())
    for _ in range(25):
        live.send("artnet", packets.artdmx(0, [255] * 3))
        await asyncio.sleep(0.1)
    assert live.frame() == bytes(3)
    [hint] = (await live.status())["hints"]
    assert hint.startswith("Art-Net is arriving on universe 0, but the patch starts at 1")
    assert "universe_offset to 1" in hint
    assert caplog.messages == [hint]


async def replay(live, name):
    """Send a capture's payloads to loopback, and return how many there were."""
    with reference(f"captures/{name}").open("rb") as file:
        capture = dpkt.pcap.UniversalReader(file)
        link = (
            dpkt.sll.SLL
            if capture.datalink() == dpkt.pcap.DLT_LINUX_SLL
            else dpkt.ethernet.Ethernet
        )
        datagrams = [link(frame).data.data for _, frame in capture]
    for count, udp in enumerate(datagrams, 1):
        live.send("sacn" if udp.dport == 5568 else "artnet", udp.data)
        if count % 50 == 0 or count == len(datagrams):
            await eventually(lambda sent=count: sum(live.bridge.reader.packets.values()) >= sent)
    return len(datagrams)


@pytest.mark.parametrize(
    "name", ["qlcplus.pcap", "dmx-workshop-artnet.pcap", "rust-sacn-sync.pcap"]
)
async def test_a_capture_replays_with_no_error(live, caplog, name):
    await live.start(chain(pixels=1700, universe=0))
    assert await replay(live, name) >= 80
    status = await live.status()
    reasons = {reason for each in status["inputs"].values() for reason in each["drops"]}
    assert not reasons & {"malformed", "truncated", "foreign"}
    assert not [line for line in caplog.records if line.levelname == "ERROR"]
    assert status["chains"][0]["state"] != "waiting"


async def test_the_qlcplus_capture_gives_its_known_levels(live):
    chains = [chain(pixels=2, universe=universe, order="RGB") for universe in (1, 2)]
    await live.start(*chains, inputs={"artnet": {"universe_offset": 1}})
    await replay(live, "qlcplus.pcap")
    assert list(live.frame(0) + live.frame(1)) == list(range(10, 121, 10))
