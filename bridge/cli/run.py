"""`pixelbridge run`."""

import asyncio
import logging
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from ..base import logs, systemd
from ..base.errors import UsageError, UserError
from ..control.server import ControlServer
from ..editing.agreement import Origin
from ..mqtt.component import MqttComponent
from ..pi.host import Host
from ..service.commands import ReloadPatch
from ..service.events import ChangeEvent, ReloadFinished
from ..service.service import Service
from ..web.server import WebServer
from .common import FILE, patch_argument, still_lit_message
from .loop import run_until_stopped

log = logging.getLogger(__name__)


@click.command()
@patch_argument
@click.option("--token-file", type=FILE, help="Turns control on. Or set PIXELBRIDGE_TOKEN.")
@click.option(
    "--keep-going",
    is_flag=True,
    help="Start whatever can be started, on the last good patch if need be, and retry the rest.",
)
@click.option("--state-dir", type=FILE, help="Keep the last good patch, and earlier ones, here.")
@click.option("--socket", type=FILE, help="Answer `status` and `reload` on this socket.")
@click.option("--boot-request", type=FILE, help="The page makes this file to ask for a reboot.")
@click.option("--helper", type=FILE, help="The root helper's socket.")
def run(
    patch: Path,
    token_file: Path | None,
    keep_going: bool,
    state_dir: Path | None,
    socket: Path | None,
    boot_request: Path | None,
    helper: Path | None,
) -> None:
    """Run the bridge. SIGHUP reloads the patch."""
    logs.configure()
    token = _token_or_none(token_file) if keep_going else _read_token(token_file)
    host = Host(state_dir=state_dir)

    async def serve(stop: asyncio.Event) -> None:
        service = Service(patch, host, boot_request=boot_request, helper_socket=helper)
        control = socket and ControlServer(service, socket)
        hangup = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
        server = WebServer(service, token, state_dir)
        await server.start()
        service.register(server)
        service.register(MqttComponent(service, host))
        try:
            await service.start(keep_going=keep_going)
            if control:
                await control.start()
            reloader = asyncio.create_task(_reload_on(hangup, service))
            _announce_ready(service, server)
            service.events.subscribe(_tell_systemd)
            await stop.wait()
        finally:
            systemd.notify("STOPPING=1")
            if control:
                control.close()
            lit = await service.close()
        reloader.cancel()
        if lit:
            log.error("stopped, but %s", still_lit_message(lit))
        else:
            log.info("stopped, with the chains dark")

    run_until_stopped(serve)


async def _reload_on(hangup: asyncio.Event, service: Service) -> None:
    while await hangup.wait():
        hangup.clear()
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        # A refusal is in the log and the status already.
        with suppress(UserError):
            await service.execute(ReloadPatch())
        systemd.notify("READY=1")


def _announce_ready(service: Service, server: WebServer) -> None:
    plan, status = service.plan, service.status()
    ports = sorted(service.listener.port_numbers().items(), reverse=True)
    parts = [
        f"{len(plan.chains)} chains",
        f"{len(plan.layout.universes)} universes",
        *(f"{protocol.title_name} port {port}" for protocol, port in ports),
        *([f"page at {server.url}"] if server.url else []),
    ]
    log.info("ready: %s", ", ".join(parts))
    systemd.notify("READY=1", _status_line(status["patch_source"], status["reload_error"]))


def _tell_systemd(event: ChangeEvent) -> None:
    if isinstance(event, ReloadFinished):
        systemd.notify(_status_line(event.source, event.error))


def _status_line(source: Origin, error: str | None) -> str:
    """The line that `systemctl status` shows."""
    if error is None:
        return "STATUS=Running"
    leads = {"file": "Reload refused", "last_good": "On the last good patch", "none": "No patch"}
    return f"STATUS={leads[source]}: {error.splitlines()[0]}"


def _token_or_none(file: Path | None) -> str | None:
    """Read the token. If that fails, log why and go on with control turned off."""
    try:
        token = _read_token(file)
    except UsageError as error:
        log.error("control is off: %s", error)
        return None
    if file and not token:
        log.error("control is off: there is no token; claim the bridge, or reset it from the card")
    return token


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
