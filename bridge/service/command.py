"""What every command has in common: its fields are checked once, for every way in."""

from typing import Any, Generic, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from ..base.errors import UsageError, UserError, quoted, suggest
from ..base.request_errors import BadRequest

ResultT = TypeVar("ResultT")
ShapeT = TypeVar("ShapeT")


class Command(BaseModel, Generic[ResultT]):
    """A request to change something. Once begun it runs to its end, even if its client leaves.

    A field's description says what its value must be, and is used in the error for a bad one.
    """

    model_config = ConfigDict(
        frozen=True,
        strict=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        # Most commands are never used in one run, and each validator takes time and memory.
        defer_build=True,
    )

    @classmethod
    def parse(cls, fields: object) -> Self:
        """Make the command from untrusted data, or raise an error that names the bad field."""
        if not isinstance(fields, dict):
            raise BadRequest(f"send an object, with the keys {', '.join(cls.model_fields)}")
        try:
            return cls.model_validate(fields)
        except ValidationError as failure:
            # An unknown key comes first: it is often a missing one, misspelled.
            first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise cls._explain(first) from None

    @classmethod
    def result_type(cls) -> Any:
        """The type that the service answers this command with."""
        arguments = (vars(base).get("__pydantic_generic_metadata__") for base in cls.__mro__)
        return next(metadata["args"][0] for metadata in arguments if metadata and metadata["args"])

    @classmethod
    def _explain(cls, error: ErrorDetails) -> UserError:
        key = str(error["loc"][0]) if error["loc"] else ""
        field = cls.model_fields.get(key)
        if field is None:
            return BadRequest(f"unknown key {quoted(key)}; {suggest(key, cls.model_fields)}")
        wanted = field.description or "a value of the right type"
        if error["type"] == "missing" or (field.is_required() and error["input"] is None):
            return UsageError(f"{key} is missing; give {wanted}")
        if error["type"] == "value_error":
            return BadRequest(str(error["ctx"]["error"]))
        return BadRequest(f"{key} must be {wanted}")


class ReadCommand(Command[ResultT], Generic[ResultT]):
    """A request that changes nothing. It may be cancelled at any moment."""


class EncodedJson(NamedTuple, Generic[ShapeT]):
    """A result that is JSON already. It may be large, so the bridge passes it on unparsed."""

    content: bytes
