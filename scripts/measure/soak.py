"""Loss, reordering, sources that come and go, junk, edits, playback, link flaps and failures."""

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
from .patches import REAL

FPS, UNIVERSES, PIXELS, SPI_PIXELS = 40, 8, 680, 100
PI = "10.77.0.2"
ALLOWED_GROWTH_KB = 2048
SUPPLY_MA, SILENCE = 3000, range(44, 56)
TOP = {"supplies": {"psu": {"max_current_ma": SUPPLY_MA}}, "standalone": {"play": "idle.fseq"}}
# 680 pixels and the reset gap that the bridge promises.
PERIOD = 0.0207 - 1e-9


class Trouble:
    def __init__(self, lab: Lab, pi: Any, seed: int) -> None:
        self.lab, self.pi, self.random = lab, pi, random.Random(seed)
        self.tape = lab.folder / "tape"
        self.sock = lab.console.udp()
        self.sock.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("10.77.0.1")
        )
        self.guests: dict[str, tuple[str, int]] = {}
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
        return [
            chain(name="recorded", pixels=PIXELS, output=record(self.tape), gamma=1 + variant % 2),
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
                    pixels=300 + 20 * (variant % 5 == 1),
                    universe=pin - 4,
                    output={"driver": "dpi", "gpio": pin},
                    **REAL,
                )
                for pin in (5, 6)
            ),
        ]

    def text(self, variant: int = 0) -> str:
        return str(patch_text(*self.chains(variant), **TOP))

    def ask(self, count: str, method: str, path: str, body: object = None) -> None:
        """Off the sender's thread, which must keep time."""
        raw = body.encode() if isinstance(body, str) else json.dumps(body or {}).encode()

        def request() -> None:
            self.counts[count] += self.lab.change(method, path, raw) == 200

        self.requests.append(self._pool.submit(request))

    def send(self, packet: bytes, to: tuple[str, int]) -> None:
        self.counts["packets"] += 1
        with suppress(OSError):
            self.sock.sendto(packet, to)

    def frame(self, number: int, levels: bytes, *, rough: bool) -> None:
        rng = self.random
        out = [
            (packets.sacn(u, levels, number), (f"239.255.0.{u}", 5568))
            for u in range(1, UNIVERSES + 1)
        ]
        if rough:
            out += [self._guest(name, *guest, number) for name, guest in self.guests.items()]
            out += [self._junk(*rng.choice(out)) for _ in range(3)]
            rng.shuffle(out)
            late, self._late = self._late, [each for each in out if rng.random() < 0.01]
            out = [each for each in out if each not in self._late and rng.random() > 0.02] + late
        for packet, to in out:
            self.send(packet, to)

    def _guest(
        self, name: str, kind: str, universe: int, number: int
    ) -> tuple[bytes, tuple[str, int]]:
        slots = self.random.randbytes(510)
        if kind == "artnet":
            return packets.artpoll() if number % 99 == 0 else packets.artdmx(
                universe, slots, number
            ), (PI, 6454)
        if kind == "ddp":
            return packets.ddp(510 * universe, slots, push=number % 200 < 100), (PI, 4048)
        if kind == "sync" and number % 2:
            return packets.sacn_sync(900 + universe, number, name), (PI, 5568)
        fields = {
            "code": 0xDD * (kind == "per-address" and number % 30 == 0),
            "sync": (900 + universe) * (kind == "sync"),
            "options": packets.TERMINATED * (self.random.random() < 0.002),
        }
        return packets.sacn(universe, slots, number, cid=name, priority=96 + universe, **fields), (
            PI,
            5568,
        )

    def _junk(self, packet: bytes, to: tuple[str, int]) -> tuple[bytes, tuple[str, int]]:
        self.counts["junk"] += 1
        at = self.random.randrange(min(130, len(packet)))
        return packet[:at] + self.random.randbytes(2) + packet[
            at + 2 : self.random.choice([at, 999])
        ], to

    def each_second(self, second: int, bridge: Receiver) -> None:
        rng = self.random
        if rng.random() < 0.5:
            self.counts["sources"] += 1
            kind = rng.choice(["sacn", "per-address", "sync", "artnet", "ddp"])
            self.guests[f"guest {second}"] = (kind, rng.randint(1, UNIVERSES))
        if len(self.guests) > 4:
            del self.guests[rng.choice(list(self.guests))]
        if second % 7 == 3:
            self.reload(bridge, self.text(second) if second % 5 else "chains: [")
        if second % 14 == 0 and second:
            self.ask("saves", "PUT", "/api/patch", self.text(second // 14))
        if second % 60 == 25:
            self.ask("takes", "POST", "/api/recording", {"name": "take", "seconds": 5})
        if second % 60 == 35:
            self.ask("deletes", "DELETE", "/api/sequences/take")
        if second % 20 in (10, 12):
            self.counts["flaps"] += second % 20 == 10
            self.lab.pi.ip(f"link set eth0 {'down' if second % 20 == 10 else 'up'}")
        if second % 30 == 15:
            self.counts["failures"] += 1
            self.pi.put(f"dev/spidev0.0.{rng.choice(['fail', 'hang'])}")
        if second % 30 == 20:
            self.mend()

    def mend(self) -> None:
        for flag in self.pi.root.glob("dev/spidev0.0.*"):
            flag.unlink()

    def reload(self, bridge: Receiver, text: str) -> None:
        self.counts["reloads"] += 1
        self.lab.launch.patch.write_text(text)
        bridge.process.popen.send_signal(signal.SIGHUP)


def read_tape(tape: Path) -> tuple[int, float, bytes]:
    """The number of frames, the least time between two, and the last one."""
    count, least, before, wire = 0, float("inf"), 0.0, ""
    with tape.open() as lines:
        for frame in (json.loads(line) for line in lines if line.endswith("\n")):
            count, least = count + 1, min(least, frame["t"] - before)
            before, wire = frame["t"], frame["wire"]
    return count, least, bytes.fromhex(wire)


@click.command()
@click.option("--minutes", type=click.IntRange(2, 120), default=20, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(minutes: int, seed: int) -> None:
    """Soak the bridge. Exits 1 if any check fails."""
    with Lab() as lab:
        pi = StandIn(lab.folder / "pi", "pi4")
        trouble = Trouble(lab, pi, seed)
        display = Display(pi, f"{build_drm(lab.folder)} {build_shim(lab.folder)}")
        display.set("quiet")
        looks = [trouble.random.randbytes(UNIVERSES * 510) for _ in range(90)]
        fseq.write(lab.folder / "state/sequences/idle.fseq", looks, packing="zstd")
        options = {"arguments": ["--state-dir", lab.folder / "state"], **TOP}
        env = display.env | {"PIXELBRIDGE_TOKEN": TOKEN}
        bridge = lab.bridge(*trouble.chains(), env=env, **options)
        played, drawn = set(), 0
        picture = trouble.random.randbytes(510)
        samples, began, rough_frames = [], time.monotonic(), minutes * 60 * FPS
        # Fifteen calm seconds at the end let every guest time out.
        for number in range(rough_frames + 15 * FPS):
            time.sleep(max(0, began + number / FPS - time.monotonic()))
            rough = number < rough_frames
            second, part = divmod(number, FPS)
            # Each minute the consoles fall silent for long enough that the sequence plays.
            if not (rough and second % 60 in SILENCE):
                trouble.frame(
                    number, trouble.random.randbytes(510) if rough else picture, rough=rough
                )
            if rough and not part:
                trouble.each_second(second, bridge)
                lab.get(f"http://127.0.0.1:8080/{('api/pixels', 'metrics')[second % 2]}")
                status = lab.status()
                drawn = max(drawn, status["supplies"][0]["current_ma"])
                played |= {second // 60} if status["playback"]["state"] == "playing" else set()
            if number == rough_frames:
                trouble.reload(bridge, trouble.text())
            # At the same calm point of each minute.
            if second % 60 == 9 and part == 30:
                samples.append(
                    (bridge.figure("VmRSS"), bridge.descriptors(), bridge.figure("Threads"))
                )
                print(
                    f"minute {second // 60}: kB, descriptors, threads = {samples[-1]}", flush=True
                )
        frames, least, last = read_tape(trouble.tape)
        transfers = pi.transfers()
        step = spi_step_ns(500_000_000, transfers[-1].speed)
        wire, status = packets.grb(picture), lab.status()
        early, late = samples[1 : len(samples) // 2 + 1], samples[len(samples) // 2 :]
        checks = {
            "no crash": "Traceback" not in bridge.process.log and status["healthy"],
            f"no reset gap cut short in {frames} frames": least >= PERIOD,
            f"a reset ends all {len(transfers)} SPI transfers": all(
                not any(t.data[-234:]) for t in transfers
            ),
            "the right picture": last == wire * 4
            and latch(transfers[-1].data, step, "sk6812-mini-e") == wire[: 3 * SPI_PIXELS],
            f"the supply's {SUPPLY_MA} mA kept, with {len(display.log)} dpi flips": 0.8 * SUPPLY_MA
            < drawn
            <= SUPPLY_MA,
            "the sequence played in every silence": len(played) == minutes,
            "every request answered, and a take each minute": not any(
                r.exception() for r in trouble.requests
            )
            and trouble.counts["takes"] == trouble.counts["deletes"] == minutes
            and trouble.counts["saves"] > 0,
            "flat memory": samples[-1][0] - early[-1][0] < ALLOWED_GROWTH_KB,
            "flat descriptors": min(s[1] for s in late) <= min(s[1] for s in early),
            "flat threads": min(s[2] for s in late) <= min(s[2] for s in early),
            "a clean stop": bridge.process.stop() == 0,
        }
        print(", ".join(f"{count} {name}" for name, count in trouble.counts.items()))
        for name, passed in checks.items():
            print(f"{'ok' if passed else 'FAILED':<7}{name}")
        if not all(checks.values()):
            sys.exit(bridge.process.log[-5000:])


if __name__ == "__main__":
    main()
