"""Runs a checkout of pixelbridge as a process, and talks to it as a user's program would."""

import base64
import http.client
import json
import socket
import subprocess
import sys
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support.process import Process, wait_for

HERE = Path(__file__).parent
# Only a limit on how long a failing test takes.
PATIENCE = 60
# Drafts and saves are judged at the lowest priority, so a busy machine starves them.
_LONGEST_REQUEST = 300
TOKEN = "correct-horse-battery"


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"admin:{password}".encode()).decode()}


BEARER, BASIC = {"Authorization": f"Bearer {TOKEN}"}, basic(TOKEN)
LOOPBACK = """\
inputs:
  bind: 127.0.0.1
  sacn: {port: 0}
  artnet: {port: 0}
  ddp: {port: 0}
web: {bind: 127.0.0.1, port: 0}
"""
BROKEN = f"name: broken\n{LOOPBACK}chains: [{{chip: no-such-chip}}]\n"


def releases_with(name):
    """The folders of the releases whose record has this file."""
    return sorted(path.parent for path in HERE.glob(f"*/{name}"))


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


class Checkout(NamedTuple):
    root: Path = HERE.parents[1]
    python: Path = Path(sys.executable)

    def command(self, folder, *arguments, token=""):
        """The command line that runs its Python in `folder`. It writes nothing to the checkout."""
        settings = f"PYTHONPATH={self.root}", f"PIXELBRIDGE_TOKEN={token}"
        return ["env", "-C", folder, *settings, self.python, "-B", *arguments]

    def run(self, folder, *arguments):
        command = self.command(folder, *arguments)
        return subprocess.run(command, capture_output=True, timeout=PATIENCE)

    @contextmanager
    def bridge(self, folder, patch, *options, token=""):
        """Runs a bridge on the text `patch`. Paths are relative to `folder`."""
        folder.mkdir(exist_ok=True)
        (folder / "patch.yaml").write_text(patch)
        command = self.command(folder, "-m", "bridge", "run", "patch.yaml", *options, token=token)
        process = Process(command, folder / "log")
        try:
            yield Client(folder, urlsplit(process.ready(PATIENCE).url).port)
        finally:
            with suppress(subprocess.TimeoutExpired):
                process.stop()
            process.popen.kill()
            process.popen.wait()


class Client:
    def __init__(self, folder, port):
        self.folder, self.port = folder, port

    def ask(self, route, body=None, headers=BEARER):
        """Sends a request such as "GET /healthz". A body that is not bytes or text goes as JSON."""
        if body is not None and not isinstance(body, bytes):
            body = (body if isinstance(body, str) else json.dumps(body)).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=_LONGEST_REQUEST)
        with closing(connection):
            connection.request(*route.split(" "), body, headers)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def do(self, route, body=None, headers=BEARER):
        """Sends a request that must succeed."""
        answer = self.ask(route, body, headers)
        assert answer.status == 200, (route, answer.status, answer.body)
        return answer

    def status(self):
        return self.do("GET /api/status").json()

    def status_when(self, condition, meanwhile=lambda: None):
        """Returns the first status that meets the condition."""

        def look():
            meanwhile()
            return condition(status := self.status()) and status

        return wait_for(look, PATIENCE)

    def send(self, port, *packets):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            for packet in packets:
                sock.sendto(packet, ("127.0.0.1", port))

    def control(self, word):
        """Asks the control socket, which must have been named `control`."""
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(PATIENCE)
            sock.connect(str(self.folder / "control"))
            sock.sendall(f"{word}\n".encode())
            with sock.makefile("rb") as lines:
                return json.loads(lines.readline())
