"""Reads and writes the two partitions of a card image, without mounting them."""

import filecmp
import re
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from bridge.base.errors import UsageError, UserError

from .tools import run

SECTOR = 512
_FAT_TYPES, _LINUX_TYPE = (0x06, 0x0B, 0x0C, 0x0E), 0x83


class Card:
    """An image with a FAT boot partition and then an ext4 root. Use `open_card`."""

    def __init__(self, image: Path, scratch: Path) -> None:
        boot, root = _partition_offsets(image)
        # The tools give a meaning to some characters of a path, so they see only plain names.
        (scratch / "image").symlink_to(image.absolute())
        self._scratch = scratch
        self._boot, self._root = f"image@@{boot}", f"image?offset={root}"

    def put_on_boot(self, name: str, content: bytes) -> None:
        (self._scratch / "in").write_bytes(content)
        mcopy = ("mcopy", "-o", "-i", self._boot, "in", f"::/{name}")
        run(*mcopy, cwd=self._scratch, env={"MTOOLS_SKIP_CHECK": "1"})

    def exists(self, path: str) -> bool:
        return "Inode:" in self._debugfs(f'stat "{path}"')

    def read(self, path: str) -> str:
        """Return a file's text, which is empty if there is no such file."""
        copy = self._dump(path)
        return copy.read_text("utf-8", "replace") if copy.exists() else ""

    def free_bytes(self) -> int:
        facts = dict(
            re.findall(r"^(Free blocks|Block size): +(\d+)", self._debugfs("stats -h"), re.M)
        )
        return int(facts["Free blocks"]) * int(facts["Block size"])

    def make_folder(self, path: str, mode: int = 0o755) -> None:
        # debugfs damages the file system if it makes a name that exists.
        if not self.exists(path):
            parent = PurePosixPath(path).parent
            if str(parent) != path:
                self.make_folder(str(parent))
            self._debugfs(f'mkdir "{path}"', f'sif "{path}" mode 0{0o40000 | mode:o}', write=True)

    def put(self, path: str, content: Path | str, mode: int = 0o644) -> None:
        """Write a file that belongs to root, from another file or from text."""
        source = self._scratch / "in"
        if isinstance(content, Path):
            shutil.copyfile(content, source)
        else:
            source.write_text(content)
        self._make_way(path)
        self._debugfs(f'write in "{path}"', f'sif "{path}" mode 0{0o100000 | mode:o}', write=True)
        # debugfs exits with 0 after an error, and can leave a file of the right size.
        filecmp.clear_cache()
        if not (copy := self._dump(path)).exists() or not filecmp.cmp(source, copy, shallow=False):
            raise UserError(f"{path} was not written whole; the image's root may be full")

    def link(self, path: str, target: str) -> None:
        self._make_way(path)
        self._debugfs(f'symlink "{path}" "{target}"', write=True)
        if "Type: symlink" not in self._debugfs(f'stat "{path}"'):
            raise UserError(f"the link {path} was not made; the image's root may be full")

    def check(self) -> None:
        """Raise an error if the root file system is damaged."""
        run("e2fsck", "-fn", self._root, cwd=self._scratch)

    def _make_way(self, path: str) -> None:
        self.make_folder(str(PurePosixPath(path).parent))
        if self.exists(path):
            self._debugfs(f'rm "{path}"', write=True)

    def _dump(self, path: str) -> Path:
        (copy := self._scratch / "out").unlink(missing_ok=True)
        self._debugfs(f'dump "{path}" out')
        return copy

    def _debugfs(self, *requests: str, write: bool = False) -> str:
        (self._scratch / "requests").write_text("\n".join(requests) + "\n")
        options = ["-w"] if write else []
        return run("debugfs", *options, "-f", "requests", self._root, cwd=self._scratch)


@contextmanager
def open_card(image: Path) -> Iterator[Card]:
    with tempfile.TemporaryDirectory() as scratch:
        yield Card(image, Path(scratch))


def _partition_offsets(image: Path) -> tuple[int, int]:
    with image.open("rb") as file:
        table = file.read(SECTOR).ljust(SECTOR)
    boot, root = (struct.unpack_from("<4xB3xII", table, at) for at in (446, 462))
    if table[510:] != b"\x55\xaa" or boot[0] not in _FAT_TYPES or root[0] != _LINUX_TYPE:
        raise UsageError("this is not a card image; use Raspberry Pi OS Lite's .img or .img.xz")
    if (root[1] + root[2]) * SECTOR > image.stat().st_size:
        raise UsageError("the image is cut short; download it again")
    return boot[1] * SECTOR, root[1] * SECTOR
