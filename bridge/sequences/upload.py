"""An uploaded sequence: written beside the others, checked, and only then given its name."""

import asyncio
import os
from collections.abc import AsyncIterable, Callable
from contextlib import suppress
from pathlib import Path

from ..base.errors import UsageError
from ..base.files import put_in_place
from .header import BadSequence
from .library import Library, NoRoom, check_frames, check_room


async def receive(
    library: Library, size: int, chunks: AsyncIterable[bytes], place: Callable[[], Path]
) -> None:
    def keep(incoming: Path) -> None:
        with incoming.open("rb") as file:
            os.fsync(file.fileno())
        check_frames(incoming)
        put_in_place(incoming, place())

    def append(incoming: Path, data: bytes) -> None:
        check_room(library.folder, len(data))
        with incoming.open("ab") as file:
            file.write(data)

    incoming, held = None, bytearray()
    try:
        incoming = await asyncio.to_thread(library.start_upload, size)
        async for chunk in chunks:
            held += chunk
            if len(held) >= 1 << 20:
                await asyncio.to_thread(append, incoming, bytes(held))
                held.clear()
        await asyncio.to_thread(append, incoming, bytes(held))
        await asyncio.to_thread(keep, incoming)
    except BadSequence as error:
        raise UsageError(f"nothing was stored, since {error}") from None
    except ConnectionError:
        raise
    except OSError as error:
        raise NoRoom(error) from None
    finally:
        if incoming:
            with suppress(OSError):
                await asyncio.to_thread(incoming.unlink, missing_ok=True)
