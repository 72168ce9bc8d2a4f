"""Holds a restore's files until they can replace the bridge's own, all or none.

The patch and the state may be on different disks, so no one rename can replace both. The rename of
the patch decides, and a marker in the staging folder tells the next start what to do:

    no marker    The files are arriving, or are on trial. A start removes them.
    ready        All is on the disk, and the patch is about to be renamed. A start goes on to
                 `committed` if the patch file is the restored one, and otherwise removes them.
    committed    The patch is the restored one. The files are being moved into place, by steps that
                 write no data and may be repeated. A start finishes that.

Every call here waits for the disk.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..base.disk_space import check_room
from ..base.files import replace_file, sync_folder
from ..base.state import StateFolder
from ..editing.history import History
from ..sequences.library import Library
from .contents import PATCH, SEQUENCES, STATE_FILES, VERSIONS

_HIDDEN = ".restore"


class RestoreStaging:
    """The staged files of the one restore that may be in progress."""

    def __init__(self, state: StateFolder, patch_file: Path) -> None:
        self._state, self._patch_file = state, patch_file
        self._folder = state.path / _HIDDEN
        # The sequences may be on a disk of their own, and a rename cannot cross disks.
        self._sequences, self._versions = state.sequences / _HIDDEN, self._folder / VERSIONS
        self._ready, self._committed = self._folder / "ready", self._folder / "committed"

    def recover(self) -> bool:
        """Finish or remove a restore that was cut short. Return whether it was finished."""
        if os.path.exists(self._ready):
            if self._is_patch_in_place():
                self._mark_committed()
            else:
                self._remove_marker(self._ready)
        if is_committed := os.path.exists(self._committed):
            self._move_into_place()
        self.discard()
        return is_committed

    def begin(self, size: int) -> None:
        """Make empty folders for a backup of `size` bytes."""
        self.recover()
        for folder in (self._sequences, self._versions, self._folder / self._state.operator.name):
            folder.mkdir(parents=True)
        check_room(self._sequences, size)

    def path_for(self, member: str) -> Path:
        """Return where a member is staged. Its name must have been checked."""
        folder, _, name = member.partition("/")
        return self._sequences / name if folder == SEQUENCES else self._folder / member

    def sequence_names(self) -> list[str]:
        return Library(self._sequences).names()

    def commit(self, patch: bytes, replaced: bytes, rename_patch: Callable[[], None]) -> None:
        """Make the restore certain, and call `recover` next. After an error, nothing has changed.

        `rename_patch` turns the patch file from `replaced` into `patch`.
        """
        try:
            self._mark_ready(patch, replaced)
            try:
                rename_patch()
            except OSError:
                # The rename may have worked, and only the sync after it failed.
                if not self._is_patch_in_place():
                    raise
        except BaseException:
            self._remove_marker(self._ready)
            raise

    def discard(self) -> None:
        """Remove the staged files, unless a marker says that they are still needed."""
        if not (os.path.exists(self._ready) or os.path.exists(self._committed)):
            for folder in (self._sequences, self._folder):
                shutil.rmtree(folder, ignore_errors=True)

    def _mark_ready(self, patch: bytes, replaced: bytes) -> None:
        """Do all that needs room, and find whatever would stop the moves."""
        if self.path_for(PATCH).read_bytes() != patch:
            replace_file(self.path_for(PATCH), patch, scratch=".new")
        # The replaced patch stays as a version, in case this was the wrong backup.
        versions = History(self._versions)
        versions.add(replaced)
        versions.add(patch)
        names = {SEQUENCES: os.listdir(self._sequences), VERSIONS: os.listdir(self._versions)}
        for staged, target in self._moves(names):
            target.parent.mkdir(exist_ok=True)
            if target.is_dir():
                raise OSError(errno.EISDIR, f"{target} is a folder")
            is_same_disk = staged.stat().st_dev == target.parent.stat().st_dev
            if not (is_same_disk and os.access(target.parent, os.W_OK)):
                raise OSError(errno.EACCES, f"files cannot be moved into {target.parent}")
        for folder in (self._sequences, self._versions, self._folder / self._state.operator.name):
            sync_folder(folder)
        self._sync_state()
        replace_file(self._ready, json.dumps(names).encode(), scratch=".new")

    def _mark_committed(self) -> None:
        self._ready.replace(self._committed)
        sync_folder(self._folder)

    def _move_into_place(self) -> None:
        names, state = json.loads(self._committed.read_bytes()), self._state
        moves = self._moves(names)
        for staged, target in moves:
            if staged.exists():
                staged.replace(target)
        present = {state.sequences / name for name in Library(state.sequences).names()}
        for path in {*present, *state.history.glob("*.yaml")} - {target for _, target in moves}:
            with suppress(IsADirectoryError):
                path.unlink()
        self._sync_state()
        self._remove_marker(self._committed)

    def _moves(self, names: dict[str, list[str]]) -> list[tuple[Path, Path]]:
        """Pair each staged file with the place that it goes to."""
        in_folders = (f"{folder}/{name}" for folder, each in names.items() for name in each)
        return [(self.path_for(m), self._state.path / m) for m in (*STATE_FILES, *in_folders)]

    def _is_patch_in_place(self) -> bool:
        patch = self.path_for(PATCH).read_bytes()
        with suppress(FileNotFoundError), self._patch_file.open("rb") as file:
            return file.read(len(patch) + 1) == patch
        return False

    def _sync_state(self) -> None:
        state = self._state
        for folder in (state.sequences, state.history, state.operator, state.path):
            sync_folder(folder)

    def _remove_marker(self, marker: Path) -> None:
        with suppress(FileNotFoundError):
            marker.unlink()
            sync_folder(self._folder)
