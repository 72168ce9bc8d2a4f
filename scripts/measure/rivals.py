"""Starts the receivers that the bridge is compared with: olad and the sacn package.

Run as a module, this file is the receiver that uses the sacn package.
"""

import re
import signal
import subprocess
import sys

import sacn

from tests.support.ola import olad_command
from tests.support.process import wait_for

from .lab import Lab, Receiver


def start_olad(lab: Lab, universes: int) -> Receiver:
    # olad joins a group for each port on one socket, and drops the port if it cannot.
    subprocess.run(
        [*lab.pi.prefix, "sysctl", "-q", "net.ipv4.igmp_max_memberships=1024"], check=True
    )
    settings = f"input_ports = {universes}\noutput_ports = 0\n"
    process = lab.launch(*lab.on_pi(), *olad_command(lab.folder, "10.77.0.2", ["e131"], settings))

    def run(command: str) -> str:
        return subprocess.run(
            [*lab.pi.prefix, *command.split()], capture_output=True, text=True
        ).stdout

    wait_for(lambda: "E1.31" in run("ola_dev_info"))
    for port in range(universes):
        run(f"ola_patch --device 1 --input --port {port} --universe {port + 1}")

    def received() -> int:
        [counts] = re.findall("universe-dmx-frames.*", lab.get("http://127.0.0.1:9090/debug"))
        return sum(map(int, re.findall(r" \d+:(\d+)", counts)))

    return Receiver(process, received)


def start_sacn(lab: Lab, universes: int) -> Receiver:
    process = lab.launch(*lab.on_pi(), sys.executable, "-m", __name__, universes).ready()

    def received() -> int:
        lines = len(process.log.split())
        process.popen.send_signal(signal.SIGUSR1)
        wait_for(lambda: len(process.log.split()) > lines)
        return int(process.log.split()[-1])

    return Receiver(process, received)


def _count_with_sacn(universes: int) -> None:
    """Count the packets that the sacn package delivers, and print the count on each SIGUSR1."""
    count = 0

    def on_packet(_: object) -> None:
        nonlocal count
        count += 1

    signal.signal(signal.SIGUSR1, lambda *_: print(count, flush=True))
    receiver = sacn.sACNreceiver()
    for universe in range(1, universes + 1):
        receiver.register_listener("universe", on_packet, universe=universe)
    receiver.start()
    print("ready:", flush=True)
    while True:
        signal.pause()


if __name__ == "__main__":
    _count_with_sacn(int(sys.argv[1]))
