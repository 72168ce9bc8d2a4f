"""A bridge that comes up whatever has happened to its patch, its ports and its disk."""

import json
import os
import signal
import socket
import urllib.error
import urllib.request

import pytest

from bridge.base.state import StateFolder
from bridge.outputs import virtual
from bridge.pi.host import Host
from tests.support import packets
from tests.support.live import last_frame, record, recording
from tests.support.needs import program
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import COMMAND, cli, wait_for


class Service:
    """Runs the command as the unit does."""

    def __init__(self, launch, folder):
        self._launch = launch
        self.patch, self.tape, self.state = (folder / n for n in ("patch.yaml", "tape", "state"))
        self.socket, self.copy = folder / "ctl", self.state / "last-good.yaml"
        self.write()

    def write(self, *chains, **top):
        chains = chains or [chain(name="roof", output=record(self.tape))]
        self.patch.write_text(patch_text(*chains, **on_loopback() | top))

    def launch(self, *options, prefix=()):
        places = ["--state-dir", self.state, "--socket", self.socket]
        return self._launch(*prefix, *COMMAND, "run", self.patch, *places, *options)

    def start(self, *options, prefix=()):
        return self.launch("--keep-going", *options, prefix=prefix).ready()

    def ask(self, *words):
        return cli(*words, "--socket", self.socket)

    def status(self):
        return json.loads(self.ask("status", "--json").stdout)

    def lights(self, bridge):
        bridge.send("sACN", packets.sacn(1, [9] * 3))
        return wait_for(lambda: last_frame(self.tape) == b"\t" * 3)


@pytest.fixture
def service(launch, tmp_path):
    return Service(launch, tmp_path)


def get(bridge, path):
    with urllib.request.urlopen(bridge.url + path, timeout=15) as response:
        return response.read().decode()


@pytest.mark.parametrize("harm", ["typo", "empty", "missing", "folder"])
def test_a_bad_patch_starts_on_the_last_good_one_and_everything_says_so(service, harm):
    good = service.patch.read_text()
    service.start().stop()
    service.patch.unlink()
    if harm == "folder":
        service.patch.mkdir()
    elif harm != "missing":
        service.patch.write_text(good.replace("pixels", "pixles") * (harm == "typo"))
    bridge = service.start()
    assert service.lights(bridge)
    status = bridge.status()
    assert (status["patch_source"], status["healthy"]) == ("last_good", True)
    assert status["reload_error"].startswith(str(service.patch))
    assert "pixelbridge_patch_fallback 1.0" in get(bridge, "metrics")
    assert "the last one that worked is running" in service.ask("status").stdout
    assert "running the last good patch" in bridge.log
    assert service.copy.read_text() == good
    if harm == "typo":
        service.patch.write_text(good)
        assert service.ask("reload").exit_code == 0
        assert (service.status()["patch_source"], service.status()["reload_error"]) == (
            "file",
            None,
        )


def test_without_keep_going_a_bad_patch_is_still_an_error(service):
    service.start().stop()
    service.patch.write_text("chains: [")
    assert service.launch().wait() == 2


@pytest.mark.parametrize("copy", [None, "chains: []"])
def test_with_no_good_copy_the_page_comes_up_where_the_broken_patch_wants_it(service, copy):
    good = service.patch.read_text()
    service.patch.write_text(good.replace("chains:", "name: porch\nchains: ["))
    if copy:
        service.state.mkdir()
        service.copy.write_text(copy)
    bridge = service.start()
    status = bridge.status()
    assert bridge.url.startswith("http://127.0.0.1:") and ":8080" not in bridge.url
    assert (status["name"], status["patch_source"], status["chains"]) == ("porch", "none", [])
    assert ("not valid YAML" in status["reload_error"], status["hints"]) == (True, [])
    with pytest.raises(urllib.error.HTTPError, match="503"):
        get(bridge, "healthz")
    assert (service.copy.read_text() if service.copy.exists() else None) == copy
    service.patch.write_text(good)
    assert service.ask("reload").exit_code == 0
    assert service.status()["chains"][0]["name"] == "roof"
    assert service.copy.read_text() == good


def test_with_no_patch_at_all_the_page_and_status_are_at_the_usual_port(service, lan, launch):
    service.patch.unlink()
    service.start(prefix=lan.pi.prefix)
    status = launch(*lan.pi.prefix, *COMMAND, "status")
    assert status.wait() == 0
    assert "no patch is running" in status.log
    assert "no such file" in status.log


def test_the_copy_is_written_only_when_a_changed_patch_works(service, tmp_path):
    bridge = service.start()
    first = service.copy.stat().st_ino, service.copy.read_text()
    assert service.ask("reload").exit_code == 0
    service.patch.write_text("chains: [")
    refused = service.ask("reload")
    assert (refused.exit_code, "not valid YAML" in refused.stderr) == (2, True)
    bridge.stop()
    service.write(chain(output=record(tmp_path / "later/tape")))
    service.start()
    assert (service.copy.stat().st_ino, service.copy.read_text()) == first
    (tmp_path / "later").mkdir()
    wait_for(lambda: service.copy.read_text() == service.patch.read_text())
    assert service.copy.stat().st_ino != first[0], "it was written in place"
    assert sorted(os.listdir(service.state)) == ["last-good.yaml", "lit"]


