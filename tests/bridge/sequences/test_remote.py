"""A whole bridge as an FPP remote."""

import asyncio
import shutil
import socket
import time

import pytest

from bridge.pipeline.zone_state import ScheduledSequence
from tests.support import fpp, fseq, packets
from tests.support.fpp import BLANK, OPEN, START, STOP, SYNC, sync
from tests.support.live import TOKEN, eventually, record, recording
from tests.support.needs import reference
from tests.support.patches import chain, on_loopback
from tests.support.process import wait_for
from tests.support.xlights import text_at

RGB = {"chip": "ws2811"}
DARK = bytes(3)


def store(live, name, mark, frames=4000):
    """The first channel names the song, and the next two count its frames."""
    content = [bytes([mark]) + n.to_bytes(2) + bytes([mark] * 3) for n in range(frames)]
    return fseq.write(live.state / "sequences" / name, content, packing="zstd", per_block=500)


async def start(live, *chains, **top):
    store(live, "a.fseq", 1)
    store(live, "b.fseq", 2)
    await live.start(*chains or [chain(**RGB)], **{"fpp_remote": True, "name": "pi", **top})


def send(live, *datagrams):
    port = live.bridge.status()["multisync_port"]
    for datagram in datagrams:
        live.sock.sendto(datagram, ("127.0.0.1", port))


def number(live):
    return int.from_bytes(live.frame()[1:3])


async def shows(live, mark, frame=0):
    await eventually(lambda: live.frame()[0] == mark and frame <= number(live) < frame + 200)


async def hint(live, words):
    return await eventually(lambda: [h for h in live.bridge.status()["hints"] if words in h])


async def test_songs_follow_each_other_with_no_black_and_seek_and_blank(live, tmp_path):
    wire = tmp_path / "wire"
    await start(live, chain(**RGB, output=record(wire)))
    overview = (await live.request("GET", "api/overview"))[1]["overview"]
    assert (overview["verdict"], overview["notices"]) == (
        {"text": "Waiting for FPP", "tone": "plain"},
        [],
    )
    assert not (await live.status())["following"]
    send(live, sync(OPEN, "a.fseq"), sync(START, "a.fseq"), sync(SYNC, "a.fseq", 0))
    await shows(live, 1)
    send(live, sync(SYNC, "a.fseq", 3000))
    await shows(live, 1, 3000)
    send(live, sync(SYNC, "a.fseq", 1000))
    await asyncio.sleep(0.1)
    for frame in range(1004, 1100, 4):
        send(live, sync(SYNC, "a.fseq", frame))
        await asyncio.sleep(0.1)
        if number(live) < 2000:
            break
    await shows(live, 1, 1000)
    status = await live.status()
    assert status["playback"]["is_from_fpp_player"] and status["following"]
    assert (status["fpp_remote"]["player"], status["fpp_remote"]["song"]) == ("127.0.0.1", "a.fseq")

    send(live, sync(STOP, "a.fseq"), sync(OPEN, "b.fseq"))
    await asyncio.sleep(0.4)
    send(live, sync(START, "b.fseq"), sync(SYNC, "b.fseq", 0))
    await shows(live, 2)
    send(live, BLANK)
    await eventually(lambda: live.frame() == DARK)
    await eventually(lambda: recording(wire)[-1][1] == DARK)
    marks = bytes(frame[0] for _, frame in recording(wire)).strip(b"\0")
    assert 0 not in marks
    # No frame that was read ahead for the old place shows after a seek.
    assert not [
        f
        for _, f in recording(wire)
        if int.from_bytes(f[1:]) > 3200 or 200 < int.from_bytes(f[1:]) < 1000
    ]


