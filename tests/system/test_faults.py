"""Failing outputs, and what systemd is told."""

import signal
import socket
import time

import pytest

from tests.support import packets
from tests.support.live import PATIENCE, eventually, last_frame, record
from tests.support.patches import chain
from tests.support.process import wait_for

SPI = {"driver": "spi"}


@pytest.mark.parametrize(("trouble", "report"), [("fail", "Input/output error"), ("hang", "hangs")])
def test_a_bad_output_is_reported_and_retried_while_the_others_go_on(
    launch, shim, standin, tmp_path, trouble, report
):
    pi, tape = standin("pi4"), tmp_path / "tape"
    bridge = launch.bridge(chain(output=SPI), chain(output=record(tape)), env=pi.env(shim)).ready()
    pi.put(f"dev/spidev0.0.{trouble}")
    assert report in wait_for(lambda: bridge.status()["chains"][0]["fault"])
    bridge.send("sACN", packets.sacn(1, [255] * 3))
    wait_for(lambda: last_frame(tape) == b"\xff" * 3)
    wait_for(lambda: bridge.status()["chains"][0]["failures"] >= 2)
    assert not bridge.status()["healthy"]
    (pi.root / f"dev/spidev0.0.{trouble}").unlink()
    wait_for(lambda: bridge.status()["healthy"] and "works again" in bridge.log)
    wait_for(lambda: b"\xf8" * 24 in pi.transfers()[-1].data)
    assert bridge.log.count("retrying") == 1


def test_an_output_replaced_while_it_hangs_stays_stopped(launch, shim, standin):
    pi = standin("pi4")
    bridge = launch.bridge(chain(output=SPI, pixels=1), env=pi.env(shim)).ready()
    pi.put("dev/spidev0.0.hang")
    bridge.send("sACN", packets.sacn(1, [255] * 6))
    # The hang then passes its limit while the reload is waiting for the output to stop.
    time.sleep(1.3)
    launch.patch.write_text(launch.patch.read_text().replace("pixels: 1", "pixels: 2"))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in bridge.log)
    (pi.root / "dev/spidev0.0.hang").unlink()
    time.sleep(0.5)
    settled = len(pi.transfers())
    wait_for(lambda: len(pi.transfers()) >= settled + 3)
    assert {transfer.data.count(0xF8) for transfer in pi.transfers()[settled:]} == {48}


def test_a_hung_output_does_not_prevent_a_stop(launch, shim, standin):
    pi = standin("pi4")
    bridge = launch.bridge(chain(output=SPI), env=pi.env(shim)).ready()
    pi.put("dev/spidev0.0.hang")
    assert bridge.stop() == 0


async def test_keep_going_starts_without_an_output_and_picks_it_up_later(live, tmp_path):
    tape = tmp_path / "later" / "tape"
    await live.start(chain(output=record(tape)), chain(), keep_going=True)
    live.send("sacn", packets.sacn(1, [5] * 3))
    assert (await live.request("GET", "healthz"))[0] == 503
    tape.parent.mkdir()
    await eventually(
        lambda: last_frame(tape) == bytes([5] * 3) and not live.bridge.outputs.writers[0].fault
    )
    assert await live.request("GET", "healthz") == (200, "ok\n")


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_watchdog_reloading_and_stopping(
    launch, shim, standin, tmp_path, abstract
):
    pi, name = (
        standin("pi4"),
        str(tmp_path / "notify")[-90:] if abstract else str(tmp_path / "notify"),
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" * abstract + name)

        def heard(within=PATIENCE):
            manager.settimeout(within)
            return manager.recv(1000).decode().split("\n")[0]

        def hears(message):
            give_up = time.monotonic() + PATIENCE
            while heard() != message:
                assert time.monotonic() < give_up

        env = {"NOTIFY_SOCKET": "@" * abstract + name, "WATCHDOG_USEC": "600000"}
        bridge = launch.bridge(chain(output=SPI), env=pi.env(shim) | env)
        hears("READY=1")
        hears("WATCHDOG=1")
        bridge.popen.send_signal(signal.SIGHUP)
        hears("RELOADING=1")
        hears("READY=1")
        if not abstract:
            pi.put("dev/spidev0.0.hang")
            with pytest.raises(TimeoutError):
                for _ in range(60):
                    heard(within=1.5)
            (pi.root / "dev/spidev0.0.hang").unlink()
            hears("WATCHDOG=1")
        bridge.popen.terminate()
        hears("STOPPING=1")
        assert bridge.wait() == 0


def test_logs_are_bounded_and_hold_no_escapes(launch):
    bridge = launch.bridge(chain(), env={"JOURNAL_STREAM": "1:1"}).ready()
    for number in range(300):
        for options in (0, packets.TERMINATED):
            fields = {"cid": str(number), "name": "\x1b[31m\n<0>evil", "options": options}
            bridge.send("sACN", packets.sacn(1, [1], options, **fields))
    wait_for(lambda: "evil" in bridge.log)
    bridge.stop()
    lines = bridge.log.splitlines()
    assert len(lines) < 30
    assert all(line.startswith("<6>") and line.isprintable() for line in lines)
