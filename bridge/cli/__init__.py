"""The `pixelbridge` command. Subcommands are imported when used, which keeps start-up short."""

import gc
import os
import sys
from importlib import import_module

import click

from .. import __version__
from ..base.errors import UserError, printable
from ..base.heap import share_one_heap

# The module that defines each command.
_COMMANDS = {
    "demo": "demo.command",
    "run": "run",
    "check": "check",
    "test": "wiring_test",
    "monitor": "monitor",
    "status": "remote",
    "reload": "remote",
    "sequence": "sequences",
    "master": "sequences",
    "look": "looks",
    "zone": "looks",
    "link": "link",
    "backup": "backup",
    "restore": "backup",
    "support": "backup",
    "doctor": "doctor.command",
    "verify": "verify",
    "init": "machine",
    "boot-config": "machine",
    "release-pins": "pins",
    "save-clock": "clock",
    "import": "importing",
    "export": "export",
    "chips": "reference",
    "hats": "reference",
    "schema": "reference",
}


class _Commands(click.Group):
    """A command group that imports commands on demand, and prints user errors with no traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        members = vars(import_module(f".{_COMMANDS[cmd_name]}", __name__)).values()
        commands = (member for member in members if isinstance(member, click.Command))
        return next(command for command in commands if command.name == cmd_name)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except UserError as error:
            for line in str(error).split("\n"):
                click.echo(printable(line), err=True)
            ctx.exit(error.exit_status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="pixelbridge %(version)s")
def pixelbridge() -> None:
    """Drive SK6812-family pixels from sACN, Art-Net and DDP."""


def main() -> None:
    # numpy's matrices here are tiny, and a BLAS thread pool would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Start-up makes too little garbage to be worth collecting. `run_until_stopped` enables it.
    gc.disable()
    share_one_heap()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    pixelbridge(prog_name="pixelbridge")
