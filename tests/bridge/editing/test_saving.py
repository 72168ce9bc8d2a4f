"""Reading and changing the patch over HTTP."""

import asyncio
import csv
import errno
import io
import json
import logging

import aiohttp
import pytest

from bridge.base import files
from bridge.editing import draft_worker, store
from tests.support import packets
from tests.support.live import TOKEN, eventually, record
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import cli
from tests.support.shows import model, write_show
from tests.support.standin import CONFIG

PRIVATE = [
    *(("GET", f"api/{path}") for path in ("patch", "patch/versions", "patch/versions/1")),
    *(("GET", f"api/{path}") for path in ("sheet", "sheet.csv")),
    *(("POST", f"api/{path}") for path in ("patch/draft", "patch/import", "patch/confirm", "boot")),
    ("PUT", "api/patch"),
    ("HEAD", "api/patch"),
]


def text(*chains, **top):
    return patch_text(*chains, **on_loopback() | top)


async def etag(live):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with live.http.get(f"{live.server.url}api/patch", headers=headers) as response:
        assert await response.text() == live.path.read_text()
        return response.headers["ETag"]


async def put(live, patch, tag=None, query=""):
    headers = {"If-Match": tag or await etag(live)}
    return await live.request("PUT", f"api/patch{query}", TOKEN, headers, data=patch)


async def upload(live, *contents):
    form = aiohttp.FormData()
    form.add_field("options", json.dumps({"text": live.path.read_text()}), filename="options")
    for content in contents:
        form.add_field("file", io.BytesIO(content), filename="show.xml")
    return await live.request("POST", "api/patch/import", TOKEN, data=form)


def leds(live):
    return [each.leds for each in live.bridge.pipeline.plan.chains]


async def test_reading_the_patch_needs_the_token_as_every_change_does(live):
    await live.start(chain(name="secret"))
    for method, path in PRIVATE:
        assert (await live.request(method, path))[0] == 401
        assert (await live.request(method, path, TOKEN, {"Origin": "http://other.example"}))[
            0
        ] == 403


async def test_a_save_runs_and_is_written_and_a_stale_or_bad_one_changes_nothing(live):
    await live.start(chain())
    live.path.chmod(0o640)
    first = await etag(live)
    status, saved = await put(live, new := f"# mine\n{text(chain(pixels=2))}")
    assert (status, leds(live), saved["etag"]) == (200, [2], await etag(live))
    assert (live.path.read_text(), live.path.stat().st_mode & 0o777) == (new, 0o640)
    assert (await put(live, text(chain(pixels=3)), first))[0] == 412
    assert (await live.request("PUT", "api/patch", TOKEN, data=text(chain())))[0] == 428
    assert (await put(live, "#" * (1 << 21)))[0] == 413
    status, refusal = await put(live, bad := text(chain(pixles=3)))
    assert (status, refusal["problems"][0]["line"]) == (
        422,
        bad.splitlines().index("  pixles: 3") + 1,
    )
    status, refusal = await put(live, text(chain(), chain(output="spi")))
    assert (status, "does not exist" in refusal["error"]) == (422, True)
    assert (leds(live), live.path.read_text()) == ([2], new)
    assert not [file for file in live.path.parent.iterdir() if file.name.startswith(".")]
    assert (await live.status())["reload_error"] is None


async def test_of_two_editors_at_once_one_is_told(live):
    await live.start(chain())
    tag = await etag(live)
    answers = await asyncio.gather(*(put(live, text(chain(pixels=n)), tag) for n in (2, 3)))
    assert sorted(status for status, _ in answers) == [200, 412]
    assert f"pixels: {leds(live)[0]}" in live.path.read_text()


@pytest.mark.parametrize("step", ["prepare", "commit"])
async def test_an_edit_on_the_pi_in_the_middle_of_a_save_is_not_overwritten(
    live, monkeypatch, step
):
    await live.start(chain())
    original, theirs = getattr(live.bridge.outputs, step), text(chain(pixels=9))

    async def meanwhile(*arguments, **options):
        live.path.write_text(theirs)
        return await original(*arguments, **options)

    monkeypatch.setattr(live.bridge.outputs, step, meanwhile)
    assert (await put(live, text(chain(pixels=2))))[0] == 412
    assert (live.path.read_text(), leds(live)) == (theirs, [1 if step == "prepare" else 9])


async def test_a_full_disk_refuses_the_save_before_anything_changes(live, monkeypatch):
    await live.start(chain())
    before = live.path.read_text()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full)
    status, answer = await put(live, text(chain(pixels=2)))
    assert (status, "No space left" in answer["error"]) == (507, True)
    assert (leds(live), live.path.read_text()) == ([1], before)


async def test_the_last_20_versions_are_kept_with_those_from_the_pi(live):
    await live.start(chain())
    for pixels in range(2, 23):
        await put(live, text(chain(pixels=pixels)))
    live.path.write_text("not even a patch")
    await put(live, text(chain(pixels=23)))
    versions = (await live.request("GET", "api/patch/versions", TOKEN))[1]["versions"]
    assert [each["number"] for each in versions] == list(range(24, 4, -1))
    assert versions[0]["etag"] == await etag(live)
    assert await live.request("GET", "api/patch/versions/23", TOKEN) == (200, "not even a patch")
    assert (await live.request("GET", "api/patch/versions/4", TOKEN))[0] == 404


