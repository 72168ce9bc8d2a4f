"""The overview says only what is so, with what is wrong first."""

import asyncio
import itertools

import pytest

from bridge.service import recent_events, service
from bridge.service.commands import GetOverview
from bridge.service.overview.build import overview
from bridge.service.overview.universes import universe_groups
from bridge.service.takeovers import Takeovers
from tests.support import packets
from tests.support.clock import Net
from tests.support.live import TOKEN, eventually, record
from tests.support.patches import chain
from tests.support.xlights import Wired, Xlights, universes


@pytest.fixture(autouse=True)
def _quick_ticks(monkeypatch):
    monkeypatch.setattr(service, "TICK", 0.05)


def seen(live):
    return overview(live.bridge.status())


def notices(live):
    return [notice["text"] for notice in seen(live)["notices"]]


def events(live):
    return [event["text"] for event in seen(live)["events"]]


def test_a_group_of_universes_says_only_what_is_true_of_every_member():
    def universe(number, rate, name="desk"):
        source = {
            "name": name,
            "address": "10.0.0.1",
            "protocol": "sacn",
            "cid": "",
            "priority": 100,
            "per_address_priority": False,
        }
        source |= {"rate": rate, "silent_s": 0, "winning": True, "tolerated": {}, "sync": "free"}
        source["link"] = {"lost": 0, "late": 0, "reordered": 0, "longest_gap_s": 0.0}
        return {"universe": number, "sources": [source], "drops": {}}

    rows = [
        universe(1, 10),
        universe(2, 25),
        universe(3, 25, "other"),
        universe(10, 25),
        universe(101, 25),
    ]
    first, second = universe_groups({"universes": rows, "chains": []})
    assert (first["title"], second["title"]) == ("1-2, 10, 101", "3")
    assert "10 to 25 Hz" in first["sources"][0]["about"]["text"]
    assert " 25 Hz" in second["sources"][0]["about"]["text"]


def test_a_takeover_lasts_until_the_main_console_returns():
    net, takeovers, begun = Net(), Takeovers(), []

    def run(seconds, *names):
        for _ in range(seconds):
            net.stream(
                1,
                *(
                    lambda name=name: net.sacn(1, [1], cid=name, name=name, priority=len(name))
                    for name in names
                ),
                fps=10,
            )
            begun.extend(takeovers.check(net.receiver.universes, net.now))
        return [str(each) for each in takeovers]

    assert run(3, "the main one", "backup") == []
    assert "The standby 'backup' at 10.0.0.1 has stopped" in run(5, "the main one")[0]
    assert run(3, "the main one", "backup") == []
    [text] = run(5, "backup")
    assert text.startswith("The backup has taken over on universe 1: 'backup' at 10.0.0.1 is in")
    assert run(5)[0].startswith("Both consoles have stopped on universe 1")
    assert (run(3, "the main one"), len(begun)) == ([], 2)


async def test_sources_takeovers_saves_and_failures_are_listed(live):
    await live.start(chain(name="a"))
    for seq in range(8):
        for name, priority in (("main", 150), ("spare", 100)):
            live.send(
                "sacn", packets.sacn(1, [1, 1, 1], seq, cid=name, name=name, priority=priority)
            )
        await asyncio.sleep(0.25)
    live.send("sacn", packets.sacn(1, [1], 9, cid="main", name="main", priority=150, options=0x40))
    await eventually(lambda: any("backup has taken over" in text for text in notices(live)))
    await live.save(chain(name="a"), chain(name="b"))
    live.write(chain(name="a"), chain(name="b", output=record("/dev/full")))
    await live.reload()
    await eventually(lambda: "failed" in events(live)[0])
    assert [
        text.split(" at ")[0].split(":")[0] for text in events(live) if "timed out" not in text
    ][::-1] == [
        "sACN source 'main'",
        "sACN source 'spare'",
        "sACN source 'main'",
        "The backup has taken over on universe 1",
        "The patch was saved from 127.0.0.1.",
        "The patch was reloaded from the Pi itself.",
        "The output of 'b' failed",
    ]


def test_a_flood_of_one_kind_of_event_hides_no_other():
    log = recent_events.RecentEvents()
    log.add("patch", "plain", "saved")
    for _ in range(500):
        log.add("source", "good", "x" * 9000)
    kept = log.newest_first(0)
    assert (kept[-1]["text"], len(kept) <= 50, len(kept[0]["text"]) <= 300) == ("saved", True, True)


