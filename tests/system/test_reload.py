import asyncio
import gc
import os
import re
import signal
import socket
import threading
import urllib.request
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import pytest

from tests.support import packets
from tests.support.live import PATIENCE, TOKEN, eventually, last_frame, record, recording
from tests.support.patches import chain
from tests.support.process import wait_for


async def light(live, tape):
    live.send("sacn", packets.sacn(1, [200] * 510))
    await eventually(lambda: (last_frame(tape) or b"\0")[0])


async def test_100_reloads_under_traffic_give_no_dark_frame_and_leak_nothing(live, tmp_path):
    steady, changing, passing = (tmp_path / name for name in ("steady", "changing", "passing"))

    def chains(number):
        return [
            chain(name="steady", output=record(steady), pixels=300, gamma=1 + number % 3),
            chain(name="changing", output=record(changing), pixels=20 + number % 2),
            *[chain(name="passing", output=record(passing), universe=2 + number)] * (number % 2),
        ]

    async def traffic():
        for number in range(100_000):
            for universe in (1, 2):
                live.send("sacn", packets.sacn(universe, [200] * 510, number))
            await asyncio.sleep(0.01)

    async def reload(number):
        live.write(*chains(number))
        assert await live.request("POST", "api/reload", TOKEN) == (200, {"ok": True})
        return len(os.listdir("/proc/self/fd")), threading.active_count()

    await live.start(*chains(0))
    sender = asyncio.create_task(traffic())
    await eventually(lambda: all(any(last_frame(tape) or b"") for tape in (steady, changing)))
    writer = live.bridge.outputs.writers[0]
    lit_from = [len(recording(tape)) for tape in (steady, changing)]
    usage = [await reload(number) for number in range(1, 101)]
    sender.cancel()
    assert usage[99] == usage[9]
    assert live.bridge.outputs.writers[0] is writer
    assert all(all(wire) for _, wire in recording(steady)[lit_from[0] :])
    assert all(all(wire[:60]) for _, wire in recording(changing)[lit_from[1] :])
    assert all(b[0] - a[0] >= len(a[1]) * 1e-5 + 299e-6 for a, b in pairwise(recording(changing)))
    assert last_frame(passing) == bytes(3)


async def test_levels_and_sources_carry_over_with_no_new_packet(live, tmp_path):
    tape = tmp_path / "tape"
    await live.start(chain(universe=1, pixels=3, output=record(tape)))
    await light(live, tape)
    live.write(chain(universe=1, pixels=2, output=record(tape), brightness=0.5), chain(universe=0))
    assert await live.reload() is None
    await eventually(lambda: last_frame(tape) == bytes([100] * 6))
    assert recording(tape)[-2][1] == bytes([200] * 6 + [0] * 3), "the LED left over stays lit"
    assert (await live.status())["universes"][1]["sources"][0]["name"] == "desk"


@pytest.mark.parametrize("mistake", ["key", "device", "port"])
async def test_a_failed_reload_leaves_the_old_patch_running_and_shows_why(live, tmp_path, mistake):
    tape = tmp_path / "tape"
    await live.start(chain(output=record(tape)))
    await light(live, tape)
    longer = chain(pixels=2, output=record(tape))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        chains, inputs, expected = {
            "key": ([chain(pixles=2)], None, "did you mean 'pixels'"),
            "device": ([longer, chain(output=record(tmp_path / "no/tape"))], None, "cannot open"),
            "port": ([longer], {"sacn": {"port": taken.getsockname()[1]}}, "is in use"),
        }[mistake]
        live.write(*chains, inputs=inputs)
        status, body = await live.request("POST", "api/reload", TOKEN)
    assert status == 422
    assert expected in body["error"] == (await live.status())["reload_error"]
    live.send("sacn", packets.sacn(1, [7] * 3, 1))
    await eventually(lambda: last_frame(tape) == bytes([7] * 3))
    assert all(any(wire) for _, wire in recording(tape)[1:])
    live.write(longer)
    assert await live.reload() is None
    assert (await live.status())["reload_error"] is None


def test_sighup_reloads(launch, tmp_path):
    tape = tmp_path / "tape"
    bridge = launch.bridge(chain(output=record(tape), brightness=1)).ready()
    bridge.send("sACN", packets.sacn(1, [200] * 3))
    launch.patch.write_text(launch.patch.read_text().replace("brightness: 1", "brightness: 50%"))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: last_frame(tape) == bytes([100] * 3))
    launch.patch.unlink()
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "reload refused" in bridge.log)
    assert bridge.stop() == 0


@pytest.mark.parametrize("threaded", [False, True])
async def test_a_replaced_output_is_freed_without_a_full_collection(live, tmp_path, threaded):
    """Those are rare, and an output's buffers run to megabytes."""
    output = record(tmp_path / "tape") if threaded else {"driver": "virtual"}
    await live.start(chain(output=output, pixels=20))
    old = weakref.ref(live.bridge.outputs.writers[0].output)
    gc.disable()
    try:
        live.write(chain(output=output, pixels=21))
        assert await live.reload() is None
        await eventually(lambda: old() is None)
    finally:
        gc.enable()


def test_work_off_the_loop_adds_no_thread_and_no_heap(launch, tmp_path):
    env = {"PIXELBRIDGE_TOKEN": TOKEN}
    bridge = launch.bridge(chain(output=record(tmp_path / "tape")), env=env).ready()
    proc = Path(f"/proc/{bridge.popen.pid}")
    threads = set(os.listdir(proc / "task"))

    def fetch(_):
        request = urllib.request.Request(bridge.url + "api/sheet.csv")
        request.add_header("Authorization", f"Bearer {TOKEN}")
        with urllib.request.urlopen(request, timeout=PATIENCE) as response:
            return response.read()

    with ThreadPoolExecutor(16) as pool:
        assert all(pool.map(fetch, range(64)))
    assert set(os.listdir(proc / "task")) == threads
    # glibc reserves 64 MiB of addresses, with no access, for each thread's own heap.
    spans = re.findall(r"^(\w+)-(\w+) ---p 0+ 00:00", (proc / "maps").read_text(), re.M)
    assert max(int(end, 16) - int(start, 16) for start, end in spans) < 32 << 20