async def test_a_patch_from_the_network_names_only_its_own_files_and_devices(live, tmp_path):
    own = chain(name="own", output=record(tmp_path / "by-hand"))
    await live.start(own)
    (live.state / "link").symlink_to(tmp_path / "elsewhere")
    names = ("../elsewhere", "link", "last-good.yaml", "history/1.yaml", ".new")
    for output in (
        *(record(live.state / name) for name in names),
        record(live.path),
        {"driver": "spi", "device": str(tmp_path / "by-hand")},
        {"driver": "spi", "device": "/dev/../tmp/spidev0.0"},
        {"driver": "spi", "device": "/dev/spidev0.0/../null"},
        {"driver": "spi", "device": f"{tmp_path}/dev/spidev0.0"},
        {"driver": "pio", "device": str(live.path)},
        {"driver": "dpi", "gpio": 5, "stand_in": "/dev/null"},
    ):
        status, refusal = await put(live, text(chain(output=output)))
        assert (status, refusal["problems"][0]["fix"]) == (
            422,
            "to use another, edit the file on the Pi",
        )
    assert not (tmp_path / "elsewhere").exists()
    assert (await put(live, text(own, chain(output=record(live.state / "tape")))))[0] == 200


async def test_turning_the_page_off_is_undone_and_never_reaches_the_disk(live, monkeypatch):
    monkeypatch.setattr(store, "CONFIRM_WITHIN", 1.5)
    await live.start(chain())
    before = live.path.read_text()
    status, answer = await put(live, text(chain(pixels=2), web=False))
    assert (status, answer["confirm_within_s"] > 0, leds(live)) == (200, True, [2])
    while live.server.url is None:
        assert live.path.read_text() == (live.state / "last-good.yaml").read_text() == before
        await asyncio.sleep(0.05)
    await eventually(lambda: leds(live) == [1])
    assert (await live.request("POST", "api/patch/confirm", TOKEN))[0] == 422


async def test_a_trial_holds_other_saves_off_and_a_reload_ends_it(live):
    await live.start(chain())
    await put(live, text(chain(pixels=2), web={"bind": "127.0.0.3", "port": 0}))
    assert (await live.status())["confirm_within_s"] > 50
    assert (await put(live, text(chain(pixels=3))))[0] == 412
    await live.reload()
    assert (await live.request("POST", "api/patch/confirm", TOKEN))[0] == 422
    assert (leds(live), (await live.status())["confirm_within_s"]) == ([1], None)


async def test_an_output_may_fail_to_open_only_while_boot_changes_are_pending(live, standin):
    pi = standin("pi5")
    live.root = pi.root
    await live.start(chain())
    wanted = text(chain(output={"driver": "pio", "gpio": 18}))
    assert (await put(live, wanted))[0] == 422
    before = (pi.root / CONFIG).read_text()
    pi.put("wanted", wanted)
    cli("boot-config", "--apply", "--root", pi.root, pi.root / "wanted")
    assert (await put(live, wanted, query="?before_reboot"))[0] == 422
    pi.put(CONFIG, before)
    assert (await put(live, wanted, query="?before_reboot"))[0] == 200
    assert (await live.request("POST", "api/boot", TOKEN))[0] == 422


async def test_a_reboot_is_asked_for_only_with_the_patch_that_was_read(live):
    live.boot_request = live.path.with_name("boot-request")
    await live.start(chain())
    for tag, status in (('"stale"', 412), ("*", 202), (f'"stale", {await etag(live)}', 202)):
        assert (await live.request("POST", "api/boot", TOKEN, {"If-Match": tag}))[0] == status
        assert live.boot_request.exists() == (status == 202)


def test_no_text_from_a_patch_reaches_the_boot_files(standin):
    pi = standin("pi5")
    pi.put("p", text(chain(output={"driver": "pio", "gpio": 18, "device": "/dev/x,gpio=2"})))
    result = cli("boot-config", "--apply", "--root", pi.root, pi.root / "p")
    assert (result.exit_code, "gpio=2" in (pi.root / CONFIG).read_text()) == (2, False)


async def test_with_no_patch_the_page_can_write_a_first_one(live):
    await live.start(chain(pixles=1), keep_going=True)
    assert (await put(live, text(chain())))[0] == 200
    status = await live.status()
    assert (status["patch_source"], status["reload_error"], leds(live)) == ("file", None, [1])


@pytest.mark.parametrize(
    "body",
    [
        *(b"", b"[]", b'{"text": 1}', b"[" * 100_000, b'{"text": "\\ud800"}'),
        *({"text": "a: [", "edits": [["set", ["a"], 1]]}, {"text": "", "edits": 3}),
        *({"text": "a: 1", "edits": [edit]} for edit in (3, ["set", [None], 1], ["remove", ["a"]])),
    ],
    ids=lambda body: str(body)[:50],
)
async def test_a_bad_draft_is_explained(live, body):
    await live.start(chain())
    data = body if isinstance(body, bytes) else json.dumps(body)
    status, answer = await live.request("POST", "api/patch/draft", TOKEN, data=data)
    assert status in (400, 422)
    assert "too much memory" not in answer["error"]


