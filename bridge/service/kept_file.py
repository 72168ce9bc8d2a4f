"""A small JSON file in the state folder, which keeps something that the operator has set."""

import asyncio
import logging
from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict

from ..base.files import replace_file

_LARGEST = 2 << 20

log = logging.getLogger(__name__)


class KeptModel(BaseModel):
    """The contents of a kept file. Unknown keys are ignored, since a later release may add some."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


ModelT = TypeVar("ModelT", bound=KeptModel)


class DamagedFile(Exception):
    """A kept file exists, but cannot be used."""


class KeptFile(Generic[ModelT]):
    """Reads the file once, and writes it in the background. With no path, it keeps nothing."""

    def __init__(self, path: Path | None, model: type[ModelT], subject: str) -> None:
        """`subject` names what the file keeps, for messages."""
        self._path, self._model, self._subject = path, model, subject
        # What is wrong with the file, until it has been written again.
        self.fault: str | None = None
        self._on_disk: bytes | None = None
        self._wanted: bytes | None = None
        self._has_failed = False
        self._writing = asyncio.Lock()

    def load(self, if_damaged: str) -> ModelT | None:
        """Return the contents, or None if there is no file. It waits for the disk.

        A damaged file raises `DamagedFile`, and becomes a fault that ends with `if_damaged`.
        """
        if self._path is None:
            return None
        try:
            with self._path.open("rb") as file:
                self._on_disk = self._wanted = file.read(_LARGEST)
            return self._model.model_validate_json(self._on_disk)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError):
            self._on_disk = self._wanted = b""
            self.fault = f"{self._path} is damaged, so {if_damaged}"
            log.error("%s", self.fault)
            raise DamagedFile from None

    async def save(self, contents: ModelT | None) -> None:
        """Write the file, or with None remove it. A failure becomes a fault, and is not raised."""
        self._wanted = contents.model_dump_json().encode() if contents else None
        await self._write()

    def hold(self) -> AbstractAsyncContextManager[None]:
        """Wait for any write, and allow no other meanwhile."""
        return self._writing

    def note_replaced(self, contents: ModelT) -> None:
        """Note that someone who holds the file has replaced it. A waiting write is dropped."""
        self._on_disk = self._wanted = contents.model_dump_json().encode()
        self.fault, self._has_failed = None, False

    async def retry(self) -> None:
        """Write the last contents again, if writing them failed."""
        if self._has_failed:
            await self._write()

    async def _write(self) -> None:
        async with self._writing:
            wanted = self._wanted
            if self._path is None or (wanted == self._on_disk and not self._has_failed):
                return
            try:
                await asyncio.to_thread(_replace_or_remove, self._path, wanted)
            except OSError as error:
                fault = (
                    f"A restart would lose {self._subject}, because {self._path} cannot be written "
                    f"({error.strerror}). Free some space, or make it writable."
                )
                if fault != self.fault:
                    log.warning("%s", fault)
                self.fault, self._has_failed = fault, True
            else:
                self._on_disk, self.fault, self._has_failed = wanted, None, False


def _replace_or_remove(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, content, scratch=f".{path.name}.new")
