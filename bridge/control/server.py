"""The control socket. Anyone on this machine may ask for `status`, and the owner for `reload`."""

import asyncio
import json
import logging
import os
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..base.errors import ErrorCode, UserError
from ..base.request_errors import BadRequest
from ..service.commands import GetStatus, ReloadPatch
from ..service.component import ServiceApi
from ..service.errors import ErrorFields, error_fields

MAX_CLIENTS = 8
# The seconds that a client has to send its request, and again to read the answer.
_TIMEOUT = 10.0
# The status is made on the event loop, so requests for it are this many seconds apart.
_SPACING = 0.1
_NOT_THE_OWNER: ErrorFields = {
    "error": "this user may not reload the bridge. Fix: use sudo",
    "code": ErrorCode.FORBIDDEN,
}

log = logging.getLogger(__name__)


class ControlServer:
    """Translates a word on a line to a command, and its result to a line of JSON."""

    def __init__(self, service: ServiceApi, path: Path) -> None:
        self._service, self._path = service, path
        self._server: asyncio.Server | None = None
        self._clients = 0
        self._status_turn = asyncio.Lock()

    async def start(self) -> None:
        """Start to listen. A failure is only logged, because the lights do not need the socket."""
        try:
            self._server = await asyncio.start_unix_server(self._serve, str(self._path), limit=64)
            self._path.chmod(0o666)
        except OSError as error:
            log.error("cannot listen on %s: %s. Fix: check --socket", self._path, error)

    def close(self) -> None:
        if self._server:
            self._server.close()
            with suppress(OSError):
                self._path.unlink()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            with suppress(OSError, ValueError):
                # The owner is whoever could send SIGHUP. Other users cannot crowd the owner out.
                is_owner = _user_of(writer) in (0, os.getuid())
                if is_owner or self._clients <= MAX_CLIENTS:
                    request = await asyncio.wait_for(reader.readline(), _TIMEOUT)
                    answer = await self._answer(request, is_owner)
                    writer.write(json.dumps(answer).encode() + b"\n")
                    writer.transport.set_write_buffer_limits(0)
                    await asyncio.wait_for(writer.drain(), _TIMEOUT)
        finally:
            self._clients -= 1
            writer.transport.abort()

    async def _answer(self, request: bytes, is_owner: bool) -> Mapping[str, object]:
        try:
            if request == b"status\n":
                async with self._status_turn:
                    await asyncio.sleep(_SPACING)
                    return await self._service.execute(GetStatus())
            if request == b"reload\n":
                return await self._service.execute(ReloadPatch()) if is_owner else _NOT_THE_OWNER
            raise BadRequest("unknown request. Fix: send status or reload")
        except UserError as error:
            return error_fields(error)


def _user_of(writer: asyncio.StreamWriter) -> int:
    credentials = writer.get_extra_info("socket").getsockopt(
        socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII")
    )
    _, user, _ = struct.unpack("iII", credentials)
    return int(user)