async def test_uploads_are_bounded_and_none_stops_the_show_or_the_next(
    live, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(draft_worker, "IDLE_FOR", 0.5)
    await live.start(chain())
    show = write_show(tmp_path, [model()])
    networks, layout = (
        (show / f"xlights_{n}.xml").read_bytes() for n in ("networks", "rgbeffects")
    )
    greedy = b"<xrgb><models>" + b"".join(b'<model name="%d"/>' % n for n in range(1_500_000))
    for contents, status, expected in (
        ([networks], 422, "xlights_rgbeffects.xml did not come"),
        ([b"\xff" * 999, layout], 422, "not valid XML"),
        ([networks, b'<!DOCTYPE x [<!ENTITY a "a">]><xrgb/>'], 422, "declares XML entities"),
        ([networks, greedy], 422, "too much memory"),
        ([networks, b"<xrgb>" + b" " * (65 << 20)], 413, "64 MiB"),
    ):
        answer = await upload(live, *contents)
        assert (answer[0], expected in answer[1]["error"]) == (status, True)
    assert (await live.request("POST", "api/patch/import", TOKEN, data=b"x"))[0] == 400
    padded = layout.replace(
        b"</xrgb>", b'<effects><e a="%b"/></effects>' % (b"1" * 999) * 60_000 + b"</xrgb>"
    )
    status, draft = await upload(live, padded, networks)
    assert (status, draft["problems"], draft["data"]["web"]["port"]) == (200, [], "0")
    live.send("sacn", packets.sacn(1, [9] * 3))
    await eventually(lambda: any(live.frame()))
    await eventually(lambda: live.bridge.worker._process is None)
    assert not [each for each in caplog.records if each.levelno >= logging.ERROR]


async def test_the_sheet_keeps_names_as_text(live):
    names = [
        "=cmd|' /c calc'!A1",
        "+1",
        "@a",
        "1-2",
        "007",
        "Mar 1",
        "true",
        'caf\xe9, "x"',
        "March",
    ]
    await live.start(*(chain(name=name, pixels=171, universe=3) for name in names))
    _, sheet = await live.request("GET", "api/sheet.csv", TOKEN)
    rows = list(csv.DictReader(io.StringIO(sheet.removeprefix("\ufeff"))))
    assert [row["Chain"] for row in rows[::2]] == [*(f"'{name}" for name in names[:7]), *names[7:]]
    assert [rows[1][key] for key in ("Universe", "Last channel", "First pixel")] == [
        "4",
        "3",
        "171",
    ]
    assert cli("check", "--csv", live.path).stdout_bytes == sheet.encode()


async def test_a_save_cannot_play_a_file_beside_the_patch(live):
    await live.start(chain())
    live.path.with_name("private.fseq").write_bytes(b"PSEQ")
    status, refusal = await live.save(chain(), standalone={"play": "private.fseq"})
    assert (status, refusal["problems"][0]["code"]) == (422, "forbidden_path")
    assert (await live.save(chain(), standalone={"play": "not-uploaded-yet.fseq"}))[0] == 200


async def test_a_save_cannot_record_to_an_empty_patch_file_in_the_state_folder(live):
    live.state = live.path.parent
    await live.start(chain())
    live.path.write_text("")
    status, refusal = await live.save(chain(output=record(live.path)))
    assert (status, "destroy the patch" in refusal["error"]) == (422, True)


async def test_a_draft_does_not_tell_what_a_forbidden_file_holds(live, tmp_path):
    await live.start(chain())
    body, drafts = {"text": text(chain(output=record(tmp_path / "private")))}, []
    for _ in ("missing", "present"):
        drafts.append(await live.request("POST", "api/patch/draft", TOKEN, json=body))
        (tmp_path / "private").write_text("not a recording")
    assert drafts[0] == drafts[1]


@pytest.mark.parametrize("damage", ["deleted", "broken"])
async def test_a_damaged_file_can_be_replaced_by_the_running_patch(live, tmp_path, damage):
    await live.start(by_hand := chain(output=record(tmp_path / "by-hand")))
    live.path.unlink() if damage == "deleted" else live.path.write_text("chains: [")
    _, draft = await live.request("POST", "api/patch/draft", TOKEN, json={"text": text(by_hand)})
    assert draft["problems"] == []
    assert (await live.save(chain(output=record(tmp_path / "other"))))[0] == 422
    assert (await live.save(by_hand))[0] == 200


async def test_the_status_command_tells_of_a_trial(live):
    await live.start(chain())
    await live.save(chain(pixels=2), web={"bind": "127.0.0.3", "port": 0})
    result = await asyncio.to_thread(cli, "status", "--url", live.server.url)
    assert "not saved yet" in result.stdout
