"""An HTTP client for the API of a running bridge."""

import json
import os
import re
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPResponse
from pathlib import Path
from typing import Any, BinaryIO

from ..base.errors import FaultError, UsageError, UserError
from ..base.files import INSTALLED_TOKEN
from ..control.client import LONGEST_ANSWER

DEFAULT_URL = "http://127.0.0.1:8080/"
_CHUNK = 256 << 10


class _PatientConnection(HTTPConnection):
    """Reads the answer even if the bridge hung up on the body, since the answer says why."""

    def request(self, *arguments: Any, **options: Any) -> None:
        with suppress(BrokenPipeError, ConnectionResetError):
            super().request(*arguments, **options)


class _PatientHandler(urllib.request.HTTPHandler):
    def http_open(self, req: urllib.request.Request) -> HTTPResponse:
        return self.do_open(_PatientConnection, req)


@dataclass(frozen=True)
class Api:
    """The API of the bridge at `url`, or of this machine's bridge if no URL is given."""

    url: str | None = None
    token_file: Path | None = None
    # Replaces the URL's port.
    port: int | None = None

    def get(self, path: str) -> Any:
        """Send a GET request without the token, and return the JSON answer."""
        return self._open(urllib.request.Request(self._address(path)), 15)

    def send(self, method: str, path: str, body: dict[str, Any] | BinaryIO | None = None) -> Any:
        """Send a request with the token, and return the JSON answer. The body is JSON or a file."""
        headers = {"Authorization": f"Bearer {self._token()}"}
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        if body is not None and not isinstance(body, dict):
            headers["Content-Length"] = str(os.fstat(body.fileno()).st_size)
        return self._open(
            urllib.request.Request(self._address(path), data, headers, method=method), 120
        )

    def download(self, path: str) -> Iterator[bytes]:
        """Yield a file that needs the token, in chunks. Raise an error if it is cut short."""
        headers = {"Authorization": f"Bearer {self._token()}"}
        request = urllib.request.Request(self._address(path), headers=headers)
        with self._answer(request, 120) as answer:
            try:
                while chunk := answer.read(_CHUNK):
                    yield chunk
            except (OSError, HTTPException):
                raise UserError("the download broke off, and was not kept; try again") from None

    def _address(self, path: str) -> str:
        url = self.url or DEFAULT_URL
        page = url if url.startswith(("http://", "https://")) else f"http://{url}"
        if self.port is not None:
            page = re.sub(r"(//(?:\[.*?\]|[^/:#]*))(:[0-9]*)?", rf"\1:{self.port}", page, count=1)
        return f"{page.partition('#')[0].rstrip('/')}/{path}"

    def _open(self, request: urllib.request.Request, timeout: float) -> Any:
        with self._answer(request, timeout) as answer:
            return json.loads(answer.read(LONGEST_ANSWER))

    @contextmanager
    def _answer(self, request: urllib.request.Request, timeout: float) -> Iterator[HTTPResponse]:
        """Give a successful answer to read. Any failure becomes a `UserError`."""
        opener = urllib.request.OpenerDirector()
        # No proxy, and no redirect that could carry the token elsewhere.
        for handler in (_PatientHandler(), urllib.request.HTTPSHandler()):
            opener.add_handler(handler)
        try:
            with opener.open(request, timeout=timeout) as answer:
                if answer.status >= 300:
                    error_type = UsageError if answer.status in (400, 404, 413, 422) else UserError
                    raise error_type(str(json.loads(answer.read(LONGEST_ANSWER))["error"]))
                yield answer
        except (
            OSError,
            ValueError,
            HTTPException,
            RecursionError,
            LookupError,
            TypeError,
        ) as error:
            raise FaultError(
                f"no bridge answers at {self._address('')} ({getattr(error, 'reason', error)})",
                "see 'systemctl status pixelbridge', or give the page's address with --url",
            ) from None

    def _token(self) -> str:
        token = os.environ.get("PIXELBRIDGE_TOKEN")
        if self.token_file or not token:
            # The installed token must only be sent to this machine's bridge.
            if self.url and not self.token_file:
                raise UsageError("with --url, give --token-file or set PIXELBRIDGE_TOKEN")
            file = self.token_file or Path(INSTALLED_TOKEN)
            try:
                token = file.read_text(encoding="utf-8-sig", errors="replace")
            except OSError as error:
                raise UsageError(
                    f"cannot read {file}: {error.strerror}; use sudo, or give --token-file"
                ) from None
        token = token.strip()
        if not (token.isascii() and token.isprintable()):
            raise UsageError("the token must be one line of ASCII; check the file")
        return token
