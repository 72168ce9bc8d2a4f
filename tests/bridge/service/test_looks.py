"""Zones, looks, the schedule and Blackout on a whole bridge: its API, commands and state folder."""

import asyncio
import errno
import json
import time
from functools import partial

import pytest

from bridge.sequences import playback
from bridge.service import kept_file, wall_clock
from bridge.service.components import looks
from tests.support import fseq, packets
from tests.support.live import TOKEN, eventually, record, recording
from tests.support.patches import chain
from tests.support.process import cli

CHAINS = [
    chain(name="cove", chip="skc6812-wwa", gamma=2.2),
    chain(name="shop front", chip="ws2811", universe=2),
]
TOP = {
    "zones": {"all": {"chains": ["cove", "shop front"]}},
    "looks": {"dinner": {"all": {"kelvin": 2400, "level": "30%"}}, "closed": {"all": "off"}},
}
RED = b"\xff\0\0"


async def ask(live, route, **body):
    method, path = route.split(" ", 1)
    return await live.request(method, f"api/{path}", TOKEN, json=body)


async def command(live, *words):
    (token := live.path.with_name("token")).write_text(TOKEN)
    return await asyncio.to_thread(cli, *words, "--url", live.server.url, "--token-file", token)


async def restart(live, *chains, **top):
    await live.http.close()
    await live.bridge.close()
    await live.start(*chains or CHAINS, **top or TOP)


async def test_a_building_on_its_looks_has_no_warnings_and_keeps_them_through_a_restart(live):
    await live.start(*CHAINS, **TOP)
    assert (await ask(live, "POST look", name="dinner"))[0] == 200
    _, answer = await ask(live, "PUT zones/shop front", colour="#ff0000", level=1)
    await ask(live, "PUT master", level=0.5)
    assert (answer["zone"]["colour"], answer["zone"]["look"]) == ("#ff0000", None)
    before = live.frame(0), live.frame(1)
    await restart(live)
    status = await live.status()
    assert (live.frame(0), live.frame(1)) == before and before[1] == b"\x80\0\0"
    assert (status["hints"], status["healthy"], status["following"]) == ([], True, False)
    for each in status["chains"]:
        assert (each["layer"], each["state"], each["trouble"]) == ("look", "look", None)
        assert each["layer_since"] + each["layer_age_s"] == pytest.approx(time.time(), abs=10)
    zones = {z["name"]: (z["look"], z["level"], z["kelvin"]) for z in status["zones"]}
    assert (zones["all"], zones["cove"]) == ((None,) * 3, ("dinner", 0.3, 2400))


async def test_a_chain_on_its_start_look_is_healthy_and_a_master_left_low_is_not(live):
    await live.start(chain(on_start="white"), master={"universe": 9})
    live.send("sacn", packets.sacn(9, [100]))
    assert (await live.status())["hints"] == []
    live.send("sacn", packets.sacn(9, [100], 1, options=packets.TERMINATED))
    assert "where a lost console left it" in str((await live.status())["hints"])


@pytest.mark.parametrize(
    ("route", "body", "status", "words"),
    [
        ("POST look", {"name": "diner"}, 404, "did you mean 'dinner'?"),
        ("POST look", {"name": "dinner", "fade_s": 3601}, 400, "from 0 to 3600"),
        ("PUT zones/coves", {"level": 1}, 404, "did you mean 'cove'?"),
        ("PUT zones/all", {}, 422, "give a level"),
        ("PUT zones/all", {"level": 30}, 400, "from 0 to 1"),
        ("PUT zones/all", {"colour": "mauve"}, 400, "give a colour"),
        ("PUT zones/all", {"colour": [0, 0, 255]}, 422, "cannot make #0000ff"),
        ("PUT zones/all", {"colour": "white", "kelvin": 3000}, 422, "give one of them"),
        ("POST looks", {"name": "dinner"}, 422, "exists"),
        ("POST looks", {"name": "new"}, 422, "no zone has a look"),
        ("PUT startup-sequence", {"name": "absent"}, 404, "no sequence"),
        ("DELETE override?only=both", {}, 400, "test or blackout"),
    ],
)
async def test_a_bad_request_is_explained_and_changes_nothing(live, route, body, status, words):
    await live.start(*CHAINS, **TOP)
    before, (code, answer) = live.path.read_text(), await ask(live, route, **body)
    assert (code, words in answer["error"]) == (status, True), answer
    assert (live.bridge.pipeline.looks, live.path.read_text()) == ({}, before)


