"""The C kernels against their twins, and against arguments that do not fit."""

import gc
import os
import random
import sys
import threading

import numpy as np
import pytest

from bridge import kernels
from tests.support import kernel_cases
from tests.support.needs import missing
from universes.records import COPY, RECORD_BYTES

SEEDS = range(int(os.environ.get("EXAMPLES", 60)))


@pytest.fixture
def compiled():
    if kernels.FALLBACK:
        missing(kernels.FALLBACK.problem)
    return kernels._compiled


@pytest.mark.parametrize("name", kernel_cases.CASES)
def test_a_kernel_gives_its_twins_bytes(compiled, name):
    kernel_cases.check(compiled, name, SEEDS)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_the_receive_kernels_change_nothing_that_the_plain_path_would_give(compiled, first):
    from tests.support.traffic import compare_receivers

    for seed in range(first, first + 100):
        compare_receivers(random.Random(seed).randbytes(180))


def test_most_of_that_traffic_does_reach_the_receive_kernels(compiled):
    from tests.support import traffic

    stored = []

    def store_levels(records, copies, *rest):
        stored.extend(COPY.iter_unpack(copies))
        compiled.store_levels(records, copies, *rest)

    counting = traffic.COMPILED._replace(store_levels=store_levels)
    receiver = traffic.Receiver(traffic.LAYOUTS[0], traffic.Rules(), counting)
    traffic.compare_receivers(bytes([24, 0, 15, 0, 0, 16]) * 10, receiver)
    assert len(stored) > 0.6 * 40 * 4


def test_receiving_keeps_no_reference(compiled):
    from tests.support.traffic import compare_receivers

    def blocks_after(runs):
        for seed in range(runs):
            compare_receivers(random.Random(seed % 5).randbytes(180))
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(10)
    assert blocks_after(20) - before < 300


@pytest.mark.parametrize("name", kernel_cases.CASES)
def test_spoilt_arguments_are_refused_or_harmless(compiled, name):
    refused = 0
    for seed in SEEDS:
        try:
            getattr(compiled, name)(*kernel_cases.spoilt(name, random.Random(seed)))
        except (ValueError, TypeError, OverflowError):
            refused += 1
    assert refused


ONE, CURVE = np.ones(1, np.uint32), np.zeros(256, np.float32)
FRAMES, PINS = (bytes(3), *[b""] * 23), np.ones(8, np.uint32)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("look_up", (b"a", ONE, bytes(4), CURVE)),
        ("look_up", (b"ab", ONE, ONE, CURVE)),
        ("look_up", (b"ab", ONE, b"", CURVE)),
        ("look_up_bytes", (b"a", ONE, bytes(4), bytes(256))),
        ("look_up_bytes", (b"ab", ONE, ONE, bytes(511))),
        ("look_up_bytes", (b"ab", ONE, b"", bytes(256))),
        ("scale_with_carry", (b"abcd", 1, 3)),
        ("scale_with_carry", (b"abcd", 1, 0)),
        ("gather", (memoryview(bytes(5))[1:], ONE)),
        ("extract_white", (CURVE[:3], CURVE[:3])),
        ("mix_whites", (np.array([1, 256], np.float32), CURVE, CURVE[:1])),
        ("mix_whites", (np.array([1, np.nan], np.float32), CURVE, CURVE[:1])),
        ("mix_whites", (CURVE[:2], CURVE, CURVE[:2])),
        ("dither", (CURVE, 1, bytearray(510))),
        ("scale_bytes", (b"a", (1 << 20) + 1)),
        ("draw_picture", (FRAMES, PINS, PINS, bytearray(3 * 256 - 1), 1, 64, 256)),
        ("draw_picture", (FRAMES, PINS, PINS, bytearray(9999), 1, 65, 512)),
        ("draw_picture", (FRAMES, PINS, PINS, bytearray(9999), 1, 64, 255)),
        ("draw_picture", (FRAMES, PINS, PINS, bytearray(9999), 65, 64, 256)),
        ("draw_picture", (FRAMES, PINS[:3], PINS[:3], bytearray(9999), 1, 24, 256)),
        ("match_packets", (b"", bytes(39), 20, [20, 20], 0, {}, 1, 4)),
        ("match_packets", (b"", bytes(40), 20, [20, 20], -1, {}, 1, 4)),
        ("match_packets", (b"", bytes(40), 20, [20, 20], 0, {}, 4, 4)),
        ("match_packets", (b"", bytes(400), 200, [200], 0, {}, 4, 129)),
        ("store_levels", (bytearray(RECORD_BYTES), COPY.pack(1, 0, 0), b"a", 1, 0)),
        ("store_levels", (bytearray(RECORD_BYTES), COPY.pack(0, 1, 1), b"a", 1, 0)),
        ("store_levels", (bytearray(RECORD_BYTES), COPY.pack(0, 0, 513), bytes(600), 1, 0)),
        ("store_levels", (bytearray(RECORD_BYTES), bytes(11), b"a", 1, 0)),
        ("merge_records", (bytearray(RECORD_BYTES), bytes(12), True, bytearray(511), set())),
        # This record is its own next winner.
        ("merge_records", (bytearray(RECORD_BYTES), bytes(12), True, bytearray(512), set())),
    ],
)
def test_a_length_or_an_index_that_is_one_too_far_is_refused(compiled, name, arguments):
    with pytest.raises(ValueError, match=r"fit together|out of range|too small"):
        getattr(compiled, name)(*arguments)


def test_other_threads_run_while_a_picture_is_drawn(compiled):
    frames, screen = (bytes(20_000),) * 24, bytearray(20_000 * 256)
    may_run, has_run = threading.Event(), []
    thread = threading.Thread(target=lambda: may_run.wait() and has_run.append(True))
    thread.start()
    interval = sys.getswitchinterval()
    # The other thread then gets a turn only if this one gives up the GIL.
    sys.setswitchinterval(1000)
    try:
        may_run.set()
        for _ in range(300):
            if not has_run:
                compiled.draw_picture(frames, PINS, PINS, screen, 1, 64, 256)
        assert has_run
    finally:
        sys.setswitchinterval(interval)
        thread.join()