@pytest.mark.parametrize("packing", ["none", "zlib", "zstd"])
async def test_fpps_own_sparse_files_land_on_their_channels(live, packing):
    (live.state / "sequences").mkdir(parents=True)
    shutil.copy(reference(f"sequences/sparse-{packing}.fseq"), live.state / "sequences/s.fseq")
    chains = (
        chain(**RGB, pixels=20, ddp_channel=31),
        chain(**RGB, pixels=10, universe=2, ddp_channel=151),
    )
    await live.start(*chains, fpp_remote=True)
    send(live, sync(SYNC, "s.fseq", 20, 50))
    await eventually(lambda: any(live.frame()))
    frame = live.bridge.pipeline.player.number
    channels = [*range(30, 90), *range(150, 180)]
    assert frame >= 20
    assert live.frame(0) + live.frame(1) == bytes((3 * c + 7 * frame) % 256 for c in channels)


async def test_it_is_off_by_default_and_turning_it_off_ends_the_song(live):
    await start(live, fpp_remote=False)
    send(live, sync(SYNC, "a.fseq", 100))
    status = await live.status()
    assert (status["playback"], status["fpp_remote"], live.frame()) == (None, None, DARK)
    await live.save(chain(**RGB), fpp_remote=True)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    await live.save(chain(**RGB, name="edited"), fpp_remote=True)
    before = number(live)
    await eventually(lambda: before < number(live) < before + 400)
    await live.save(chain(**RGB, name="edited"))
    await eventually(lambda: live.frame() == DARK)


async def test_blackout_and_a_console_win_and_the_song_goes_on_in_time(live):
    await start(
        live, chain(**RGB, on_loss={"timeout": 0.3}), standalone={"play": "b", "fade_time": 0}
    )
    send(live, sync(SYNC, "a.fseq", 1000))
    await shows(live, 1, 1000)
    await live.request("POST", "api/override", TOKEN, json={"pattern": "blackout"})
    assert live.frame() == DARK
    await live.request("DELETE", "api/override", TOKEN)
    live.send("sacn", packets.sacn(1, b"\x09\x09\x09"))
    await eventually(lambda: live.frame() == b"\x09\x09\x09")
    send(live, sync(SYNC, "a.fseq", 2000))
    await shows(live, 1, 2005)


async def test_a_song_takes_the_chains_from_a_look_until_a_look_is_set_again(live):
    await start(live, chain(**RGB, name="x"), chain(**RGB, name="y", universe=2), fade_time=0)
    red = {"json": {"colour": "red"}}
    await live.request("PUT", "api/zones/x", TOKEN, **red)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    await live.request("PUT", "api/zones/x", TOKEN, **red)
    send(live, sync(SYNC, "a.fseq", 900))
    await asyncio.sleep(0.1)
    assert (live.frame(0), live.frame(1)) == (b"\xff\0\0", b"\1\1\1")
    send(live, sync(SYNC, "b.fseq", 100))
    await shows(live, 2, 100)
    send(live, BLANK)
    await eventually(lambda: (live.frame(0), live.frame(1)) == (b"\xff\0\0", DARK))


async def test_the_standalone_sequence_comes_back_only_when_the_player_is_silent(live, monkeypatch):
    monkeypatch.setattr("bridge.sequences.remote.SILENCE", 2.0)
    await start(live, standalone={"play": "b"})
    await shows(live, 2)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    stopped = time.monotonic()
    send(live, sync(STOP, "a.fseq"), BLANK)
    await shows(live, 2)
    assert time.monotonic() - stopped >= 2


async def test_the_operators_stop_holds_until_the_next_song(live):
    await start(live)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    await live.request("DELETE", "api/playback", TOKEN)
    send(live, sync(SYNC, "a.fseq", 2000))
    await asyncio.sleep(0.3)
    assert live.frame() == DARK
    send(live, sync(SYNC, "b.fseq", 100))
    await shows(live, 2, 100)


async def test_a_missing_song_is_named_and_joins_once_it_is_stored(live, tmp_path):
    await start(live)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    send(live, sync(SYNC, "new one.fseq", 500))
    await hint(live, "'new one.fseq', which is not stored")
    await eventually(lambda: live.frame() == DARK)
    content = store(live, "../made.fseq", 7).read_bytes()
    await live.request("PUT", "api/sequences/new one.fseq", TOKEN, data=content)
    await shows(live, 7, 500)
    assert (await live.status())["fpp_remote"]["missing"] == []