async def test_a_dragged_slider_is_followed_at_once_and_written_when_it_rests(live, monkeypatch):
    written = []
    monkeypatch.setattr(kept_file, "_replace_or_remove", lambda _, content: written.append(content))
    monkeypatch.setattr(looks, "REST_BEFORE_WRITING", 60)
    await live.start(*CHAINS, **TOP)
    for level in range(10, 250, 20):
        await ask(live, "PUT zones/shop front", level=level / 255)
        assert live.frame(1) == bytes([level] * 3)
        await asyncio.sleep(0.1)
    assert written == []
    monkeypatch.setattr(looks, "REST_BEFORE_WRITING", 0.01)
    await ask(live, "PUT zones/shop front", level=1)
    await eventually(lambda: written)
    assert [json.loads(each)["settings"]["shop front"]["level"] for each in written] == [1]


async def test_the_commands_set_save_and_recall_a_look(live):
    await live.start(*CHAINS, **TOP)
    live.path.write_text("# mine\n" + live.path.read_text())
    assert "reload it first" in (await ask(live, "PUT startup-sequence", name=None))[1]["error"]
    await live.reload()
    await command(live, "zone", "all", "--kelvin", "2700K", "--level", "12.5%")
    await command(live, "zone", "shop front", "--colour", "red", "--level", "1")
    shown = live.frame(0), live.frame(1)
    assert (await command(live, "look", "--save", "late: no. 2")).exit_code == 0
    assert live.path.read_text().startswith("# mine\n")
    await command(live, "look", "closed")
    assert not any(live.frame(0) + live.frame(1))
    await command(live, "look", "late: no. 2", "--fade", "100ms")
    await eventually(lambda: (live.frame(0), live.frame(1)) == shown)
    assert "late: no. 2 (in force on all" in (await command(live, "look")).stdout
    assert "cove: 2700 K, 12.5%" in (await command(live, "zone", "cove")).stdout
    assert (await command(live, "zone", "cove", "--level", "130%")).exit_code == 2
    live.send("sacn", packets.sacn(2, [9] * 3))
    assert "A console is showing on 'shop front'" in (await command(live, "look", "dinner")).stdout
    assert "shows a console" in (await command(live, "look", "--save", "x")).stderr
    await command(live, "look", "--save", "closed", "--zone", "cove", "--force")
    assert list(live.bridge.plan.looks["closed"]) == ["cove"]


async def test_a_sequence_is_made_the_start_up_one_and_a_look_holds_it_off(live):
    fseq.write(live.state / "sequences/song.fseq", [bytes([7] * 6)] * 4)
    live.path.with_name("song").write_text("a file of the same name")
    await live.start(*CHAINS, **TOP)
    await ask(live, "POST look", name="closed")
    assert (await command(live, "sequence", "startup", "song")).exit_code == 0
    await eventually(lambda: live.frame(1) == bytes([7] * 3))
    await ask(live, "PUT zones/shop front", colour="red", level=1)
    await restart(live, **TOP, standalone={"play": "song.fseq"})
    await eventually(lambda: live.bridge.pipeline.chains[0].stack.layer == "sequence")
    assert live.frame(1) == RED
    await command(live, "sequence", "startup", "--none")
    assert (live.bridge.plan.patch.standalone, (await live.status())["playback"]) == (None, None)


async def test_the_standalone_sequence_can_be_played_once(live):
    fseq.write(live.state / "sequences/song.fseq", [bytes([7, 7, 7, 8, 8, 8])] * 8)
    await live.start(chain(), standalone={"play": "song.fseq"})
    await ask(live, "POST playback", loop=False, first_channel=4)
    await eventually(lambda: live.frame() == bytes([8] * 3))
    await eventually(lambda: not any(live.frame()))
    live.bridge.playback.tick(time.monotonic())
    assert (await live.status())["playback"] is None


