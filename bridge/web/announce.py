"""The page's mDNS announcement."""

import asyncio
import logging
import re
from typing import NamedTuple

from zeroconf import Error, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

from .. import __version__

SERVICE = "_http._tcp.local."

log = logging.getLogger(__name__)


class Announcement(NamedTuple):
    name: str
    port: int
    addresses: tuple[str, ...]


async def announce(what: Announcement) -> None:
    """Runs until cancelled, and then withdraws the announcement."""
    label = what.name.replace(".", " ").encode()[:40].decode(errors="ignore")
    # Not the machine's own name, which avahi answers for. The address tells two like Pis apart.
    slug = re.sub("[^a-z0-9]+", "-", f"pixelbridge {what.addresses[0]}")
    info = ServiceInfo(
        SERVICE,
        f"{label} (pixelbridge).{SERVICE}",
        port=what.port,
        parsed_addresses=list(what.addresses),
        server=f"{slug}.local.",
        properties={"path": "/", "version": __version__},
    )
    try:
        async with AsyncZeroconf(interfaces=list(what.addresses)) as zeroconf:
            await zeroconf.async_register_service(info, allow_name_change=True)
            await asyncio.Future()
    except (OSError, Error) as error:
        log.warning("cannot announce the page by mDNS: %r", error)
