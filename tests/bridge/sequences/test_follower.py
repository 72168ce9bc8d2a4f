"""Following an FPP player, on a clock that the tests move."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import fpp
from tests.support.fpp import BLANK, OPEN, START, STOP, SYNC, sync
from tests.support.remote_stage import RemoteStage, follow_over_a_bad_link
from universes import multisync

A, B = "a.fseq", "b.fseq"


@pytest.fixture
def stage():
    return RemoteStage({A: (4000, 0.025), B: (4000, 0.025)})


def play(stage, first, end, name=A, origin=0.0, **options):
    for number in fpp.sync_frames(first, end):
        stage.hear(origin + number * 0.025, sync(SYNC, name, number), **options)


def steps(stage):
    return {after[2] - before[2] for before, after in pairwise(stage.shown)}


def test_the_capture_is_followed():
    stage = RemoteStage({"first.fseq": (200, 0.05), "Second Song.fseq": (400, 0.025)})
    errors = {}
    for at, address, packet in fpp.capture():
        stage.hear(at, packet, address)
        message = multisync.decode(packet)
        if isinstance(message, multisync.Blank):
            assert stage.frame is None
        elif message and getattr(message, "action", None) == SYNC:
            assert stage.player.cue.name == message.name
            errors[at] = stage.frame - message.frame
    # In this stretch the player stalls for two seconds, and then runs 43% fast.
    steady = [error for at, error in errors.items() if not 11.5 < at < 15.5]
    assert len(steady) == 43 and set(steady) <= {-1, 0, 1}
    assert max(abs(error) for at, error in errors.items() if 14.2 < at < 15.5) <= 4


@pytest.mark.parametrize("step", [0.025, 0.05])
@pytest.mark.parametrize("ppm", [-200, 200])
@pytest.mark.parametrize("seed", range(3))
def test_a_bad_link_is_followed_from_mid_song_with_no_jump(seed, ppm, step):
    joined, shown = follow_over_a_bad_link(200, seed=seed, ppm=ppm, first=1000, step=step)
    assert shown[0][0] == joined
    settled = [(number, lead) for at, number, lead in shown if at > joined + 1]
    assert max(abs(lead) for _, lead in settled) < 1
    assert {after[0] - before[0] for before, after in pairwise(settled)} == {1}


@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_a_small_shift_is_eased_out_with_every_frame_shown_once(stage, shift):
    play(stage, 0, 200)
    play(stage, 220, 500, origin=shift)
    assert steps(stage) == {1} and stage.frame == 492
    # The first frame is joined part of the way through.
    gaps = [after[0] - before[0] for before, after in pairwise(stage.shown[1:])]
    assert min(gaps) > 0.016 and max(gaps) < 0.051


def test_a_join_on_a_late_packet_is_put_right_by_the_next(stage):
    stage.hear(10.4, sync(SYNC, A, 400))
    stage.hear(10.5, sync(SYNC, A, 420))
    assert stage.frame == 420


def test_a_seek_forwards_is_followed_at_once_and_one_backwards_at_the_second_packet(stage):
    play(stage, 0, 100)
    stage.hear(2.5, sync(SYNC, A, 2000))
    assert stage.frame == 2000
    stage.hear(2.75, sync(SYNC, A, 500))
    assert stage.frame == 2010
    stage.hear(3.0, sync(SYNC, A, 510))
    assert (stage.frame, stage.player.skipped) == (510, 0)


def test_packets_that_wifi_held_up_are_no_seek(stage):
    play(stage, 0, 100)
    for count, number in enumerate(range(102, 222, 4)):
        stage.hear(5.5 + count / 1000, sync(SYNC, A, number))
    play(stage, 230, 300)
    assert steps(stage) == {1} and stage.frame == 292


def test_it_plays_to_the_end_through_silence(stage):
    stage.hear(0, sync(SYNC, A, 0))
    stage.run_until(200)
    assert [number for _, _, number in stage.shown] == list(range(4000))
    assert stage.player.cue is None


def test_open_shows_nothing_and_start_plays_even_if_no_sync_comes(stage):
    stage.hear(0, sync(OPEN, A))
    stage.hear(3, sync(START, A))
    assert stage.shown == []
    stage.run_until(3.26)
    assert stage.frame == 0


def test_a_sender_that_gives_only_frames_is_followed(stage):
    stage.hear(0, sync(SYNC, A, 700, seconds=0))
    assert stage.frame == 700


def test_late_copies_restart_nothing_and_bring_nothing_back(stage):
    first = [(0, sync(OPEN, A)), (0.001, sync(START, A))]
    first += [(0.002 + n * 0.025, sync(SYNC, A, n)) for n in fpp.sync_frames(0, 100)]
    second = [(2.4, sync(STOP, A)), (2.402, sync(OPEN, B)), (2.403, sync(SYNC, B, 0))]
    packets = [*first, *second, (2.9, sync(SYNC, B, 20)), (2.99, sync(STOP, B))]
    for at, packet in sorted([*packets, *((at + 0.3, packet) for at, packet in packets)]):
        stage.hear(at, packet)
    stage.run_until(10)
    assert [n for _, name, n in stage.shown if name == A] == list(range(96))
    assert [n for _, name, n in stage.shown if name == B] == list(range(24))


@pytest.mark.parametrize("lost", [(), (STOP,), (OPEN, START), (STOP, OPEN, START)])
def test_a_song_that_repeats_starts_again_whatever_is_lost(stage, lost):
    play(stage, 0, 200)
    for action in (STOP, OPEN, START):
        if action not in lost:
            stage.hear(5, sync(action, A))
    play(stage, 0, 5, origin=5.01)
    assert stage.frame == 4


def test_only_the_songs_own_stop_ends_it_and_blank_leaves_no_frame(stage):
    play(stage, 0, 10)
    stage.hear(0.3, sync(STOP, B))
    assert stage.frame == 12
    stage.hear(0.4, sync(STOP, A))
    stage.hear(0.5, BLANK)
    assert (stage.frame, stage.ends) == (None, [(0.4, 0.25), (0.5, 0)])


def test_a_second_player_waits_for_the_first_to_fall_silent(stage):
    play(stage, 0, 10)
    for packet in (sync(SYNC, B, 900), sync(STOP, A), BLANK):
        stage.hear(1, packet, "10.0.0.2")
    assert (stage.frame, stage.follower.ignored) == (40, ("10.0.0.2", 1))
    stage.hear(6, sync(SYNC, B, 1100), "10.0.0.2")
    assert (stage.player.cue.name, stage.frame) == (B, 1100)


@given(
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 3),
            st.sampled_from([A, B]),
            st.floats(0, 2**100, width=32),
        ),
        max_size=30,
    )
)
def test_no_packets_make_it_show_a_frame_that_the_song_lacks(packets):
    stage = RemoteStage({A: (100, 0.025), B: (2, 0.05)})
    for wait, action, name, seconds in packets:
        stage.hear(stage.now + wait, sync(action, name, seconds=seconds))
    stage.run_until(stage.now + 5)
    assert all(0 <= number < (100 if name == A else 2) for _, name, number in stage.shown)
    assert stage.frame is None


def test_a_lone_packet_with_the_worst_jitter_gives_the_right_frame(stage):
    stage.hear(10.03, sync(SYNC, A, 400))
    stage.run_until(12)
    assert all(abs(number - at / 0.025) < 1 for at, _, number in stage.shown[1:])


def test_a_second_player_cannot_take_over_between_two_songs(stage):
    play(stage, 0, 10)
    stage.hear(1, sync(STOP, A))
    stage.hear(1.01, sync(SYNC, A, 8), "10.0.0.3")
    assert stage.follower.ignored is None
    stage.hear(1.02, sync(SYNC, B, 900), "10.0.0.2")
    stage.hear(1.04, sync(SYNC, B, 0))
    assert (stage.frame, stage.follower.ignored) == (0, ("10.0.0.2", 1.02))