def test_with_no_state_folder_nothing_is_written(launch, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    launch.bridge(chain(), arguments=["--keep-going"]).ready().stop()
    assert not os.listdir(empty)


@pytest.mark.parametrize("disk", ["ro", "size=4k"])
def test_a_read_only_or_full_disk_never_stops_the_show(service, lan, disk):
    program("unshare")
    service.state.mkdir()
    fill = f"head -c 4096 /dev/zero >{service.state}/fill" if disk != "ro" else "true"
    script = f'mount -t tmpfs -o {disk} none {service.state} && {fill} && exec "$@"'
    bridge = service.start(prefix=["unshare", "--mount", "sh", "-c", script, "-"])
    assert service.lights(bridge)
    service.write(chain(output=record(service.tape), brightness=0))
    assert service.ask("reload").exit_code == 0
    assert "no copy could be kept" in service.status()["faults"][0]
    assert bridge.log.count("no copy could be kept") == 1


def test_a_recording_that_fills_its_disk_keeps_whole_lines(service):
    limited = [program("prlimit"), "--fsize=4000"]
    service.write(chain(pixels=170, output=record(service.tape)), chain())
    bridge = service.start(prefix=limited)
    for level in range(8):
        bridge.send("sACN", packets.sacn(1, [level] * 510, level))
        service.status()
    recorder, other = service.status()["chains"]
    assert ("too large" in recorder["fault"], other["fault"]) == (True, None)
    assert service.tape.read_text().endswith("\n")


def test_a_busy_port_and_a_missing_token_stop_only_themselves(service):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        port = other.getsockname()[1]
        service.write(inputs=on_loopback({"artnet": {"port": port}})["inputs"])
        bridge = service.start("--token-file", "/no/token")
        assert service.lights(bridge)
        assert service.ask("reload").exit_code == 0
        status = service.status()
        assert (status["control"], "is in use" in status["faults"][0]) == (False, True)
    wait_for(lambda: service.status()["inputs"]["artnet"]["port"] == port)


def test_pins_that_another_process_has_stop_only_their_own_output(launch, shim, standin):
    env, spi = standin("pi5").env(shim), chain(output={"driver": "spi"})
    first = launch.bridge(spi, env=env).ready()
    second = launch.bridge(spi, chain(), env=env, arguments=["--keep-going"]).ready()
    held, free = second.status()["chains"]
    assert ("another pixelbridge" in held["fault"], held["frames"]) == (True, 0)
    assert free["frames"]
    first.stop()
    wait_for(lambda: second.status()["healthy"] and second.status()["chains"][0]["frames"])


def test_the_page_is_served_on_both_of_its_ports(lan, launch):
    bridge = launch.bridge(chain(), prefix=lan.pi.prefix, web={"also_port": 80}).ready()

    def health(port):
        return urllib.request.urlopen(f"http://127.0.0.1:{port}/healthz", timeout=15).read()

    assert lan.pi.call(lambda: [health(80), health(8080)]) == [b"ok\n"] * 2
    launch.patch.write_text(patch_text(chain(), web={"port": 80, "bind": "127.0.0.1"}))
    bridge.popen.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in bridge.log)
    assert lan.pi.call(lambda: health(80)) == b"ok\n"
    with pytest.raises(urllib.error.URLError):
        lan.pi.call(lambda: health(8080))


def test_status_prints_the_state_as_plain_text_by_socket_or_by_page(service):
    service.write(chain(name="roof", supply="psu"), supplies={"psu": {"max_current_ma": 30}})
    bridge = service.start()
    bridge.send("sACN", packets.sacn(1, [255] * 3, name="\x1b[2Jdesk"))
    for result in (service.ask("status"), cli("status", "--url", bridge.url)):
        words = " ".join(result.stdout.split())
        assert "roof live" in words
        assert "0.03 A (limited)" in words
        assert "Source: sacn from 127.0.0.1 ?[2Jdesk" in words
    bridge.stop()
    for result in (
        service.ask("status"),
        service.ask("reload"),
        cli("status", "--url", bridge.url),
    ):
        assert (result.exit_code, "no bridge answers" in result.stderr) == (1, True)


def test_another_user_may_look_but_not_reload(service, lan):
    service.start()
    # The socket is reached through a descriptor, since the test's folder is root's alone.
    place = os.open(service.socket, os.O_PATH)
    answers = []
    for request in (b"status\n", b"reload\n", b"x" * 500):
        with socket.socket(socket.AF_UNIX) as sock:
            os.seteuid(65534)
            try:
                sock.connect(f"/proc/self/fd/{place}")
            finally:
                os.seteuid(0)
            sock.sendall(request)
            answers.append(sock.makefile("rb").read())
    os.close(place)
    assert (b'"chains"' in answers[0], b"use sudo" in answers[1], answers[2]) == (True, True, b"")
    assert service.status()["reloads"] == {"applied": 0, "refused": 0}


@pytest.mark.parametrize("inside", [True, False])
def test_a_recording_in_the_state_folder_is_bounded(tmp_path, monkeypatch, inside):
    monkeypatch.setattr(virtual, "STATE_RECORDING_BYTES", 1000)
    state, tape = StateFolder(tmp_path if inside else tmp_path / "state"), tmp_path / "tape"
    output = plan(chain(output=record(tape))).transfers[0].output
    output.open(Host(state_dir=state.path))
    for level in range(100):
        output.write([bytes([level] * 3)])
    output.close()
    files = sorted(tmp_path.iterdir(), reverse=True)
    levels = [wire[0] for file in files for _, wire in recording(file)]
    assert levels == list(range(100))[-len(levels) :]
    assert (sum(file.stat().st_size for file in files) <= 2000) == inside == (len(files) == 2)
