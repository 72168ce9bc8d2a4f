"""Link quality: what is counted for a bad link, and that good senders are left alone."""

import random

import pytest

from bridge.service.hints import pipeline_hints
from bridge.service.overview.universes import universe_groups
from tests.support import packets
from tests.support.live import eventually
from tests.support.patches import chain, plan
from tests.support.stage import Stage

FPS = 40


@pytest.fixture(params=["sacn", "artnet"])
def link(request):
    return Link(request.param)


class Link:
    """A bridge with three universes, which judges its links once a second."""

    def __init__(self, protocol):
        self.protocol = protocol
        self.stage = Stage(plan(*(chain(name=f"c{n}", universe=n) for n in (1, 2, 3))))
        self.has_hinted = False

    def send(self, universe, count, level):
        """Send a sender's `count`th packet. Art-Net's numbers leave out 0."""
        number = count % 256 if self.protocol == "sacn" else count % 255 + 1
        getattr(self.stage, self.protocol)(universe, [level % 256] * 30, number)

    def frames(self, count=20 * FPS):
        for frame in range(count):
            yield frame
            self.stage.wait(1 / FPS)
            if frame % FPS == FPS - 1:
                self.stage.receiver.judge_links(self.stage.now)
                self.has_hinted |= bool(self.hints())

    def hints(self):
        hints = pipeline_hints(self.stage.pipeline, {}, set(), self.stage.now)
        return [hint for hint in hints if "lost or late" in hint]

    def counts(self):
        [stream] = self.stage.receiver.universes[1].streams
        link = stream.link
        return link.lost, link.late, link.reordered, round(link.longest_gap * FPS)


def test_one_packet_in_five_is_counted_and_hinted_at_until_the_link_recovers(link):
    chance, dropped = random.Random(1), 0
    for frame in link.frames():
        for universe in (1, 2, 3):
            if chance.random() < 0.2 and 2 < frame < 790:
                dropped += universe == 1
            else:
                link.send(universe, frame, frame)
    assert link.counts()[:3] == (dropped, 0, 0)
    [hint] = link.hints()
    assert hint.startswith(("About 1", "About 2"))
    assert "10.0.0.1" in hint
    for frame in link.frames(10 * FPS):
        for universe in (1, 2, 3):
            link.send(universe, 800 + frame, frame)
    assert not link.hints()


def test_a_rare_loss_is_counted_with_its_gap_and_no_hint(link):
    for frame in link.frames():
        if frame not in (100, 101, 102, 255, 500):
            link.send(1, frame, frame)
    assert (link.counts(), link.has_hinted) == ((5, 0, 0, 4), False)


def test_packets_that_change_places_are_not_lost(link):
    for frame in link.frames():
        count = {100: 101, 101: 100}.get(frame, frame)
        link.send(1, count, count)
    assert link.counts()[:3] == (0, 0, 1)


def test_packets_that_are_held_up_and_come_together_are_late(link):
    sent = 0
    for frame in link.frames():
        while sent <= frame and not 210 <= frame < 222:
            link.send(1, sent, sent)
            sent += 1
    assert (link.counts(), link.has_hinted) == ((0, 12, 0, 13), True)


def is_moving(frame):
    return frame % 200 < 90


def one_counter_for_all(link, frame, sent):
    for universe in (1, 2, 3):
        link.send(universe, 3 * frame + universe, frame)


def one_counter_and_a_universe_that_is_seldom_sent(link, frame, sent):
    for universe in (1, 2) if frame % 4 == 0 else (1,):
        link.send(universe, len(sent), frame)
        sent.append(frame)


def one_counter_that_other_devices_come_to_share(link, frame, sent):
    link.send(1, frame if frame < FPS else 4 * frame - 3 * FPS, frame)


def no_counter(link, frame, sent):
    getattr(link.stage, link.protocol)(1, [frame % 256], 0)


def slower_on_a_still_picture(link, frame, sent):
    if is_moving(frame) or frame % 35 == 0:
        link.send(1, len(sent), frame * is_moving(frame))
        sent.append(frame)


def counts_frames_and_leaves_out_still_ones(link, frame, sent):
    if frame % 200 <= 90 or frame - sent[-1] >= 20:
        link.send(1, frame, frame * is_moving(frame))
        sent.append(frame)


@pytest.mark.parametrize(
    "sender",
    [
        one_counter_for_all,
        one_counter_and_a_universe_that_is_seldom_sent,
        one_counter_that_other_devices_come_to_share,
        no_counter,
        slower_on_a_still_picture,
        counts_frames_and_leaves_out_still_ones,
    ],
)
def test_a_good_link_has_nothing_counted(link, sender):
    sent = []
    for frame in link.frames():
        sender(link, frame, sent)
    assert (link.counts(), link.has_hinted) == ((0, 0, 0, 0), False)


async def test_loss_reaches_the_status_the_metrics_and_the_page(live):
    await live.start(chain())
    numbers = iter(number for number in range(100_000) if number not in (5, 6))
    for _ in range(20):
        live.send("sacn", packets.sacn(1, [1], next(numbers)))

    def lost():
        live.send("sacn", packets.sacn(1, [1], next(numbers)))
        sources = live.bridge.status()["universes"][0]["sources"]
        return sources and sources[0]["link"]["lost"]

    await eventually(lost)
    assert lost() == 2
    [group] = universe_groups(live.bridge.status())
    assert "2 lost, " in group["sources"][0]["about"]["text"]
    _, metrics = await live.request("GET", "metrics")
    assert 'link_packets{protocol="sacn",reason="lost"} 2.0' in metrics