async def test_a_lost_chain_comes_first_and_before_other_peoples_universes(live):
    await live.start(
        *(chain(name=f"c{n}", universe=n, on_loss={"timeout": 0.3}) for n in (1, 2, 3))
    )
    live.send("sacn", packets.sacn(3, [1, 1, 1], 1))
    live.send("sacn", packets.sacn(3, [1, 1, 1], 2, options=0x40))
    for seq in itertools.count(1):
        for number in (1, 2, 77):
            live.send("sacn", packets.sacn(number, [1, 1, 1], seq))
        await asyncio.sleep(0.05)
        if len(notices(live)) == 2 or seq == 200:
            break
    first, second = notices(live)
    assert ("'c3'" in first, "any more" in first, "77" in second) == (True, True, True)
    rows = [(row["name"], row["state"]["text"], row["shows"]) for row in seen(live)["chains"]]
    assert rows[:2] == [
        ("c3", "Signal lost", "Holds the last levels"),
        ("c1", "Live", "Shows the console"),
    ]


async def test_an_edited_file_offers_a_reload_and_a_limit_is_no_notice(live):
    await live.start(chain(pixels=100, max_current_ma=200, on_start="white"))
    assert (notices(live), seen(live)["chains"][0]["is_limited"]) == ([], True)
    live.write(chain())
    await eventually(lambda: [notice["action"] for notice in seen(live)["notices"]] == ["reload"])


async def test_an_upload_that_is_saved_in_part_says_so_with_what_changed(live):
    await live.start(chain())
    xlights = Xlights(live)
    await xlights.upload_output([Wired("a")])
    await xlights.ask("POST", "api/channel/output/co-pixelStrings", {"channelOutputs": 7})
    await xlights.upload_input(universes(first=40))
    [notice] = [each for each in seen(live)["notices"] if "xLights" in each["text"]]
    assert "was saved in part, but its outputs were refused" in notice["text"]
    assert any("becomes 40" in line for line in notice["details"])


async def test_lights_has_named_zones_then_other_chains_and_says_who_is_in_charge(live):
    chains = [
        chain(name="a"),
        chain(name="b", universe=2),
        chain(name="c", universe=3, chip="skc6812-wwa"),
    ]
    await live.start(
        *chains, zones={"bar": {"chains": ["a", "b"]}}, looks={"x": {"a": "red"}, "y": {"c": "off"}}
    )
    await live.request("POST", "api/look", TOKEN, json={"name": "x"})
    live.send("artnet", packets.artdmx(3, [1, 1, 1, 0]))
    await eventually(lambda: any(live.frame(2)))
    lights = seen(live)["lights"]
    assert [look["is_on"] for look in lights["looks"]] == [True, False]
    bar, single = lights["zones"]
    assert (bar["name"], bar["level"], bar["colour"], bar["has_colour"], bar["note"]) == (
        "bar",
        1,
        "#ff0000",
        True,
        None,
    )
    assert (single["has_colour"], "desk" in single["note"]) == (False, True)


def test_a_source_that_is_only_outranked_has_not_been_taken_over_from():
    net, takeovers = Net(), Takeovers()
    for priority in (50, 50, 50, 150, 150):
        net.stream(
            1,
            lambda: net.sacn(1, [1]),
            lambda p=priority: net.sacn(1, [2], cid="b", priority=p),
            fps=10,
        )
        assert takeovers.check(net.receiver.universes, net.now) == []


async def test_lights_and_live_say_what_the_wire_shows(live):
    looks = {"closed": {"a": "off", "b": "off"}}
    await live.start(
        chain(name="a", on_loss={"timeout": 0.1}), chain(name="b", universe=2), looks=looks
    )
    for level, note, shows in (
        (255, "Left on by a lighting desk.", "Holds the last levels"),
        (0, None, "Dark, with no data"),
    ):
        live.send("artnet", packets.artdmx(1, [level] * 4))
        await eventually(
            lambda shows=shows: (
                ("a", shows) in [(row["name"], row["shows"]) for row in seen(live)["chains"]]
            )
        )
        assert seen(live)["lights"]["zones"][0]["note"] == note
    await live.request("POST", "api/look", TOKEN, json={"name": "closed"})
    await live.request("PUT", "api/zones/a", TOKEN, json={"level": 1})
    await live.request("PUT", "api/master", TOKEN, json={"level": 0})
    lights = seen(live)["lights"]
    assert (lights["looks"][0]["is_on"], lights["zones"][1]["note"]) == (
        False,
        "A technician has switched these off.",
    )


async def test_an_overview_is_of_one_patch_although_that_changes_while_it_is_made(live):
    await live.start(chain(name="old"))
    live.write(chain(name="new"))
    reloading, names = asyncio.create_task(live.reload()), set()
    for _ in range(20_000):
        is_last = reloading.done()
        made = await live.bridge.execute(GetOverview())
        names.add((made["chains"][0]["name"], made["lights"]["zones"][0]["name"]))
        if is_last:
            break
    assert names == {("old", "old"), ("new", "new")}
