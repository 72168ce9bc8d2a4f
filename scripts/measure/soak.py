"""Runs the bridge for many minutes under disturbances, and checks that it stays correct.

The disturbances are lost, reordered and corrupt packets, sources that come and go, reloads and
saves, recording and playback, a link that drops, and an SPI device that fails or hangs.
"""

import json
import random
import signal
import socket
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from tests.support import fseq, packets
from tests.support.chain_model import latch, spi_step_ns
from tests.support.display import Display, build_drm
from tests.support.live import record
from tests.support.patches import chain, patch_text
from tests.support.standin import StandIn, build_shim

from .lab import TOKEN, Lab, Receiver
from .patches import COSTLY_KEYS

FPS = 40
UNIVERSES = 8
PIXELS = 680
SPI_PIXELS = 100
PI = "10.77.0.2"
ALLOWED_GROWTH_KB = 2048
SUPPLY_MA = 3000
# The seconds of each minute in which nothing is sent.
SILENT_SECONDS = range(44, 56)
TOP_LEVEL_KEYS = {
    "supplies": {"psu": {"max_current_ma": SUPPLY_MA}},
    "standalone": {"play": "idle.fseq"},
}
# The seconds that 680 pixels take, plus the reset gap that the bridge promises.
MIN_FRAME_PERIOD = 0.0207 - 1e-9


