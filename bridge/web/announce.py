"""The page's mDNS announcement."""

import asyncio
import logging
import re
from ipaddress import IPv4Address
from typing import NamedTuple

from zeroconf import Error, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

from .. import __version__
from ..helper.network_settings import HOTSPOT
from .hosts import NAME_WHILE_UNOWNED

SERVICE = "_http._tcp.local."

log = logging.getLogger(__name__)


class Announcement(NamedTuple):
    """The name under which the page is announced, and where it is."""

    name: str
    port: int
    addresses: tuple[str, ...]
    # The machine's own name, if no other program answers for it.
    host_name: str | None = None
    is_unowned: bool = False


async def announce(what: Announcement) -> None:
    """Announce the page until cancelled, and then withdraw the announcement."""
    label = what.name.replace(".", " ").encode()[:40].decode(errors="ignore")
    # Where Avahi answers for the machine's own name, use another. The address makes it unique.
    server = what.host_name or re.sub("[^a-z0-9]+", "-", f"pixelbridge {what.addresses[0]}")
    services = {f"{label} (pixelbridge)": f"{server}.local."}
    if what.is_unowned:
        services[f"{label} (set up)"] = f"{NAME_WHILE_UNOWNED}."
    try:
        async with AsyncZeroconf(interfaces=list(what.addresses)) as zeroconf:
            for title, host in services.items():
                info = ServiceInfo(
                    SERVICE,
                    f"{title}.{SERVICE}",
                    port=what.port,
                    parsed_addresses=addresses_to_give(what.addresses),
                    server=host,
                    properties={"path": "/", "version": __version__},
                )
                await zeroconf.async_register_service(info, allow_name_change=True)
            await asyncio.Future()
    except (OSError, Error) as error:
        log.warning("cannot announce the page by mDNS: %r", error)


def addresses_to_give(addresses: tuple[str, ...]) -> list[str]:
    """Leave out an address in 2.x.x.x where there is a better one.

    That range is also in use on the internet, where a phone with a router would look for it.
    """
    parsed = [IPv4Address(each) for each in addresses]
    usual = [each for each in parsed if each.packed[0] != 2]
    has_better = any(not each.is_link_local and each != HOTSPOT.ip for each in usual)
    return [str(each) for each in (usual if has_better else parsed)]
