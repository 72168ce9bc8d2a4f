"""Letting xLights in, and becoming an FPP remote, from a phone."""

import pytest
from playwright.async_api import expect

from tests.support import fpp, fseq
from tests.support.browser import accessibility_faults, go, picture, press, save, unlock
from tests.support.live import eventually
from tests.support.patches import chain
from tests.support.xlights import GaveUp, Xlights


async def test_a_computer_is_allowed_with_one_tap_and_the_bridge_becomes_a_remote(live, page):
    fseq.write(live.state / "sequences/a.fseq", [b"\5\5\5"] * 4000)
    await live.start(chain(name="roof"), chain(name="tree", universe=2))
    await unlock(page, live.server.url, "live")
    xlights = Xlights(live, password=None, address="127.0.0.9")
    with pytest.raises(GaveUp):
        await xlights.greet()
    await expect(page.locator("#notices")).to_contain_text("xLights at 127.0.0.9 was refused")
    await picture(page, "refused")
    await press(page, "Allow 127.0.0.9")
    await expect(page.locator("#message")).to_contain_text("may now upload")
    await xlights.greet()

    await go(page, "setup/show")
    await expect(page.locator("#computers")).to_contain_text("127.0.0.9")
    await picture(page, "show")
    assert await accessibility_faults(page) == []
    await press(page, "Withdraw 127.0.0.9")
    await expect(page.locator("#computers")).to_be_hidden()
    assert await xlights.ask("GET", "config.php") is None

    await page.get_by_label("Follow an FPP player").check()
    await save(live, page)
    await eventually(lambda: live.bridge.plan.patch.fpp_remote)
    port = live.bridge.status()["multisync_port"]
    live.sock.sendto(fpp.sync(fpp.SYNC, "a.fseq", 9), ("127.0.0.1", port))
    await eventually(lambda: live.frame() == b"\5\5\5")
    await go(page, "sequences")
    await expect(page.locator("#sequences")).to_contain_text("Covers 'roof'. Misses 'tree'.")
    await picture(page, "covers")
