"""`pixelbridge monitor`."""

import asyncio
import logging
import time
from contextlib import closing

import click
from pydantic import ValidationError
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from universes import artnet, ddp, e131
from universes.survey import MAX_ADVERTISED, Survey
from universes.terms import Protocol

from ..base import logs
from ..base.errors import FaultError, UsageError
from ..config.schema import Inputs
from ..network.listener import Listener
from ..network.ports import Port
from ..network.tap import Tap
from .common import NumberList, seconds_option
from .loop import run_until_stopped, stopped_within

_PORT = click.IntRange(0, 65535)


@click.command()
@click.option("--bind", multiple=True, help="An interface or address. Default: all.")
@click.option(
    "--universes",
    default="1-16",
    show_default=True,
    type=NumberList(1, e131.MAX_UNIVERSE, MAX_ADVERTISED),
    help="Multicast universes to join, in addition to those that sACN discovery lists.",
)
@click.option("--sacn-port", type=_PORT, default=e131.PORT, show_default=True)
@click.option("--artnet-port", type=_PORT, default=artnet.PORT, show_default=True)
@click.option("--ddp-port", type=_PORT, default=ddp.PORT, show_default=True)
@seconds_option
def monitor(
    bind: tuple[str, ...], universes: list[int], seconds: float | None, **ports: int
) -> None:
    """Show the universes on the network. Needs no patch."""
    logs.configure(logging.WARNING)
    protocols = {option.removesuffix("_port"): {"port": port} for option, port in ports.items()}
    try:
        inputs = Inputs.model_validate({"bind": bind, **protocols})
    except ValidationError as error:
        raise UsageError(f"--bind: {error.errors()[0]['ctx']['error']}") from None
    survey, console = Survey(), Console()

    fixed_universes = {*universes, e131.DISCOVERY_UNIVERSE}

    def on_packet(protocol: Protocol, packet: bytes, address: str) -> None:
        survey.receive(protocol, packet, address, time.monotonic())

    def read(port: Port) -> None:
        for batch in port.reader.read():
            for packet in batch.packets():
                on_packet(port.endpoint.protocol, packet, batch.address)

    def listen() -> Listener | Tap:
        """Open the ports or, if that fails, capture their packets with a tap."""
        listener = Listener(read)
        if not (faults := listener.prepare(inputs, fixed_universes)):
            listener.commit()
            return listener
        listener.abort()
        listener.close()
        protocol_by_port = {
            port: Protocol(option.removesuffix("_port")) for option, port in ports.items()
        }
        try:
            return Tap(protocol_by_port, inputs.bind, on_packet)
        except PermissionError:
            problem = "; ".join(fault.problem for fault in faults.values())
            raise FaultError(problem, "to listen beside the service, use sudo") from None

    async def watch(stop: asyncio.Event) -> None:
        with closing(listen()) as receiver:
            with Live(console=console, auto_refresh=False, transient=True) as live:
                receiver.join_also(fixed_universes)
                while not await stopped_within(stop, 1):
                    receiver.join_also(fixed_universes | survey.advertised)
                    if console.is_terminal:
                        live.update(_table(survey), refresh=True)
                    else:
                        console.print(_table(survey))
            console.print(_table(survey))

    if not console.is_terminal:
        console.width = 200
    run_until_stopped(watch, seconds)


def _table(survey: Survey) -> Table:
    now = time.monotonic()
    headings = ("Universe", "Protocol", "Source", "Address", "Priority", "Rate", "Errors", "")
    table = Table(*headings, box=None, caption_justify="left")
    rows = survey.rows(now)
    for row in rows:
        silence = f"silent {now - row.last_seen:.0f} s" if now - row.last_seen > 2.5 else ""
        kind, address, _ = row.source
        cells = (row.universe, kind.title, row.name or None, address, row.priority)
        rest = (f"{row.rate:.0f}/s", row.errors, row.note or silence)
        # Text, because rich would read brackets in a source's name as markup.
        table.add_row(*(Text("-" if cell is None else str(cell)) for cell in (*cells, *rest)))
    drops = [
        f"{count} {protocol.title_name} {reason}"
        for (protocol, reason), count in survey.drops.items()
    ]
    if drops:
        table.caption = f"Not read: {', '.join(drops)}"
    elif not rows:
        table.caption = "Nothing heard yet."
    return table
