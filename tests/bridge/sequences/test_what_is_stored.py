"""Scenes and recordings hold what showed, and the start-up sequence follows its file."""

import io

import pytest

from tests.support import fseq, packets
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain


async def call(live, method, path, **body):
    return await live.request(method, f"api/{path}", TOKEN, json=body)


async def stored(live):
    return (await call(live, "GET", "sequences"))[1]["sequences"]


@pytest.mark.parametrize("cover", ["red", "blackout", "stop", "look"])
async def test_a_scene_is_refused_unless_levels_are_what_shows(live, cover):
    fseq.write(live.state / "sequences/show.fseq", [bytes([1, 2, 3])])
    await live.start(chain(name="a"), standalone={"play": "show"})
    await eventually(lambda: any(live.frame()))
    if cover == "stop":
        await call(live, "DELETE", "playback")
    elif cover == "look":
        await call(live, "PUT", "zones/a", level=1)
    else:
        await call(live, "POST", "override", pattern=cover)
    assert ((await call(live, "POST", "scene", name="still"))[0], len(await stored(live))) == (
        422,
        1,
    )


@pytest.mark.parametrize("has_source", [False, True])
async def test_a_recording_is_kept_only_if_levels_came(live, has_source):
    await live.start(chain())
    _, answer = await call(live, "POST", "recording", name="take")
    assert not answer["recording"]["has_levels"]
    if has_source:
        live.send("artnet", packets.artdmx(1, [1, 2, 3, 0]))
        await eventually(lambda: any(live.frame()))
    await call(live, "DELETE", "recording")
    assert (len(await stored(live)), "no levels came" in str(live.faults())) == (
        has_source,
        not has_source,
    )


async def test_a_start_up_sequence_named_without_its_suffix_is_marked_replaced_and_stopped(
    live, tmp_path
):
    for name in ("show", "other"):
        fseq.write(live.state / f"sequences/{name}.fseq", [bytes([1, 1, 1])])
    await live.start(chain(), standalone={"play": "show", "fade_time": 0})
    await eventually(lambda: live.frame() == bytes([1, 1, 1]))
    assert [each["plays_at_start"] for each in await stored(live)] == [False, True]
    new = fseq.write(tmp_path / "new.fseq", [bytes([2, 2, 2])]).read_bytes()
    await live.request("PUT", "api/sequences/show.fseq?replace", TOKEN, data=io.BytesIO(new))
    await eventually(lambda: live.frame() == bytes([2, 2, 2]))
    await call(live, "DELETE", "sequences/show.fseq")
    await eventually(lambda: not any(live.frame()))


@pytest.mark.parametrize("stops", [False, True])
async def test_a_dragged_master_is_written_once_it_rests_or_at_a_stop(live, stops):
    await live.start(chain(on_start="white"))
    await call(live, "PUT", "master", level=0.2, is_moving=True)
    file = live.state / "master"
    assert (live.frame(), file.exists()) == (bytes([51] * 3), False)
    if stops:
        await live.close()
    await eventually(file.exists)
    assert file.read_text() == "0.2\n"
