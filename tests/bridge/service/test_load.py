"""Headroom, missed scans and the kernels, as the running bridge reports them."""

import os
import subprocess
import sys
import time

import pytest

from bridge import kernels
from bridge.base.errors import Fault
from bridge.cli.remote import _describe
from bridge.pi.processor import ProcessorTime, processor_time
from bridge.pipeline.pipeline import Pipeline
from bridge.service.components import load as load_module
from bridge.service.components.load import LoadComponent
from bridge.web.metrics import exposition
from tests.support.live import eventually
from tests.support.patches import chain


class Meter:
    def __init__(self, monkeypatch):
        self.pipeline, self.now, self.busy, self.waited = Pipeline(), 100.0, 7.0, 2.0
        monkeypatch.setattr(
            load_module, "processor_time", lambda: ProcessorTime(self.busy, self.waited)
        )
        self.component = LoadComponent(self.pipeline)
        self.component.tick(self.now)

    def run(self, *busy_shares, missed=0, waiting=0):
        """Each share lasts a second. Returns the load and the hints."""
        for share in busy_shares:
            self.now, self.busy = self.now + 1, self.busy + share
            self.waited += waiting
            self.pipeline.strips.missed_scans += missed
            self.component.tick(self.now)
        part = self.component.status(self.now)
        return part.fields["load"], " ".join(part.hints)


@pytest.fixture
def meter(monkeypatch):
    monkeypatch.setattr(kernels, "FALLBACK", None)
    return Meter(monkeypatch)


def test_headroom_is_unknown_at_first_and_ignores_one_busy_moment(meter):
    assert meter.run() == ({"headroom": None, "missed_scans": 0, "kernels": "c"}, "")
    assert meter.run(1.0, 1.0)[1] == ""
    load, hints = meter.run(0.3, 0.3, 0.3, 1.0, 1.4)
    assert (load["headroom"], hints) == (0.7, "")


def test_lasting_overload_gets_a_hint_and_one_log_line_in_ten_minutes(meter, caplog):
    load, hints = meter.run(*[1.2] * 500)
    assert (load["headroom"], "can hardly keep up" in hints) == (0, True)
    assert caplog.text.count("can hardly keep up") == 1
    assert meter.run(*[0.8] * 3)[1] == ""


def test_waiting_for_a_core_uses_headroom_and_much_of_it_blames_other_programs(meter, caplog):
    caplog.set_level("INFO")
    assert meter.run(*[0.1] * 5, waiting=0.2)[1] == ""
    load, hints = meter.run(*[0.1] * 5, waiting=0.4)
    assert (load["headroom"], "Other programs" in hints) == (0.5, True)
    meter.run(*[0.1] * 20)
    assert caplog.text.count("keeps up again") == 1


def test_only_frequent_missed_scans_get_a_hint_and_it_ends(meter):
    for _ in range(20):
        meter.run(0.1, missed=1)
        assert meter.run(*[0.1] * 9)[1] == ""
    load, hints = meter.run(0.1, 0.1, missed=500)
    assert (load["missed_scans"], "missed scans" in hints) == (1020, True)
    assert meter.run(*[0.1] * 60)[1] == ""


def test_the_twins_are_named_in_the_log_and_the_status(monkeypatch, caplog):
    monkeypatch.setattr(kernels, "FALLBACK", Fault("there is no C", "get some", fatal=False))
    load, hints = Meter(monkeypatch).run()
    assert (load["kernels"], hints) == ("python", "There is no C. Fix: get some.")
    assert "there is no C" in caplog.text


def test_the_kernel_counts_waiting_for_a_core_that_another_program_has():
    if not os.path.exists("/proc/self/schedstat"):
        pytest.skip("this kernel keeps no scheduler statistics")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    spin = "import time\nprint(flush=True)\nwhile time.process_time() < 5: pass"
    with subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE) as rival:
        rival.stdout.readline()
        before = processor_time()
        while time.process_time() < before.used + 0.1:
            pass
        after = processor_time()
        rival.kill()
    os.sched_setaffinity(0, cores)
    assert after.waited > before.waited


async def test_the_status_and_the_metrics_have_the_load(live):
    await live.start(chain())
    live.bridge.pipeline.strips.missed_scans = 3
    await eventually(lambda: live.bridge.status()["load"]["headroom"] is not None)
    status = live.bridge.status()
    metrics = exposition(status).decode()
    assert "pixelbridge_headroom_ratio 1.0" in metrics
    assert "pixelbridge_missed_scans_total 3.0" in metrics
    assert "Headroom: 100% of a core; missed scans: 3" in list(_describe(status))
