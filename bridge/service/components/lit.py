"""The component that keeps the current limits across a crash and a restart."""

from collections.abc import Callable

from ...base.state import StateFolder
from ...patch.load import PatchText
from ...patch.plan import Plan
from ...scheduler.manager import OutputManager
from ..component import Component


class LitComponent(Component):
    """Records each patch that may light LEDs, and darkens what an earlier process left lit."""

    def __init__(
        self,
        state: StateFolder | None,
        outputs: OutputManager,
        plan_of: Callable[[PatchText], Plan],
    ) -> None:
        self._state, self._outputs, self._plan_of = state, outputs, plan_of
