"""Whether the system's clock can be trusted."""

import time

import pytest

from bridge.pi.host import Host
from bridge.pi.time_sync import is_clock_set

RTC = "/sys/class/rtc/rtc0/since_epoch"


def put(host, name, text):
    path = host.path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.fixture
def pi(tmp_path):
    put(Host(tmp_path), "/proc/device-tree/model", "Raspberry Pi 4 Model B")
    return Host(tmp_path)


def test_a_machine_that_is_no_pi_is_trusted(tmp_path):
    assert is_clock_set(Host(tmp_path))


def test_a_pi_is_trusted_once_timesyncd_has_set_it(pi):
    assert not is_clock_set(pi)
    put(pi, "/run/systemd/timesync/synchronized", "")
    assert is_clock_set(pi)


@pytest.mark.parametrize(
    ("system", "hardware", "expected"),
    [
        (1_800_000_000, 1_800_000_002, True),
        (1_800_000_000, 1_799_990_000, False),
        (1_800_000_000, 1_800_010_000, False),
        (1_800_000_000, "", False),
        # A clock with no battery, which the kernel has copied.
        (946_684_830, 946_684_830, False),
    ],
)
def test_a_hardware_clock_must_agree(pi, monkeypatch, system, hardware, expected):
    monkeypatch.setattr(time, "time", lambda: system)
    put(pi, RTC, f"{hardware}\n")
    assert is_clock_set(pi) is expected


@pytest.mark.parametrize("answer", ["yes", "no"])
def test_timedatectl_answers_for_other_time_services(pi, answer):
    script = f'#!/bin/sh\n[ "$*" = "show -P NTPSynchronized" ] && echo {answer}\n'
    put(pi, "/usr/bin/timedatectl", script).chmod(0o755)
    assert is_clock_set(pi) is (answer == "yes")
