"""The command, run as users run it."""

import itertools
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request

import pytest
from click.testing import CliRunner

from bridge.cli import pixelbridge
from tests.support.live import PATIENCE
from tests.support.patches import on_loopback, patch_text

COMMAND = [sys.executable, "-m", "bridge"]


def cli(*arguments):
    """For commands that end by themselves and need no event loop."""
    return CliRunner().invoke(pixelbridge, [str(a) for a in arguments], catch_exceptions=False)


def wait_for(condition, patience=PATIENCE):
    give_up = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.02)
    return result


class Process:
    def __init__(self, command, log, env=None):
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
            )

    @property
    def log(self):
        return self._log.read_text()

    def ready(self, patience=PATIENCE):
        wait_for(lambda: "ready:" in self.log or self.popen.poll() is not None, patience)
        assert "ready:" in self.log, self.log
        return self

    @property
    def url(self):
        return re.search(r"http://\S+", self.log)[0]

    def status(self):
        with urllib.request.urlopen(self.url + "api/status", timeout=PATIENCE) as response:
            return json.load(response)

    def send(self, protocol, packet):
        port = int(re.search(rf"{protocol} port (\d+)", self.log)[1])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.sendto(packet, ("127.0.0.1", port))

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.wait()


class Launcher:
    def __init__(self, folder):
        self._folder = folder
        self._numbers = itertools.count()
        self.started = []

    def __call__(self, *command, env=None):
        self.started.append(Process(command, self._folder / f"log{next(self._numbers)}", env))
        return self.started[-1]

    def kill_all(self):
        for process in self.started:
            process.popen.kill()
            process.popen.wait()

    def bridge(self, *chains, prefix=(), arguments=(), env=None, command="run", **top):
        """Without a `prefix` that enters a namespace, the bridge is kept to loopback."""
        self.patch = self._folder / f"patch{next(self._numbers)}.yaml"
        keys = top if prefix else top | on_loopback(top.get("inputs"))
        self.patch.write_text(patch_text(*chains, **keys))
        return self(*prefix, *COMMAND, command, self.patch, *arguments, env=env)


@pytest.fixture
def launch(tmp_path):
    launcher = Launcher(tmp_path)
    yield launcher
    launcher.kill_all()
