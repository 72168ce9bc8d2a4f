"""MultiSync packets, against the real capture and against any bytes."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import fpp
from universes import multisync
from universes.multisync import Action, Blank, Discover, Ping, SongSync
from universes.terms import Rejected

NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=60)


def test_the_capture_decodes_and_a_ping_has_the_bytes_of_fpps_own():
    packets = [packet for _, _, packet in fpp.capture()]
    messages = [multisync.decode(packet) for packet in packets]
    assert {type(each) for each in messages} == {SongSync, Blank, Discover, type(None)}
    assert SongSync(Action.SYNC, "Second Song.fseq", 42, pytest.approx(1.05)) in messages
    real = next(p for p in packets if p[4] == 4 and p[8] == 0 and p[14] == 8)
    texts = [real[at:].partition(b"\0")[0].decode() for at in (19, 84, 125, 166)]
    assert multisync.encode_ping(Ping(True, 9, 5, *texts), "192.0.2.20") == real


@given(st.sampled_from(Action), NAMES, st.integers(0, 2**32 - 1), st.floats(0, 1e6, width=32))
def test_a_sync_packet_decodes_to_what_was_sent_and_no_other_length_does(
    action, name, frame, seconds
):
    packet = fpp.sync(action, name, frame, seconds=seconds)
    assert multisync.decode(packet) == SongSync(action, name, frame, seconds)
    for wrong in (packet + b"\0", *(packet[:size] for size in range(len(packet)))):
        with pytest.raises(Rejected):
            multisync.decode(wrong)


@given(st.integers(0, 7), st.binary(max_size=300))
def test_any_body_is_rejected_or_gives_a_usable_message(kind, body):
    with suppress(Rejected):
        message = multisync.decode(b"FPPD" + bytes([kind]) + len(body).to_bytes(2, "little") + body)
        assert kind in (1, 3, 4) or message is None
        if isinstance(message, SongSync):
            assert 0 <= message.seconds < math.inf and message.name.encode()


@pytest.mark.parametrize("seconds", [math.nan, math.inf, -1.0])
def test_a_time_that_is_no_time_is_rejected(seconds):
    with pytest.raises(Rejected):
        multisync.decode(fpp.sync(fpp.SYNC, "a.fseq", seconds=seconds))


def test_media_is_ignored_and_a_windows_name_is_read():
    assert multisync.decode(fpp.sync(fpp.SYNC, "a.mp3", media=True)) is None
    assert multisync.decode(fpp.sync(fpp.OPEN, b"No\xebl.fseq")).name == "Noël.fseq"


@given(st.text(max_size=200))
def test_each_text_of_a_ping_ends_within_its_field(text):
    packet = multisync.encode_ping(Ping(False, 0, 1, text, text, text, text), "10.0.0.1")
    assert (len(packet), packet[83], packet[124], packet[165], packet[286]) == (301, 0, 0, 0, 0)
    assert text.startswith(packet[19:84].rstrip(b"\0").decode())
