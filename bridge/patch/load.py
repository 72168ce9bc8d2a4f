"""Turns a patch file into a plan, or into one error that lists everything wrong with it."""

import hashlib
import socket
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from universes.settings import Layout, Rules

from ..base.errors import quoted, suggest
from ..config import corrections, typos
from ..config.document import parse
from ..config.problems import PatchError, Problem, ProblemCode, Report
from ..config.schema import ChainSettings, Inputs, Patch
from ..config.text import read_text
from ..config.validate import validate
from ..leds.chips import Chip
from ..pi.boards import BOARDS, Board
from .chains import chain_name, plan_chains
from .controls import check_controls
from .cpu import cpu_warnings
from .custom_chips import known_chips
from .hat_ports import with_pins
from .memory import MEMORY_LIMIT, memory_needed, too_much_memory
from .plan import ChainPlan, Plan
from .reception import plan_layout, plan_rules
from .remarks import remark_on
from .transfers import plan_transfers
from .zones import check_schedule, plan_looks, plan_zones


class TooLarge(PatchError):
    """A patch needs too much memory, so its plan was not built.

    `outline` is a plan with only its settings: no segments, transfers or universes. It cannot run.
    """

    def __init__(self, report: Report, outline: Plan) -> None:
        super().__init__(report.file, report.errors)
        self.outline = outline


@dataclass(frozen=True)
class PatchText:
    """The text of a patch, which has not been checked yet."""

    text: str
    # What to call it in messages.
    file: str = "patch"
    # The warnings from reading the file.
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "PatchText":
        report = Report(str(path))
        return cls(read_text(path, report), report.file, tuple(report.warnings))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:16]

    def plan(self, board: Board | None = None, *, limit_memory: bool = False) -> Plan:
        """Return the patch's plan, or raise PatchError.

        `board` is the one in use, and overrides the one that the patch names. A patch that needs
        too much memory gets a warning; with `limit_memory`, it is refused before it is built.
        """
        report = Report(self.file, warnings=list(self.warnings))
        try:
            return _plan(self.text, board, report, limit_memory)
        except PatchError as error:
            problems = corrections.explain(
                self.text, error.problems, lambda text: _problems_of(text, board, limit_memory)
            )
            if problems == error.problems:
                raise
            raise PatchError(self.file, problems) from None


def load_plan(path: Path, board: Board | None = None) -> Plan:
    return PatchText.read(path).plan(board)


def plan_from_text(text: str, file: str = "patch", board: Board | None = None) -> Plan:
    return PatchText(text, file).plan(board)


def idle_plan() -> Plan:
    """Return the plan in force before the first patch: no chains, no inputs and no page."""
    inputs = Inputs.model_construct(sacn=None, artnet=None, ddp=None, multisync=None)
    patch = Patch.model_construct(chains=[], inputs=inputs, web=None)
    return Plan("", socket.gethostname(), patch, None, (), (), Layout(()), Rules(), (), ())


def _problems_of(text: str, board: Board | None, limit_memory: bool) -> list[Problem]:
    try:
        _plan(text, board, Report(""), limit_memory)
    except PatchError as error:
        return error.problems
    return []


def _plan(text: str, board: Board | None, report: Report, limit_memory: bool) -> Plan:
    report.root = parse(text, report)
    patch, valid_chains = validate(report.root, report)
    if patch is None:
        report.raise_errors()
    assert patch is not None
    if patch.board and board and patch.board != board.name:
        report.warnings.append(
            f"the patch is written for {patch.board}, and this is a {board.title}"
        )
    board = board or BOARDS.get(patch.board or "")
    valid_chains = with_pins(valid_chains, patch.hat, report)
    chips = known_chips(patch.chips, report)
    needed = memory_needed(patch, valid_chains.values(), chips, text, report.root)
    if needed > MEMORY_LIMIT and limit_memory:
        report.error(("chains",), ProblemCode.OVER_LIMIT, too_much_memory(needed))
        raise TooLarge(report, _outline(patch, valid_chains, chips, board))
    if needed > MEMORY_LIMIT:
        report.warnings.append(too_much_memory(needed))
    chains = plan_chains(valid_chains, chips, report)
    zones = plan_zones(patch, chains, report)
    looks = plan_looks(patch, zones, report)
    check_schedule(patch, report)
    check_controls(patch, chains, report)
    layout = plan_layout(patch, chains, report)
    transfers = plan_transfers(chains, board, report)
    _check_current(patch, chains, report)
    report.raise_errors()
    remark_on(patch, chains, chips, report)
    report.warnings += cpu_warnings(transfers, board)
    report.warnings += typos.warnings(text)
    return Plan(
        report.file,
        patch.name or socket.gethostname(),
        patch,
        board,
        tuple(chains),
        tuple(transfers),
        layout,
        plan_rules(patch.inputs),
        tuple(report.warnings),
        tuple(report.notes),
        report.root,
        zones,
        looks,
    )


def _outline(
    patch: Patch, settings: dict[int, ChainSettings], chips: dict[str, Chip], board: Board | None
) -> Plan:
    chains = tuple(
        ChainPlan(index, chain_name(index, chain), chips[chain.chip], chain, segments=())
        for index, chain in settings.items()
    )
    return replace(idle_plan(), patch=patch, board=board, chains=chains)


def _check_current(patch: Patch, chains: list[ChainPlan], report: Report) -> None:
    """Check that each supply that is named exists, and that each limit covers the dark LEDs."""

    def too_low(limit: int, idle: float) -> str:
        return f"{limit} mA is below the {idle:g} mA that the LEDs draw when dark; raise it (in mA)"

    for chain in chains:
        limit, supply = chain.settings.max_current_ma, chain.settings.supply
        if limit is not None and limit < chain.idle_ma:
            report.error(
                ("chains", chain.index, "max_current_ma"),
                ProblemCode.CONFLICT,
                too_low(limit, chain.idle_ma),
            )
        if supply is not None and supply not in patch.supplies:
            fix = suggest(supply, patch.supplies) if patch.supplies else "add it under 'supplies:'"
            report.error(
                ("chains", chain.index, "supply"),
                ProblemCode.INVALID_VALUE,
                f"unknown supply {quoted(supply)}; {fix}",
            )
    for name, settings in patch.supplies.items():
        fed = [chain for chain in chains if chain.settings.supply == name]
        if not fed:
            report.warnings.append(
                f"no chain names the supply {quoted(name)}, so it limits nothing"
            )
        elif settings.max_current_ma < (idle := sum(chain.idle_ma for chain in fed)):
            report.error(
                ("supplies", name, "max_current_ma"),
                ProblemCode.CONFLICT,
                too_low(settings.max_current_ma, idle),
            )
