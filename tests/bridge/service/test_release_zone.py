"""A zone that was set by hand goes back to the schedule and the start-up sequence."""

import pytest

from bridge.service.overview.build import overview
from tests.support import fseq
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain

CHAINS = chain(name="a"), chain(name="b", universe=2)
SHOW = bytes([7] * 3)


async def dim(live, *names):
    for name in names:
        await live.request(
            "PUT", f"api/zones/{name}", TOKEN, json={"colour": "white", "level": 0.2}
        )
    await eventually(lambda: live.frame() == bytes([51] * 3))


@pytest.mark.parametrize("taken", ["a", "ab"])
@pytest.mark.parametrize("by_schedule", [False, True])
async def test_it_rejoins_the_sequence_and_stays_in_it_after_a_restart(
    live, tmp_path, taken, by_schedule
):
    fseq.write(live.state / "sequences/show.fseq", [SHOW * 2])
    (tmp_path / "run/systemd/timesync").mkdir(parents=True)
    (tmp_path / "run/systemd/timesync/synchronized").touch()
    keys = (
        {"schedule": [{"at": "00:00", "sequence": "show"}]}
        if by_schedule
        else {"standalone": {"play": "show", "fade_time": 0}}
    )
    live.root = tmp_path
    await live.start(*CHAINS, fade_time=0, **keys)
    await eventually(lambda: live.frame() == SHOW)
    await dim(live, *taken)
    assert ("keeps 'a' out" in str(overview(live.bridge.status())["notices"])) == (taken == "a")
    await live.request("DELETE", "api/zones/a", TOKEN)
    for _ in range(2):
        other = SHOW if taken == "a" else bytes([51] * 3)
        await eventually(lambda other=other: (live.frame(0), live.frame(1)) == (SHOW, other))
        await live.close()
        live.__init__(tmp_path)
        live.root = tmp_path
        await live.start(*CHAINS, fade_time=0, **keys)


@pytest.mark.parametrize("has_schedule", [False, True])
async def test_it_returns_to_the_scheduled_look_or_to_having_none(live, tmp_path, has_schedule):
    (tmp_path / "run/systemd/timesync").mkdir(parents=True)
    (tmp_path / "run/systemd/timesync/synchronized").touch()
    live.root = tmp_path
    schedule = [{"at": "00:00", "look": "x"}] * has_schedule
    await live.start(*CHAINS, looks={"x": {"a": "blue", "b": "blue"}}, schedule=schedule)
    await dim(live, "a", "b")
    await live.request("DELETE", "api/zones/a", TOKEN)
    assert (live.frame(0), live.frame(1)) == (bytes([0, 0, 255 * has_schedule]), bytes([51] * 3))
    assert live.bridge.status()["zones"][0]["look"] == ("x" if has_schedule else None)
