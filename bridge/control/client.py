"""The client of the control socket. It imports little, because `systemctl reload` waits for it."""

import json
import socket
from pathlib import Path
from typing import Any

from ..base.errors import FaultError

SOCKET = "/run/pixelbridge/control"
LONGEST_ANSWER = 64 << 20


def ask(path: Path, request: str, patience: float = 30.0) -> dict[str, Any]:
    """Send one word, and return the JSON that the bridge answers with."""
    try:
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(patience)
            sock.connect(str(path))
            sock.sendall(f"{request}\n".encode())
            with sock.makefile("rb") as lines:
                return dict(json.loads(lines.readline(LONGEST_ANSWER)))
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "no answer"
        raise FaultError(
            f"no bridge answers at {path} ({cause})", "see 'systemctl status pixelbridge'"
        ) from None
