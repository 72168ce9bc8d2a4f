"""An error as data, in the same form for every way in."""

from typing import NotRequired

from typing_extensions import TypedDict

from ..base.errors import ErrorCode, UserError
from ..config.problems import ProblemFields, Refused
from ..editing.draft_worker import JobRefused


class ErrorFields(TypedDict):
    """Why a request failed. `error` is for people, and `code` is for programs.

    A refused patch has `problems`. An import that must be told which controller to use has
    `controllers`.
    """

    error: str
    code: ErrorCode
    problems: NotRequired[list[ProblemFields]]
    controllers: NotRequired[list[str]]


def error_fields(error: UserError) -> ErrorFields:
    fields: ErrorFields = {"error": str(error), "code": error.code}
    if isinstance(error, Refused):
        fields["problems"] = [problem.fields() for problem in error.problems]
    if isinstance(error, JobRefused) and error.controllers:
        fields["controllers"] = error.controllers
    return fields
