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
    """The name under which the page is announced, and where it is."""

    name: str
    port: int
    addresses: tuple[str, ...]


async def announce(what: Announcement) -> None:
    """Announce the page until cancelled, and then withdraw the announcement."""
    label = what.name.replace(".", " ").encode()[:40].decode(errors="ignore")
    # Avahi answers for the machine's own name, so use another. The address makes it unique.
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
