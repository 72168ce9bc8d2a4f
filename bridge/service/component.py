"""The interface between the service and its parts.

A change of patch calls `prepare` on every component. If none refuses, it calls `commit` on each,
and then `after_commit` on each. In either case it ends by calling `abort` on each. The outputs
always come last, because they alone may have to close a device in order to try another.
"""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from ..config.problems import Problem
from ..patch.load import PatchText
from ..patch.plan import Plan
from ..pipeline.renderer import Renderer
from .command import Command, ResultT
from .events import ChangeEvent, EventBus

CommandHandler = Callable[[Any], Awaitable[Any]]
_HANDLED = "handled_command"


@dataclass
class PatchChange:
    """A change of patch that is being prepared."""

    patch: PatchText
    plan: Plan
    renderers: Sequence[Renderer]
    # Run whatever can run, and retry the rest.
    keep_going: bool
    outputs_may_fail: bool
    # Whether the patch that it replaces has any chains.
    is_running_chains: bool
    # Each of these stops the change.
    refusals: list[Problem] = field(default_factory=list)
    # These are logged, and retried after the commit.
    tolerated_problems: list[Problem] = field(default_factory=list)


class StatusPart(NamedTuple):
    """One component's share of the status."""

    fields: Mapping[str, object] = MappingProxyType({})
    # What has failed and stops only itself.
    faults: Sequence[str] = ()
    # Other advice for the operator.
    hints: Sequence[str] = ()
    # Advice that someone is waiting for. It comes before the other hints.
    first_hints: Sequence[str] = ()


class Component:
    """A part of the service. It overrides the methods that it needs, and handles its commands."""

    async def prepare(self, change: PatchChange) -> None:
        """Do all that can fail, and change no frame. Add any problems to `change`."""

    async def commit(self) -> None:
        """Switch to what was prepared."""

    def after_commit(self) -> None:
        """Follow the new patch, which every component is now running."""

    async def abort(self) -> None:
        """Release whatever was prepared and not committed."""

    def tick(self, now: float) -> None:
        """Do housekeeping. It is called about once a second, and must not block."""

    def status(self, now: float) -> StatusPart:
        return StatusPart()

    def state(self) -> Iterable[ChangeEvent]:
        """Give the present state as events. The service publishes those that have changed."""
        return ()

    async def close(self) -> None:
        """Stop for good."""

    def handlers(self) -> dict[type[Command[Any]], CommandHandler]:
        """The commands that this component carries out, each with its method."""
        members = {name: getattr(type(self), name) for name in dir(type(self))}
        return {
            getattr(member, _HANDLED): getattr(self, name)
            for name, member in members.items()
            if hasattr(member, _HANDLED)
        }


class _Marker(Protocol[ResultT]):
    def __call__(
        self, method: Callable[[Any, Any], Awaitable[ResultT]]
    ) -> Callable[[Any, Any], Awaitable[ResultT]]: ...


def handles(command: type[Command[ResultT]]) -> _Marker[ResultT]:
    """Mark a component's method as the one that carries out a command.

    The type checker then holds the method to the command's type of result.
    """

    def mark(
        method: Callable[[Any, Any], Awaitable[ResultT]],
    ) -> Callable[[Any, Any], Awaitable[ResultT]]:
        setattr(method, _HANDLED, command)
        return method

    return mark


class ServiceApi(Protocol):
    """All that a way in, such as the web server or the control socket, may use of the service."""

    @property
    def events(self) -> EventBus: ...

    async def execute(self, command: Command[ResultT]) -> ResultT:
        """Carry out a command and return its result, or raise a `UserError`."""
