"""Real Chromium, which must load nothing from elsewhere and raise no error."""

import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.needs import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 800}


def chromium():
    # The same engine, without a browser window that takes seconds of CPU to build.
    return shutil.which("chromium-headless-shell") or program("chromium")


@pytest.fixture
async def page(live):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        tab = await browser.new_page(viewport=PHONE)
        problems, requests = [], []
        tab.on("pageerror", problems.append)
        tab.on("request", lambda request: requests.append(request.url))
        expect.set_options(timeout=15_000)
        yield tab
        await browser.close()
    assert not problems
    assert all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in requests)
