"""Fixtures as downloads, which a process of their own makes."""

import asyncio
import os
import subprocess
import sys

import pytest

from bridge.export.formats import export_fixtures
from bridge.service.components import export
from bridge.service.export_commands import ExportMvr
from tests.support.backups import download
from tests.support.live import TOKEN
from tests.support.patches import chain


def play_export(monkeypatch, code):
    monkeypatch.setattr(export, "COMMAND", (sys.executable, "-S", "-c", code))


async def test_the_download_is_of_the_running_patch_and_not_of_the_file(live):
    await live.start(chain(name="roof", pixels=1024))
    live.write(chain(name="edited"))
    assert await download(live, "api/export/qxf") == export_fixtures(live.bridge.plan, "qxf")[0]


def test_the_service_and_the_command_do_not_import_the_libraries():
    code = "import sys, bridge.cli.run, bridge.cli.export, bridge.web.server; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
    assert "bridge.service.components.export" in modules and not {"pygdtf", "pymvr"} & set(modules)


@pytest.mark.parametrize(("code", "limit"), [("pass", 60), ("import time; time.sleep(60)", 0.1)])
async def test_a_failed_or_late_export_is_an_error_with_a_fix(live, monkeypatch, code, limit):
    await live.start(chain())
    play_export(monkeypatch, code)
    monkeypatch.setattr(export, "TIME_LIMIT", limit)
    status, answer = await live.request("GET", "api/export/mvr", TOKEN)
    assert status == 422 and "on another computer" in answer["error"]


async def test_exports_take_turns_and_a_reader_that_leaves_ends_its_process(live, monkeypatch):
    await live.start(chain())
    play_export(monkeypatch, "import os; print(9**9); print(os.getpid(), ' ' * 9**7)")
    first = await live.bridge.execute(ExportMvr())
    pid = int(await anext(first.chunks))
    second = asyncio.create_task(live.bridge.execute(ExportMvr()))
    assert not (await asyncio.wait([second], timeout=0.2))[0]
    async with asyncio.timeout(15):
        await first.chunks.aclose()
        await (await second).chunks.aclose()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
