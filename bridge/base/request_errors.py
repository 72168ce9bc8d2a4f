"""Why a running bridge may refuse a command. Each way in translates the error's code."""

from .errors import ErrorCode, UsageError, UserError


class BadRequest(UsageError):
    """The request is malformed: a field is unknown, of the wrong type, or out of range."""

    code = ErrorCode.BAD_REQUEST


class NotFound(UsageError):
    """The request names something that does not exist."""

    code = ErrorCode.NOT_FOUND


class Conflict(UserError):
    """The request would overwrite a change that its author has not seen."""

    code = ErrorCode.CONFLICT


class StorageError(UserError):
    """The disk refused a read or a write."""

    code = ErrorCode.STORAGE


class Busy(UserError):
    """Too much work is waiting. The same request may succeed later."""

    code = ErrorCode.BUSY


class Stopping(UserError):
    """The bridge has begun to stop."""

    code = ErrorCode.STOPPING

    def __init__(self) -> None:
        super().__init__("the bridge is stopping; try again once it runs")
