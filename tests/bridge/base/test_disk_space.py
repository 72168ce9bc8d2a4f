"""The free space that every writer leaves."""

import shutil
from types import SimpleNamespace

import pytest

from bridge.base.disk_space import RESERVE, room_for

MIB = 1 << 20


def test_writes_in_progress_count_against_the_same_room(tmp_path, monkeypatch):
    usage = SimpleNamespace(total=1 << 30, free=RESERVE + 3 * MIB)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    for _ in range(3):
        with room_for(tmp_path, 2 * MIB), pytest.raises(OSError), room_for(tmp_path, 2 * MIB):
            pass


def test_a_file_system_that_reports_no_size_is_not_full(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=0, free=0))
    with room_for(tmp_path, MIB):
        pass
