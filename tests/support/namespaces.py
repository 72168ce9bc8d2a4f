"""Private networks, the only place where tests multicast or broadcast."""

import ctypes
import itertools
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.needs import missing, program

_CLONE_NEWNET = 0x40000000
_numbers = itertools.count()


class Node:
    def __init__(self):
        self.name = f"pixelbridge-{os.getpid()}-{next(_numbers)}"
        subprocess.run(["ip", "netns", "add", self.name], check=True, capture_output=True)
        self.prefix = ["ip", "netns", "exec", self.name]
        self.sockets = []
        self.ip("link set lo up")

    def ip(self, command):
        subprocess.run(["ip", "-n", self.name, *command.split()], check=True)

    def call(self, function):
        """Run a function in a thread that has entered this namespace."""

        def inside():
            with open(f"/run/netns/{self.name}") as handle:
                if ctypes.CDLL(None).setns(handle.fileno(), _CLONE_NEWNET):
                    raise OSError(f"cannot enter {self.name}")
            return function()

        with ThreadPoolExecutor(1) as pool:
            return pool.submit(inside).result()

    def udp(self, address="0.0.0.0", port=0):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        sock = self.call(lambda: socket.socket(family, socket.SOCK_DGRAM))
        self.sockets.append(sock)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sock.bind((address, port))
        sock.settimeout(10)
        return sock

    def delete(self):
        for sock in self.sockets:
            sock.close()
        subprocess.run(["ip", "netns", "delete", self.name], check=True)


class Lan:
    """A console and a Pi. Cable N joins their ethN, as 10.77.N.1 and 10.77.N.2."""

    def __init__(self):
        self.console, self.pi = Node(), Node()

    def cable(self, number=0):
        link = f"eth{number}"
        self.console.ip(f"link add {link} type veth peer name {link} netns {self.pi.name}")
        for host, node in enumerate((self.console, self.pi), 1):
            node.ip(f"address add 10.77.{number}.{host}/24 broadcast + dev {link}")
            node.ip(f"link set {link} up")

    def delete(self):
        self.console.delete()
        self.pi.delete()


@pytest.fixture
def lan():
    program("ip")
    try:
        network = Lan()
    except subprocess.CalledProcessError:
        missing("making network namespaces needs root")
    yield network
    network.delete()
