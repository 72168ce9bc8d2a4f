"""The format of `operator/xlights.json`, which keeps the computers that need no password."""

from .kept_file import KeptModel

MOST_ALLOWED = 32


class KeptComputers(KeptModel):
    """The addresses that have been allowed."""

    allowed: list[str]
