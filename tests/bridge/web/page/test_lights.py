"""The Lights view and the master, judged by the wire."""

from playwright.async_api import expect

from bridge.web.access import lights_token
from tests.support.browser import button, go, press, slow_link, unlock
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain

ROOMS = {
    "zones": {"bar": {"chains": ["a", "b"]}},
    "looks": {"Party": {"bar": "blue"}, "Closed": {"bar": "off", "hall": "off"}},
    "fade_time": 0,
}
CHAINS = (
    chain(name="a"),
    chain(name="b", universe=2),
    chain(name="hall", universe=3, chip="skc6812-wwa"),
)


async def drag(page, slider, *fractions):
    """Press a slider and move along it. The finger stays down."""
    await slider.scroll_into_view_if_needed()
    box = await slider.bounding_box()
    for number, fraction in enumerate(fractions):
        await page.mouse.move(
            box["x"] + 15 + (box["width"] - 30) * fraction, box["y"] + box["height"] / 2, steps=4
        )
        if not number:
            await page.mouse.down()


async def test_the_owners_link_opens_only_lights_and_the_leds_follow_a_drag(live, page, new_phone):
    await live.start(*CHAINS, **ROOMS)
    await unlock(page, live.server.url)
    await expect(button(page, "Party")).to_be_visible()
    await go(page, "setup/share")
    link = await page.get_by_label("Link", exact=True).input_value()
    await go(page, "lights")

    owner = await new_phone()
    await owner.goto(link)
    await press(owner, "Party")
    await eventually(lambda: live.frame(0) == live.frame(1) == bytes([0, 0, 255]))
    await expect(button(page, "Party")).to_have_attribute("aria-pressed", "true")
    assert (
        await owner.get_by_role("link").count(),
        await button(owner, "Blackout").count(),
        owner.url,
    ) == (0, 0, link)

    await drag(owner, owner.get_by_label("Brightness of bar"), 1, 0.2)
    await eventually(lambda: live.frame(1) == bytes([0, 0, 51]))
    await expect(page.get_by_label("Brightness of bar")).to_have_value("20")
    await owner.mouse.up()
    await drag(owner, owner.get_by_label("Colour of bar", exact=True), 0.6, 0)
    await eventually(lambda: live.frame(0) == bytes([0, 51, 0]))
    await owner.mouse.up()
    await drag(owner, owner.get_by_label("Warmth of hall"), 0.5, 0)
    warm = await eventually(lambda: not live.frame(2)[0] and any(live.frame(2)) and live.frame(2))
    await owner.mouse.up()
    await owner.get_by_label("Warmth of hall").press("End")
    await eventually(lambda: live.frame(2)[0] > warm[0])
    await press(owner.locator(".zone").first, "White")
    await eventually(lambda: all(live.frame(0)))


async def test_a_link_from_an_older_token_says_so_and_asks_for_nothing(live, page):
    await live.start(*CHAINS, **ROOMS)
    await page.goto(f"{live.server.url}#lights={lights_token('older')}")
    await press(page, "Party")
    await expect(page.locator("#message")).to_contain_text("no longer works")
    assert (await page.locator("dialog").count(), any(live.frame())) == (0, False)


async def test_on_a_slow_link_the_master_follows_a_drag_and_then_another_phone(live, page):
    await live.start(chain(on_start="white"))
    await unlock(page, live.server.url)
    master = page.get_by_label("Master")
    await expect(master).to_have_value("100")
    await slow_link(page, 300)
    await drag(page, master, 1, 0.8, 0.6, 0.4)
    for _ in range(12):
        assert await master.input_value() == "40"
        await page.wait_for_timeout(100)
    await eventually(lambda: live.frame() == bytes([102] * 3))
    box = await master.bounding_box()
    await page.mouse.move(box["x"] + box["width"], box["y"] + 20)
    await page.mouse.up()
    await eventually(lambda: live.frame() == bytes([255] * 3))
    await live.request("PUT", "api/master", TOKEN, json={"level": 0.1})
    await expect(master).to_have_value("10")
