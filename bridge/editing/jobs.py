"""The jobs of the worker process. Whatever came from the network is first parsed here."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from ..base.errors import UsageError
from ..base.request_errors import BadRequest
from ..config.document import MAX_VALUES
from ..config.text import MAX_BYTES
from ..patch.sheet import Json
from ..pi.host import Host
from .draft_forms import describe_draft
from .drafts import apply_edits, check_draft, is_root
from .importing import import_into_draft
from .intent_types import read_intents
from .intents import apply_intents
from .uploading import apply_upload, port_settings
from .worker_protocol import LONGEST_NOTE, MOST_NOTES, JobKind

# A job's inputs, in order. Each is a stream of chunks, since a show's file may be large.
Parts = Iterator[Iterable[bytes]]

# Edits may hold as many values as a patch, and each edit has a path besides.
_MOST_JSON_VALUES = 2 * MAX_VALUES
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.S)


def _text(parts: Parts) -> str:
    return b"".join(next(parts)).decode(errors="replace")


def _draft_request(parts: Parts) -> Json:
    """Parse a JSON object that has the patch as `text`."""
    raw = b"".join(next(parts))
    try:
        document = raw.decode(json.detect_encoding(raw))
        _check_value_count(document)
        request = json.loads(document)
        if len(request["text"].encode()) <= MAX_BYTES:
            return dict(request)
    except (ValueError, RecursionError, TypeError, KeyError, AttributeError):
        pass
    raise BadRequest("send JSON with the patch, of 1 MiB at most, as 'text'")


def _check_value_count(document: str) -> None:
    """Refuse JSON with too many values. Parsed, each takes forty times its size in the text."""
    structure = _JSON_STRING.sub("", document)
    if sum(map(structure.count, "[{,")) > _MOST_JSON_VALUES:
        raise UsageError(f"the request holds over {_MOST_JSON_VALUES} values; send fewer edits")


def _check(on_disk: str, parts: Parts, host: Host, *, brings_sequences: bool = False) -> Json:
    running = _text(parts)
    draft = check_draft(_text(parts), on_disk, host, running, brings_sequences=brings_sequences)
    return {"problems": draft["problems"], "needs_boot_changes": bool(draft["boot"])}


def _draft(on_disk: str, parts: Parts, host: Host) -> Mapping[str, Any]:
    running, etag, request = _text(parts), _text(parts), _draft_request(parts)
    text, moves = apply_edits(request["text"], request.get("edits", [])), list[str]()
    if intents := read_intents(request.get("intents", [])):
        text, moves = apply_intents(text, intents, host.board, as_root=is_root(host))
    draft = describe_draft(check_draft(text, on_disk, host, running), on_disk, host, running)
    return {**draft, **_versions(request, etag), "moves": moves}


def _versions(request: Json, etag: str) -> Json:
    """Return the version that a draft began from, and whether the file has changed since."""
    base = request.get("base")
    if not isinstance(base, str | None):
        raise BadRequest("send 'base' as the ETag of the patch that the draft began from")
    return {"base": base, "is_stale": base not in (None, etag)}


def _edit(on_disk: str, parts: Parts, host: Host) -> Json:
    return {"text": apply_edits(on_disk, json.loads(_text(parts)))}


def _import(on_disk: str, parts: Parts, host: Host) -> Mapping[str, Any]:
    running, etag, request = _text(parts), _text(parts), _draft_request(parts)
    choices = {key: str(request.get(key) or "") for key in ("controller", "chip")}
    answer = import_into_draft(
        {"text": request["text"], "on_disk": on_disk, "running": running, **choices}, parts, host
    )
    return answer | _versions(request, etag)


def _xlights_upload(on_disk: str, parts: Parts, host: Host) -> Json:
    names = _text(parts).split()
    answer = dict(apply_upload({"on_disk": on_disk} | {name: _text(parts) for name in names}, host))
    for key in answer.keys() & {"notes", "notes_until_inputs", "changes"}:
        answer[key] = [note[:LONGEST_NOTE] for note in answer[key][:MOST_NOTES]]
    return answer


def _xlights_outputs(on_disk: str, parts: Parts, host: Host) -> Json:
    return port_settings({"on_disk": on_disk}, host)


_JOBS: dict[JobKind, Callable[[str, Parts, Host], Mapping[str, Any]]] = {
    JobKind.CHECK: _check,
    JobKind.CHECK_RESTORE: partial(_check, brings_sequences=True),
    JobKind.DRAFT: _draft,
    JobKind.EDIT: _edit,
    JobKind.IMPORT: _import,
    JobKind.XLIGHTS_UPLOAD: _xlights_upload,
    JobKind.XLIGHTS_OUTPUTS: _xlights_outputs,
}


def run_job(kind: JobKind, parts: Parts, host: Host) -> Mapping[str, Any]:
    """Run one job. An answer with an `error` key is a refusal."""
    return _JOBS[kind](_text(parts), parts, host)
