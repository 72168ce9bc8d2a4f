"""JSON answers, and the HTTP status of each kind of error."""

import json

from aiohttp import web

from ..base.errors import ErrorCode, UserError
from ..service.errors import ErrorFields, error_fields

HTTP_STATUSES = {
    ErrorCode.BAD_REQUEST: 400,
    ErrorCode.UNAUTHORISED: 401,
    ErrorCode.FORBIDDEN: 403,
    ErrorCode.NOT_FOUND: 404,
    ErrorCode.CONFLICT: 412,
    ErrorCode.TOO_LARGE: 413,
    ErrorCode.INVALID: 422,
    ErrorCode.PATCH_REFUSED: 422,
    ErrorCode.FAILED: 422,
    ErrorCode.BUSY: 503,
    ErrorCode.STOPPING: 503,
    ErrorCode.STORAGE: 507,
}


class HttpError(UserError):
    """A request is refused for a reason that only HTTP has."""

    def __init__(self, code: ErrorCode, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.code, self.status = code, status or HTTP_STATUSES[code]
        self.headers: dict[str, str] = {}


def encode_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def json_response(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def error_response(error: UserError) -> web.Response:
    fields: ErrorFields = error_fields(error)
    status = error.status if isinstance(error, HttpError) else HTTP_STATUSES[error.code]
    if status == 400:
        fields["error"] = f"Bad request: {error}"
    response = json_response(encode_json(fields), status)
    if isinstance(error, HttpError):
        response.headers.update(error.headers)
    return response
