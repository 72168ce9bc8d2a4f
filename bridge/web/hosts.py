"""Which host names the page answers to.

Another site can point its own name at the bridge's address (DNS rebinding). A browser then lets
that site's page read the bridge's answers. The request still carries the other site's name in
`Host`, so refusing unknown names stops it. An IP address cannot be another site's name.
"""

import re
import socket
from collections.abc import Collection
from ipaddress import ip_address

from ..base.errors import ErrorCode, quoted
from .answers import HttpError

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
    name = re.sub(r":[0-9]*$", "", header).lower().removesuffix(".")
    if not (name in listed or _is_address(name) or _is_own_name(name)):
        raise HttpError(
            ErrorCode.FORBIDDEN,
            f"This bridge does not answer to the name {quoted(name)}. Open it by its IP address, "
            "or add the name to web.hosts in the patch.",
        )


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
    return name in ("localhost", full_name) or re.fullmatch(own, name) is not None
