"""`pixelbridge test`."""

import asyncio
import logging
import time
from dataclasses import replace
from pathlib import Path

import click

from ..base import logs
from ..base.errors import UsageError, UserError, quoted, suggest
from ..config.schema import Inputs
from ..patch.load import PatchText
from ..patch.plan import Plan
from ..pi.host import Host
from ..pipeline.patterns import DEFAULT_LEVEL, SLOT_PATTERNS, TEST_PATTERNS, Override
from ..service.service import Service
from .common import patch_argument, say, seconds_option, still_lit_message
from .loop import run_until_stopped, stopped_within

_WHAT_TO_SEE = {
    "red": "every pixel red (WWA: amber)",
    "green": "every pixel green (WWA: white)",
    "blue": "every pixel blue (WWA: cool white)",
    "white": "every pixel white, with no fading toward the far end",
    "chase": "white dots moving away from the Pi",
    "count": "pixel 1 white, every tenth green, every hundredth red, the rest dim blue",
    **{
        pattern: f"one emitter lit: its letter is number {number} in 'order'"
        for number, pattern in enumerate(SLOT_PATTERNS, 1)
    },
}


@click.command()
@patch_argument
@click.option(
    "--pattern",
    type=click.Choice([*TEST_PATTERNS, "slots"], case_sensitive=False),
    help="Repeat this one until stopped. Default: each in turn, once.",
)
@click.option("--chain", help="Light only this chain.")
@click.option(
    "--level",
    type=click.IntRange(1, 100),
    default=round(DEFAULT_LEVEL * 100),
    show_default=True,
    help="Percent.",
)
@click.option(
    "--step",
    type=click.FloatRange(0.05, 3600),
    default=2.0,
    show_default=True,
    help="Seconds a pattern.",
)
@seconds_option
def test(
    patch: Path,
    pattern: str | None,
    chain: str | None,
    level: int,
    step: float,
    seconds: float | None,
) -> None:
    """Prove the wiring with no console."""
    logs.configure(logging.WARNING)
    host = Host()
    text = PatchText.read(patch)
    plan = text.plan(host.board)
    names = [each.name for each in plan.chains]
    if chain is not None and chain not in names:
        raise UsageError(f"the patch has no chain {quoted(chain)}; {suggest(chain, names)}")
    slots = SLOT_PATTERNS[: max(len(each.chip.order) for each in plan.chains)]
    steps = [p for p in TEST_PATTERNS if p not in SLOT_PATTERNS or p in slots]
    if pattern:
        steps = list(slots) if pattern == "slots" else [pattern]
    no_inputs = Inputs.model_validate(dict.fromkeys(("sacn", "artnet", "ddp", "multisync"), "off"))

    def without_inputs(plan: Plan) -> Plan:
        return replace(
            plan, patch=plan.patch.model_copy(update={"inputs": no_inputs, "standalone": None})
        )

    async def light(stop: asyncio.Event) -> None:
        service = Service(patch, host, without_inputs)
        try:
            await service.start(patch=text)
            while await show_each_step(service, stop) and pattern:
                pass
            faults = [str(writer.fault) for writer in service.outputs.writers if writer.fault]
        finally:
            lit = await service.close()
        if lit:
            faults.append(still_lit_message(lit))
        if faults:
            raise UserError("\n".join(faults))

    async def show_each_step(service: Service, stop: asyncio.Event) -> bool:
        """Show the patterns in turn. Returns False if it was stopped before the end."""
        for name in steps:
            # Unlike a test from the page, this one has no time limit, so it is not a command.
            override = service.pipeline.override
            if override is None or override.pattern != name:
                say(f"{name:<6} {_WHAT_TO_SEE[name]}")
                now = time.monotonic()
                service.pipeline.set_override(
                    Override(name, now, chain=chain, level=level / 100), now
                )
                service.reader.update_pipeline()
            if await stopped_within(stop, step):
                return False
        return True

    run_until_stopped(light, seconds)
