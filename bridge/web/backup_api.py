"""The routes for backups, the support file and `doctor`."""

import logging
from collections.abc import Mapping
from contextlib import aclosing

from aiohttp import web

from ..backup.contents import LARGEST_BACKUP
from ..base.errors import UserError
from ..service import backup_commands as commands
from .access import lights_token
from .exchange import Exchange
from .inputs import IgnoredBody, RequestInput, StreamedBody
from .replies import Reply, SavedReply
from .route import Route

log = logging.getLogger(__name__)


class OwnTokens(RequestInput):
    """The bridge's two tokens, as `tokens`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {"tokens": [exchange.token, lights_token(exchange.token)]}


class DownloadReply(Reply):
    """A file that is sent while it is made."""

    media_type = "application/octet-stream"

    async def respond(self, exchange: Exchange, result: commands.Download) -> web.StreamResponse:
        request = exchange.request
        disposition = f'attachment; filename="{result.name}"'
        headers = {"Content-Disposition": disposition, "Cache-Control": "no-store"}
        response = web.StreamResponse(headers=headers | {"Content-Type": self.media_type})
        async with aclosing(result.chunks) as chunks:
            await response.prepare(request)
            try:
                async for chunk in chunks:
                    await response.write(chunk)
            except UserError as error:
                log.error("%s was not sent whole: %s", result.name, error)
                # The status has been sent, so only a broken connection can tell the client.
                if request.transport:
                    request.transport.abort()
        return response


BACKUP_ROUTES: list[Route] = [
    Route(
        "GET", "/api/backup", commands.MakeBackup, (OwnTokens(),), DownloadReply(), allow_head=False
    ),
    Route(
        "PUT", "/api/backup", commands.RestoreBackup, (StreamedBody(LARGEST_BACKUP),), SavedReply()
    ),
    Route(
        "GET",
        "/api/support",
        commands.MakeSupportFile,
        (OwnTokens(),),
        DownloadReply(),
        allow_head=False,
    ),
    Route("POST", "/api/doctor", commands.RunDoctor, (IgnoredBody(),)),
]
