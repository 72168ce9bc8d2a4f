"""One request, with what its inputs and its reply need of the server."""

from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from .budget import ReadBudget
from .cache import SnapshotCache
from .feed import OverviewFeed


class Exchange(NamedTuple):
    """A request that is being answered."""

    request: web.Request
    # Closed once the request has been answered.
    cleanup: AsyncExitStack
    # Where a large body is kept while it is read.
    spool_folder: Path | None
    cache: SnapshotCache
    budget: ReadBudget
    feed: OverviewFeed
    # Empty if control is off.
    token: str
    set_token: Callable[[str], None]
