"""A route: how one kind of HTTP request is translated to a command, and its result back."""

from dataclasses import dataclass, field
from typing import Literal

from .access import Access
from .inputs import CommandType, RequestInput
from .replies import JsonReply, Reply


@dataclass(frozen=True, eq=False)
class Route:
    """One method on one path. The server and the OpenAPI description are both made from these."""

    method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"]
    # In aiohttp's form, where a variable part is {name} or {name:pattern}.
    path: str
    # None if the reply needs nothing from the service.
    command: CommandType
    inputs: tuple[RequestInput, ...] = ()
    reply: Reply = field(default_factory=JsonReply)
    access: Access = Access.TOKEN
    # Needed only where the command's docstring does not describe the route.
    summary: str = ""
    allow_head: bool = True
    # A public read waits for the read budget, unless this is set.
    never_waits: bool = False
    # Answer 400 in place of 422, on a route that was released that way.
    invalid_is_400: bool = False
