"""An error as data, in the same form for every way in."""

from typing import NotRequired

from typing_extensions import TypedDict

from ..base.errors import ErrorCode, UserError
from ..config.problems import Refused
from ..editing.draft_worker import JobRefused
from .status import ProblemStatus, problem_status


class ErrorFields(TypedDict):
    """Why a request failed. `error` is for people, and `code` is for programs.

    A refused patch has `problems`. An import that must be told which controller to use has
    `controllers`.
    """

    error: str
    code: ErrorCode
    problems: NotRequired[list[ProblemStatus]]
    controllers: NotRequired[list[str]]


def error_fields(error: UserError) -> ErrorFields:
    fields: ErrorFields = {"error": str(error), "code": error.code}
    if isinstance(error, Refused):
        fields["problems"] = list(map(problem_status, error.problems))
    if isinstance(error, JobRefused) and error.controllers:
        fields["controllers"] = error.controllers
    return fields
