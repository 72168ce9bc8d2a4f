"""The free space that recordings and uploads leave on a disk, so that a patch can be saved."""

import errno
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RESERVE = 64 << 20
# A write can take up to one block more than its length.
_BLOCK = 4096

_lock = threading.Lock()
# The sizes of the writes in progress on any thread. The disk may not count them yet.
_writes_in_progress: list[int] = []


class ReserveReached(OSError):
    """A write was refused because it would use the reserve."""

    def __init__(self) -> None:
        super().__init__(errno.ENOSPC, f"it would have under {RESERVE >> 20} MiB free")


def check_room(place: Path | int, size: int) -> None:
    """Raise ReserveReached unless `size` bytes fit on the disk of a path or a descriptor."""
    usage = shutil.disk_usage(place)
    # Some file systems, such as ramfs, report no size at all.
    if usage.total and usage.free < RESERVE + size:
        raise ReserveReached


@contextmanager
def room_for(place: Path | int, size: int) -> Iterator[None]:
    """Check the room for the write that this encloses, and keep other threads from taking it."""
    with _lock:
        _writes_in_progress.append(size + _BLOCK)
        needed = sum(_writes_in_progress)
    try:
        check_room(place, needed)
        yield
    finally:
        with _lock:
            _writes_in_progress.remove(size + _BLOCK)
