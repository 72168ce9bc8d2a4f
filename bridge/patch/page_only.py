"""A plan with no chains, which serves the page at the address that a broken patch gives."""

import re
from contextlib import suppress
from dataclasses import replace

from ..config.problems import PatchError
from ..config.schema import Web
from ..pi.boards import Board
from .load import PatchText, idle_plan, plan_from_text
from .plan import Plan

_PLACEHOLDER_CHAINS = "\nchains: [{chip: ws2811, output: virtual, pixels: 1, universe: 1}]\n"


class PageOnlyPatch(PatchText):
    """A broken patch, of which only the name and the page's settings are used."""

    def plan(self, board: Board | None = None, *, limit_memory: bool = False) -> Plan:
        """Read each top-level key alone, so that a mistake elsewhere does not hide it."""
        plan = idle_plan()
        changes: dict[str, object] = {"web": Web()}
        for key in ("web", "inputs", "name"):
            if block := re.search(rf"^{key}:.*(\n([ \t#].*)?$)*", self.text, re.M):
                with suppress(PatchError):
                    changes[key] = getattr(
                        plan_from_text(block[0] + _PLACEHOLDER_CHAINS).patch, key
                    )
        patch = plan.patch.model_copy(update=changes)
        # Of the inputs, only `bind` is kept, since it may limit the page to loopback.
        no_inputs = plan.patch.inputs.model_copy(update={"bind": patch.inputs.bind})
        patch = patch.model_copy(update={"inputs": no_inputs})
        return replace(plan, file=self.file, name=patch.name or plan.name, patch=patch)
