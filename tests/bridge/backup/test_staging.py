"""A restore that is killed at any step ends wholly old or wholly new."""

import itertools
import os
import shutil

import pytest

from bridge.backup.staging import RestoreStaging
from bridge.base.files import replace_file
from bridge.base.state import StateFolder
from tests.support.backups import files_under

OLD = {
    "master": b"1",
    "operator/zones.json": b"old",
    "sequences/both.fseq": b"old",
    "sequences/old.fseq": b"old",
    "history/9.yaml": b"old",
}
KEPT = {"secrets/mqtt": b"kept", "operator/blackout.json": b"kept", "sequences/notes.txt": b"kept"}
NEW = {
    "master": b"0",
    "operator/zones.json": b"new",
    "operator/xlights.json": b"new",
    "sequences/both.fseq": b"new",
    "sequences/new.fseq": b"new",
    "history/1.yaml": b"old patch",
    "history/2.yaml": b"new patch",
}


def staging_in(folder):
    return RestoreStaging(StateFolder(folder / "state"), folder / "patch.yaml")


def staged(folder, patch):
    for name, content in (OLD | KEPT).items():
        (folder / "state" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "state" / name).write_bytes(content)
    (folder / "patch.yaml").write_bytes(patch)
    staging = staging_in(folder)
    staging.begin(0)
    for name, content in (NEW | {"patch.yaml": b"new patch"}).items():
        staging.path_for(name).write_bytes(content)
    return staging


@pytest.mark.parametrize("patch", [b"old patch", b"new patch"])
def test_a_kill_at_any_step_leaves_all_or_nothing(tmp_path, monkeypatch, patch):
    folder, numbers = tmp_path / "live", itertools.count()
    staging = staged(folder, patch)

    def copying_first(call):
        def step(*arguments, **options):
            shutil.copytree(folder, tmp_path / f"killed-{next(numbers):03}")
            return call(*arguments, **options)

        return step

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    with monkeypatch.context() as watched:
        for name in ("replace", "unlink", "fsync"):
            watched.setattr(os, name, copying_first(getattr(os, name)))
        rename = lambda: replace_file(folder / "patch.yaml", b"new patch", ".new")  # noqa: E731
        staging.commit(b"new patch", b"new patch", rename)
        staging.recover()
    outcomes = []
    for killed in sorted(tmp_path.iterdir()):
        staging_in(killed).recover()
        found = (killed / "patch.yaml").read_bytes(), files_under(killed / "state")
        outcomes.append([(patch, OLD | KEPT), (b"new patch", NEW | KEPT)].index(found))
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


def test_a_refusal_at_the_last_moment_is_not_finished_by_the_next_start(tmp_path):
    def refuse():
        raise ValueError

    with pytest.raises(ValueError):
        staged(tmp_path, b"new patch").commit(b"new patch", b"new patch", refuse)
    assert not staging_in(tmp_path).recover()
    assert files_under(tmp_path / "state") == OLD | KEPT


def test_a_folder_in_the_way_is_found_before_the_patch_changes(tmp_path):
    staging = staged(tmp_path, b"old patch")
    (tmp_path / "state/sequences/new.fseq").mkdir()
    with pytest.raises(OSError, match="is a folder"):
        staging.commit(b"new patch", b"old patch", pytest.fail)
