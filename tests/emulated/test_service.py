"""The installed service under a real systemd and kernel."""

import json
from pathlib import Path

from tests.emulated.appliance import PATCH, STATE, TOKEN, strip_patch
from tests.emulated.guest import ADDRESS, until
from tests.support import packets
from tests.support.patches import chain

CAP_NET_BIND_SERVICE = 1 << 10
RECORDING_BOUND = 16 << 20
HOLD_ART_NET = """
import signal, socket
held = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
held.bind(("", 6454))
signal.pause()
"""


def with_typo(patch):
    return patch.replace("pixels:", "pixles:")


def fallback_metric(pi):
    lines = pi.request("/metrics")[1].splitlines()
    [line] = [line for line in lines if line.startswith("pixelbridge_patch_fallback ")]
    return float(line.split()[1])


def test_a_new_install_runs_its_first_patch_with_the_page_on_two_ports(first_install):
    assert "Installed." in first_install.said
    assert first_install.ports == {80: 200, 8080: 200}
    status = first_install.status
    assert (status["patch_source"], status["healthy"], status["control"]) == ("file", True, True)
    assert "spidev0.0" in status["chains"][0]["output"]


def test_multicast_sacn_reaches_the_data_pin_from_inside_the_sandbox(pi):
    pi.assert_lights()
    process = Path("/proc", pi.unit("MainPID"))
    facts = dict(line.split(":\t", 1) for line in pi.run(f"cat {process}/status").splitlines())
    assert set(facts["Uid"].split()) == {pi.run("id -u pixelbridge").strip()}
    assert int(facts["CapBnd"], 16) == CAP_NET_BIND_SERVICE
    assert (facts["NoNewPrivs"], facts["Seccomp"]) == ("1", "2")
    assert pi.run(f"findmnt --task {process.name} -no VFS-OPTIONS /").startswith("ro,")
    assert fallback_metric(pi) == 0


def test_a_reload_with_a_typo_fails_says_why_and_keeps_the_show(pi):
    pid = pi.unit("MainPID")
    pi.write(PATCH, with_typo(strip_patch(universe=2)))
    assert "failed" in pi.run("systemctl reload pixelbridge", status=1)
    shown = pi.run("journalctl --sync; systemctl status pixelbridge --no-pager --full")
    assert "pixles" in shown
    assert "nothing has changed" in shown
    assert pi.unit("MainPID") == pid
    pi.assert_lights()


def test_a_power_cut_just_after_a_reload_keeps_the_new_patch(pi):
    patch = strip_patch(universe=3)
    pi.run("sync")
    pi.apply(patch)
    pi.cut_power()
    # Read from the disk, since the next start would mend a copy that had been lost.
    assert pi.read_disk(f"{STATE}/last-good.yaml") == patch
    pi.switch_on()
    pi.assert_lights(universe=3)


def test_a_typo_and_then_a_power_cut_runs_the_last_good_patch(pi):
    pi.write(PATCH, with_typo(strip_patch(universe=4)))
    pi.run("sync")
    pi.cut_power()
    pi.switch_on()
    pi.assert_lights()
    status = pi.status()
    assert (status["patch_source"], "pixles" in status["reload_error"]) == ("last_good", True)
    assert (pi.request("/")[0], fallback_metric(pi), pi.unit("NRestarts")) == (200, 1, "0")
    said = pi.run("pixelbridge status")
    assert "the last one that worked is running" in said
    assert "pixles" in said
    pi.apply(strip_patch(universe=4))
    assert json.loads(pi.run("pixelbridge status --json"))["patch_source"] == "file"
    pi.assert_lights(universe=4)


def test_doctor_finds_a_patch_that_only_root_can_read(pi):
    assert "No faults found" in pi.run("pixelbridge doctor")
    pi.run(f"chown root {PATCH}; chmod 600 {PATCH}; systemctl restart pixelbridge")
    said = pi.run("pixelbridge doctor", status=1)
    assert f"the service's user cannot read {PATCH}" in said
    assert "runs the last one that worked" in said
    pi.assert_lights()


def test_the_page_can_move_to_port_80(pi):
    pi.apply(strip_patch(web={"port": 80}))
    assert pi.status(port=80)["healthy"]
    assert pi.run("ss -Hltn 'sport = 8080'") == ""


def test_a_held_port_and_a_missing_token_stop_only_themselves(pi):
    token = pi.run(f"cat {TOKEN}").strip()
    pi.run(f"systemctl stop pixelbridge; mv {TOKEN} /root/token")
    try:
        pi.run(f"systemd-run --unit holder python3 -S -c '{HOLD_ART_NET}'")
        until(lambda: pi.run("ss -Hlun 'sport = 6454'"), "the port to be held")
        pi.run("systemctl start pixelbridge")
        pi.assert_lights()
        status = pi.status()
        assert (status["control"], status["inputs"]["artnet"]["port"]) == (False, None)
        assert "6454" in status["faults"][0]
        assert pi.request("/api/reload", "POST", token=token)[0] == 403
        pid = pi.unit("MainPID")
        pi.run("systemctl stop holder")
        until(lambda: not pi.status()["faults"], "the port to be tried again")
        console = pi.console.udp()
        pi.assert_lights(
            send=lambda _, levels: console.sendto(
                packets.artdmx(1, levels + b"\0"), (ADDRESS, 6454)
            )
        )
        assert pi.unit("MainPID") == pid
    finally:
        pi.run(f"mv /root/token {TOKEN}; systemctl stop holder pixelbridge || true")


def test_a_recording_lands_in_the_state_folder_and_is_bounded(pi):
    tape, levels = f"{STATE}/frames.jsonl", bytes([1, 2, 3])
    recorder = chain(universe=5, output={"driver": "virtual", "record": "frames.jsonl"})
    pi.apply(strip_patch(recorder))

    def is_recorded():
        pi.multicast(5, levels)
        return packets.grb(levels).hex() in pi.run(f"tail -n 3 {tape} | tr -d '\\0'", status=None)

    until(is_recorded, "the frame to be recorded")
    pi.run(f"truncate --size {RECORDING_BOUND} {tape}")
    until(lambda: f"{tape}.1" in pi.run(f"ls {tape}*", status=None), "the full file to be moved")
    levels = bytes([4, 5, 6])
    until(is_recorded, "the recording to go on")
    new, old = map(int, pi.run(f"stat -c %s {tape} {tape}.1").split())
    assert new < old == RECORDING_BOUND
