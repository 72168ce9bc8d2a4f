"""Starts a bridge on a copy of a release's state folder, and reads what it sends and lists."""

import itertools
import json
import shutil

from tests.released.outside import PATIENCE, TOKEN
from tests.support.process import wait_for

# The kept patch's chain writes its frames here, in the folder that the bridge runs in.
WIRE = "wire.jsonl"


def start_on_copy(checkout, release, folder, patch):
    shutil.copytree(release / "state", folder / "state")
    return checkout.bridge(folder, patch, "--state-dir", "state", "--keep-going", token=TOKEN)


def frames(bridge):
    """Each frame that has been sent, in hex."""
    lines = (bridge.folder / WIRE).read_text().split("\n")[:-1]
    return [json.loads(line)["wire"] for line in lines]


def play(bridge, name):
    """Loops a sequence from dark. Returns a function that gives its changes of picture so far."""
    bridge.do("DELETE /api/playback")
    wait_for(lambda: (sent := frames(bridge)) and _is_dark(sent[-1]), PATIENCE)
    start = len(frames(bridge))
    bridge.do("POST /api/playback", {"name": name})

    def pictures():
        lit = itertools.dropwhile(_is_dark, frames(bridge)[start:])
        return [frame for frame, _ in itertools.groupby(lit)]

    return pictures


def versions(bridge):
    """Each version's number and ETag. Its time is the file's, which git does not keep."""
    listed = bridge.do("GET /api/patch/versions").json()["versions"]
    return [{"number": each["number"], "etag": each["etag"]} for each in listed]


def _is_dark(frame):
    return not frame.strip("0")
