"""Reading FSEQ files, good and bad."""

import os
import random
import tracemalloc
from pathlib import Path

import pytest

from bridge.sequences.header import BadSequence
from bridge.sequences.library import check_frames
from bridge.sequences.reader import open_sequence
from bridge.sequences.splitter import FrameSplitter
from tests.support import fseq
from tests.support.patches import chain, plan

FRAMES = [random.Random(n).randbytes(700) for n in range(20)]


@pytest.mark.parametrize("packing", [None, "zstd", "zlib"])
def test_any_frame_can_follow_any_other(tmp_path, packing):
    frames = FRAMES * 40
    with open_sequence(fseq.write(tmp_path / "f", frames, packing=packing)) as reader:
        for number in [*range(9), 8, 0, 2, 799, 797, *random.Random(0).choices(range(800), k=99)]:
            assert reader.frame(number) == frames[number]


@pytest.mark.parametrize("packing", ["zstd", "zlib"])
def test_a_block_is_never_held_whole(tmp_path, packing):
    path = fseq.write(tmp_path / "f", [bytes(100_000)] * 300, packing=packing, per_block=300)
    check_frames(path)
    tracemalloc.start()
    check_frames(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 100_000


@pytest.mark.parametrize(
    ("at", "damage", "words"),
    [
        (0, b"RIFF", "not an FSEQ"),
        (4, b"\x08\0", "header is damaged"),
        (7, b"\3", "version 3"),
        (10, b"\xff\xff\xff\x7f", "over the limit"),
        (14, bytes(4), "no frames"),
        (14, b"\xff" * 4, "cut short at frame 20"),
        (18, b"\0", "no frame time"),
        (20, b"\7", "compression is not known"),
        (40, bytes(4), "out of order"),
        (36, b"\xff\xff\xff", "cut short, at"),
        (113, b"junk", "damaged or cut short at frame 0"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, at, damage, words):
    data = fseq.write(path := tmp_path / "f", FRAMES, packing="zstd").read_bytes()
    path.write_bytes(data[:at] + damage + data[at + len(damage) :])
    with pytest.raises(BadSequence, match=words):
        check_frames(path)


@pytest.mark.parametrize("make", [os.mkfifo, Path.mkdir, Path.touch, Path.exists])
def test_what_is_no_file_is_refused_at_once(tmp_path, make):
    make(tmp_path / "f")
    with pytest.raises(BadSequence):
        check_frames(tmp_path / "f")


@pytest.mark.parametrize("packing", [None, "zstd", "zlib"])
def test_any_damage_is_refused_or_plays(tmp_path, packing):
    rng, patch, refused = random.Random(0), plan(chain(pixels=100)), 0
    good = fseq.write(
        path := tmp_path / "f", FRAMES[:4], packing=packing, ranges=[(3, 99)]
    ).read_bytes()
    for _ in range(500):
        data = bytearray(good[: rng.choice([len(good)] * 3 + [rng.randint(1, len(good))])])
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(min(len(data), rng.choice([90, 999])))] = rng.randrange(256)
        path.write_bytes(data)
        try:
            with open_sequence(path) as reader:
                splitter = FrameSplitter(reader.header, patch, None)
                assert len(splitter.split(reader.frame(reader.header.frames - 1))[1]) == 512
        except BadSequence:
            refused += 1
    assert 100 < refused < 500
