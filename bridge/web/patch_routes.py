"""The routes that read and change the patch."""

import asyncio
import json
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import BodyPartReader, MultipartReader, web

from ..base.errors import UsageError
from ..config.problems import Report
from ..config.text import MAX_BYTES, decode
from ..patch.sheet import Json, sheet
from ..patch.table import csv_text
from ..service.desk import Desk, Unwritable, Version
from ..service.service import Service
from ..xlights import showfiles
from .answers import answer, dump, error
from .private import PrivateRoutes, body_of, chunks_of

# JSON may spell a character in six bytes, and the edits come beside the text.
_MAX_DRAFT = 4 * MAX_BYTES


class PatchRoutes(PrivateRoutes):
    def __init__(self, bridge: Service, desk: Desk, boot_request: Path | None) -> None:
        """Making the file `boot_request` asks root to apply the saved patch's boot changes."""
        self._bridge, self._desk, self._boot_request = bridge, desk, boot_request

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/patch", self._read),
            web.put("/api/patch", self._save),
            web.post("/api/patch/confirm", self._confirm),
            web.post("/api/patch/draft", self._draft),
            web.post("/api/patch/import", self._import),
            web.get("/api/patch/versions", self._versions),
            web.get("/api/patch/versions/{number:[0-9]{1,9}}", self._version),
            web.get("/api/sheet", self._sheet),
            web.get("/api/sheet.csv", self._sheet),
            web.post("/api/boot", self._apply_boot),
        ]

    def status(self) -> Json:
        return {
            "confirm_within_s": self._desk.seconds_to_confirm,
            "can_reboot": self._boot_request is not None,
        }

    async def _read(self, request: web.Request) -> web.Response:
        return _yaml(await self._desk.read())

    async def _save(self, request: web.Request) -> web.Response:
        text = decode(await body_of(request, MAX_BYTES), Report("patch"))
        if not (etags := _etags(request)):
            return error(428, "Send the ETag of the patch that you read, as If-Match.")
        before_reboot = "before_reboot" in request.query
        save = self._desk.save(text, etags, before_reboot=before_reboot)
        # A client that hangs up must not leave it half done.
        return _saved(await asyncio.shield(save))

    async def _confirm(self, request: web.Request) -> web.Response:
        return _saved(await asyncio.shield(self._desk.confirm()))

    async def _draft(self, request: web.Request) -> web.Response:
        asked = await _read_json(await body_of(request, _MAX_DRAFT))
        job = {"job": "draft", "text": asked["text"], "edits": asked.get("edits", [])}
        return _judged(await self._desk.ask(job))

    async def _import(self, request: web.Request) -> web.Response:
        try:
            form = await request.multipart()
            first = await _next_part(form)
            raw = [c async for c in chunks_of(first.read_chunk, _MAX_DRAFT)] if first else []
            asked = await _read_json(b"".join(raw))
            names = {key: str(asked.get(key) or "") for key in ("controller", "chip")}
            job = {"job": "import", "text": asked["text"], **names}
            return _judged(await self._desk.ask(job, _files(form)))
        except (ValueError, AssertionError, KeyError):
            return error(400, "Send a form with a part of JSON, and then the show's two files.")

    async def _versions(self, request: web.Request) -> web.Response:
        def describe() -> list[Json]:
            paths = {n: history.path(n) for n in history.numbers()} if history else {}
            return [
                {
                    "number": n,
                    "saved_at": round(path.stat().st_mtime),
                    "etag": Version(path.read_bytes()).etag,
                }
                for n, path in paths.items()
            ]

        history = self._desk.history
        try:
            return answer({"versions": await asyncio.to_thread(describe)})
        except OSError as failure:
            raise Unwritable(f"the versions cannot be read ({failure.strerror})") from None

    async def _version(self, request: web.Request) -> web.Response:
        try:
            if history := self._desk.history:
                path = history.path(int(request.match_info["number"]))
                return _yaml(Version(await asyncio.to_thread(path.read_bytes)))
        except OSError:
            pass
        return error(404, "That version is not kept.")

    async def _sheet(self, request: web.Request) -> web.Response:
        if not (plan := self._bridge.pipeline.plan).chains:
            raise UsageError("no patch is running")
        if not request.path.endswith(".csv"):
            return answer(await asyncio.to_thread(lambda: dump({**sheet(plan)})))
        text = await asyncio.to_thread(lambda: csv_text(sheet(plan)))
        headers = {"Content-Disposition": 'attachment; filename="addresses.csv"'}
        return web.Response(text=text, content_type="text/csv", headers=headers)

    async def _apply_boot(self, request: web.Request) -> web.Response:
        if self._boot_request is None:
            raise UsageError("only the installed service can reboot; run 'boot-config --apply'")
        saved = await self._desk.read()
        if not saved.matches(_etags(request) or ["*"]):
            return error(412, "The patch has changed since you read it.")
        if (await self._desk.judge(saved.text))["problems"]:
            raise UsageError("the saved patch has errors; mend them first")
        try:
            await asyncio.to_thread(self._boot_request.touch)
        except OSError as failure:
            raise Unwritable(f"cannot make {self._boot_request}: {failure.strerror}") from None
        return answer({"ok": True}, 202)


def _etags(request: web.Request) -> list[str]:
    return request.headers.get("If-Match", "").replace(",", " ").split()


def _yaml(version: Version) -> web.Response:
    headers = {"ETag": version.etag}
    return web.Response(text=version.text, content_type="text/plain", headers=headers)


def _saved(outcome: Json) -> web.Response:
    response = answer(outcome)
    response.headers["ETag"] = outcome["etag"]
    return response


def _judged(raw: bytes) -> web.Response:
    return answer(raw, 422 if raw.startswith(b'{"error"') else 200)


async def _read_json(raw: bytes) -> Json:
    try:
        asked = await asyncio.to_thread(json.loads, raw)
        if len(asked["text"].encode()) <= MAX_BYTES:
            return dict(asked)
    except (ValueError, RecursionError, TypeError, KeyError, AttributeError):
        pass
    raise web.HTTPBadRequest(text="Send JSON with the patch, of 1 MiB at most, as 'text'.")


async def _next_part(form: MultipartReader) -> BodyPartReader | None:
    part = await form.next()
    return part if isinstance(part, BodyPartReader) else None


async def _files(form: MultipartReader) -> AsyncIterator[AsyncIterator[bytes]]:
    for _ in showfiles.ROOTS:
        if part := await _next_part(form):
            yield chunks_of(part.read_chunk, showfiles.MAX_BYTES)
