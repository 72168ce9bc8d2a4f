"""Which host names the page answers to.

Another site can point its own name at the bridge's address (DNS rebinding). A browser then lets
that site's page read the bridge's answers. The request still carries the other site's name in
`Host`, so refusing unknown names stops it. An IP address cannot be another site's name.
"""

import re
import socket
from collections.abc import Collection
from ipaddress import ip_address

from aiohttp import web

from ..base.errors import ErrorCode, quoted
from ..helper.network_settings import HOTSPOT
from .answers import HttpError

# A bridge that has no owner yet also has this name, since nobody knows its own.
NAME_WHILE_UNOWNED = "pixelbridge.local"
# The domains in which mDNS and home routers list a machine. Nobody can register a name in them.
_LOCAL_DOMAINS = ("local", "lan", "home", "home.arpa", "internal", "localdomain")
# The name in the page's own mDNS announcement.
_ANNOUNCED = r"pixelbridge(-[0-9]{1,3}){4}\.local"


def check_host(header: str | None, listed: Collection[str] | None) -> None:
    """Raise `HttpError` for a name that is neither the Pi's nor listed.

    With no list, as in a patch without `web.hosts`, every name is accepted. So is a request with
    no `Host`, which no browser sends.
    """
    if listed is None or not header:
        return
    name = _name_in(header)
    if not _is_known(name, listed):
        raise HttpError(
            ErrorCode.FORBIDDEN,
            f"This bridge does not answer to the name {quoted(name)}. Open it by its IP address, "
            "or add the name to web.hosts in the patch.",
        )


def local_address(request: web.Request) -> str:
    """Return the bridge's own address that a request came to."""
    return str(request.get_extra_info("sockname", [""])[0]).removeprefix("::ffff:")


def portal_redirect(request: web.Request, listed: Collection[str] | None) -> web.Response | None:
    """Answer a phone on the hotspot that asks for another site, to see if it has the internet."""
    if request.method != "GET" or local_address(request) != str(HOTSPOT.ip):
        return None
    if _is_known(_name_in(request.host), listed or ()):
        return None
    return web.Response(status=302, headers={"Location": f"http://{HOTSPOT.ip}/hotspot.html"})


def _name_in(header: str) -> str:
    return re.sub(r":[0-9]*$", "", header).lower().removesuffix(".")


def _is_known(name: str, listed: Collection[str]) -> bool:
    return name in listed or _is_address(name) or _is_own_name(name)


def _is_address(name: str) -> bool:
    try:
        ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return False
    return True


def _is_own_name(name: str) -> bool:
    full_name = socket.gethostname().lower()
    short_name = re.escape(full_name.partition(".")[0])
    domains = "|".join(map(re.escape, _LOCAL_DOMAINS))
    # Avahi adds a number when two machines have the same name.
    own = rf"{short_name}(\.({domains}))?|{short_name}-[0-9]+\.local|{_ANNOUNCED}"
    return (
        name in ("localhost", NAME_WHILE_UNOWNED, full_name) or re.fullmatch(own, name) is not None
    )
