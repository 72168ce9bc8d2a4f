"""The installed service in the guest, as its operator and a console see it."""

import http.client
import itertools
import json
from contextlib import contextmanager

from tests.emulated import releases
from tests.emulated.guest import PATIENCE, Guest, until
from tests.support import chain_model, packets
from tests.support.patches import chain, patch_text

PATCH, TOKEN = "/etc/pixelbridge/patch.yaml", "/etc/pixelbridge/token"
UNIT, STATE = "/etc/systemd/system/pixelbridge.service", "/var/lib/pixelbridge"
CHIP, PIXELS = "sk6812-mini-e", 3
_PI5_SPI_SOURCE_HZ = 200_000_000
_READ_SPEED = """
import fcntl
with open("/dev/spidev0.0") as bus:
    print(int.from_bytes(fcntl.ioctl(bus, 0x80046B04, bytes(4)), "little"))
"""
_looks, _sequence = itertools.count(1), itertools.count()


def strip_patch(*others, universe=1, **top):
    """A short chain, since every clock edge is a line of trace."""
    spi = {"driver": "spi"}
    strip = chain(name="strip", chip=CHIP, output=spi, pixels=PIXELS, universe=universe)
    return patch_text(strip, *others, **top)


class Appliance(Guest):
    def install(self, checkout=releases.THIS, *options, status=0):
        return self.run(" ".join([f"{checkout}/scripts/install", *options]), status)

    def unit(self, name):
        return self.run(f"systemctl show -P {name} pixelbridge").strip()

    def apply(self, patch):
        self.write(PATCH, patch)
        self.run("systemctl reload pixelbridge")

    def switch_on(self):
        """Boot, and wait for the service to start by itself."""
        self.boot()
        until(lambda: self.unit("ActiveState") == "active", "the service to start at boot")

    def request(
        self, path, method="GET", port=8080, token=None, body=None, headers=(), seconds=PATIENCE
    ):
        """The status and text of the page's answer to the console."""

        def ask():
            connection = http.client.HTTPConnection(self.address, port, timeout=seconds)
            sent = {"Authorization": f"Bearer {token}"} if token else {}
            sent |= {"If-Match": "*", **dict(headers)}
            try:
                connection.request(method, path, body, sent)
                answer = connection.getresponse()
                return answer.status, answer.read().decode()
            finally:
                connection.close()

        return self.console.call(ask)

    def status(self, port=8080):
        return json.loads(self.request("/api/status", port=port)[1])

    def multicast(self, universe, levels):
        packet = packets.sacn(universe, levels, next(_sequence))
        with self.console.udp() as sock:
            sock.sendto(packet, (f"239.255.{universe >> 8}.{universe & 255}", 5568))

    @contextmanager
    def leds(self):
        """Gives a function that returns each frame that the chain has latched since."""
        with self.probe() as transfers:
            # The first transfer shows that the service has set the bus's speed.
            until(transfers, "a transfer on the SPI bus")
            speed = int(self.run(f"python3 -S -c '{_READ_SPEED}'"))
            step_ns = chain_model.spi_step_ns(_PI5_SPI_SOURCE_HZ, speed)
            yield lambda: [chain_model.latch(data, step_ns, CHIP) for data in transfers()]

    def assert_lights(self, universe=1, send=None):
        """Send levels that no test has sent before, until the data pin carries them."""
        levels = bytes([next(_looks), 0x00, 0xFF, 0x01, 0x80, 0x55, 0xAA, 0x0F, 0xC3])
        wanted = packets.grb(levels)
        with self.leds() as frames:

            def is_lit():
                (send or self.multicast)(universe, levels)
                shown = frames()[-1]
                print("The LEDs show", shown.hex())
                return shown == wanted

            until(is_lit, f"{wanted.hex()} on the data pin")