async def test_the_schedule_runs_once_the_clock_is_set_and_gives_its_next_changes(
    live, monkeypatch
):
    monkeypatch.setattr(wall_clock, "is_clock_set", lambda host: False)
    monkeypatch.setattr(wall_clock, "_ASK_EVERY", 0)
    song = fseq.write(live.state / "sequences/song.fseq", [bytes([7] * 6)])
    hour = time.gmtime().tm_hour
    schedule = [
        {"at": f"{(hour + 21) % 24:02}:00", "look": "dinner"},
        {"at": f"{(hour + 22) % 24:02}:00", "sequence": "song", "fade_time": 0},
    ]
    await live.start(*CHAINS, **TOP, schedule=schedule, timezone="UTC")
    status = await live.status()
    assert (status["schedule"]["clock_set"], any(live.frame(1))) == (False, False)
    assert "clock has not been set" in str(status["hints"])
    monkeypatch.setattr(wall_clock, "is_clock_set", lambda host: True)
    await eventually(lambda: live.frame(1) == bytes([7] * 3))
    status = await live.status()
    upcoming = [(each["look"], each["sequence"]) for each in status["schedule"]["next"][:2]]
    assert (upcoming, status["hints"]) == ([("dinner", None), (None, "song.fseq")], [])
    said = await asyncio.to_thread(cli, "status", "--url", live.server.url)
    assert "Next: dinner at" in said.stdout
    await ask(live, "DELETE playback")
    song.unlink()
    await restart(live, **TOP, schedule=schedule, timezone="UTC")
    await eventually(lambda: "no sequence 'song.fseq'" in str(live.bridge.status()["hints"]))
    assert (live.bridge.status()["playback"], live.faults()) == (None, [])
    assert (await live.save(*CHAINS, **TOP, schedule=schedule))[0] == 200
    code, answer = await live.save(*CHAINS, schedule=[{"at": "noon", "sequence": "other"}])
    assert (code, answer["problems"][0]["key"]) == (422, "schedule[0].sequence")


async def test_a_step_of_the_clock_counts_as_setting_it(monkeypatch):
    monkeypatch.setattr(wall_clock, "is_clock_set", lambda host: False)
    clock, now = wall_clock.WallClock(None), time.time()
    await clock.check()
    assert clock.time() is None
    monkeypatch.setattr(time, "time", lambda: now + 86400)
    await clock.check()
    assert clock.time() == now + 86400


@pytest.mark.parametrize("rebooted", [False, True])
async def test_blackout_outlasts_a_test_and_a_restart_but_not_a_reboot(live, tmp_path, rebooted):
    white = chain(on_start="white", output=record(tape := tmp_path / "tape"))
    await live.start(white)
    for pattern in ("blackout", "red"):
        await ask(live, "POST override", pattern=pattern)
    status = await live.status()
    assert (status["override"]["pattern"], len(status["blackout"]["chains"])) == ("red", 1)
    await ask(live, "DELETE override?only=test")
    await eventually(lambda: not any(recording(tape)[-1][1]))
    if rebooted:
        file = live.state / "operator/blackout.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"boot_id": "another"}))
    before = len(recording(tape))
    await restart(live, white, name="again")
    await live.status()
    assert any(any(wire) for _, wire in recording(tape)[before:]) == rebooted
    await ask(live, "DELETE override?only=blackout")
    await restart(live, white, name="again")
    assert live.frame() == b"\xff" * 3


@pytest.mark.parametrize("content", [b"", bytes(4), b"50%", b'{"settings": {"a": {"level": 1}}}'])
@pytest.mark.parametrize(
    ("name", "repair", "body"),
    [
        ("master", "PUT master", {"level": 1}),
        ("operator/blackout.json", "DELETE override", {}),
        ("operator/zones.json", "PUT zones/a", {"level": 1}),
    ],
)
async def test_a_damaged_state_file_is_named_and_leaves_the_lights_off(
    live, caplog, name, repair, body, content
):
    (live.state / "operator").mkdir(parents=True)
    (live.state / name).write_bytes(content)
    white = chain(name="a", on_start="white")
    for start in (live.start, partial(restart, live)):
        caplog.clear()
        await start(white, name="x")
        [fault] = live.faults()
        assert (name in fault, any(live.frame())) == (True, False)
        assert caplog.text.count("is damaged") == 1
    await ask(live, repair, **body)
    await eventually(lambda: not live.faults())
    await restart(live, white, name="x")
    assert (live.faults(), live.frame()) == ([], b"\xff" * 3)


