"""Real Chromium, which must load nothing from elsewhere and raise no error."""

import asyncio
import itertools
import os
import shutil
import socket
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from tests.support import packets
from tests.support.live import TOKEN, eventually
from tests.support.needs import ROOT, missing, program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
NARROW, PHONE = {"width": 320, "height": 640}, {"width": 390, "height": 720}
DESKTOP = {"width": 1280, "height": 800}
LIT = bytes([40, 50, 60])


def chromium():
    # The same engine, without a browser window that takes seconds of CPU to build.
    return shutil.which("chromium-headless-shell") or program("chromium")


@pytest.fixture
async def new_phone():
    """Opens a page that shares no storage with the others."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        problems, requests = [], []

        async def open_one(**options):
            tab = await browser.new_page(**{"viewport": PHONE} | options)
            tab.on("pageerror", problems.append)
            tab.on("request", lambda request: requests.append(request.url))
            tab.set_default_timeout(20_000)
            return tab

        expect.set_options(timeout=15_000)
        yield open_one
        await browser.close()
    assert not problems
    assert all(url.removeprefix("blob:").startswith("http://127.0.0.1:") for url in requests)


@pytest.fixture
async def page(live, new_phone):
    return await new_phone()


@pytest.fixture
async def stream(live):
    """A console that sends `LIT` on universes 1 to 30, except those added to its set."""
    silent = set()

    async def play():
        for seq in itertools.count():
            is_open = live.bridge and live.bridge.listener.ports
            for universe in set(range(1, 31)) - silent if is_open else ():
                live.send("sacn", packets.sacn(universe, LIT * 170, seq))
            await asyncio.sleep(0.05)

    player = asyncio.create_task(play())
    yield silent
    player.cancel()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


async def unlock(page, url, view=""):
    await page.goto(f"{url}#token={TOKEN}")
    await page.wait_for_function("() => localStorage.token")
    if view:
        await go(page, view)


async def go(page, view):
    await page.evaluate("view => { location.hash = view; }", view)
    if view.startswith("setup"):
        await settled(page)


async def settled(page):
    await expect(page.locator(".setup")).to_have_attribute("aria-busy", "false")


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


async def press(within, name):
    await button(within, name).click()


async def follow(within, name):
    await within.get_by_role("link", name=name).first.click()


async def fill(within, **values):
    for label, value in values.items():
        field = within.get_by_label(label.replace("_", " "), exact=True).first
        await field.fill(str(value))
        await field.press("Tab")


async def answer_prompt(page, value, verb):
    await page.locator("dialog input").fill(str(value))
    await press(page.locator("dialog"), verb)


async def save(live, page):
    before = live.path.read_text()
    await press(page.locator("dialog[open], #save-bar").last, "Save")
    await eventually(lambda: live.path.read_text() != before)
    await expect(page.locator("#save-bar")).to_be_hidden()


async def retype(page, old, new):
    await go(page, "setup/text")
    text = page.locator("textarea")
    assert old in await text.input_value()
    await text.fill((await text.input_value()).replace(old, new, 1))
    await expect(page.locator("#save-bar")).to_be_visible()
    await text.blur()
    await settled(page)


async def slow_link(page, latency_ms, bytes_a_second=-1):
    """Returns a function that changes the link's speed."""
    session = await page.context.new_cdp_session(page)
    await session.send("Network.enable")

    async def set_speed(speed):
        link = {"latency": latency_ms, "downloadThroughput": speed, "uploadThroughput": speed}
        await session.send("Network.emulateNetworkConditions", {"offline": False, **link})

    await set_speed(bytes_a_second)
    return set_speed


async def accessibility_faults(page):
    """What axe-core finds on the page as it is now."""
    axe = ROOT / "scripts/page/node_modules/axe-core/axe.min.js"
    if not axe.exists():
        missing("axe-core is not installed; scripts/test installs it if npm is there")
    if not await page.evaluate("'axe' in window"):
        await page.evaluate(axe.read_text())
    found = (await page.evaluate("axe.run({resultTypes: ['violations']})"))["violations"]
    return [(each["id"], node["html"][:200]) for each in found for node in each["nodes"][:2]]


async def picture(page, name):
    """Set SCREENSHOTS to a folder, to look at the page."""
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}-{page.viewport_size['width']}.png"))
