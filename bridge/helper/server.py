"""The root helper's socket. `client` describes what is sent on it."""

import json
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedRWPair

from ..base.errors import ErrorCode, UserError
from ..base.request_errors import BadRequest
from .requests import RootHelper

_LONGEST_REQUEST = 16 << 10
_MOST_CLIENTS = 8
# A client that sends nothing for this many seconds is dropped.
_LONGEST_PAUSE = 60.0
_CHUNK = 256 << 10

log = logging.getLogger(__name__)


def accept_clients(listener: socket.socket, helper: RootHelper) -> None:
    """Answer each client in a thread of its own, until the listener is shut down."""
    places = threading.Semaphore(_MOST_CLIENTS)

    def serve(connection: socket.socket) -> None:
        try:
            connection.settimeout(_LONGEST_PAUSE)
            with suppress(OSError), connection, connection.makefile("rwb") as stream:
                stream.write(json.dumps(_answer(stream, helper)).encode() + b"\n")
        finally:
            places.release()

    with suppress(OSError):
        while places.acquire():
            threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()


def _answer(stream: BufferedRWPair, helper: RootHelper) -> dict[str, object]:
    try:
        request = _read_request(stream)
        return {"result": helper.answer(request, lambda: _body(stream, request.get("size")))}
    except UserError as error:
        return {"error": str(error), "code": error.code}
    except OSError as error:
        cause = error.strerror or "no answer"
        return {"error": f"the Pi could not do that ({cause})", "code": ErrorCode.STORAGE}
    except Exception as error:
        log.exception("a request failed")
        return {
            "error": f"the root helper failed ({type(error).__name__})",
            "code": ErrorCode.FAILED,
        }


def _read_request(stream: BufferedRWPair) -> dict[str, object]:
    with suppress(ValueError, RecursionError):
        if isinstance(request := json.loads(stream.readline(_LONGEST_REQUEST)), dict):
            return request
    raise BadRequest("the root helper takes one short line of JSON")


def _body(stream: BufferedRWPair, size: object) -> Iterator[bytes]:
    """Ask for the bytes that follow the request, and yield them."""
    assert isinstance(size, int)
    stream.write(b"\n")
    stream.flush()
    while size > 0:
        if not (chunk := stream.read(min(size, _CHUNK))):
            raise BadRequest("the upload stopped half way; send it again")
        size -= len(chunk)
        yield chunk
