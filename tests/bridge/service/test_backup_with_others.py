"""A restore beside an FPP song, an upload and a recording, and a backup with no helper."""

import asyncio

from bridge.backup.redaction import Redactor
from tests.support import fpp, fseq
from tests.support.backups import archive, members, restore
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain, on_loopback, patch_text


async def test_a_song_that_a_restore_has_deleted_ends(live):
    fseq.write(live.state / "sequences/a.fseq", [b"\5\5\5"] * 4000)
    await live.start(chain(), fpp_remote=True)
    port = live.bridge.status()["multisync_port"]
    live.sock.sendto(fpp.sync(fpp.SYNC, "a.fseq", 9), ("127.0.0.1", port))
    await eventually(lambda: any(live.frame()))
    files = members(patch_text(chain(), fpp_remote=True, **on_loopback()), network={"name": [1]})
    status, answer = await restore(live, archive(files))
    assert (status, answer["network"]) == (200, None)
    await eventually(lambda: not any(live.frame()))
    assert live.bridge.status()["fpp_remote"]["missing"] == ["a.fseq"]


async def test_nothing_is_stored_that_a_restore_is_about_to_delete(live, tmp_path):
    await live.start(chain())
    song, backup = fseq.write(tmp_path / "f", [b"\1"]).read_bytes(), archive(members())
    may_end = asyncio.Event()

    async def slowly():
        yield backup[:600]
        await may_end.wait()
        yield backup[600:]

    restoring = asyncio.create_task(live.request("PUT", "api/backup", TOKEN, data=slowly()))
    await eventually(lambda: "being restored" in "".join(live.bridge.status()["hints"]))
    for status, answer in (
        await live.request("PUT", "api/sequences/late", TOKEN, data=song),
        await live.request("POST", "api/recording", TOKEN, json={"name": "take"}),
    ):
        assert (status, "being restored" in answer["error"]) == (412, True)
    may_end.set()
    assert (await restoring)[0] == 200
    assert (await live.request("PUT", "api/sequences/late", TOKEN, data=song))[0] == 200


async def test_a_backup_that_lacks_the_network_settings_says_so(live, tmp_path):
    live.helper_socket = tmp_path / "absent"
    await live.start(chain())
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with live.http.get(live.server.url + "api/backup", headers=headers) as answer:
        assert (answer.status, b"patch.yaml" in await answer.read()) == (200, True)
    assert "backup has no network settings" in "".join(live.bridge.status()["hints"])


def test_a_hash_in_quotes_is_no_comment():
    text = """- {name: 'Bar #2', on_start: "a #b"}  # it's x\n- name: Bob's  # y's"""
    assert (
        Redactor([]).patch(text) == """- {name: 'Bar #2', on_start: "a #b"}  #\n- name: Bob's  #"""
    )
