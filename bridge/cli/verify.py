"""`pixelbridge verify`."""

import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from ..base.errors import FaultError, UserError, quoted
from ..base.files import INSTALLED_PATCH, write_file
from ..patch.load import load_plan
from ..patch.plan import Plan
from ..pi.host import Host
from ..scheduler.locks import PinLocks
from ..setup.boot import boot_changes
from ..verify.jumper import jumper_steps
from ..verify.measure import Checkpoint, measure
from ..verify.needs import sampler_boot_needs
from ..verify.report import report_lines, report_path
from ..verify.subject import ChainUnderTest, choose_chain, pins_to_lock, setup_faults, wired_chains
from .common import FILE, say


@click.command()
@click.argument("patch", type=FILE, required=False)
@click.option("--chain", help="Test this chain. Default: the first that has a pin.")
@click.option(
    "--report", type=FILE, help="Write the report here. Default: a new pixelbridge-verify*.txt."
)
@click.option("--force", is_flag=True, help="Overwrite the report's file.")
@click.option("--yes", is_flag=True, help="Start without waiting for Enter.")
def verify(
    patch: Path | None, chain: str | None, report: Path | None, force: bool, yes: bool
) -> None:
    """Measure a data pin's waveform, with one jumper and no LEDs.

    It says which two header pins to join. The default patch is the installed one.
    """
    host = Host()
    patch = patch or Path(INSTALLED_PATCH)
    plan = load_plan(patch, host.board)
    subject = choose_chain(plan, chain, host.board)
    report = report_path(report, force)
    locks = PinLocks()
    try:
        faults = setup_faults(subject, host)
        fatal = [str(fault) for fault in faults if fault.fatal]
        advice = _boot_advice(plan, host, patch) if fatal else []
        try:
            locks.hold(pins_to_lock(plan))
        except FaultError as error:
            fatal.insert(0, str(error))
        if fatal:
            raise UserError("\n".join(fatal + advice))
        _print_instructions(plan, subject)
        if not yes and sys.stdin and sys.stdin.isatty():
            click.prompt("Press Enter to start", "", show_default=False, prompt_suffix=". ")
        with _deferred_signals() as checkpoint:
            result = measure(subject, host, checkpoint)
    finally:
        locks.hold(set())
    result.notes += [str(fault) for fault in faults]
    lines = report_lines(subject, host, result)
    for line in ("", *lines):
        say(line)
    write_file(report, "\n".join(lines) + "\n", overwrite=force)
    say(f"The report is in {report}. Take the jumper off before you plug the LEDs back in.")
    if result.faults:
        sys.exit(1)


def _boot_advice(plan: Plan, host: Host, patch: Path) -> list[str]:
    """Return a line with the command that makes every boot change, if any change is needed."""
    with suppress(UserError):
        if boot_changes(plan, host, sampler_boot_needs(plan, host)).files:
            command = f"sudo pixelbridge boot-config --apply --verify {shlex.quote(str(patch))}"
            return [f"To add all the boot settings at once, run this and then reboot: {command}"]
    return []


def _print_instructions(plan: Plan, subject: ChainUnderTest) -> None:
    other_chains = [chain.name for chain in wired_chains(plan) if chain is not subject.chain]
    say(f"Testing {quoted(subject.chain.name)}.")
    if other_chains:
        say(f"For another, add --chain: {', '.join(other_chains)}.")
    unplug, join, warning = jumper_steps(subject.gpio)
    for line in (f"1. {unplug}", f"2. {join}", f"   {warning}"):
        say(line)


@contextmanager
def _deferred_signals() -> Iterator[Checkpoint]:
    """Delay stop signals until the next checkpoint, so that none can cut off the dark frame."""
    caught: list[int] = []
    signals = [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT]
    # Under nohup, the test keeps running when the terminal closes.
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)

    def on_signal(number: int, _frame: object) -> None:
        caught.append(number)

    def checkpoint() -> None:
        if caught:
            raise UserError("stopped before the test was done, so there is no report")

    old_handlers = [signal.signal(number, on_signal) for number in signals]
    try:
        yield checkpoint
    finally:
        for number, handler in zip(signals, old_handlers, strict=True):
            signal.signal(number, handler)
