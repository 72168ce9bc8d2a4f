import random

import pytest

from tests.support import packets
from tests.support.packets import grb
from tests.support.patches import chain, plan
from tests.support.stage import Stage
from universes.batch import Batch
from universes.terms import Quirk

XLIGHTS_PUSH = bytes.fromhex("41008001000000000000")


def send_frame(stage, levels, push, first=0):
    for at in range(0, len(levels), 1440):
        stage.ddp(first + at, levels[at : at + 1440], push and at + 1440 >= len(levels))


@pytest.mark.parametrize("first", [1, 5001])
def test_bytes_fill_the_patched_channels_in_patch_order(first):
    chains = chain(pixels=600, universe=20, channel=7), chain(pixels=2, universe=3)
    stage = Stage(plan(*chains, inputs={"ddp": {"first_channel": first}}))
    levels = random.Random(0).randbytes(1806)
    send_frame(stage, levels, push=True, first=first - 1)
    assert stage.shown(0) + stage.shown(1) == grb(levels)
    assert len(stage.frames(0)) == 2


def test_mirrored_segments_share_their_bytes_and_ddp_channel_leaves_a_gap():
    segments = [{"universe": 1}, {"universe": 1}, {"universe": 2}, {"ddp_channel": 10}]
    stage = Stage(plan(chain(segments=segments, pixels=1, order="RGB")))
    stage.ddp(0, range(1, 13))
    assert list(stage.shown()) == [1, 2, 3, 1, 2, 3, 4, 5, 6, 10, 11, 12]


def test_the_buffer_persists_and_an_empty_push_shows_it():
    stage = Stage(plan(chain(pixels=2, order="RGB")))
    stage.ddp(0, [1] * 6)
    stage.ddp(3, [2] * 3, push=False)
    stage.wait(0.5)
    assert list(stage.shown()) == [1] * 6
    stage.send("ddp", XLIGHTS_PUSH)
    assert list(stage.shown()) == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("pushed_before", [False, True])
def test_a_sender_that_does_not_push_is_shown_in_whole_frames(pushed_before):
    stage = Stage(plan(chain(pixels=600)))
    if pushed_before:
        send_frame(stage, bytes(1800), push=True)
    for number in range(1, 121):
        send_frame(stage, bytes([number]) * 1800, push=False)
        stage.wait(0.025)
    frames = [wire for _, wire in stage.frames()]
    assert all(len(set(wire)) == 1 for wire in frames)
    assert [wire[0] for wire in frames[-70:]] == list(range(51, 121))


def test_a_last_black_frame_with_no_push_is_shown():
    stage = Stage(plan(chain()))
    stage.ddp(0, [9] * 3)
    stage.ddp(0, [0] * 3, push=False)
    stage.wait(1.1)
    assert stage.shown() == bytes(3)


@pytest.mark.parametrize(
    ("priority", "levels"), [(99, [9, 0, 0]), (100, [9, 5, 0]), (101, [1, 5, 0])]
)
def test_ddp_meets_sacn_at_its_configured_priority(priority, levels):
    stage = Stage(plan(chain(order="RGB"), inputs={"ddp": {"priority": priority}}))
    stage.sacn(1, [9, 0, 0])
    stage.ddp(0, [1, 5, 0])
    stage.wait(0.1)
    assert list(stage.shown()) == levels


def test_ddp_leaves_alone_the_universes_that_it_does_not_reach_and_the_master():
    chains = chain(), chain(universe=2)
    stage = Stage(
        plan(*chains, master={"universe": 1, "channel": 9}, inputs={"ddp": {"priority": 200}})
    )
    stage.sacn(2, [7] * 3)
    stage.ddp(0, [200] * 3)
    stage.wait(0.1)
    assert (stage.shown(0)[0], stage.shown(1)[0]) == (200, 7)
    stage.stream(2, lambda: stage.sacn(1, [0] * 8 + [51]), lambda: stage.ddp(0, [200] * 3))
    assert stage.shown(0)[0] == 40


def test_offsets_and_senders_are_bounded():
    stage = Stage(plan(chain(pixels=2000)))
    stage.ddp(2**32 - 1, [1])
    for n in range(20):
        stage.ddp(0, [1], address=f"10.0.1.{n}")
    for offset in range(5000):
        stage.ddp(offset, [2], push=False, address="10.0.1.0")
    stage.wait(1.5)
    assert (stage.drops("unpatched"), stage.drops("source_limit")) == (1, 12)
    assert stage.shown()[:4998] == bytes([2]) * 4998


def send_batch(stage, batch):
    buffer = b"".join(packet.ljust(1500, b"\0") for packet in batch)
    lengths = [len(packet) for packet in batch]
    stage.receiver.receive(
        "ddp", Batch(memoryview(buffer), 1500, lengths, "10.0.0.1", 0), stage.now
    )
    stage.collect()


@pytest.mark.parametrize("seed", range(8))
def test_a_push_shows_just_what_came_in_any_order_and_across_reloads(seed):
    rng, expected = random.Random(seed), bytearray(3000)
    patch = plan(chain(pixels=1000, order="RGB", max_current_ma=100_000))
    stage = Stage(patch)
    stage.ddp(0, bytes(3))
    for number in range(60):
        offsets = list(range(0, 3000, 300))
        if number % 3:
            offsets = rng.sample(offsets, rng.randint(2, 10))
        shown, batch = bytes(expected), []
        for at in offsets:
            size = rng.choice([300] * 9 + [150])
            expected[at : at + size] = levels = rng.randbytes(size)
            batch.append(packets.ddp(at, levels, push=False, seq=number % 15 + 1))
        cut = rng.randrange(len(batch))
        send_batch(stage, batch[:cut])
        if rng.random() < 0.2:
            stage.reload(patch)
        send_batch(stage, batch[cut:])
        stage.wait(0.04)
        assert stage.shown() == shown
        stage.send("ddp", XLIGHTS_PUSH)
        stage.wait(0.04)
        assert stage.shown() == expected


def test_a_copy_of_a_packet_that_runs_past_the_patch_is_recognised():
    stage = Stage(plan(chain(order="RGB")))
    for number in (1, 2, 3, 3):
        stage.send("ddp", packets.ddp(0, [number] * 6, seq=number))
    assert stage.tolerated(Quirk.COPY) == 1
