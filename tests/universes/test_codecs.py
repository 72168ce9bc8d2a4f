import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import packets
from tests.support.clock import Net
from universes import artnet, ddp, e131
from universes.terms import Rejected

GOOD = packets.sacn(1, [9] * 512, 5)
DMX = packets.artdmx(1, [9] * 512)


def spoil(packet, at, *values):
    return packet[:at] + bytes(values) + packet[at + len(values) :]


BAD = [
    ("sacn", b"GET / HTTP/1.1\r\n" * 10, "foreign"),
    ("sacn", b"", "truncated"),
    ("sacn", GOOD[:100], "truncated"),
    ("sacn", GOOD[:126], "truncated"),
    ("sacn", spoil(GOOD, 117, 3), "malformed"),
    ("sacn", spoil(GOOD, 21, 9), "unsupported"),
    ("sacn", spoil(GOOD, 43, 9), "unsupported"),
    ("sacn", spoil(GOOD, 113, 0xFA, 0), "malformed"),
    ("sacn", spoil(GOOD, 122, 2), "malformed"),
    ("sacn", packets.sacn(1, [9] * 512, 5, code=0x17), "start_code"),
    ("sacn", packets.sacn(1, [9] * 512, 5, options=packets.PREVIEW), "preview"),
    ("sacn", packets.sacn(2, [9] * 512, 5), "unpatched"),
    ("artnet", b"Art-Not\0" + DMX[8:], "foreign"),
    ("artnet", DMX[:15], "truncated"),
    ("artnet", spoil(DMX, 9, 0x51), "unsupported"),
    ("artnet", packets.artdmx(1, []), "truncated"),
    ("artnet", packets.artdmx(0x8001, [9]), "unpatched"),
    ("ddp", packets.ddp(0, [9] * 3)[:10], "truncated"),
    ("ddp", spoil(packets.ddp(0, [9] * 3), 0, 1)[:-1], "foreign"),
    ("ddp", spoil(packets.ddp(0, [9] * 3), 0, 0x81), "foreign"),
    ("ddp", spoil(packets.ddp(0, [9] * 3), 3, 250), "unsupported"),
]


@pytest.mark.parametrize("after_good_data", [False, True])
@pytest.mark.parametrize(("protocol", "packet", "reason"), BAD, ids=[f"{p}-{r}" for p, _, r in BAD])
def test_a_bad_packet_is_counted_and_reaches_no_level(protocol, packet, reason, after_good_data):
    net = Net()
    for seq in range(1, 5) if after_good_data else ():
        net.sacn(1, [0] * 512, seq)
        net.artnet(1, [0] * 512)
    net.send(protocol, packet)
    net.wait(0.1)
    assert net.receiver.diagnostics.drops == {(protocol, reason): 1}
    assert not any(net.levels())


@given(st.integers(1, 63999), st.binary(max_size=512), st.integers(0, 255), st.integers(0, 200))
def test_sacn_is_read_and_written_as_the_standard_lays_it_out(universe, slots, seq, priority):
    raw = packets.sacn(universe, slots, seq, priority=priority, sync=7, options=packets.FORCE_SYNC)
    cid = b"desk".ljust(16, b".")
    data = e131.Data(cid, "desk", universe, slots, seq, priority, sync_address=7, force_sync=True)
    assert e131.decode(raw) == e131.decode(raw + b"pad") == data
    assert e131.encode(data) == raw


@given(st.integers(0, 0x7FFF), st.binary(min_size=1, max_size=512), st.integers(0, 255))
def test_artdmx_and_ddp_follow_their_layouts(address, slots, seq):
    dmx, data = artnet.ArtDmx(address, slots, seq), ddp.Write(address, slots, True)
    assert artnet.decode(packets.artdmx(address, slots, seq)) == dmx
    assert artnet.encode_dmx(dmx) == packets.artdmx(address, slots, seq)
    assert ddp.decode(packets.ddp(address, slots, timecode=True)) == data


@given(
    st.sampled_from([GOOD, DMX, packets.sacn_discovery([1, 2]), packets.sacn_draft(1, [1])]),
    st.lists(st.tuples(st.integers(0, 126), st.integers(0, 255)), max_size=4),
    st.integers(0, 640),
)
def test_a_damaged_packet_is_decoded_whole_or_rejected(packet, damage, length):
    for at, value in damage:
        packet = spoil(packet, at, value)
    for codec in (e131, artnet, ddp):
        with contextlib.suppress(Rejected):
            assert len(getattr(codec.decode(packet[:length]), "slots", b"")) <= 512


def test_a_source_name_cannot_carry_terminal_escapes():
    assert e131.decode(packets.sacn(1, [], name="\x1b[2Jdesk\n\u202e")).name == "?[2Jdesk??"


def test_multicast_groups_follow_the_universe_number():
    assert e131.multicast_group(511) == "239.255.1.255"
    assert e131.multicast_group(511, ipv6=True) == "ff18::8300:1ff"
