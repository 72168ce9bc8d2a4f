"""`pixelbridge link`."""

import socket
from pathlib import Path

import click
import segno

from ..base.errors import UsageError
from ..base.files import INSTALLED_PATCH, INSTALLED_TOKEN
from ..network.interfaces import list_interfaces
from ..patch.load import load_plan
from ..pi.host import Host
from ..web.links import page_link
from .common import root_option, say


@click.command()
@click.option("--lights", is_flag=True, help="Print the link that allows only the Lights view.")
@root_option
def link(lights: bool, root: Path) -> None:
    """Print the installed page's address with its token, and a QR code of it."""
    host = Host(root)
    if not (token := (host.read(INSTALLED_TOKEN) or "").strip()):
        raise UsageError(f"cannot read {INSTALLED_TOKEN}; use sudo, or claim the bridge first")
    if not (places := load_plan(host.path(INSTALLED_PATCH), host.board).web_places):
        raise UsageError("the patch turns the page off; remove 'web: false'")
    # Prefer port 80, which gives a shorter link.
    bound, port = min(places, key=lambda place: place[1] != 80)
    # Not every phone can look up a .local name, so the QR code holds an IP address.
    addresses = [
        address
        for interface in list_interfaces()
        if interface.up and interface.name != "lo"
        for address in interface.addresses
    ]
    if bound in ("0.0.0.0", "::"):
        names = [*addresses[:1], f"{socket.gethostname()}.local"]
    else:
        names = [bound]
    urls = [page_link(_origin(name, port), token, lights_only=lights) for name in names]
    segno.make_qr(urls[0]).terminal(compact=True, border=2)
    for url in urls:
        say(url)


def _origin(name: str, port: int) -> str:
    host = f"[{name}]" if ":" in name else name
    port_suffix = "" if port == 80 else f":{port}"
    return f"http://{host}{port_suffix}"
