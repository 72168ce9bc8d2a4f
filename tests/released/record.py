"""Records a release by running it, in a new folder that is named after its commit.

    .venv/bin/python -m tests.released.record CHECKOUT

CHECKOUT is a clean checkout of the release, with its own .venv. Never change an old record.
"""

import hashlib
import itertools
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.released import kept
from tests.released.outside import BEARER, HERE, LOOPBACK, PATIENCE, TOKEN, Checkout
from tests.released.tour import Tour
from tests.support import packets
from tests.support.process import wait_for

KEPT_PATCH = f"""\
name: kept
{LOOPBACK}master: {{universe: 3, channel: 512}}
chains:
  - name: porch
    chip: sk6812-rgbw
    output: {{driver: virtual, record: {kept.WIRE}}}
    segments:
      - {{pixels: 3, universe: 1, input: rgb, gamma: 2.2}}
      - {{pixels: 2, universe: 3, channel: 11, input: rgbw, reverse: true}}
"""
SEGMENT_KEYS = (
    *("name", "first_led", "pixels", "input", "channels_per_pixel", "order"),
    *("addresses", "ddp_channel"),
)
DIGESTS = """\
import json, pathlib, runpy, sys
tests, path = runpy.run_path(sys.argv[1]), pathlib.Path(sys.argv[2])
print(json.dumps({look: tests["wire_digests"](path, look) for look in [*tests["LOOKS"], "ddp"]}))
"""


def main(root):
    def git(*arguments):
        command = ["git", "--no-optional-locks", "-C", root, *arguments]
        return subprocess.check_output(command, text=True, timeout=PATIENCE).strip()

    if git("status", "--porcelain", "--untracked-files=no"):
        sys.exit(f"{root} has changes; record a clean checkout")
    if (target := HERE / git("rev-parse", "--short=7", "HEAD")).exists():
        sys.exit(f"{target} exists, and a record is never changed")
    checkout = Checkout(root, root / ".venv/bin/python")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (record := scratch / "record").mkdir()
        write(record / "commands.json", printed(checkout, scratch, HERE / "commands.py"), 3)
        write(record / "answers.json", Tour(checkout, scratch).take(), 2)
        make_state(checkout, scratch / "maker", record)
        write(record / "state.json", read_state(checkout, scratch / "reader", record), 2)
        record_examples(checkout, scratch, record)
        shutil.copytree(record, target)


def printed(checkout, folder, *arguments):
    result = checkout.run(folder, *arguments)
    assert result.returncode == 0, result.stderr.decode()
    return json.loads(result.stdout)


def write(path, value, depth):
    """Writes JSON with a line for each entry at this depth."""

    def text(value, level):
        if level == depth or not value or not isinstance(value, dict):
            return json.dumps(value)
        indent = " " * level
        lines = [f"{indent} {json.dumps(k)}: {text(v, level + 1)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    path.write_text(text(value, 0) + "\n")


def make_state(checkout, folder, record):
    """Saves two versions, sets the master, captures a scene and records three looks."""
    first = KEPT_PATCH.replace("gamma: 2.2", "gamma: 1.8")
    with checkout.bridge(folder, first, "--state-dir", "state", token=TOKEN) as bridge:
        for text in (KEPT_PATCH.replace("porch", "door"), KEPT_PATCH):
            bridge.do("PUT /api/patch", text, BEARER | {"If-Match": "*"})
        bridge.do("PUT /api/master", {"level": 0.6})
        port, numbers = bridge.status()["inputs"]["sacn"]["port"], itertools.count()

        def show(look):
            for universe in (1, 3):
                noise = hashlib.shake_128(f"{look} {universe}".encode()).digest(24)
                levels = noise.ljust(511, b"\0") + b"\xe0"
                bridge.send(port, packets.sacn(universe, levels, next(numbers)))
            time.sleep(0.25)

        show("scene")
        bridge.do("POST /api/scene", {"name": "scene"})
        show("first")
        bridge.do("POST /api/recording", {"name": "recording", "step_ms": 250})
        time.sleep(0.25)
        show("second")
        show("third")
        bridge.do("DELETE /api/recording")
    shutil.copytree(folder / "state", record / "state")
    assert (record / "state/last-good.yaml").read_text() == KEPT_PATCH


def read_state(checkout, folder, record):
    """Returns what the release itself makes of its state folder, after a restart."""
    with kept.start_on_copy(checkout, record, folder, KEPT_PATCH) as bridge:
        status, sequences = bridge.status(), bridge.do("GET /api/sequences").json()["sequences"]
        wire = {}
        for each in sequences:
            pictures = kept.play(bridge, each["name"])
            wait_for(pictures, PATIENCE)
            time.sleep(2 * each["seconds"])
            wire[each["name"]] = list(dict.fromkeys(pictures()))
        assert [len(pictures) for pictures in wire.values()] == [3, 1], "a look was missed"
        return {
            "name": status["name"],
            "master_level": status["master_level"],
            "versions": kept.versions(bridge),
            "sequences": {each["name"]: each for each in sequences},
            "wire": wire,
        }


def record_examples(checkout, folder, record):
    """Keeps each example patch that no earlier record has, with its addresses and wire bytes."""
    known = {path.read_bytes() for path in HERE.glob("*/*.yaml")}
    for path in sorted((checkout.root / "configs").glob("*.yaml")):
        if path.read_bytes() in known:
            continue
        chains = printed(checkout, folder, "-m", "bridge", "check", "--json", path)["chains"]
        segments = {
            chain["name"]: [{key: each[key] for key in SEGMENT_KEYS} for each in chain["segments"]]
            for chain in chains
        }
        digests = printed(checkout, folder, "-c", DIGESTS, HERE / "test_patches.py", path)
        shutil.copyfile(path, record / path.name)
        write(record / f"{path.stem}.json", {"segments": segments, "wire_sha256": digests}, 2)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