class Disturbances:
    """Sends the soak's traffic and causes its faults. The seed decides every random choice."""

    def __init__(self, lab: Lab, pi: Any, seed: int) -> None:
        self.lab = lab
        self.pi = pi
        self.random = random.Random(seed)
        self.record_file = lab.folder / "tape"
        self.sock = lab.console.udp()
        self.sock.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("10.77.0.1")
        )
        # The kind and universe of each source that comes and goes, by its name.
        self.extra_sources: dict[str, tuple[str, int]] = {}
        self.counts = dict.fromkeys(
            (
                "packets",
                "junk",
                "sources",
                "reloads",
                "saves",
                "takes",
                "deletes",
                "flaps",
                "failures",
            ),
            0,
        )
        self._pool = ThreadPoolExecutor(1)
        self.requests: list[Future[None]] = []
        self._late: list[tuple[bytes, tuple[str, int]]] = []

    def chains(self, variant: int = 0) -> list[dict[str, Any]]:
        """Return the patch's chains.

        Each `variant` changes a few settings, for a reload to apply.
        """
        return [
            chain(
                name="recorded",
                pixels=PIXELS,
                output=record(self.record_file),
                gamma=1 + variant % 2,
            ),
            chain(
                name="spi", pixels=SPI_PIXELS + variant % 3, universe=5, output={"driver": "spi"}
            ),
            chain(
                name="dim",
                pixels=60,
                universe=6 + variant % 3,
                dither=True,
                brightness=0.1,
                on_loss="fade",
            ),
            *(
                chain(
                    name=f"dpi {pin}",
                    pixels=320 if variant % 5 == 1 else 300,
                    universe=pin - 4,
                    output={"driver": "dpi", "gpio": pin},
                    **COSTLY_KEYS,
                )
                for pin in (5, 6)
            ),
        ]

    def text(self, variant: int = 0) -> str:
        return str(patch_text(*self.chains(variant), **TOP_LEVEL_KEYS))

    def request_in_background(
        self, counter: str, method: str, path: str, body: object = None
    ) -> None:
        """Send an HTTP request from another thread, so that the sender keeps time.

        Success adds one to `counter`.
        """
        raw = body.encode() if isinstance(body, str) else json.dumps(body or {}).encode()

        def request() -> None:
            self.counts[counter] += self.lab.request_with_token(method, path, raw) == 200

        self.requests.append(self._pool.submit(request))

    def send(self, packet: bytes, destination: tuple[str, int]) -> None:
        self.counts["packets"] += 1
        with suppress(OSError):
            self.sock.sendto(packet, destination)

    def frame(self, number: int, levels: bytes, *, disturbed: bool) -> None:
        """Send one frame. If `disturbed`, add other sources, corruption, loss and reordering."""
        rng = self.random
        outgoing = [
            (packets.sacn(u, levels, number), (f"239.255.0.{u}", 5568))
            for u in range(1, UNIVERSES + 1)
        ]
        if disturbed:
            outgoing += [
                self._extra_packet(name, *source, number)
                for name, source in self.extra_sources.items()
            ]
            outgoing += [self._corrupted(*rng.choice(outgoing)) for _ in range(3)]
            rng.shuffle(outgoing)
            # About 1% of the packets are held back until the next frame, and 2% are lost.
            late = self._late
            self._late = [item for item in outgoing if rng.random() < 0.01]
            outgoing = [
                item for item in outgoing if item not in self._late and rng.random() > 0.02
            ] + late
        for packet, destination in outgoing:
            self.send(packet, destination)

    def _extra_packet(
        self, name: str, kind: str, universe: int, number: int
    ) -> tuple[bytes, tuple[str, int]]:
        slots = self.random.randbytes(510)
        if kind == "artnet":
            if number % 99 == 0:
                return packets.artpoll(), (PI, 6454)
            return packets.artdmx(universe, slots, number), (PI, 6454)
        if kind == "ddp":
            return packets.ddp(510 * universe, slots, push=number % 200 < 100), (PI, 4048)
        if kind == "sync" and number % 2:
            return packets.sacn_sync(900 + universe, number, name), (PI, 5568)
        fields = {
            "code": 0xDD if kind == "per-address" and number % 30 == 0 else 0,
            "sync": 900 + universe if kind == "sync" else 0,
            "options": packets.TERMINATED if self.random.random() < 0.002 else 0,
        }
        packet = packets.sacn(universe, slots, number, cid=name, priority=96 + universe, **fields)
        return packet, (PI, 5568)

    def _corrupted(
        self, packet: bytes, destination: tuple[str, int]
    ) -> tuple[bytes, tuple[str, int]]:
        """Return the packet with two bytes made random. Half the time it ends after them."""
        self.counts["junk"] += 1
        offset = self.random.randrange(min(130, len(packet)))
        junk = self.random.randbytes(2)
        end = self.random.choice([offset, 999])
        return packet[:offset] + junk + packet[offset + 2 : end], destination

    def each_second(self, second: int, bridge: Receiver) -> None:
        """Cause the disturbances that are due in this second."""
        rng = self.random
        if rng.random() < 0.5:
            self.counts["sources"] += 1
            kind = rng.choice(["sacn", "per-address", "sync", "artnet", "ddp"])
            self.extra_sources[f"guest {second}"] = (kind, rng.randint(1, UNIVERSES))
        if len(self.extra_sources) > 4:
            del self.extra_sources[rng.choice(list(self.extra_sources))]
        if second % 7 == 3:
            self.reload(bridge, self.text(second) if second % 5 else "chains: [")
        if second % 14 == 0 and second:
            self.request_in_background("saves", "PUT", "/api/patch", self.text(second // 14))
        if second % 60 == 25:
            self.request_in_background(
                "takes", "POST", "/api/recording", {"name": "take", "seconds": 5}
            )
        if second % 60 == 35:
            self.request_in_background("deletes", "DELETE", "/api/sequences/take")
        if second % 20 in (10, 12):
            self.counts["flaps"] += second % 20 == 10
            self.lab.pi.ip(f"link set eth0 {'down' if second % 20 == 10 else 'up'}")
        if second % 30 == 15:
            self.counts["failures"] += 1
            self.pi.put(f"dev/spidev0.0.{rng.choice(['fail', 'hang'])}")
        if second % 30 == 20:
            self.clear_spi_faults()

    def clear_spi_faults(self) -> None:
        for flag in self.pi.root.glob("dev/spidev0.0.*"):
            flag.unlink()

    def reload(self, bridge: Receiver, text: str) -> None:
        self.counts["reloads"] += 1
        self.lab.launch.patch.write_text(text)
        bridge.process.popen.send_signal(signal.SIGHUP)


def read_recording(record_file: Path) -> tuple[int, float, bytes]:
    """Return the number of frames, the shortest time between two, and the last frame."""
    count = 0
    shortest_gap = float("inf")
    before, wire = 0.0, ""
    with record_file.open() as lines:
        for frame in (json.loads(line) for line in lines if line.endswith("\n")):
            count += 1
            shortest_gap = min(shortest_gap, frame["t"] - before)
            before, wire = frame["t"], frame["wire"]
    return count, shortest_gap, bytes.fromhex(wire)


@click.command()
@click.option("--minutes", type=click.IntRange(2, 120), default=20, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(minutes: int, seed: int) -> None:
    """Soak the bridge. Exits 1 if any check fails."""
    with Lab() as lab:
        pi = StandIn(lab.folder / "pi", "pi4")
        disturbances = Disturbances(lab, pi, seed)
        display = Display(pi, f"{build_drm(lab.folder)} {build_shim(lab.folder)}")
        display.set("quiet")
        idle_frames = [disturbances.random.randbytes(UNIVERSES * 510) for _ in range(90)]
        fseq.write(lab.folder / "state/sequences/idle.fseq", idle_frames, packing="zstd")
        options = {"arguments": ["--state-dir", lab.folder / "state"], **TOP_LEVEL_KEYS}
        env = display.env | {"PIXELBRIDGE_TOKEN": TOKEN}
        bridge = lab.bridge(*disturbances.chains(), env=env, **options)
        minutes_played = set()
        peak_ma = 0
        picture = disturbances.random.randbytes(510)
        samples = []
        disturbed_frames = minutes * 60 * FPS
        began = time.monotonic()
        # Fifteen calm seconds at the end let every extra source time out.
        for number in range(disturbed_frames + 15 * FPS):
            time.sleep(max(0, began + number / FPS - time.monotonic()))
            disturbed = number < disturbed_frames
            second, frame_in_second = divmod(number, FPS)
            # Each minute the consoles fall silent for long enough that the sequence plays.
            if not (disturbed and second % 60 in SILENT_SECONDS):
                disturbances.frame(
                    number,
                    disturbances.random.randbytes(510) if disturbed else picture,
                    disturbed=disturbed,
                )
            if disturbed and not frame_in_second:
                disturbances.each_second(second, bridge)
                lab.get(f"http://127.0.0.1:8080/{('api/pixels', 'metrics')[second % 2]}")
                status = lab.status()
                peak_ma = max(peak_ma, status["supplies"][0]["current_ma"])
                if status["playback"]["state"] == "playing":
                    minutes_played.add(second // 60)
            if number == disturbed_frames:
                disturbances.reload(bridge, disturbances.text())
            # Sample at the same calm point of each minute, so that the samples can be compared.
            if second % 60 == 9 and frame_in_second == 30:
                samples.append(
                    (
                        bridge.proc_status("VmRSS"),
                        bridge.descriptors(),
                        bridge.proc_status("Threads"),
                    )
                )
                print(
                    f"minute {second // 60}: kB, descriptors, threads = {samples[-1]}", flush=True
                )
        frames, shortest_gap, last = read_recording(disturbances.record_file)
        transfers = pi.transfers()
        step = spi_step_ns(500_000_000, transfers[-1].speed)
        wire, status = packets.grb(picture), lab.status()
        early, late = samples[1 : len(samples) // 2 + 1], samples[len(samples) // 2 :]
        checks = {
            "no crash": "Traceback" not in bridge.process.log and status["healthy"],
            f"no reset gap cut short in {frames} frames": shortest_gap >= MIN_FRAME_PERIOD,
            f"a reset ends all {len(transfers)} SPI transfers": all(
                not any(t.data[-234:]) for t in transfers
            ),
            "the right picture": (
                last == wire * 4
                and latch(transfers[-1].data, step, "sk6812-mini-e") == wire[: 3 * SPI_PIXELS]
            ),
            f"the supply's {SUPPLY_MA} mA kept, with {len(display.log)} dpi flips": (
                0.8 * SUPPLY_MA < peak_ma <= SUPPLY_MA
            ),
            "the sequence played in every silence": len(minutes_played) == minutes,
            "every request answered, and a take each minute": (
                not any(request.exception() for request in disturbances.requests)
                and disturbances.counts["takes"] == disturbances.counts["deletes"] == minutes
                and disturbances.counts["saves"] > 0
            ),
            "flat memory": samples[-1][0] - early[-1][0] < ALLOWED_GROWTH_KB,
            "flat descriptors": min(s[1] for s in late) <= min(s[1] for s in early),
            "flat threads": min(s[2] for s in late) <= min(s[2] for s in early),
            "a clean stop": bridge.process.stop() == 0,
        }
        print(", ".join(f"{count} {name}" for name, count in disturbances.counts.items()))
        for name, passed in checks.items():
            print(f"{'ok' if passed else 'FAILED':<7}{name}")
        if not all(checks.values()):
            sys.exit(bridge.process.log[-5000:])


if __name__ == "__main__":
    main()
