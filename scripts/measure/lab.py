"""Sets up a console and a Pi as two joined network namespaces, and measures processes in them."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from tests.support.namespaces import Lan
from tests.support.process import Launcher

from .sender import Load

# Each side has a core to itself, as it would on two machines.
CONSOLE_CPU, PI_CPU = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
_UNIT = Path(__file__).parents[1] / "system/pixelbridge.service"
TOKEN = "a-token-for-the-lab"
SERVICE_NICE = int(re.findall(r"^Nice=(.+)", _UNIT.read_text(), re.M)[0])


@dataclass(frozen=True)
class Receiver:
    """A running program that is being measured: the bridge, or one that it is compared with."""

    process: Any
    # Returns how many packets the program has accepted so far, by its own count.
    received: Callable[[], int]

    def cpu_seconds(self) -> float:
        """Return the user and kernel time of all its threads, from the process's CPU clock."""
        # The clock id that clock_getcpuclockid(3) would give.
        return time.clock_gettime(~self.process.popen.pid << 3 | 2)

    def proc_status(self, name: str) -> int:
        """Return a number from the process's /proc status, such as VmRSS in kB."""
        status = Path(f"/proc/{self.process.popen.pid}/status").read_text()
        return int(re.findall(rf"{name}:\s+(\d+)", status)[0])

    def descriptors(self) -> int:
        """Return the number of file descriptors that it has open."""
        return len(os.listdir(f"/proc/{self.process.popen.pid}/fd"))


class Lab:
    """A console, a Pi and a scratch folder. Leaving the `with` block removes all of them."""

    def __enter__(self) -> "Lab":
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # In memory, so that recordings do not measure the disk.
        self._scratch = tempfile.TemporaryDirectory(dir="/dev/shm")
        self.folder = Path(self._scratch.name)
        self.launch = Launcher(self.folder)
        self.lan = Lan()
        self.console, self.pi = self.lan.console, self.lan.pi
        self.more_nodes: list[Any] = []
        # NAME=VALUE settings for the bridge's process.
        self.environment: list[str] = []
        self.lan.cable()
        return self

    def __exit__(self, *_: object) -> None:
        self.launch.kill_all()
        for node in self.more_nodes:
            node.delete()
        self.lan.delete()
        self._scratch.cleanup()

    def on_pi(self) -> list[str]:
        """Return a command prefix that runs on the Pi's core, at the service's priority."""
        return [*self.pi.prefix, "taskset", "-c", str(PI_CPU), "nice", "-n", str(SERVICE_NICE)]

    def on_console(self, nice: int) -> list[str]:
        """Return a command prefix that runs in the console's namespace and on its core."""
        return [*self.console.prefix, "taskset", "-c", str(CONSOLE_CPU), "nice", "-n", str(nice)]

    def get(self, url: str) -> str:
        """Fetch a URL from inside the Pi's namespace."""
        body = self.pi.call(lambda: urllib.request.urlopen(url, timeout=10).read())
        return str(body.decode())

    def request_with_token(self, method: str, path: str, body: bytes | None = None) -> int:
        """Send the bridge a request that carries `TOKEN`, and return the HTTP status."""

        def request() -> int:
            headers = {"Authorization": f"Bearer {TOKEN}", "If-Match": "*"}
            with closing(HTTPConnection("127.0.0.1", 8080, timeout=60)) as connection:
                connection.request(method, path, body, headers)
                return connection.getresponse().status

        return int(self.pi.call(request))

    def status(self) -> Any:
        return json.loads(self.get("http://127.0.0.1:8080/api/status"))

    def levels(self, universe: int) -> Any:
        return json.loads(self.get(f"http://127.0.0.1:8080/api/universes/{universe}"))["levels"]

    def bridge(self, *chains: dict[str, Any], **options: Any) -> Receiver:
        """Start the bridge on the Pi with these chains, and wait until it is ready."""
        prefix = [*self.on_pi(), "env", *self.environment]
        process = self.launch.bridge(*chains, prefix=prefix, **options).ready()

        def received() -> int:
            inputs = self.status()["inputs"].values()
            return sum(counters["packets"] - sum(counters["drops"].values()) for counters in inputs)

        return Receiver(process, received)

    def send(self, load: Load, meanwhile: Callable[[], None] = lambda: None) -> Any:
        """Send a load from the console, and call `meanwhile` once it has begun.

        Return the sender's result: `times` has the time of each frame's last packet, and `packets`
        is their total.
        """
        sender = [sys.executable, "-m", "scripts.measure.sender", json.dumps(asdict(load))]
        command = [*self.on_console(nice=-20), *sender]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            process.stdout.readline()
            meanwhile()
            sent = json.loads(process.stdout.read())
        time.sleep(0.2)
        return sent
