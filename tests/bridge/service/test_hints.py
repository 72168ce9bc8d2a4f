"""A hint names the present sender, and goes when its packets do."""

from collections import Counter
from functools import partial
from types import SimpleNamespace

import pytest

from bridge.service.hints import causes, pipeline_hints
from bridge.service.network_changes import NetworkChanges
from bridge.service.recent_events import RecentEvents
from tests.support import packets
from tests.support.patches import chain, plan
from tests.support.stage import Stage

OLD, NEW = "10.0.0.1", "10.0.0.2"
UNPATCHED = {
    "sacn": packets.sacn(5, [1]),
    "artnet": packets.artdmx(5, [1]),
    "ddp": packets.ddp(9000, [1]),
}
REFUSED = {
    "sacn": packets.sacn(1, [1], options=packets.PREVIEW),
    "artnet": packets.artdmx(1, []),
    "ddp": b"\x41\0\1\2" + packets.ddp(0, [1])[4:],
}
useless_packets = pytest.mark.parametrize(
    ("protocol", "packet"), [*UNPATCHED.items(), *REFUSED.items()], ids=lambda value: value[:3]
)


def staged(**inputs):
    return Stage(plan(chain(), chain(universe=2), inputs=inputs))


def hints(stage):
    return " ".join(causes(stage.pipeline, stage.now).values())


def changes_of(stage):
    return NetworkChanges(stage.pipeline, SimpleNamespace(kernel_drops=Counter), RecentEvents())


@useless_packets
def test_a_hint_follows_the_sender_and_ends_with_its_packets(protocol, packet):
    stage = staged()
    stage.stream(1, partial(stage.send, protocol, packet, OLD))
    assert OLD in hints(stage)
    stage.stream(2.6, partial(stage.send, protocol, packet, NEW))
    assert (OLD in hints(stage), NEW in hints(stage)) == (False, True)
    stage.wait(2.6)
    assert not hints(stage)


@pytest.mark.parametrize("protocol", UNPATCHED)
def test_unpatched_data_is_from_whoever_sent_it_last(protocol):
    stage = staged()
    for address in (OLD, NEW, OLD):
        stage.stream(0.1, partial(stage.send, protocol, UNPATCHED[protocol], address))
        assert f"It is from {address}." in hints(stage)


@useless_packets
def test_a_sender_that_repeats_every_four_seconds_keeps_its_hint(protocol, packet, caplog):
    stage = staged()
    changes = changes_of(stage)
    for second in range(24):
        if second % 4 == 0:
            stage.send(protocol, packet)
        stage.wait(0.99)
        changes.check(stage.now)
        assert second < 4 or OLD in hints(stage)
    assert caplog.text.count(OLD) == 1
    stage.wait(1.2)
    assert not hints(stage)


def test_the_log_names_each_sender_of_unpatched_data(caplog):
    stage = staged()
    changes = changes_of(stage)
    for address in (OLD, NEW, OLD, NEW):
        stage.stream(1, partial(stage.sacn, 5, [1], address=address))
        changes.check(stage.now)
    assert (caplog.text.count(OLD), caplog.text.count(NEW)) == (1, 1)


def test_a_sender_that_has_stopped_leaves_room_for_the_next():
    stage = staged()
    for universe in range(5, 1100):
        stage.sacn(universe, [1])
    stage.stream(4, partial(stage.sacn, 5, [1], address=NEW))
    assert NEW in hints(stage)


def test_a_refused_sender_is_not_hidden_by_others_that_have_stopped():
    stage = staged()
    for host in range(40):
        stage.send("sacn", REFUSED["sacn"], f"10.0.9.{host}")
        stage.send("sacn", REFUSED["sacn"], NEW)
        assert NEW in hints(stage)


def test_ending_an_unpatched_stream_ends_its_hints_at_once():
    stage = staged()
    stage.send("sacn", packets.sacn_discovery([5]))
    for _ in range(2):
        stage.stream(0.1, partial(stage.sacn, 5, [1]))
        assert "arriving on universe 5" in hints(stage)
        for _ in range(3):
            stage.sacn(5, [1], options=packets.TERMINATED)
        assert not hints(stage)


def test_a_discovery_list_goes_when_it_is_overdue_or_the_console_is_corrected():
    stage = staged()
    stage.send("sacn", packets.sacn_discovery([5]))
    stage.wait(11)
    assert "universe 5" in hints(stage)
    stage.wait(1.1)
    assert not hints(stage)
    stage.send("sacn", packets.sacn_discovery([5]))
    stage.wait(1)
    stage.sacn(1, [1])
    assert not hints(stage)


def test_allowing_a_sender_ends_its_refusal_at_once():
    stage = staged(allow=NEW)
    stage.sacn(1, [1])
    assert "inputs.allow" in hints(stage)
    stage.reload(plan(chain(), chain(universe=2)))
    assert not hints(stage)


def test_a_hint_about_dropped_packets_ends_with_them():
    stage = staged()
    changes = changes_of(stage)
    stage.send("sacn", REFUSED["sacn"])
    for expected in (True, True, True, False):
        changes.check(stage.now)
        shown = pipeline_hints(stage.pipeline, {}, changes.recent_drops(stage.now), stage.now)
        assert any("(blind)" in hint for hint in shown) == expected
        stage.wait(1)