async def test_a_packet_reaches_only_stored_sequences_and_the_list_is_bounded(live, monkeypatch):
    monkeypatch.setattr("bridge.sequences.remote._LEAST_TIME_BETWEEN_OPENS", 0)
    await start(live)
    outside = store(live, "../outside.fseq", 9)
    for name in ("../outside.fseq", str(outside), "\x1b[2J", *(f"{n}.fseq" for n in range(25))):
        send(live, sync(SYNC, name, 10))
        await eventually(lambda name=name: name in live.bridge.status()["fpp_remote"]["missing"])
        assert live.frame() == DARK
    assert len(live.bridge.status()["fpp_remote"]["missing"]) == 20


async def test_this_bridges_own_version_comes_first_and_the_fallback_last(live):
    await start(live)
    store(live, "a-pi.fseq", 5)
    store(live, "fallback.fseq", 6)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 5, 100)
    send(live, sync(SYNC, "c.fseq", 100))
    await shows(live, 6, 100)
    await hint(live, "'c.fseq', which is not stored")


async def test_a_damaged_or_short_song_is_a_fault_and_the_next_still_plays(live):
    await start(live)
    (live.state / "sequences/bad.fseq").write_bytes(b"PSEQ")
    store(live, "short.fseq", 3, frames=400)
    fseq.write(live.state / "sequences/elsewhere.fseq", [bytes(99)] * 999, ranges=[(90, 9)])
    for name, words in {
        "bad": "cut short",
        "elsewhere": "channels 91-99",
        "short": "shorter",
    }.items():
        send(live, sync(SYNC, f"{name}.fseq", 600))
        await eventually(lambda words=words: words in "".join(live.faults()))
    assert len(live.faults()) == 3
    for frame in range(10, 200, 4):
        send(live, sync(SYNC, "short.fseq", frame))
        await asyncio.sleep(0.1)
        if live.frame()[0]:
            break
    await shows(live, 3, 10)


async def test_a_player_outside_inputs_allow_is_named_and_ignored(live):
    await start(live, inputs={"allow": "10.0.0.0/8"})
    send(live, sync(SYNC, "a.fseq", 100))
    await hint(live, "player at 127.0.0.1 is being ignored")
    assert live.frame() == DARK


async def test_a_port_in_use_is_a_fault_only_for_a_remote_and_is_retried(live):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        inputs = {"multisync": {"port": other.getsockname()[1]}}
        await start(live, inputs=inputs, fpp_remote=False)
        assert live.faults() == []
        await live.save(chain(**RGB), fpp_remote=True, **on_loopback(inputs))
        assert "another program has it" in live.faults()[0]
    await eventually(lambda: not live.faults())


@pytest.mark.parametrize("bind", [[], ["eth0"]])
def test_it_announces_itself_and_hears_all_three_ways(lan, launch, tmp_path, bind):
    lan.cable()
    lan.console.ip("route add default dev eth0")
    for mark, name in enumerate("abc", 1):
        fseq.write(tmp_path / f"state/sequences/{name}.fseq", [bytes([mark] * 3)] * 4000)
    player = lan.console.udp(port=32320)
    bridge = launch.bridge(
        chain(**RGB, output=record(tmp_path / "wire")),
        prefix=lan.pi.prefix,
        arguments=["--state-dir", tmp_path / "state"],
        name="porch",
        fpp_remote=True,
        inputs={"bind": bind},
    ).ready()
    ping = player.recv(999)
    assert (ping[9], ping[14], socket.inet_ntoa(ping[15:19])) == (1, 8, "10.77.0.2")
    assert [text_at(ping, at) for at in (19, 125, 166)] == ["porch", "pixelbridge", "0-2"]
    ways = {"a": "239.70.80.80", "b": "10.77.0.255", "c": "10.77.0.2"}
    for mark, (name, address) in enumerate(ways.items(), 1):
        player.sendto(sync(SYNC, f"{name}.fseq", 50), (address, 32320))
        wait_for(lambda mark=mark: recording(tmp_path / "wire")[-1][1][0] == mark)
    player.close()
    xlights = lan.console.udp(port=32320)
    lan.console.udp().sendto(fpp.DISCOVER, ("255.255.255.255", 32320))
    while (answer := xlights.recv(999)) == fpp.DISCOVER:
        pass
    assert answer == ping
    assert bridge.stop() == 0


