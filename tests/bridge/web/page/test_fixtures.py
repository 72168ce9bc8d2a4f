"""Control channels and fixture downloads on the Addresses screen, in real Chromium."""

from pathlib import Path

from playwright.async_api import expect

from tests.support.browser import press, unlock
from tests.support.patches import chain


async def test_control_channels_are_listed_and_fixtures_can_be_downloaded(live, page):
    zones = {"bar": {"chains": ["a"], "control": {"universe": 9, "channel": 11, "mode": "cct"}}}
    straddling = chain(name="a", channel=512, universe_size=512)
    await live.start(straddling, zones=zones, looks={"<b>late": {"a": "red"}})
    await unlock(page, live.server.url, "setup/addresses")
    look = page.locator("#sheet tr", has_text="look:").locator("td")
    await expect(look).to_have_text(["9", "14", "look: 0 none, 1 <b>late"])
    await expect(page.get_by_text("straddles two universes")).to_be_visible()
    async with page.expect_download() as download:
        await press(page, "Download QLC+")
    saved = await download.value
    assert saved.suggested_filename.endswith("-fixtures.qxf")
    assert "bar control (universe 9 channel 11)" in Path(await saved.path()).read_text()
