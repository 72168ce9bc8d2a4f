"""Checks a YAML tree against the schema, and puts pydantic's errors in a technician's words.

The valid parts are returned even when other parts are not valid, so that later checks can add their
errors to the same report.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ..base.errors import quoted
from ..base.values import MissingValue, TooMany, UnsupportedValue, WrongType
from ..outputs import DRIVERS
from .advice import key_advice
from .looks import FORMS, LOOK_SECTIONS
from .problems import KeyPath, ProblemCode, Report, YamlMapping
from .schema import MAX_CHAINS, MAX_SEGMENTS, ChainSettings, Inputs, OnLoss, Patch, ScheduleEntry

# Keys with this prefix are ignored at the top level: a place to define anchors.
EXTENSION = "x-"
# Looking for the nearest key is slow, and only the first errors are shown.
_MAX_SUGGESTIONS = 100

# The code and the message for each of pydantic's own types of error.
_PYDANTIC_ERRORS = {
    "model_type": (ProblemCode.WRONG_TYPE, "must be a set of keys, as in {key: value}"),
    "dict_type": (ProblemCode.WRONG_TYPE, "must be a set of keys, as in {key: value}"),
    "list_type": (ProblemCode.WRONG_TYPE, "must be a list; start each item with '- '"),
    "tuple_type": (ProblemCode.WRONG_TYPE, "must be a list, as in [1, 2]"),
    "too_short": (ProblemCode.INVALID_VALUE, "is empty; add at least one"),
    "too_long": (ProblemCode.INVALID_VALUE, "has too many items; give two"),
}
_READER_CODES: dict[type[Exception], ProblemCode] = {
    MissingValue: ProblemCode.MISSING_KEY,
    TooMany: ProblemCode.OVER_LIMIT,
    WrongType: ProblemCode.WRONG_TYPE,
    UnsupportedValue: ProblemCode.UNSUPPORTED,
}


def validate(root: object, report: Report) -> tuple[Patch | None, dict[int, ChainSettings]]:
    """Return the patch without its invalid parts, and its valid chains by their index.

    The patch is None if too little of it is valid for further checks.
    """
    if not isinstance(root, YamlMapping):
        code = ProblemCode.MISSING_KEY if root is None else ProblemCode.WRONG_TYPE
        raise report.fatal(
            1, code, "not a patch: it needs a 'chains:' list; `pixelbridge init` writes one"
        )
    data = {key: value for key, value in root.items() if not key.startswith(EXTENSION)}
    listed = data.get("chains")
    chains = listed if isinstance(listed, list) else []
    _check_counts(chains, report)
    defined = data.get("chips")
    names = [name.strip().lower() for name in defined] if isinstance(defined, dict) else []
    context = {"chips": names}
    try:
        patch = Patch.model_validate(data, context=context)
    except ValidationError as failure:
        errors = failure.errors(include_url=False, include_input=False)
    else:
        return patch, dict(enumerate(patch.chains))
    for error in errors:
        path = _path(error)
        report.error(path, *_describe(error, path, len(report.errors) < _MAX_SUGGESTIONS))
    invalid_places = {error["loc"][:2] for error in errors}
    valid_chains = {
        index: ChainSettings.model_validate(chain, context=context)
        for index, chain in enumerate(chains)
        if ("chains", index) not in invalid_places
    }
    invalid_keys = {place[0] for place in invalid_places}
    if not valid_chains or invalid_keys & {"chips", "supplies"}:
        return None, {}
    rest = {key: value for key, value in data.items() if key not in invalid_keys}
    return Patch.model_validate({**rest, "chains": list(valid_chains.values())}), valid_chains


def _check_counts(chains: list[object], report: Report) -> None:
    lists = (chain.get("segments") for chain in chains if isinstance(chain, dict))
    segments = sum(len(listed) for listed in lists if isinstance(listed, list))
    for count, limit, what in (
        (len(chains), MAX_CHAINS, "chains"),
        (segments, MAX_SEGMENTS, "segments"),
    ):
        if count > limit:
            report.error(
                ("chains",),
                ProblemCode.OVER_LIMIT,
                f"{count} {what} is over the limit of {limit}; split the patch",
            )
            report.raise_errors()


def _path(error: ErrorDetails) -> KeyPath:
    """Return the error's place in the file, without the steps that pydantic adds."""
    loc = error["loc"]
    if loc[:1] == ("chains",) and loc[2:3] == ("output",):
        return loc[:3] + loc[4:]
    return tuple(step for step in loc if step not in ("[key]", *FORMS))


def _describe(error: ErrorDetails, path: KeyPath, with_suggestion: bool) -> tuple[ProblemCode, str]:
    """Return the code and the message for one of pydantic's errors."""
    kind, key = error["type"], path[-1]
    if kind == "extra_forbidden":
        keys = _keys_at(error["loc"][:-1]) if with_suggestion else []
        advice = key_advice(str(key), keys, _key_places())
        return ProblemCode.UNKNOWN_KEY, f"unknown key {quoted(key)}; {advice}"
    if kind == "missing" and isinstance(key, int):
        return ProblemCode.INVALID_VALUE, "is missing; give two items"
    if kind == "missing":
        return ProblemCode.MISSING_KEY, f"is missing; add '{key}:'"
    if kind == "value_error":
        raised = error["ctx"]["error"]
        return _READER_CODES.get(type(raised), ProblemCode.INVALID_VALUE), str(raised)
    return _PYDANTIC_ERRORS.get(kind, (ProblemCode.INVALID_VALUE, error["msg"]))


@cache
def _key_places() -> dict[str, str]:
    """Return where each key belongs. For a key of two sections, the later is the likelier."""
    sections: list[tuple[type[BaseModel], str]] = [
        (ScheduleEntry, "in an entry of 'schedule:'"),
        (Inputs, "under 'inputs:'"),
        (Patch, "at the top, with no indent"),
        (OnLoss, "inside 'on_loss: {...}'"),
        *((driver.Settings, "inside 'output: {driver: ...}'") for driver in DRIVERS.values()),
        (ChainSettings, "on a chain"),
    ]
    return {key: place for section, place in sections for key in section.model_fields}


def _keys_at(loc: KeyPath) -> list[str]:
    """Return the keys that the section at a pydantic location accepts."""
    if loc and loc[-1] in LOOK_SECTIONS:
        return list(LOOK_SECTIONS[loc[-1]].model_fields)
    model: type[BaseModel] = Patch
    next_is_name = False
    for previous, step in zip(("", *loc), loc, strict=False):
        if next_is_name:
            next_is_name = False
        elif previous == "output" and step in DRIVERS:
            model = DRIVERS[str(step)].Settings
        elif isinstance(step, str):
            next_is_name = step in ("chips", "supplies", "zones")
            model = next(_models(model.model_fields[step].annotation))
    return list(model.model_fields)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the pydantic models that a type annotation mentions."""
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
