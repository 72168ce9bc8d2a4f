"""Sequences and consoles taking turns, on a clock that the tests move."""

import os
import random
import time
from pathlib import Path

import pytest

from bridge.patch.load import plan_from_text
from bridge.pipeline.player import Cue
from bridge.sequences.feed import FileFeed
from bridge.sequences.recorder import Recorder
from tests.support import fseq, packets
from tests.support.needs import reference
from tests.support.patches import chain, plan
from tests.support.process import cli
from tests.support.shows import controller, model, network, write_show
from tests.support.stage import Stage

RGB = {"chip": "ws2811"}
RAMP = [bytes([100 + n] * 6) for n in range(40)]


class PromptFeed(FileFeed):
    """The fake clock waits for the real disk, unless that is meant to be stalled."""

    stalled = False

    def take(self, due):
        taken, give_up = None, time.monotonic() + 15
        while not self.stalled and time.monotonic() < give_up:
            failed = self.failure
            taken = super().take(due) or taken
            if failed or (taken and taken[0] == due) or (not taken and self._ready):
                break
            time.sleep(0.0002)
        return taken


@pytest.fixture
def play():
    stages = []

    def play(stage, path, first_channel=None, **options):
        def open_feed(number):
            return PromptFeed(lambda: path, stage.pipeline.plan, first_channel, number)

        stages.append(stage)
        stage.pipeline.player.play(Cue(path.name, open_feed, **options), stage.now)
        stage.wait(0.001)
        return stage

    yield play
    for stage in stages:
        stage.pipeline.player.play(None, stage.now)


@pytest.fixture
def ramp(tmp_path):
    return fseq.write(tmp_path / "ramp.fseq", RAMP)


def two_chains(**keys):
    return plan(chain(**RGB, **keys), chain(**RGB, universe=2, **keys))


def firsts(stage, since, index=0):
    return [wire[0] for _, wire in stage.frames(index, since)]


