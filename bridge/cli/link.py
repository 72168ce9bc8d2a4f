"""`pixelbridge link`."""

import socket
from pathlib import Path
from urllib.parse import quote

import click
import segno

from ..base.errors import UsageError
from ..base.files import INSTALLED_PATCH, INSTALLED_TOKEN
from ..network.interfaces import list_interfaces
from ..patch.load import load_plan
from ..pi.host import Host
from .common import root_option, say


@click.command()
@root_option
def link(root: Path) -> None:
    """Print the installed page's address with its token, and a QR code of it."""
    host = Host(root)
    if not (token := (host.read(INSTALLED_TOKEN) or "").strip()):
        raise UsageError(f"cannot read {INSTALLED_TOKEN}; use sudo, or run scripts/install")
    if not (places := load_plan(host.path(INSTALLED_PATCH), host.board).web_places):
        raise UsageError("the patch turns the page off; remove 'web: false'")
    bound, port = min(places, key=lambda place: place[1] != 80)
    # Not every phone can look up a .local name, so the code carries an address.
    own = [a for each in list_interfaces() if each.up and each.name != "lo" for a in each.addresses]
    names = [*own[:1], f"{socket.gethostname()}.local"] if bound in ("0.0.0.0", "::") else [bound]
    rest = f"{f':{port}' if port != 80 else ''}/#token={quote(token, safe='')}"
    links = [f"http://{f'[{name}]' if ':' in name else name}{rest}" for name in names]
    segno.make_qr(links[0]).terminal(compact=True, border=2)
    for each in links:
        say(each)