async def test_clearing_a_look_from_every_chain_rejoins_the_song(live):
    await start(live, chain(**RGB, name="x"), standalone={"play": "b"}, fade_time=0)
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    await live.request("PUT", "api/zones/x", TOKEN, json={"colour": "red"})
    await live.save(chain(**RGB, name="renamed"), fpp_remote=True, standalone={"play": "b"})
    await asyncio.sleep(0.1)
    assert live.frame() == b"\xff\0\0"
    await live.request("DELETE", "api/zones/renamed", TOKEN)
    await shows(live, 1, 100)


async def test_no_default_sequence_plays_in_a_show_and_stop_ends_only_the_song(live):
    await start(live, standalone={"play": "b"})
    await shows(live, 2)
    send(live, sync(SYNC, "gone.fseq", 100))
    await eventually(lambda: live.frame() == DARK)
    await live.save(chain(**RGB), fpp_remote=True, standalone={"play": "b", "fade_time": 1})
    live.bridge.playback.resume()
    live.bridge.playback.play_scheduled(ScheduledSequence("b.fseq", True, 0))
    assert live.bridge.status()["playback"] is None
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    await live.request("DELETE", "api/playback", TOKEN)
    content = (live.state / "sequences/a.fseq").read_bytes()
    await live.request("PUT", "api/sequences/a?replace", TOKEN, data=content)
    await asyncio.sleep(0.2)
    assert live.frame() == DARK
    live.bridge.playback.default_waits_until = 0
    await shows(live, 2)


async def test_a_song_waits_for_a_consoles_whole_timeout(live):
    await start(
        live, chain(**RGB, on_loss={"timeout": 2}), standalone={"play": "b", "fade_time": 0}
    )
    sent = time.monotonic()
    live.send("sacn", packets.sacn(1, b"\x09\x09\x09"))
    await eventually(lambda: live.frame() == b"\x09\x09\x09")
    send(live, sync(SYNC, "a.fseq", 100))
    await shows(live, 1, 100)
    assert time.monotonic() - sent >= 2


async def test_the_song_is_tried_again_when_its_file_or_the_patch_changes(live):
    await start(live, show_channel=91)
    send(live, sync(SYNC, "a.fseq", 100))
    await eventually(live.faults)
    await live.save(chain(**RGB), fpp_remote=True)
    await shows(live, 1, 100)
    await live.request("DELETE", "api/sequences/a", TOKEN)
    await hint(live, "'a.fseq', which is not stored")
    for mark, frames in ((7, 1000), (8, 9000)):
        content = store(live, "../made.fseq", mark, frames).read_bytes()
        await live.request("PUT", "api/sequences/a?replace", TOKEN, data=content)
        await eventually(lambda mark=mark: live.frame()[0] == mark)
    send(live, sync(SYNC, "a.fseq", 8000))
    await shows(live, 8, 8000)
    await asyncio.sleep(1.1)
    assert live.faults() == []


async def test_a_scene_shows_for_as_long_as_the_player_is_heard(live, monkeypatch):
    monkeypatch.setattr("bridge.sequences.remote.SILENCE", 1.5)
    await start(live)
    store(live, "scene.fseq", 4, frames=1)
    send(live, sync(SYNC, "scene.fseq", 900))
    await shows(live, 4)
    await eventually(lambda: live.frame() == DARK)
    assert live.faults() == []
