"""Runs the root helper, for systemd: `boot` once at each boot, and then `serve`."""

import logging
import socket
import sys
import threading
import time

from ..base.errors import UserError
from .requests import RootHelper, prepare_boot
from .server import accept_clients
from .system import System

# systemd passes its socket as this descriptor.
_SOCKET = 3

log = logging.getLogger(__name__)


def serve(system: System) -> None:
    helper, last_failure = RootHelper(system), ""
    arguments = socket.socket(fileno=_SOCKET), helper
    acceptor = threading.Thread(target=accept_clients, args=arguments, daemon=True)
    acceptor.start()
    while acceptor.is_alive():
        try:
            helper.tick()
        except (UserError, OSError) as error:
            if str(error) != last_failure:
                log.error("%s", error)
            last_failure = str(error)
        time.sleep(1)
    sys.exit("the root helper's socket has failed")


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    modes = {"boot": prepare_boot, "serve": serve}
    if len(sys.argv) != 2 or sys.argv[1] not in modes:
        sys.exit(__doc__)
    modes[sys.argv[1]](System())
