"""The page in real Chromium."""

import re

from playwright.async_api import expect

from tests.support import packets
from tests.support.live import TOKEN, eventually
from tests.support.patches import chain

COLOURS = """() => {
    const canvas = document.querySelector('.chain canvas');
    return [0.25, 0.75].map(x => canvas.getContext('2d')
        .getImageData(canvas.width * x, canvas.height / 2, 1, 1).data.slice(0, 3).join()).join(' ');
}"""


async def shows(page, colours):
    await expect(page.locator(".chain canvas")).to_be_visible()
    for _ in range(300):
        if await page.evaluate(COLOURS) == colours:
            break
        await page.wait_for_timeout(50)
    assert await page.evaluate(COLOURS) == colours


async def test_sent_colours_and_levels_appear(live, page):
    await live.start(chain(pixels=2))
    await page.goto(live.server.url)
    await expect(page.locator("#hints")).to_contain_text("No data is arriving")
    live.send("artnet", packets.artdmx(1, [255, 0, 0, 0, 0, 255]))
    await shows(page, "255,0,0 0,0,255")
    await expect(page.locator("#verdict")).to_have_text("All chains live")
    await page.click("#universes summary")
    await expect(page.get_by_title("Channel 6", exact=True)).to_have_text("255")
    assert await page.evaluate("document.documentElement.scrollWidth") <= 390
    await live.close()
    await expect(page.locator("#offline")).to_be_visible()
    await expect(page.locator("#verdict")).to_have_text("No contact")
    await expect(page.locator(".chain canvas")).to_be_hidden()


async def test_a_partial_chain_is_amber_and_a_failed_one_is_not_drawn_lit(live, page):
    await live.start(chain(pixels=200))
    await page.goto(live.server.url)
    live.send("artnet", packets.artdmx(1, [255] * 510))
    await expect(page.locator("#verdict.warn")).to_have_text("Partly live")
    await expect(page.locator(".chain .badge.warn").last).to_have_text("Partly live")
    await live.close()
    await live.start(chain(output={"driver": "virtual", "record": "/dev/full"}))
    await page.goto(live.server.url)
    await expect(page.locator("#verdict")).to_have_text("Output fault")
    await expect(page.locator(".chain.failed")).to_be_visible()
    await expect(page.locator(".chain canvas")).to_be_hidden()


async def test_a_control_works_only_with_the_token(live, page):
    await live.start(chain(pixels=2))
    await page.goto(live.server.url)
    await page.get_by_role("button", name="Green").click()
    await page.fill("#token", "wrong")
    await page.keyboard.press("Enter")
    await expect(page.locator("#unlock-why")).to_have_text("That token was refused.")
    await page.get_by_role("button", name="Cancel").click()
    await expect(page.locator("#outcome")).to_contain_text("Nothing was changed")
    assert live.frame() == bytes(6)

    await page.select_option("#level", "1")
    await page.get_by_role("button", name="Green").click()
    await page.fill("#token", TOKEN)
    await page.keyboard.press("Enter")
    await expect(page.locator("#banner")).to_contain_text("green test is showing")
    await shows(page, "0,255,0 0,255,0")
    await page.click("#release")
    await expect(page.locator("#banner")).to_be_hidden()
    assert live.frame() == bytes(6)


async def test_a_link_carries_the_token_and_then_hides_it(live, page):
    await live.start(chain())
    await page.goto(f"{live.server.url}#token={TOKEN}")
    await page.get_by_role("button", name="Locate").click()
    await eventually(lambda: live.bridge.pipeline.override)
    assert TOKEN not in page.url


async def test_with_no_token_set_the_controls_are_off(live, page):
    await live.start(chain(), token=None)
    await page.goto(live.server.url)
    await expect(page.get_by_role("button", name="Blackout")).to_be_disabled()


async def test_with_no_patch_the_page_shows_the_error(live, page):
    await live.start(chain(pixles=1), keep_going=True)
    await page.goto(live.server.url)
    await expect(page.locator("#verdict")).to_have_text("No patch")
    await expect(page.locator("#hints")).to_contain_text("did you mean 'pixels'")


async def test_names_with_html_are_plain_text(live, page):
    name = "<img src=x onerror=alert(1)><b>desk</b>"
    await live.start(chain(name=name), name=name)
    await page.goto(live.server.url)
    for seq in range(100):
        live.send("sacn", packets.sacn(1, [1], seq, name=name))
        if await page.locator(".source").count():
            break
        await page.wait_for_timeout(100)
    for selector in (".source", ".chain h3", "h1"):
        await expect(page.locator(selector)).to_contain_text(re.compile(re.escape(name)))
    assert await page.locator("main img").count() == 0
