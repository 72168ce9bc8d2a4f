"""Answers `status` for anyone on this machine, and `reload` for whoever could send SIGHUP."""

import asyncio
import json
import logging
import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

from ..patch.sheet import Json
from ..service.service import Service
from ..service.status import refusal_json, snapshot

MAX_CLIENTS = 8
_PATIENCE = 10.0
# A snapshot is made on the packet loop, so they are spaced out.
_SPACING = 0.1

log = logging.getLogger(__name__)


class ControlServer:
    def __init__(self, bridge: Service, path: Path, *, has_token: bool) -> None:
        self._bridge, self._path, self._has_token = bridge, path, has_token
        self._server: asyncio.Server | None = None
        self._clients = 0
        self._turn = asyncio.Lock()

    async def start(self) -> None:
        """The show goes on without it."""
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
                # Others cannot crowd out the service manager.
                trusted = _user_of(writer) in (0, os.getuid())
                if trusted or self._clients <= MAX_CLIENTS:
                    request = await asyncio.wait_for(reader.readline(), _PATIENCE)
                    writer.write(json.dumps(await self._answer(request, trusted)).encode() + b"\n")
                    writer.transport.set_write_buffer_limits(0)
                    await asyncio.wait_for(writer.drain(), _PATIENCE)
        finally:
            self._clients -= 1
            writer.transport.abort()

    async def _answer(self, request: bytes, trusted: bool) -> Json:
        if request == b"status\n":
            async with self._turn:
                await asyncio.sleep(_SPACING)
                return snapshot(self._bridge) | {"control": self._has_token}
        if request != b"reload\n":
            return {"error": "unknown request. Fix: send status or reload"}
        if not trusted:
            return {"error": "this user may not reload the bridge. Fix: use sudo"}
        refused = await asyncio.shield(self._bridge.reload())
        return refusal_json(refused) if refused else {"ok": True}


def _user_of(writer: asyncio.StreamWriter) -> int:
    sock = writer.get_extra_info("socket")
    return int(struct.unpack("iII", sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[1])
