"""An arm64 machine in QEMU, whose one cable leads to a console in a private network namespace."""

import base64
import json
import shlex
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from tests.emulated import pins
from tests.emulated.debian import output

CONSOLE, ADDRESS = "10.77.0.1", "10.77.0.2"
# Only a failure waits this long. A busy host makes the guest four times slower.
PATIENCE = 300
_MACHINE = ("qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a53", "-m", "1024", "-nodefaults")
_CMDLINE = "console=ttyAMA0 net.ifnames=0 panic=-1 quiet spidev.bufsiz=65536"
_CMDLINE += " drm_kms_helper.fbdev_emulation=0"
# Hardening and self-tests are slow to emulate, and code at a new address is translated again.
_CMDLINE += " mitigations=off init_on_alloc=0 cryptomgr.notests audit=0 nokaslr norandmaps"


def until(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.5)
    return result


class Guest:
    address, mac = ADDRESS, "52:54:00:12:34:56"

    def __init__(self, folder, console):
        """`folder` holds the image, and `parcel`: a tar file that the guest sees as /dev/vdb."""
        self.folder, self.console = folder, console
        self._running = ExitStack()
        console.ip("tuntap add tap0 mode tap")
        console.ip(f"address add {CONSOLE}/24 broadcast + dev tap0")
        console.ip("link set tap0 up")
        console.ip("route add 224.0.0.0/4 dev tap0")
        self._make_device_tree()

    def boot(self):
        agent, monitor = self._channel(), self._channel()
        command = [
            # QEMU must not outlive a test run that is killed.
            *("setpriv", "--pdeathsig", "KILL", *self.console.prefix, *_MACHINE),
            *("-display", "none", "-no-reboot", "-serial", "file:serial.log", "-D", "trace"),
            *("-kernel", "kernel", "-initrd", "initramfs", "-dtb", "dtb", "-append", _CMDLINE),
            *("-drive", "file=disk,format=raw,if=virtio"),
            *("-drive", "file=parcel,format=raw,if=virtio,readonly=on"),
            *("-netdev", "tap,id=lan,ifname=tap0,script=no,downscript=no"),
            *("-device", f"virtio-net-pci,netdev=lan,romfile=,mac={self.mac}"),
            *("-chardev", f"socket,id=agent,fd={agent[1].fileno()}"),
            *("-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent"),
            *("-chardev", f"socket,id=monitor,fd={monitor[1].fileno()}"),
            *("-mon", "monitor,mode=control", "-device", "bochs-display,romfile="),
        ]
        with agent[1], monitor[1]:
            ends = agent[1].fileno(), monitor[1].fileno()
            qemu = subprocess.Popen(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, pass_fds=ends
            )
        self.has_stopped = lambda: qemu.poll() is not None
        self._running.callback(qemu.wait)
        self._running.callback(qemu.kill)
        self._agent, self._monitor = agent[0], monitor[0]
        self._line(self._monitor)
        self.qmp("qmp_capabilities")
        self._line(self._agent)

    def cut_power(self):
        """Whatever the guest has not written to its disk is lost."""
        self._running.close()

    def run(self, script, status=0):
        """Run bash as root, stopping at the first failure. Returns stdout and stderr together."""
        self._agent.write(base64.b64encode(script.encode()) + b"\n")
        self._agent.flush()
        code, _, coded = self._line(self._agent).partition(b" ")
        text = base64.b64decode(coded).decode(errors="replace")
        assert status in (None, int(code)), f"{script}\nexited with {int(code)}:\n{text}"
        return text

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} >{path}")

    def read_disk(self, path):
        """A file as the next boot will find it. The power must be off."""
        disk = self.folder / "disk"
        output("e2fsck", "-p", "-E", "journal_only", disk)
        return output("debugfs", "-R", f"cat {path}", disk)

    def qmp(self, command, **arguments):
        self._monitor.write(json.dumps({"execute": command, "arguments": arguments}).encode())
        self._monitor.flush()
        lines = (json.loads(self._line(self._monitor)) for _ in range(1000))
        answer = next(line for line in lines if "event" not in line)
        assert "return" in answer, answer
        return answer["return"]

    def screendump(self):
        """The display, as one XRGB word a pixel."""
        self.qmp("screendump", filename="screen.ppm")
        _, size, _, data = (self.folder / "screen.ppm").read_bytes().split(b"\n", 3)
        width, height = map(int, size.split())
        # Rows may be padded to four bytes.
        rows = np.frombuffer(data, np.uint8).reshape(height, -1)[:, : 3 * width]
        return rows.reshape(height, width, 3).astype(np.uint32) @ np.uint32([1 << 16, 1 << 8, 1])

    @contextmanager
    def probe(self):
        """Gives a function that returns every SPI transfer since the probe was put on."""
        with (self.folder / "trace").open("rb") as file:
            file.seek(0, 2)
            seen = bytearray()

            def so_far():
                seen.extend(file.read())
                return pins.transfers(seen)

            self.qmp("trace-event-set-state", name=pins.EVENT, enable=True)
            try:
                yield so_far
            finally:
                self.qmp("trace-event-set-state", name=pins.EVENT, enable=False)

    def _make_device_tree(self):
        output(*_MACHINE, "-display", "none", "-machine", "dumpdtb=virt.dtb", cwd=self.folder)
        source = output("dtc", "-q", "-I", "dtb", "-O", "dts", self.folder / "virt.dtb")
        source += Path(__file__).with_name("board.dts").read_text()
        output("dtc", "-q", "-I", "dts", "-O", "dtb", "-o", self.folder / "dtb", input=source)

    def _channel(self):
        """Our end as a file, and QEMU's as a socket."""
        ours, theirs = socket.socketpair()
        with ours:
            # The longest command is the installer, which compiles a library.
            ours.settimeout(4 * PATIENCE)
            return self._running.enter_context(ours.makefile("rwb")), theirs

    def _line(self, channel):
        if line := channel.readline():
            return line
        log = self.folder / "serial.log"
        raise ConnectionError(f"QEMU has stopped\n{log.read_text() if log.exists() else ''}")
