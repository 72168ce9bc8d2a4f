"""Claiming a bridge, and setting the Pi up, from a phone."""

from playwright.async_api import expect

from tests.support.browser import accessibility_faults, fill, go, picture, press
from tests.support.live import eventually
from tests.support.patches import chain


async def test_a_new_owner_claims_sets_wifi_and_reboots(served, live, page, monkeypatch):
    served.wifi = {"<b>home</b>": "192.168.1.7/24"}
    await live.start(chain(), token=None)
    await page.goto(live.server.url)
    await expect(page.locator("main")).to_contain_text("Claim it to set it up")
    await picture(page, "claim")
    await press(page, "Claim this bridge")
    await expect(page.get_by_label("Your link")).to_be_visible()
    token = (served.root / "etc/pixelbridge/token").read_text().strip()
    assert (await page.get_by_label("Your link").input_value()).endswith(f"#token={token}")
    await picture(page, "claimed")
    await press(page, "Set it up")
    await expect(page.locator("#chain-list")).to_be_visible()

    await go(page, "setup/network")
    await fill(page, **{"Wi-Fi network": "<b>home</b>", "Wi-Fi password": "short"})
    await press(page, "Try it")
    await expect(page.locator("#message")).to_contain_text("8 to 63")
    await fill(page, **{"Wi-Fi password": "open sesame"})
    await picture(page, "network")
    assert await accessibility_faults(page) == []
    await press(page, "Try it")
    link = page.get_by_role("link", name="Open pixelbridge-010203.local")
    assert (await link.get_attribute("href")).endswith(f"/#token={token}")
    await picture(page, "network-trial")
    served.wait(5)
    await press(page, "Keep it")
    await expect(page.locator("#message")).to_contain_text("its Wi-Fi address")
    monkeypatch.setattr("bridge.web.system_api.local_address", lambda request: "192.168.1.7")
    await press(page, "Keep it")
    await expect(page.locator("#network-row")).to_be_hidden()
    await expect(page.get_by_label("Wi-Fi network")).to_have_value("<b>home</b>")

    await go(page, "setup/maintenance")
    await picture(page, "maintenance")
    assert await accessibility_faults(page) == []
    await press(page, "Reboot")
    await press(page.locator("dialog"), "Reboot")
    await eventually(lambda: any(command[-1] == "reboot" for command in served.ran))
    await go(page, "setup/update")
    await expect(page.locator("main")).to_contain_text("not installed from a package")
