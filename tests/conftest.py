import signal

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from bridge.pi.processor import ProcessorTime
from bridge.service.components import load
from tests.support.browser import new_phone, page, stream  # noqa: F401
from tests.support.controller import controller  # noqa: F401
from tests.support.display import drm  # noqa: F401
from tests.support.live import live  # noqa: F401
from tests.support.namespaces import lan  # noqa: F401
from tests.support.process import launch  # noqa: F401
from tests.support.root_helper import fresh, served  # noqa: F401
from tests.support.standin import shim, standin  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Under nohup, children would inherit an ignored SIGHUP. They do not inherit a handler.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Pin locks and Art-Net's reply port are the whole machine's, so their tests take turns."""
    for item in items:
        if {"shim", "controller"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("machine"))


@pytest.hookimpl
def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(autouse=True)
def _idle_processor(monkeypatch):
    """A bridge in the test's process must not report the tests' own load."""
    monkeypatch.setattr(load, "processor_time", lambda: ProcessorTime(0.0, 0.0))
