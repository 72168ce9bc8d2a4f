"""The Live view and the token, in real Chromium."""

import re

from playwright.async_api import expect

from tests.support import packets
from tests.support.browser import button, go, press, unlock
from tests.support.live import TOKEN, eventually, record
from tests.support.patches import chain

COLOURS = """wanted => {
    const canvas = document.querySelector('.chain canvas');
    return canvas?.height && wanted === [0.25, 0.75].map(x => canvas.getContext('2d')
        .getImageData(canvas.width * x, canvas.height / 2, 1, 1).data.slice(0, 3).join()).join(' ');
}"""


async def test_sent_colours_levels_and_events_appear(live, page):
    await live.start(chain(pixels=2))
    await page.goto(live.server.url)
    await expect(page.locator("#notices")).to_contain_text("No data is arriving")
    live.send("artnet", packets.artdmx(1, [255, 0, 0, 0, 0, 255]))
    await page.wait_for_function(COLOURS, arg="255,0,0 0,0,255")
    await expect(page.locator("#verdict")).to_have_text("All chains live")
    await expect(page.locator(".chain")).to_contain_text("Shows the console")
    await expect(page.locator("#events li")).to_have_text(
        re.compile(r"\d:\d\d.*Art-Net source at 127.0.0.1 started")
    )
    await press(page, "Show levels")
    await expect(page.get_by_title("Channel 6", exact=True)).to_have_text("255")
    await page.keyboard.press("Escape")
    await live.close()
    await expect(page.locator("#verdict")).to_have_text("No contact")
    await expect(page.locator(".chain canvas")).to_be_hidden()


async def test_a_failed_chain_is_not_drawn_and_a_missing_patch_is_explained(live, page):
    await live.start(chain(output=record("/dev/full")))
    await page.goto(live.server.url)
    await expect(page.locator("#verdict")).to_have_text("Output fault")
    await expect(page.locator(".chain")).to_contain_text("Nothing is being sent")
    await expect(page.locator(".chain canvas")).to_have_count(0)
    await live.close()
    await live.start(chain(pixles=1), token=None, keep_going=True)
    await page.goto(live.server.url)
    await expect(page.locator("#notices")).to_contain_text("no patch is running")
    await expect(button(page, "Blackout")).to_be_disabled()


async def test_a_wrong_token_is_forgotten_and_the_way_in_is_shown(live, page):
    await live.start(chain(pixels=2))
    await page.goto(f"{live.server.url}#token=old")
    dialog = page.locator("dialog")
    await expect(dialog).to_contain_text(re.compile("it is forgotten.*pixelbridge-token.txt"))
    await press(dialog, "Cancel")
    await press(page, "Green")
    await expect(dialog).not_to_contain_text("refused")
    await page.get_by_label("Token").fill("wrong")
    await page.keyboard.press("Enter")
    await expect(dialog).to_contain_text("not this bridge's token")
    await press(dialog, "Cancel")
    await expect(page.locator("#message")).to_contain_text("Nothing was changed")
    assert (live.frame(), await page.evaluate("localStorage.token")) == (bytes(6), None)

    await page.get_by_label("Test level").select_option("1")
    await press(page, "Green")
    await page.get_by_label("Token").fill(f"http://x/#token={TOKEN}")
    await page.keyboard.press("Enter")
    await eventually(lambda: live.frame() == bytes([255, 0, 0] * 2))
    await page.goto(f"{live.server.url}#token=old")
    await press(page, "End test")
    await eventually(lambda: live.frame() == bytes(6))
    assert "token" not in page.url


async def test_names_with_html_are_plain_text(live, page):
    name = "<img src=x onerror=alert(1)><b>desk</b>"
    await live.start(chain(name=name), name=name, looks={name: {name: "red"}})
    await unlock(page, live.server.url)
    await press(page, name)
    await go(page, "live")
    live.send("sacn", packets.sacn(1, [1], 1, name=name))
    for selector in (".source", ".chain .name", "h1", "#events"):
        await expect(page.locator(selector)).to_contain_text(name)
    await go(page, "setup/looks")
    await expect(page.locator(".look-form h2")).to_have_text(name)
    assert await page.locator("main img").count() == 0


async def test_a_lost_chain_comes_first_but_nothing_moves_under_a_finger(live, page, stream):
    chains = [chain(name=f"port {n}", universe=n, on_loss={"timeout": 0.3}) for n in range(1, 25)]
    await live.start(*chains)
    await unlock(page, live.server.url)
    await expect(page.locator("#notices")).to_contain_text("Nothing is wrong")
    first, last = page.locator(".chain").first, page.locator(".chain").last
    places = [await first.bounding_box(), await last.bounding_box()]
    await first.locator(".name").hover()
    await page.mouse.down()
    stream.add(21)
    await expect(page.locator("#notices")).to_contain_text("'port 21'")
    await expect(first).to_contain_text("port 1Live")
    await page.mouse.move(1, 1)
    await page.mouse.up()
    await expect(first).to_contain_text("port 21Signal lost")
    await expect(first).to_be_in_viewport()
    chains[0] |= {"pixels": 100, "max_current_ma": 200}
    await live.save(*chains)
    await expect(page.locator("#chains")).to_contain_text("Limited")
    assert [await first.bounding_box(), await last.bounding_box()] == places


async def test_a_long_refusal_covers_little_and_lets_no_tap_through(live, page):
    await live.start(chain())
    await unlock(page, live.server.url)
    live.write(*(chain(name=f"c{n}", pixels="many") for n in range(24)))
    await press(page, "Reload the patch file")
    message = page.locator("#message-row")
    await expect(message).to_contain_text("23 more problems")
    box = await message.bounding_box()
    assert box["height"] < 120
    assert await page.evaluate(
        "y => document.elementFromPoint(60, y).closest('#message') !== null", box["y"] + 10
    )
    await page.get_by_role("button", name="Read ").click()
    await expect(page.locator("dialog li")).to_have_count(23)
