"""A patch with one chain made longer, so that the guided check can light LEDs past its end.

Its text is the real patch's, with one more comment. So the record of what may be lit, which is
only text, tells a restart about the extra LEDs too.
"""

import re
from dataclasses import replace

from ..config.problems import ProblemCode, Report
from ..pi.boards import Board
from .load import PatchText
from .plan import Plan
from .transfers import plan_transfers

_COMMENT = "\n# The guided check drives chain {} as {} LEDs.\n"
_COMMENT_AT_END = re.compile(_COMMENT.format("([0-9]{1,3})", "([0-9]{1,6})") + r"\Z")


class LengthenedPatch(PatchText):
    """A patch whose last line says which chain is longer."""

    def plan(self, board: Board | None = None, *, limit_memory: bool = False) -> Plan:
        plan = super().plan(board, limit_memory=limit_memory)
        match = _COMMENT_AT_END.search(self.text)
        return _with_longer_chain(plan, int(match[1]), int(match[2])) if match else plan


def lengthened(patch: PatchText, chain: int, leds: int) -> LengthenedPatch:
    return LengthenedPatch(patch.text + _COMMENT.format(chain, leds), patch.file, patch.warnings)


def _with_longer_chain(plan: Plan, index: int, leds: int) -> Plan:
    """Return the plan with dark LEDs after a chain, or raise PatchError if they cannot be sent."""
    short = plan.chains[index]
    # Sending to more LEDs does not make any draw more when dark, so that current stays the same.
    chip = replace(short.chip, idle_ma=short.idle_ma / leds)
    longer = replace(short, chip=chip, extra_leds=leds - short.leds)
    # A longer frame may not fit a chain's `fps`.
    chains = [
        replace(each, settings=each.settings.model_copy(update={"fps": None}))
        if each.transfer_key == short.transfer_key and each.settings.fps
        else each
        for each in (*plan.chains[:index], longer, *plan.chains[index + 1 :])
    ]
    report = Report(plan.file, plan.root)
    transfers = plan_transfers(chains, plan.board, report)
    for old, new in zip(plan.transfers, transfers, strict=False):
        if new.output.hazards and not old.output.hazards:
            report.error(("chains", index), ProblemCode.UNSUPPORTED, str(new.output.hazards[0]))
    report.raise_errors()
    zones = {name: tuple(chains[each.index] for each in zone) for name, zone in plan.zones.items()}
    return replace(plan, chains=tuple(chains), transfers=tuple(transfers), zones=zones)
