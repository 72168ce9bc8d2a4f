"""Naming the MQTT broker and setting its password, from a phone."""

from playwright.async_api import expect

from tests.support.broker import broker  # noqa: F401
from tests.support.browser import accessibility_faults, answer_prompt, press, save, unlock
from tests.support.live import eventually
from tests.support.patches import chain


async def test_the_broker_is_named_given_a_password_and_removed(broker, live, page):  # noqa: F811
    broker.start()
    await live.start(chain())
    await unlock(page, live.server.url, "setup/home-assistant")
    for label, value in (("Broker", "127.0.0.1"), ("Port", broker.port), ("User name", "pi")):
        await page.get_by_label(label, exact=True).fill(str(value))
        await page.get_by_label(label, exact=True).blur()
    await save(live, page)
    await expect(page.locator("#broker-state")).to_contain_text("Connected")
    await press(page, "Set the password")
    await answer_prompt(page, "plum orchard", "Set")
    await expect(page.locator("#message")).to_contain_text("The password is set")
    assert (live.state / "secrets/mqtt-password").read_text().startswith("plum orchard\n")
    assert await accessibility_faults(page) == []
    await press(page, "Remove the broker")
    await save(live, page)
    await eventually(lambda: live.bridge.plan.patch.mqtt is None)
