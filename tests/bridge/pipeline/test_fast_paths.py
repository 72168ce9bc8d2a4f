"""Each short cut against the plain path: the same packets give the same bytes and times."""

import os
import random

import pytest

from bridge import kernels
from bridge.kernels import twins
from bridge.leds import quantise
from bridge.leds.mixer import Mixer
from bridge.pipeline.stack import Stack
from bridge.scheduler.writer import Writer
from tests.support import packets
from tests.support.patches import chain, plan
from tests.support.stage import Stage
from universes import ddp
from universes.batch import Batch
from universes.headers import HeaderCache
from universes.merge import Universe
from universes.table import UniverseTable
from universes.terms import NEVER

STRIDE, UNIVERSES, SYNC = 1500, range(1, 10), 99
LOSS = {"action": "fade", "timeout": 0.3, "fade_time": 0.2}


def patch(rng):
    def colour():
        keys = {"gamma": rng.choice([1, 2.2]), "brightness": rng.choice([1, 0.37])}
        return keys | {
            "order": rng.choice(["GRB", "BRG"]),
            "balance": rng.choice([None, [1, 0.9, 0.5]]),
        }

    segments = [
        {"pixels": 100, "universe": 6, "skip": 2, **colour()},
        {"pixels": 300, "reverse": True, **colour()},
    ]
    return plan(
        chain(pixels=800, on_loss=LOSS, supply="psu", **colour()),
        chain(
            pixels=None,
            universe=None,
            segments=segments,
            supply="psu",
            on_loss=LOSS | {"scope": "universe"},
        ),
        chain(pixels=150, universe=9, max_current_ma=900, on_loss=LOSS, **colour()),
        supplies={"psu": {"max_current_ma": rng.choice([2000, 9000, 99000])}},
        master={"universe": 9, "channel": 500},
    )


def frame_of(rng, source, number, sync):
    if source == "ddp":
        data = rng.randbytes(4050)
        return [
            packets.ddp(at, data[at : at + 1440], at == 2880, seq=number % 15 + 1)
            for at in (0, 1440, 2880)
        ]
    fields = {"cid": source, "sync": sync, "priority": 100 + (source == "better")}
    fields["options"] = packets.TERMINATED * (rng.random() < 0.01)
    size = 510 if source == "console" else 512
    data = [packets.sacn(n, rng.randbytes(size), number, **fields) for n in UNIVERSES]
    return data + [packets.sacn_sync(sync, number, source)] * bool(sync)


def traffic(rng):
    """Batches as a socket would give them, with the pause after each."""
    sources, number = ["console"], 0
    for _ in range(6):
        rough, sync = rng.choice([0, 0, 0.05]), rng.choice([0, 0, SYNC])
        for _ in range(rng.randint(10, 25)):
            number += 1
            for source in sources:
                sent = [p for p in frame_of(rng, source, number, sync) if rng.random() >= rough]
                sent += [p for p in sent if rng.random() < rough]
                if rng.random() < 4 * rough:
                    rng.shuffle(sent)
                while sent:
                    count = rng.choice([1, 4, 5, 9, 64])
                    yield source, sent[:count], rng.choice([0, 0.0001, 0.0012])
                    sent = sent[count:]
            yield "console", [], 0.022
        yield "console", [], rng.choice([0, 0, 0.4, 3])
        sources = rng.sample(["console", "other", "better", "ddp"], rng.choice([1, 1, 2]))


def run(seed):
    rng = random.Random(seed)
    stage = Stage(patch(rng))
    for source, sent, pause in traffic(rng):
        if sent:
            buffer = memoryview(b"".join(packet.ljust(STRIDE, b"\0") for packet in sent))
            batch = Batch(buffer, STRIDE, [len(packet) for packet in sent], "10.0.0.1", 0)
            stage.receiver.receive("ddp" if source == "ddp" else "sacn", batch, stage.now)
            stage.collect()
        stage.wait(pause)
    diagnostics = stage.receiver.diagnostics
    return [stage.frames(index) for index in range(3)], diagnostics.drops, diagnostics.tolerated


def take_the_long_way(monkeypatch):
    submit, update = UniverseTable.submit, Stack.update

    def update_afresh(stack, *arguments):
        stack._live_until = -NEVER
        return update(stack, *arguments)

    # With no streams to repeat, each DDP frame is submitted afresh.
    monkeypatch.setattr(UniverseTable, "submit", lambda *arguments: submit(*arguments) and [])
    monkeypatch.setattr(HeaderCache, "remember", lambda *_: None)
    monkeypatch.setattr(ddp, "decode_plain", lambda _: None)
    monkeypatch.setattr(Universe, "_begin_steady_merge", lambda *_: None)
    monkeypatch.setattr(Mixer, "has_curves", False)
    for name in ("look_up", "gather", "round_levels", "scale_bytes"):
        monkeypatch.setattr(kernels, name, getattr(twins, name))
    monkeypatch.setattr(Stack, "update", update_afresh)
    monkeypatch.setattr(Writer, "write_at_once", lambda *_: False)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", 25))))
def test_the_short_cuts_change_no_byte_with_loss_reordering_sync_and_second_sources(
    seed, monkeypatch
):
    fast = run(seed)
    take_the_long_way(monkeypatch)
    assert fast == run(seed)
    assert min(map(len, fast[0])) > 30


def test_a_fitted_frame_is_within_its_bound_and_its_budget():
    rng = random.Random(0)
    for _ in range(2000):
        top = rng.choice([3, 40, 255])
        wire = bytes(rng.choices([0, top, rng.randint(0, top)], k=3 * rng.randint(1, 300)))
        if steps := sum(wire) * rng.choice([rng.random(), 0.5, 1 - 1e-12]):
            fitted, total = quantise.fit(wire, sum(wire), 3, steps)
            assert 0.95 * steps - 3.1 <= sum(fitted) == total <= steps


def test_a_goodbye_is_acted_on_at_once_in_mid_stream():
    stage = Stage(plan(chain(on_loss="blackout")))
    stage.stream(0.1, lambda: stage.sacn(1, [9] * 3))
    stage.sacn(1, [], options=packets.TERMINATED)
    stage.wait(0.01)
    assert not any(stage.shown())


def test_a_level_that_just_fits_is_kept():
    for level in range(20, 255):
        fitted, _ = quantise.fit(b"\xff" * 900, 255 * 900, 3, level * 900 + 0.002)
        assert fitted == bytes([level]) * 900


def test_a_level_that_just_does_not_fit_is_lowered():
    for level in range(30, 255):
        fitted, _ = quantise.fit(b"\xff" * 900, 255 * 900, 3, level * 900 - 0.002)
        assert fitted == bytes([level - 1]) * 900
