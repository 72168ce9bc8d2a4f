"""Changes one key of the saved patch, for a command that sets something up."""

import json
from collections.abc import Mapping

from ..base.request_errors import Conflict
from ..config.problems import KeyPath
from .draft_worker import DraftWorker
from .patch_file import PatchHasChanged
from .store import PatchStore
from .worker_protocol import JobKind

_TRIES = 3


class PatchEditor:
    """Edits the file's text in the worker, and saves it as an ordinary version."""

    def __init__(self, store: PatchStore, worker: DraftWorker) -> None:
        self._store, self._worker = store, worker

    async def set(self, path: KeyPath, value: object) -> None:
        """Set the value at a path, or with None remove it. The rest stays as it was typed."""
        await self.set_all({path: value})

    async def set_all(self, values: Mapping[KeyPath, object]) -> None:
        """Set several values, as one version."""
        edits = json.dumps([["set", path, value] for path, value in values.items()]).encode()
        for tries_left in reversed(range(_TRIES)):
            base = await self._store.read()
            # Saving would also run whatever someone has half typed into the file.
            if base.text != self._store.running.text and self._store.seconds_to_confirm is None:
                if tries_left and self._store.file_status()["state"] == "changing":
                    await self._store.wait_until_idle(10)
                    continue
                raise Conflict("the patch file is not the patch that is running; reload it first")
            text = json.loads(await self._worker.run(JobKind.EDIT, base.text, edits))["text"]
            try:
                if text != base.text:
                    await self._store.save(text, [base.etag])
                return
            except PatchHasChanged:
                if not tries_left:
                    raise
