import asyncio

from bridge.service.preview import ChainPreview
from bridge.web import budget, cache
from tests.support.live import TOKEN
from tests.support.patches import chain


class Clock:
    """Time passes only by work and by sleeping."""

    def __init__(self):
        self.worked = self.slept = 0.0

    def monotonic(self):
        return self.worked + self.slept

    def thread_time(self):
        return self.worked

    async def sleep(self, seconds):
        self.slept += seconds
        await asyncio.sleep(0)

    Lock = asyncio.Lock


async def test_the_pictures_of_many_chains_take_a_tenth_of_the_time_in_all(live, monkeypatch):
    clock = Clock()

    def picture(chain):
        clock.worked += 0.0002
        return {}

    monkeypatch.setattr(budget, "time", clock)
    monkeypatch.setattr(budget, "asyncio", clock)
    monkeypatch.setattr(ChainPreview, "draw", picture)
    monkeypatch.setattr(cache, "FRESH_FOR", 0)
    await live.start(*(chain() for _ in range(128)))
    for _ in range(10):
        assert len((await live.request("GET", "api/pixels"))[1]["chains"]) == 128
    assert 0.05 < clock.worked / clock.monotonic() <= 0.1


async def test_controls_and_the_health_check_do_not_wait_for_the_budget(live, monkeypatch):
    async def never(self):
        raise AssertionError("it waited")

    monkeypatch.setattr(budget.ReadBudget, "turn", never)
    await live.start(chain())
    assert (await live.request("GET", "healthz"))[0] == 200
    assert (await live.request("DELETE", "api/override", TOKEN))[0] == 200