def assert_plays_as_read(play, path, first_channel=1):
    step, frames, _ = fseq.read(path)
    frames = [frame[first_channel - 1 :][:30_000] for frame in frames]
    pixels = -(-len(frames[0]) // 3)
    counts = [min(300, pixels - at) for at in range(0, pixels, 300)]
    stage = Stage(plan(*(chain(**RGB, pixels=n, universe=1 + 2 * i) for i, n in enumerate(counts))))
    play(stage, path, first_channel).wait(step / 2000)
    for frame in [*frames, *frames[:3]]:
        assert b"".join(c.frame.wire for c in stage.pipeline.chains) == frame.ljust(
            3 * pixels, b"\0"
        )
        stage.wait(step / 1000)


@pytest.mark.parametrize("ranges", [(), [(7, 500), (900, 50)]], ids=["whole", "sparse"])
@pytest.mark.parametrize("packing", [None, "zstd", "zlib"])
def test_every_kind_of_file_plays_byte_for_byte_and_loops(play, tmp_path, packing, ranges):
    frames = [random.Random(n).randbytes(1000) for n in range(10)]
    assert_plays_as_read(
        play, fseq.write(tmp_path / "f", frames, packing=packing, ranges=ranges), 5
    )


def test_a_real_version_1_file_plays_byte_for_byte(play):
    path = reference("sequences/v1-152-channels.fseq")
    assert sum(map(sum, fseq.read(path)[1])) == 71_145
    assert_plays_as_read(play, path)


if folder := os.environ.get("SEQUENCES"):

    @pytest.mark.parametrize("path", sorted(Path(folder).glob("*.fseq")), ids=lambda p: p.name)
    def test_files_of_your_own_play_byte_for_byte(play, path):
        with path.open("rb") as file:
            head = file.read(1 << 16)
        table = 32 + 8 * (head[21] + head[20] // 16 * 256)
        assert_plays_as_read(
            play, path, 1 + (head[7] == 2 and head[22] and fseq.number(head, table, 3))
        )


def test_an_imported_show_plays_its_own_channels_across_gaps_and_port_order(play, tmp_path):
    networks = [controller("other", network(9)), controller("pi", network(1), network(2))]
    models = model("a", 1101, 1), model("b", 541, 2), model("c", 601, 2)
    show = write_show(tmp_path, models, networks)
    text = cli("import", "xlights", show, "--controller", "pi").stdout
    assert "first_channel" not in text
    frame = random.Random(0).randbytes(1530)
    for first_channel in (541, None):
        stage = play(
            Stage(plan_from_text(text)), fseq.write(tmp_path / "f", [frame]), first_channel
        )
        stage.wait(0.1)
        assert (stage.shown(0), stage.shown(1)) == (
            frame[1100:1130],
            frame[540:570] + frame[600:630],
        )


@pytest.mark.parametrize("protocol", ["sacn", "artnet", "ddp"])
@pytest.mark.parametrize("on_loss", ["hold", "blackout"])
def test_any_console_takes_over_at_once_and_the_return_is_a_fade(play, ramp, protocol, on_loss):
    stage = play(Stage(two_chains(on_loss=on_loss)), ramp, fade_time=2)
    stage.wait(3)
    levels = [10] * 3
    send = {
        "sacn": lambda: stage.sacn(1, levels, priority=0),
        "artnet": lambda: stage.artnet(1, levels),
        "ddp": lambda: stage.ddp(0, levels),
    }[protocol]
    began = stage.now
    stage.stream(1, send)
    assert set(firsts(stage, began + 1e-6)) == {10}
    assert stage.frames(0, began)[0][0] < began + 0.03
    assert not any(stage.shown(1))
    stage.wait(4.9)
    assert (stage.shown()[0], stage.pipeline.player.is_playing) == (10, False)
    began = stage.now
    stage.wait(1)
    fade = firsts(stage, began)
    assert (fade == sorted(fade), fade[0], len(set(fade)) > 20, 55 < fade[-1] < 80) == (
        True,
        10,
        True,
        True,
    )
    began, levels = stage.now, [250] * 3
    stage.stream(0.2, send)
    assert set(firsts(stage, began + 1e-6)) == {250}
    stage.wait(9)
    assert 100 <= stage.shown()[0] < 140


def test_a_console_that_says_goodbye_is_not_waited_for(play, ramp):
    stage = Stage(two_chains())
    stage.sacn(1, [10] * 3)
    play(stage, ramp).stream(9, lambda: stage.sacn(1, [10] * 3), fps=1)
    assert max(firsts(stage, 0)) == 10
    stage.sacn(1, [], options=packets.TERMINATED)
    stage.wait(0.3)
    assert stage.shown()[0] >= 100


def test_a_cue_by_hand_waits_only_for_a_console_that_goes_on(play, ramp):
    stage = Stage(two_chains())
    stage.artnet(1, [200] * 3)
    play(stage, ramp, manual=True).wait(1.3)
    assert 100 <= stage.shown()[0] < 110
    stage.pipeline.player.play(None, stage.now)
    stage.artnet(1, [200] * 3)
    play(stage, ramp, manual=True).wait(1)
    stage.artnet(1, [200] * 3)
    stage.wait(4)
    assert stage.shown()[0] == 200


def test_it_passes_through_the_patch_the_masters_and_the_limits(play, tmp_path):
    white = fseq.write(tmp_path / "f", [b"\xff" * 400])
    chains = chain(brightness=0.5), chain(pixels=100, universe=2, max_current_ma=500)
    stage = play(Stage(plan(*chains, master={"universe": 9})), white)
    stage.wait(0.1)
    assert (stage.shown()[0], 350 < sum(stage.shown(1)) * 13 / 255 <= 400) == (128, True)
    stage.pipeline.set_level(0.5, stage.now)
    stage.stream(0.2, lambda: stage.sacn(9, [51]))
    assert (stage.shown()[0], stage.pipeline.player.is_playing) == (13, True)


def test_a_master_among_the_pixels_channels_is_not_driven_by_a_render(play, ramp):
    stage = play(Stage(plan(chain(), master={"universe": 1, "channel": 512})), ramp)
    assert stage.shown()[0] == 100


@pytest.mark.parametrize("step", [25, 255])
def test_a_stall_skips_frames_and_neither_drifts_nor_counts_as_loss(play, tmp_path, step):
    path = fseq.write(tmp_path / "f", RAMP, step)
    stage = Stage(two_chains(on_loss={"action": "blackout", "timeout": 0.2}))
    began = stage.now
    play(stage, path).pipeline.player.feed.stalled = True
    stage.wait(2.3)
    stage.pipeline.player.feed.stalled = False
    stage.until(began + 10_010.5 * step / 1000 if step == 25 else began + 50.5 * step / 1000)
    assert (stage.shown()[0], stage.pipeline.player.skipped > 0) == (110, True)
    assert min(firsts(stage, began + 0.001)) >= 100


def test_a_change_of_patch_does_not_lose_its_place_or_a_frame(play, ramp):
    stage = play(Stage(two_chains()), ramp)
    began = stage.now
    stage.wait(0.5)
    stage.reload(plan(chain(**RGB), chain(**RGB, universe=7)))
    stage.until(began + 0.76)
    assert (stage.shown(0)[0], stage.shown(1)[0]) == (130, 130)
    assert sorted(set(firsts(stage, began - 0.001))) == list(range(100, 131))


@pytest.mark.parametrize("how", ["ends", "stopped", "breaks"])
def test_no_frame_stays_frozen_when_it_is_over(play, tmp_path, how):
    path = fseq.write(tmp_path / "f", RAMP, packing="zlib", per_block=20)
    if how == "breaks":
        path.write_bytes(path.read_bytes()[:-30] + bytes(30))
    chains = chain(**RGB), chain(**RGB, universe=2, on_loss="red")
    stage = play(Stage(plan(*chains)), path, loop=how != "ends")
    stage.wait(0.4)
    if how == "stopped":
        stage.pipeline.player.play(None, stage.now)
    stage.wait(0.7)
    assert (stage.shown(0), stage.shown(1), stage.pipeline.player.cue) == (
        bytes(3),
        b"\xff\0\0",
        None,
    )
    assert bool(stage.pipeline.player.failure) == (how == "breaks")
    assert max(firsts(stage, 0)) == 139 or how != "ends"


@pytest.mark.parametrize(("fps", "jitter"), [(40, 0.012), (20, 0.012), (0.5, 0), (200, 0)])
def test_a_recorder_keeps_each_whole_frame_near_its_time(fps, jitter):
    stage, rng, given = Stage(two_chains()), random.Random(0), {}
    recorder = Recorder(stage.pipeline, 0.025, began := stage.now)
    recorder.on_frame = lambda number, frame: given.update({number: frame}) is None
    stage.pipeline.on_frame = recorder.take_levels
    for level in range(1, 101):
        stage.until(began + level / fps + rng.uniform(-jitter, jitter))
        recorder.catch_up(stage.now)
        stage.sacn(1, [level])
        stage.sacn(2, [level])
    assert recorder.finish(stage.now) == pytest.approx(100 / fps / 0.025, abs=4)
    assert all(frame[0] == frame[512] for frame in given.values())
    starts = {frame[0]: number for number, frame in reversed(given.items()) if frame[0]}
    assert all(abs(number - level / fps / 0.025) <= 4 for level, number in starts.items())
    assert (max(starts), len(starts) == 100) == (100, fps <= 40)
