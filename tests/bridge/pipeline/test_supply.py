"""When a supply acts: at once where the limit needs it, and otherwise as seldom as it can."""

import pytest

from bridge.pipeline.supply import Supply
from tests.support.patches import chain, plan
from tests.support.stage import Stage
from universes.terms import NEVER


def two_chains(limit=2200):
    chains = (chain(pixels=100, universe=number, supply="psu") for number in (1, 2))
    return plan(*chains, supplies={"psu": {"max_current_ma": limit}})


def send(stage, *levels):
    for universe, level in enumerate(levels, 1):
        if level is not None:
            stage.sacn(universe, [level] * 300)


def drawn(stage):
    return 200 + sum(sum(each.frame.wire) for each in stage.pipeline.chains) * 13 / 255


@pytest.fixture
def passes(monkeypatch):
    """The times of the full passes, and of the checks for whether one is due."""
    times = {"_share_fully": [], "is_due": []}

    def watch(name):
        method = getattr(Supply, name)

        def noting(supply, *arguments):
            times[name].append(arguments[-1])
            return method(supply, *arguments)

        monkeypatch.setattr(Supply, name, noting)

    for name in times:
        watch(name)
    return times


def test_a_supply_sleeps_once_the_picture_is_still():
    stage = Stage(two_chains())
    stage.stream(0.5, lambda: send(stage, 255, 255))
    stage.wait(1)
    assert (stage.pipeline.supplies[0].wake_at, 2150 < drawn(stage) <= 2200) == (NEVER, True)


def test_steady_streams_need_no_full_pass_and_few_wake_ups(passes):
    stage, levels = Stage(two_chains()), iter([250, 255] * 200)
    stage.stream(1, lambda: send(stage, next(levels), 255))
    began = stage.now
    stage.stream(2, lambda: send(stage, next(levels), 255))
    assert not [at for at in passes["_share_fully"] if at > began]
    assert len([at for at in passes["is_due"] if at > began]) <= 10


def test_a_static_chain_gets_what_a_stream_gives_up():
    stage = Stage(two_chains())
    stage.stream(1, lambda: send(stage, 255, 255))
    stage.stream(1, lambda: send(stage, 255, None))
    stage.stream(0.3, lambda: send(stage, 0, None))
    assert (stage.shown(0)[0], drawn(stage) > 2150) == (0, True)


def test_a_static_chain_dims_at_once_even_by_a_little():
    stage = Stage(two_chains())
    send(stage, 255, 255)
    stage.wait(1)
    for level in (235, 255):
        send(stage, level, None)
        stage.wait(0.03)
    assert stage.shown(0) == stage.shown(1)


def test_a_stream_is_not_dropped_while_a_lowered_limit_is_being_met():
    stage = Stage(two_chains(limit=8000))
    stage.stream(1, lambda: send(stage, 255, 255))
    supply = stage.pipeline.supplies[0]
    supply.limit_ma = 4000
    send(stage, 10, None)
    assert stage.pipeline.chains[0].frame.wire[0] == 10


def test_a_supply_keeps_checking_while_an_output_fails():
    chains = chain(supply="psu"), chain(supply="psu", universe=2, output={"driver": "spi"})
    stage = Stage(plan(*chains, supplies={"psu": {"max_current_ma": 500}}))
    stage.bench.trouble["/dev/spidev0.0"] = "fail"
    stage.sacn(2, [9] * 3)
    stage.wait(0.1)
    assert stage.now < stage.pipeline.supplies[0].wake_at <= stage.now + 0.05
