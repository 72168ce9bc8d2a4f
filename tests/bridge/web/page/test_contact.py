"""A bridge that hangs, restarts or is off, seen from the page."""

import asyncio
import signal

import pytest
from playwright.async_api import expect

from tests.support.browser import button, fill, free_port, press, unlock
from tests.support.live import TOKEN, eventually, last_frame, record, recording
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import COMMAND

SET_VISIBLE = """isVisible => {
    Object.defineProperty(document, 'hidden', {value: !isVisible, configurable: true});
    document.dispatchEvent(new Event('visibilitychange'));
    return document.getElementById('verdict').textContent;
}"""


class Bridge:
    """A process of its own, on a port that outlasts a restart."""

    def __init__(self, launch, folder):
        self._launch, self.patch, self.tape = launch, folder / "own.yaml", folder / "tape"
        keys = on_loopback() | {"web": {"bind": "127.0.0.1", "port": free_port()}}
        self.patch.write_text(patch_text(chain(on_start="white", output=record(self.tape)), **keys))

    async def start(self):
        arguments = "run", self.patch, "--state-dir", self.patch.with_name("own-state")
        self.process = self._launch(*COMMAND, *arguments, env={"PIXELBRIDGE_TOKEN": TOKEN})
        await asyncio.to_thread(self.process.ready)

    def send_signal(self, number):
        self.process.popen.send_signal(number)


@pytest.fixture
async def bridge(launch, tmp_path):
    started = Bridge(launch, tmp_path)
    await started.start()
    return started


async def test_a_blackout_during_a_hang_is_pending_then_failed_and_never_obeyed_late(bridge, page):
    await unlock(page, bridge.process.url)
    await expect(page.locator("#verdict")).to_have_text("Showing a look")
    bridge.send_signal(signal.SIGSTOP)
    await press(page, "Blackout")
    await expect(button(page, "Blackout")).to_have_attribute("data-state", "pending")
    await expect(page.locator("#verdict")).to_have_text("No contact")
    await expect(page.locator("#message")).to_contain_text("did not answer")
    bridge.send_signal(signal.SIGCONT)
    await expect(page.locator("#verdict")).to_have_text("Showing a look")
    await page.wait_for_timeout(300)
    assert all(any(wire) for _, wire in recording(bridge.tape))
    await press(page, "Blackout")
    await eventually(lambda: not any(last_frame(bridge.tape)))
    await press(page, "Release")
    await eventually(lambda: any(last_frame(bridge.tape)))


async def test_old_data_is_marked_on_waking_and_a_draft_outlasts_a_kill_in_mid_save(bridge, page):
    await unlock(page, bridge.process.url, "setup/chains/0")
    await fill(page, Pixels=3)
    await expect(page.locator("#save-bar")).to_contain_text("1 LEDs become 3")
    bridge.send_signal(signal.SIGSTOP)
    await press(page, "Save")
    await expect(button(page, "Save")).to_have_attribute("data-state", "pending")
    await page.evaluate(SET_VISIBLE, False)
    await asyncio.to_thread(bridge.process.stop, signal.SIGKILL)
    assert await page.evaluate(SET_VISIBLE, True) == "No contact"
    await expect(page.locator("#message")).to_contain_text("did not answer")
    await bridge.start()
    await expect(page.locator("#verdict")).to_have_text("Showing a look")
    assert "pixels: 1\n" in bridge.patch.read_text()
    await press(page, "Save")
    await eventually(lambda: last_frame(bridge.tape) == bytes([255] * 9))
    await eventually(lambda: "pixels: 3\n" in bridge.patch.read_text())
