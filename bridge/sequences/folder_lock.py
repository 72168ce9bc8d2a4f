"""Makes commands on stored sequences run one at a time, and refuses them once the bridge stops."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from ..base.errors import ErrorCode, UserError
from ..base.request_errors import Conflict


class SequencesClosed(UserError):
    """A command came after the bridge began to stop."""

    code = ErrorCode.STOPPING


class FolderLock:
    """The lock for giving or taking a name in the folder. It is never held for a client."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self.closed = False
        # A restore is about to replace the folder, and would delete whatever was added.
        self.is_being_restored: Callable[[], bool] = lambda: False

    def check_open(self) -> None:
        if self.closed:
            raise SequencesClosed("the bridge is stopping; try again once it runs")

    @asynccontextmanager
    async def hold(self, *, even_if_closed: bool = False) -> AsyncIterator[None]:
        async with self._lock:
            if not even_if_closed:
                self.check_open()
                if self.is_being_restored():
                    raise Conflict("a backup is being restored; try again when that has ended")
            yield
