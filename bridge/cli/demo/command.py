"""`pixelbridge demo`."""

import asyncio
import logging
import secrets
import tempfile
from dataclasses import replace
from pathlib import Path

import click
from rich.console import Console
from rich.live import Live

from ...base import logs
from ...config.schema import Inputs, Web
from ...mqtt.component import MqttComponent
from ...patch.load import PatchText
from ...patch.plan import Plan
from ...pi.host import Host
from ...service.service import Service
from ...web.server import WebServer
from ..common import say, seconds_option
from ..loop import run_until_stopped, stopped_within
from . import console as demo_console
from .view import drawing, figures


@click.command()
@seconds_option
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="The page's port. Default: any."
)
def demo(seconds: float | None, port: int) -> None:
    """Show virtual pixels driven by real packets."""
    logs.configure(logging.WARNING)

    async def run(stop: asyncio.Event) -> None:
        host = Host(state_dir=patch.parent)
        service = Service(patch, host, lambda plan: _on_free_ports(plan, port))
        token = secrets.token_urlsafe(12)
        server = WebServer(service, token, host.state_dir)
        await server.start()
        service.register(server)
        service.register(MqttComponent(service, host))
        try:
            await service.start()
            sender = asyncio.create_task(demo_console.play(service))
            say("sACN and Art-Net packets over loopback drive these virtual chains. Ctrl-C stops.")
            if server.url:
                say(f"Web page, with controls and the editor: {server.url}#token={token}")
            await _watch(service, stop)
            sender.cancel()
        finally:
            await service.close()

    # The editor works on a copy, which is deleted when the demo ends.
    with tempfile.TemporaryDirectory(prefix="pixelbridge-demo-") as folder:
        patch = Path(folder, "patch.yaml")
        patch.write_text(_demo_patch().text)
        run_until_stopped(run, seconds)


async def _watch(service: Service, stop: asyncio.Event) -> None:
    """Draw the chains until stopped. If the output is not a terminal, print their figures."""
    terminal = Console()
    if terminal.is_terminal:
        with Live(console=terminal, auto_refresh=False) as live:
            while not await stopped_within(stop, 1 / 15):
                live.update(drawing(service, terminal.width), refresh=True)
        return
    while not stop.is_set():
        await stopped_within(stop, 1.1)
        for line in figures(service.status()):
            say(line)


def _demo_patch() -> PatchText:
    package = Path(demo_console.__file__).parent
    # A wheel carries the patch in the package; a checkout has it in configs/.
    bundled = package / "demo.yaml"
    return PatchText.read(bundled if bundled.exists() else package.parents[2] / "configs/demo.yaml")


def _on_free_ports(plan: Plan, web_port: int) -> Plan:
    """Move the plan to free loopback ports, so that the demo can run beside a real bridge."""
    any_port = {"port": 0}
    inputs = {"bind": "127.0.0.1", "sacn": any_port, "artnet": any_port, "ddp": any_port}
    changes = {"inputs": Inputs.model_validate(inputs), "web": Web(bind="127.0.0.1", port=web_port)}
    return replace(plan, patch=plan.patch.model_copy(update=changes))
