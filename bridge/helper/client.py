"""The service's end of the root helper's socket.

A request is one line of JSON, with `do` and its fields. An update's bytes follow its line. The
answer is one line, with `result`, or with `error` and `code`.
"""

import asyncio
import json
from collections.abc import AsyncIterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base.errors import ErrorCode, UsageError, UserError

_LONGEST_ANSWER = 4 << 20


class NoHelper(UsageError):
    """The bridge was started with no root helper."""

    def __init__(self) -> None:
        super().__init__("only the installed service can do that; this bridge has no root helper")


class HelperClient:
    """Sends requests to the root helper. With no `path`, every request raises `NoHelper`."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    async def ask(
        self,
        verb: str,
        body: AsyncIterable[bytes] | None = None,
        *,
        seconds: float = 180,
        **fields: object,
    ) -> Any:
        """Return the helper's result, or raise its refusal as a `UserError`."""
        if self.path is None:
            raise NoHelper
        line = json.dumps({"do": verb, **fields}).encode() + b"\n"
        try:
            async with asyncio.timeout(seconds):
                answer = json.loads(await self._exchange(self.path, line, body))
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "no answer"
            raise UserError(f"the root helper failed ({cause}); switch the Pi off and on") from None
        if "error" in answer:
            refusal = UserError(answer["error"])
            refusal.code = ErrorCode(answer["code"])
            raise refusal
        return answer["result"]

    async def _exchange(self, path: Path, line: bytes, body: AsyncIterable[bytes] | None) -> bytes:
        reader, writer = await asyncio.open_unix_connection(str(path), limit=_LONGEST_ANSWER)
        try:
            writer.write(line)
            # The helper says when it wants the body, so that a refusal need not wait for it.
            answer = await reader.readline()
            if body is not None and answer == b"\n":
                async for chunk in body:
                    writer.write(chunk)
                    await writer.drain()
                answer = await reader.readline()
            return answer
        finally:
            writer.close()
            with suppress(OSError):
                await writer.wait_closed()
