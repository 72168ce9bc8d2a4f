"""The peak memory of a running bridge, beside the estimate that decides what can be saved.

Run `python -m scripts.measure.memory [CASE...]`. It needs no root, and uses only loopback.
"""

import re
import signal
import socket
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import Any

import click

from bridge.leds.chips import CHIPS
from bridge.patch.load import plan_from_text
from bridge.patch.memory import memory_needed
from tests.support import fseq, packets
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import COMMAND, Launcher, wait_for

from .figures import missed, report
from .lab import TOKEN

Chains = list[dict[str, Any]]
RELOADS, FRAMES, PATIENCE = 4, 3, 120
# Few enough packets for the smallest receive buffer.
BURST = 64
# A low frame rate takes no less memory, and leaves a slow machine the time to answer.
COSTLY = {"chip": "sk6812-rgbw", "input": "rgb16", "dither": True, "on_start": "white", "fps": 1}
FADE = {"action": "fade", "colour": "red", "scope": "universe", "timeout": 0.1, "fade_time": 600}


def in_a_row(count: int, pixels: int, **keys: Any) -> Chains:
    """Return chains whose addresses follow one another."""
    return [chain(pixels=pixels, universe=None if n else 1, **keys) for n in range(count)]


def spaced(count: int, pixels: int, universes: int, **keys: Any) -> Chains:
    """Return chains that each start this many universes after the one before."""
    return [chain(pixels=pixels, universe=1 + n * universes, **keys) for n in range(count)]


def unlike(count: int, pixels: int, **keys: Any) -> Chains:
    """Return chains that read the same universes and differ in length, so share no index."""
    return [chain(pixels=pixels - n, **keys) for n in range(count)]


def segmented(count: int, **keys: Any) -> Chains:
    """Return chains of 64 segments, each with colour rules of its own."""
    segments = [{"pixels": 1, "gamma": 1 + n / 4096} for n in range(64 * count)]
    return [chain(segments=segments[64 * n :][:64], universe=1, **keys) for n in range(count)]


def recording(count: int, pixels: int) -> Chains:
    outputs = ({"driver": "virtual", "record": f"FOLDER/{n}.jsonl"} for n in range(count))
    return [chain(pixels=pixels, output=output) for output in outputs]


PATCHES = {
    "least": [chain()],
    "rgb": spaced(256, 1024, 7),
    "rgb16": spaced(128, 1024, 13, **COSTLY),
    "universes": in_a_row(1, 2048, universe_size=3),
    "chains": [chain() for _ in range(512)],
    "threads": recording(256, 170),
    "segments": segmented(64, chip="skc6812-wwa", input="cct"),
    "unlike": unlike(128, 2048),
    "grouped": unlike(128, 2048, group=2048, chip="sk6812-rgbw", balance=[1, 0.9, 0.8, 1]),
    "dither": unlike(128, 2048, group=2048, **COSTLY),
    "fade": unlike(24, 4096, group=4096, on_loss=FADE, max_current_ma=5000),
    "long": in_a_row(1, 100_000),
    "long-costly": in_a_row(1, 100_000, on_loss=FADE, **COSTLY | {"fps": None}),
    "long-wwa": in_a_row(1, 100_000, chip="skc6812-wwa", input="rgb16"),
    "ddp-channels": unlike(128, 2048, ddp_channel=1),
    "plain": in_a_row(128, 1024),
    "yaml": [chain()],
    "yaml-keys": [chain()],
    "sequence": spaced(64, 1024, 7),
    "rows": unlike(32, 1024, universe_size=3),
    "ddp-span": [chain(), chain(universe=2, ddp_channel=15_999_000)],
}
TOP_KEYS: dict[str, dict[str, Any]] = {
    "yaml": {"x-unused": [{} for _ in range(99_000)], "x-text": "x" * 300_000 + "\U0001f384"},
    "yaml-keys": {"x-unused": [{"key": "value"} for _ in range(33_000)]},
    "sequence": {"standalone": {"play": "FOLDER/played.fseq"}},
}
# A case is one patch reloaded over itself, or two in turn.
CASES = [*PATCHES, "rgb+rgb16", "rgb+long-wwa", "segments+rgb16"]


def _get(url: str) -> None:
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {TOKEN}"})
    with urllib.request.urlopen(request, timeout=PATIENCE) as answer:
        answer.read()


def _exercise(bridge: Any, universes: tuple[int, ...], sequence: int) -> None:
    """Send frames on every universe, then read all that the page reads."""
    ports = dict(re.findall(r"(sACN|DDP) port (\d+)", bridge.log))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.sendto(packets.ddp(0, b"\1\2\3", push=True), ("127.0.0.1", int(ports["DDP"])))
        for frame in range(sequence, sequence + FRAMES):
            levels = bytes((frame + slot) % 256 for slot in range(512))
            for count, universe in enumerate(universes, 1):
                packet = packets.sacn(universe, levels, frame)
                sock.sendto(packet, ("127.0.0.1", int(ports["sACN"])))
                if count % BURST == 0:
                    time.sleep(0.01)
    for route in ("api/status", "api/pixels", "api/sheet", "metrics"):
        _get(bridge.url + route)


def _wait_for_reload(bridge: Any, count: int) -> None:
    wait_for(lambda: bridge.log.count("reloaded") == count, PATIENCE)


def peak_bytes(texts: list[str], folder: Path) -> int:
    """Run the patches in turn, and return the most that the process ever held."""
    layouts = [plan_from_text(text).layout.universes for text in texts]
    launch, path = Launcher(folder), folder / "patch.yaml"
    path.write_text(texts[0])
    try:
        bridge = launch(*COMMAND, "run", path, env={"PIXELBRIDGE_TOKEN": TOKEN}).ready(PATIENCE)
        _exercise(bridge, layouts[0], 0)
        for turn in range(1, RELOADS + 1):
            path.write_text(texts[turn % len(texts)])
            bridge.popen.send_signal(signal.SIGHUP)
            _wait_for_reload(bridge, turn)
            _exercise(bridge, layouts[turn % len(texts)], turn * FRAMES)
        status = Path(f"/proc/{bridge.popen.pid}/status").read_text()
    finally:
        launch.kill_all()
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024


def _text_of(name: str, folder: str) -> str:
    text: str = patch_text(*PATCHES[name], **TOP_KEYS.get(name, {}), **on_loopback())
    if name == "sequence":
        frames = [bytes([level]) * (64 * 1024 * 3) for level in range(80)]
        fseq.write(Path(folder, "played.fseq"), frames, packing="zstd")
    return text.replace("FOLDER", folder)


def estimated_bytes(text: str) -> int:
    plan = plan_from_text(text)
    return memory_needed(plan.patch, plan.patch.chains, CHIPS, text, plan.root)


@click.command()
@click.argument("cases", nargs=-1, type=click.Choice(CASES))
def main(cases: tuple[str, ...]) -> None:
    """Measure the named cases, or all of them. Exits 1 if an estimate is too low."""
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            texts = [_text_of(name, folder) for name in case.split("+")]
            peak = peak_bytes(texts, Path(folder))
        estimate = max(map(estimated_bytes, texts))
        report(f"{case}: {peak / 1e6:.1f} MB, estimated {estimate / 1e6:.1f} MB", peak <= estimate)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
