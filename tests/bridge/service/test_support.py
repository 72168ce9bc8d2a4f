"""The support file, and `doctor` as the service runs it."""

import asyncio
import io
import json
import logging
import os
import sys
import zipfile

import pytest

from bridge.base import logs
from bridge.service import doctor_process
from bridge.web.access import lights_token
from tests.support.backups import download
from tests.support.browser import free_port
from tests.support.live import TOKEN
from tests.support.patches import chain
from tests.support.process import cli


def texts_in(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def play_doctor(monkeypatch, code):
    monkeypatch.setattr(doctor_process, "COMMAND", (sys.executable, "-c", code))


async def test_the_file_has_no_secret_even_with_a_broken_patch(live, tmp_path, monkeypatch):
    (live.state / "secrets").mkdir(parents=True)
    (live.state / "secrets/mqtt").write_text("broker-word\n")
    await live.start(chain(name="roof"))
    secrets = TOKEN, lights_token(TOKEN), "broker-word"
    live.path.write_text(f"{TOKEN}: 1\nchains: []  # wifi is hunter2\n")
    await live.reload()
    logs.Handler().emit(logging.makeLogRecord({"msg": f"saw {secrets}", "levelname": "INFO"}))
    monkeypatch.setenv("PIXELBRIDGE_TOKEN", TOKEN)
    await asyncio.to_thread(cli, "support", tmp_path / "a.zip", "--url", live.server.url)
    texts = texts_in((tmp_path / "a.zip").read_bytes())
    assert not [s for s in (*secrets, "hunter2") for text in texts.values() if s in text]
    assert "saw ('[removed]'" in texts["log.txt"] and "roof" in texts["running-patch.yaml"]
    assert texts["patch.yaml"] == "[removed]: 1\nchains: []  #\n"
    documents = {name[:-5]: json.loads(text) for name, text in texts.items() if ".json" in name}
    assert documents.keys() == {"versions", "status", "events", "doctor", "system"}
    assert documents["status"]["reload_error"] and documents["doctor"]["findings"][0]["faults"]


async def test_the_log_is_the_helpers_and_a_failed_doctor_stops_nothing(live, monkeypatch):
    async def ask(verb, **options):
        return {"journal": f"from the journal {TOKEN}\n", "describe": {"psk": "hunter2"}}[verb]

    await live.start(chain())
    monkeypatch.setattr(live.bridge.helper, "ask", ask)
    play_doctor(monkeypatch, "pass")
    texts = texts_in(await download(live, "api/support"))
    assert texts["log.txt"] == "from the journal [removed]\n"
    assert json.loads(texts["system.json"]) == {"psk": "[removed]"}
    assert "no result" in texts["doctor.json"]


async def test_doctor_finds_an_edit_but_not_the_bridges_own_port(live):
    web = {"bind": "127.0.0.1", "port": free_port()}
    await live.start(chain(), web=web)
    live.write(chain(pixels=2), web=web)
    _, report = await live.request("POST", "api/doctor", TOKEN)
    [fault] = [fault for finding in report["findings"] for fault in finding["faults"]]
    assert (fault["fix"], report["fault_count"]) == ("press Reload in Set-up", 1)


async def test_one_doctor_runs_at_a_time_and_is_ended_when_late(live, tmp_path, monkeypatch):
    await live.start(chain())
    pids = tmp_path / "pids"
    note = f"print(os.getpid(), file=open({str(pids)!r}, 'a'), flush=True)"
    play_doctor(monkeypatch, f"import os, time; {note}; time.sleep(30)")
    monkeypatch.setattr(doctor_process, "TIME_LIMIT", 1)
    monkeypatch.setattr(doctor_process, "_give_way_to_frames", lambda pid: None)
    answers = await asyncio.gather(*(live.request("POST", "api/doctor", TOKEN) for _ in "ab"))
    assert all("did not end" in answer["error"] for _, answer in answers)
    [pid] = pids.read_text().split()
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid), 0)
