"""Nothing is green while a pixel is not following a live source."""

import asyncio
import itertools
import logging

import pytest

from bridge.service.health import trouble_of
from tests.support import packets
from tests.support.live import eventually
from tests.support.patches import chain, plan
from tests.support.stage import Stage

WHITE = [255] * 510


def trouble(stage):
    return trouble_of(stage.pipeline.chains[0], stage.pipeline, stage.now)


def feed(stage, seconds, universes, slots=WHITE, **fields):
    stage.stream(seconds, *(lambda n=n: stage.sacn(n, slots, **fields) for n in universes))


async def test_three_of_four_universes_stopping_is_told_everywhere_and_logged_once(live, caplog):
    caplog.set_level(logging.INFO, "bridge")
    await live.start(chain(name="roof", pixels=680, on_loss={"timeout": 0.5}))
    numbers = itertools.count()

    async def send_until(universes, text):
        async with asyncio.timeout(15):
            while text not in caplog.text:
                seq = next(numbers)
                for universe in universes:
                    live.send("sacn", packets.sacn(universe, WHITE, seq))
                await asyncio.sleep(0.025)

    await send_until((1, 2, 3, 4), "started")
    assert (await live.status())["following"]
    await send_until((1,), "part of 'roof'")
    status = await live.status()
    [roof] = status["chains"]
    assert (status["healthy"], status["following"]) == (True, False)
    assert (roof["state"], roof["partial"], roof["trouble"]["universes"]) == (
        "live",
        True,
        [2, 3, 4],
    )
    assert status["hints"] == [roof["trouble"]["text"]]
    assert "universe 2-4" in status["hints"][0]
    metrics = (await live.request("GET", "metrics"))[1]
    assert 'pixelbridge_chain_partial{chain="roof"} 1.0' in metrics
    assert 'pixelbridge_chain_trouble{chain="roof",reason="silent"} 1.0' in metrics
    assert (await live.request("GET", "healthz"))[0] == 200
    await send_until((1, 2, 3, 4), "following a live source again: 'roof'")
    assert caplog.text.count("part of 'roof'") == 1


@pytest.mark.parametrize(
    ("protocol", "packet", "inputs", "expected"),
    [
        (
            "ddp",
            b"\x41\0\1\2" + packets.ddp(0, [1])[4:],
            {},
            "DDP from 127.0.0.1 is being refused (unsupported): it is for destination ID 2",
        ),
        (
            "sacn",
            packets.sacn(1, [1], options=packets.PREVIEW),
            {},
            "sACN from 127.0.0.1 is being refused (preview)",
        ),
        ("sacn", packets.sacn(1, [1], code=0x17), {}, "its start code is 23"),
        ("artnet", packets.artdmx(1, [1]), {"allow": "10.0.0.1"}, "not in inputs.allow"),
        (
            "sacn",
            packets.sacn_discovery([11, 12, 13, 14]),
            {},
            "'desk' at 127.0.0.1 is sending sACN universe 11-14",
        ),
    ],
)
async def test_data_that_is_there_and_of_no_use_is_named(
    live, caplog, protocol, packet, inputs, expected
):
    await live.start(chain(), inputs=inputs)
    live.send(protocol, packet)
    hints = " ".join((await live.status())["hints"])
    assert expected in hints
    assert "No data is arriving" not in hints
    await eventually(lambda: expected in caplog.text)


async def test_what_was_put_up_with_is_counted_by_protocol_and_source(live):
    await live.start(chain(pixels=61))
    live.send("artnet", packets.artdmx(1, [9] * 184)[:-1])
    status = await live.status()
    assert status["inputs"]["artnet"]["tolerated"] == {"length": 1}
    assert status["universes"][0]["sources"][0]["tolerated"] == {"length": 1}
    metrics = (await live.request("GET", "metrics"))[1]
    assert 'pixelbridge_tolerated_total{protocol="artnet",reason="length"} 1.0' in metrics


@pytest.mark.parametrize(("size", "advice"), [(None, "'universe_size: 450'"), (450, None)])
def test_packets_of_450_slots_give_away_the_universe_size(size, advice):
    stage = Stage(plan(chain(pixels=600, universe_size=size)))
    feed(stage, 1, (1, 2, 3, 4), WHITE[:450])
    assert advice in trouble(stage).text(["panel"]) if advice else trouble(stage) is None


def test_each_way_of_not_following_has_its_reason():
    stage = Stage(plan(chain(pixels=200, on_loss={"timeout": 3600})))
    assert trouble(stage).why == "waiting"
    feed(stage, 1, (1, 2))
    assert trouble(stage) is None
    stage.sacn(2, [100] * 10, code=0xDD)
    assert trouble(stage)[:2] == ("short", (2,))
    feed(stage, 3, (1, 2), sync=9)
    stage.sync(9)
    feed(stage, 3, (1, 2), sync=9)
    assert trouble(stage).why == "frozen"
    stage.wait(5.1)
    assert trouble(stage).why == "lost"
    stage.ddp(0, WHITE + WHITE[:87])
    assert trouble(stage)[:2] == ("short", (2,))
    stage.ddp(0, WHITE + WHITE[:90])
    assert trouble(stage) is None


@pytest.mark.parametrize(
    ("loss", "midway", "end"),
    [
        ({"action": "blackout"}, 0, 0),
        ({"action": "fade", "fade_time": 2}, 128, 0),
        ({"colour": [7, 7, 7]}, 7, 7),
    ],
)
def test_a_loss_action_can_take_one_universes_pixels_alone(loss, midway, end):
    keys = {"pixels": 340, "universe_size": 512, "reverse": True}
    stage = Stage(plan(chain(on_loss=loss | {"timeout": 1, "scope": "universe"}, **keys)))
    feed(stage, 1, (1, 2), [255] * 512)
    for seconds, level in ((2, midway), (2, end)):
        feed(stage, seconds, (1,), [255] * 512)
        # Pixel 171 straddles both universes.
        assert list(stage.shown()) == pytest.approx([level] * 510 + [255] * 510, abs=4)
    feed(stage, 0.2, (1, 2), [255] * 512)
    assert set(stage.shown()) == {255}
    stage.wait(4)
    assert set(stage.shown()) == {end}
