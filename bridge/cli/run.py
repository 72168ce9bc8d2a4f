"""`pixelbridge run`."""

import asyncio
import logging
import os
import signal
import time
from pathlib import Path

import click

from .. import logs, systemd
from ..errors import UsageError
from ..patch.load import PatchText
from ..pi.host import Host
from ..service import Bridge
from ..web.server import WebServer
from .common import FILE, patch_argument, still_lit
from .loop import run_until_stopped

log = logging.getLogger(__name__)


@click.command()
@patch_argument
@click.option("--token-file", type=FILE, help="Turns control on. Or set PIXELBRIDGE_TOKEN.")
@click.option(
    "--keep-going", is_flag=True, help="Start even if an output will not open, and retry it."
)
def run(patch: Path, token_file: Path | None, keep_going: bool) -> None:
    """Run the bridge. SIGHUP reloads the patch."""
    logs.configure()
    token = _read_token(token_file)
    host = Host()

    async def serve(stop: asyncio.Event) -> None:
        bridge = Bridge(lambda: PatchText.read(patch), host)
        hangup = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
        server = WebServer(bridge, token)
        await server.start()
        try:
            await bridge.start(keep_going=keep_going)
            reloader = asyncio.create_task(_reload_on(hangup, bridge))
            _announce_ready(bridge, server)
            await stop.wait()
        finally:
            systemd.notify("STOPPING=1")
            lit = await bridge.close()
            await server.close()
        reloader.cancel()
        if lit:
            log.error("stopped, but %s", still_lit(lit))
        else:
            log.info("stopped, with the chains dark")

    run_until_stopped(serve)


async def _reload_on(hangup: asyncio.Event, bridge: Bridge) -> None:
    while await hangup.wait():
        hangup.clear()
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        error = await bridge.reload()
        status = f"Reload refused: {str(error).splitlines()[0]}" if error else "Running"
        systemd.notify("READY=1", f"STATUS={status}")


def _announce_ready(bridge: Bridge, server: WebServer) -> None:
    plan = bridge.show.plan
    ports = sorted(bridge.listener.port_numbers().items(), reverse=True)
    parts = [
        f"{len(plan.chains)} chains",
        f"{len(plan.layout.universes)} universes",
        *(f"{protocol.title_name} port {port}" for protocol, port in ports),
        *([f"page at {server.url}"] if server.url else []),
    ]
    log.info("ready: %s", ", ".join(parts))
    systemd.notify("READY=1", "STATUS=Running")


def _read_token(file: Path | None) -> str | None:
    token = os.environ.get("PIXELBRIDGE_TOKEN", "")
    if file is not None:
        try:
            with file.open(encoding="utf-8-sig", errors="replace") as text:
                token = text.read(1024)
        except OSError as error:
            raise UsageError(f"cannot read {file}: {error.strerror}; check --token-file") from None
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise UsageError("the token must be one line of ASCII; try 'openssl rand -hex 16'")
    return token or None
