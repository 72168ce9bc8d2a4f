"""CI runs no benchmark, so this checks that they can use the browser that it installs."""

import sys

from tests.support.browser import chromium
from tests.support.patches import chain


def test_the_benchmarks_browser_opens_the_page(launch):
    chromium()
    bridge = launch.bridge(chain(pixels=2)).ready()
    browser = launch(sys.executable, "-m", "scripts.measure.pages", bridge.url, 1).ready(60)
    assert browser.stop() == 0
