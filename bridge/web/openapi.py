"""The API's OpenAPI 3.1 description, made from the routes and their commands' types."""

import re
from collections.abc import Sequence
from typing import Any

from pydantic import TypeAdapter

from .. import __version__
from ..patch.sheet import Json
from ..service.errors import ErrorFields
from .access import Access
from .route import Route

# aiohttp writes {name:pattern} where OpenAPI has {name}. The pattern may hold braces of its own.
_PATTERN_IN_PATH = re.compile(r"\{(\w+):(?:[^{}]|\{[^{}]*\})*\}")
_ETAG = {"description": "The version, to send back as If-Match.", "schema": {"type": "string"}}
_SECURITY: dict[Access, list[Json]] = {
    Access.PUBLIC: [],
    Access.FIRST_VISITOR: [],
    Access.TOKEN: [{"token": []}],
    Access.LIGHTS: [{"token": []}, {"lights": []}],
    Access.XLIGHTS: [{"xlights": []}],
}
_SECURITY_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer"},
    "lights": {"type": "http", "scheme": "bearer", "description": "The Lights link's token."},
    "xlights": {
        "type": "http",
        "scheme": "basic",
        "description": "The password is the token. An allowed computer needs none.",
    },
}


def describe_api(routes: Sequence[Route]) -> Json:
    schemas, definitions = _schemas(routes)
    paths: dict[str, Json] = {}
    for route in routes:
        path = _PATTERN_IN_PATH.sub(r"{\1}", route.path)
        paths.setdefault(path, {})[route.method.lower()] = _operation(route, schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "pixelbridge", "version": __version__},
        "paths": paths,
        "components": {"schemas": definitions, "securitySchemes": _SECURITY_SCHEMES},
    }


def _response_type(route: Route) -> Any:
    return route.reply.json_type(route.command.result_type() if route.command else None)


def _schemas(routes: Sequence[Route]) -> tuple[dict[Any, Json], Json]:
    """Make a schema for each type of JSON response, and the definitions that those refer to."""
    types = dict.fromkeys([ErrorFields, *filter(None, map(_response_type, routes))])
    schemas, shared = TypeAdapter.json_schemas(
        [(each, "validation", TypeAdapter(each)) for each in types],
        ref_template="#/components/schemas/{model}",
    )
    return {each: schema for (each, _), schema in schemas.items()}, shared["$defs"]


def _operation(route: Route, schemas: dict[Any, Json]) -> Json:
    response_type = _response_type(route)
    content = {route.reply.media_type: {"schema": schemas[response_type]} if response_type else {}}
    headers = {"ETag": _ETAG} if route.reply.sends_etag else {}
    failure = {"application/json": {"schema": schemas[ErrorFields]}}
    operation: Json = {
        "summary": route.summary or (route.command and route.command.__doc__),
        "security": _SECURITY[route.access],
        "parameters": [],
        "responses": {
            **{
                str(status): {"description": "The answer.", "headers": headers, "content": content}
                for status in route.reply.statuses
            },
            "default": {
                "description": "The request failed, and `code` says how.",
                "content": failure,
            },
        },
    }
    for part in route.inputs:
        described = part.describe(route.command)
        operation["parameters"] += described.pop("parameters", [])
        operation |= described
    return operation