@pytest.mark.parametrize(
    ("route", "body"),
    [("POST look", {"name": "closed"}), ("POST override", {"pattern": "blackout"})],
)
async def test_a_full_disk_does_not_stop_a_change_and_it_is_written_later(
    live, monkeypatch, route, body
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    await live.start(*CHAINS, **TOP)
    await ask(live, "POST look", name="dinner")
    with monkeypatch.context() as patched:
        patched.setattr(kept_file, "_replace_or_remove", full)
        assert ((await ask(live, route, **body))[0], any(live.frame())) == (200, False)
        assert "A restart would lose" in live.faults()[0]
    await eventually(lambda: not live.faults())
    await restart(live)
    assert not any(live.frame())


def store(live, name, level, frames=4):
    return fseq.write(live.state / f"sequences/{name}.fseq", [bytes([level] * 6)] * frames)


async def test_a_renamed_chain_stays_blacked_out_even_after_a_restart(live):
    await live.start(chain(name="a", on_start="white"))
    await ask(live, "POST override", pattern="blackout", chain="a")
    renamed = chain(name="b", on_start="white")
    assert (await live.save(renamed))[0] == 200
    assert not any(live.frame())
    await restart(live, renamed, name="x")
    assert not any(live.frame())


@pytest.mark.parametrize("between", ["a sequence played once", "another standalone"])
async def test_the_standalone_sequence_does_not_take_back_a_closed_zone(live, between):
    store(live, "loop", 200)
    store(live, "other", 9)
    top = TOP | {"standalone": {"play": "loop.fseq"}, "fade_time": 0}
    await live.start(*CHAINS, **top)
    await ask(live, "PUT zones/shop front", level=0)
    if between == "another standalone":
        await live.save(*CHAINS, **top | {"standalone": {"play": "other.fseq"}})
        await live.save(*CHAINS, **top)
    else:
        await ask(live, "POST playback", name="other", loop=False)
        await eventually(lambda: live.frame(1) == bytes([9] * 3))
    player = live.bridge.pipeline.player
    await eventually(lambda: player.is_playing and player.cue.name == "loop.fseq")
    await live.status()
    assert (any(live.frame(0)), any(live.frame(1))) == (True, False)
    await ask(live, "POST playback")
    await eventually(lambda: live.frame(1) == bytes([200] * 3))


async def test_a_missing_scheduled_sequence_plays_when_it_arrives_and_nothing_else_does(
    live, monkeypatch, tmp_path, caplog
):
    caplog.set_level("INFO")
    monkeypatch.setattr(wall_clock, "is_clock_set", lambda host: True)
    song = store(live, "song", 9).rename(tmp_path / "song.fseq")
    store(live, "loop", 7)
    schedule = [{"at": f"{(time.gmtime().tm_hour + 22) % 24:02}:00", "sequence": "song"}]
    top = {"schedule": schedule, "timezone": "UTC", "standalone": {"play": "loop.fseq"}}
    await live.start(*CHAINS, **top, fade_time=0)
    await eventually(lambda: "'song.fseq' cannot be played" in str(live.faults()))
    live.bridge.playback.tick(time.monotonic())
    assert (await live.status())["playback"] is None
    await live.request("PUT", "api/sequences/song", TOKEN, data=song.read_bytes())
    await eventually(lambda: live.frame(1) == bytes([9] * 3) and not live.faults())
    assert caplog.text.count("the schedule starts the sequence 'song.fseq'") == 1
    await ask(live, "POST playback")
    await eventually(lambda: live.frame(1) == bytes([7] * 3))


async def test_a_look_wins_over_an_earlier_play_whose_file_is_still_being_tried(live, monkeypatch):
    is_trying, may_finish = asyncio.Event(), asyncio.Event()

    async def slow_disk(cue):
        is_trying.set()
        await may_finish.wait()

    monkeypatch.setattr(playback, "_check_playable", slow_disk)
    store(live, "song", 200)
    await live.start(*CHAINS, **TOP)
    playing = asyncio.create_task(ask(live, "POST playback", name="song"))
    await is_trying.wait()
    await ask(live, "PUT zones/shop front", colour="red", level=1)
    may_finish.set()
    await playing
    await eventually(lambda: any(live.frame(0)))
    assert live.frame(1) == RED
