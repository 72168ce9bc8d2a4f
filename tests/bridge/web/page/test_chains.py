"""Setting chains up in real Chromium, with no shell."""

import itertools
import re
from pathlib import Path

import pytest
from playwright.async_api import expect

from tests.support import packets
from tests.support.browser import (
    LIT,
    answer_prompt,
    button,
    fill,
    follow,
    go,
    press,
    save,
    unlock,
)
from tests.support.guided import blinking_pixel, length_answer
from tests.support.live import eventually, record, recording
from tests.support.patches import chain
from tests.support.standin import CONFIG

FOUR = [chain(name="a", pixels=20), *(chain(name=name, pixels=10, universe=None) for name in "bcd")]


async def test_a_chain_is_added_and_shaped_with_no_dark_frame_on_another(live, page, stream):
    tape = live.path.with_name("tape")
    await live.start(chain(name="strip", pixels=20, output=record(tape)))
    live.path.write_text(f"# mine\nx-mine: 1\n{live.path.read_text()}")
    await unlock(page, live.server.url)
    await follow(page, "Set up")
    await expect(page.locator(".file-notes")).to_contain_text("not the patch that runs")
    await follow(page, "Chains")
    await press(page, "Add a chain")
    await fill(page, Name="tree", Pixels=30, Current_limit="lots")
    await expect(page.locator("small.bad")).to_contain_text("is not a number")
    await fill(page, Current_limit="10A", Zigzag_every=5)
    await expect(page.locator("main .bad")).to_have_count(0)
    await page.get_by_label("Chip").select_option("ws2811")
    await page.get_by_label("Without data").select_option("colour")
    await fill(page, Colour="red")
    await page.get_by_label("Without data").select_option("fade")
    await press(page, "Add a segment")
    last = page.locator(".segment").nth(1)
    await last.locator("summary").click()
    await fill(last, Pixels=5, Brightness="50%")
    await expect(last).to_contain_text("channels 91 to 105")
    await press(last, "Earlier")
    await expect(page.locator(".segment").first).to_contain_text("channels 91 to 105")
    await save(live, page)
    await eventually(lambda: live.frame(1) == bytes([20, 25, 30]) * 5 + LIT * 30)
    assert live.path.read_text().startswith("# mine\nx-mine: 1\n")
    tree = live.bridge.plan.chains[1]
    assert (tree.settings.on_loss.colour, tree.segments[1].settings.zigzag) == (None, 5)
    frames = [wire for _, wire in recording(tape)]
    assert set(itertools.dropwhile(lambda wire: not any(wire), frames)) == {packets.grb(LIT) * 20}


async def test_an_overlap_is_shown_before_saving_and_a_double_tap_removes_one_chain(live, page):
    await live.start(*FOUR)
    await unlock(page, live.server.url, "setup/chains/1")
    await button(page, "Remove chain").dblclick()
    await button(page.locator("dialog"), "Remove").dblclick()
    await expect(page.locator("#chain-list .name")).to_have_text(["a", "c", "d"])
    await save(live, page)
    live.send("ddp", packets.ddp(0, [1] * 60 + [2] * 30 + [3] * 30 + [4] * 30))
    await eventually(lambda: [live.frame(n)[0] for n in range(3)] == [1, 3, 4])

    await page.locator("#chain-list a").first.click()
    await fill(page, Pixels=35)
    await expect(page.locator("#save-bar")).to_contain_text("'a' and 'c' both read 15 channels")
    await go(page, "setup/addresses")
    await expect(page.get_by_title("91\u2013105: a and c")).to_be_visible()
    await press(page, "Save")
    await press(page.locator("dialog"), "Move the others along")
    await expect(page.locator("#review")).to_contain_text(
        "'d': it now starts at universe 1, channel 136"
    )
    await save(live, page)
    live.send("ddp", packets.ddp(0, [5] * 105 + [6] * 30 + [7] * 30))
    await eventually(lambda: [set(live.frame(n)) for n in range(3)] == [{5}, {6}, {7}])
    async with page.expect_download() as download:
        await press(page, "Download CSV")
    assert "136" in Path(await (await download.value).path()).read_text()
    await page.emulate_media(media="print")
    await expect(page.locator("#tabs")).to_be_hidden()
    await expect(page.locator("#sheet")).to_be_visible()


async def test_24_like_chains_take_under_ten_taps_and_a_reboot_is_offered(live, page, standin):
    pi = standin("pi4")
    live.root, live.boot_request = pi.root, live.path.with_name("boot-request")
    await live.start(chain(name="port 1", pixels=300, max_current_ma=3000))
    await unlock(page, live.server.url)
    await page.evaluate("window.taps = 0; addEventListener('click', () => taps++, true)")
    for name in ("Set up", "Chains", "port 1"):
        await follow(page, name)
    await page.get_by_label("Output").select_option(label="dpi: GPIO 5, header pin 29")
    await press(page, "Duplicate")
    await answer_prompt(page, 23, "Add")
    await expect(page.locator("#chain-list li")).to_have_count(24)
    await press(page, "Save")
    dialog = page.locator("dialog")
    await expect(dialog).to_contain_text(
        re.compile("needs a reboot.*HDMI console.*dtoverlay=pixelbridge-dpi")
    )
    # Choosing the output takes two more, which are not clicks.
    assert await page.evaluate("taps") + 2 < 10
    chains = live.bridge.plan.chains
    assert (
        len({each.data_line for each in chains}),
        {(each.leds, each.settings.max_current_ma) for each in chains},
    ) == (24, {(300, 3000)})
    await press(dialog, "Later")
    await page.locator("#chain-list li").last.scroll_into_view_if_needed()
    await expect(button(page, "Add a chain")).to_be_in_viewport()
    await press(page, "Add a chain")
    await expect(page.locator("#message")).to_contain_text("0 free outputs")
    await follow(page, "Live")
    await expect(page.locator("#notices")).to_contain_text("cannot light until")
    await expect(page.locator("main")).not_to_contain_text("sudo")
    await press(page, "Apply and reboot")
    await press(dialog, "Apply and reboot")
    await eventually(live.boot_request.exists)
    await expect(page.locator("#contact-row")).to_contain_text("rebooting")
    assert "dpi" not in (pi.root / CONFIG).read_text()


async def test_the_guided_check_saves_only_a_result_that_is_accepted(live, page):
    """The answers come from what a real chain of 37 pixels, wired WCA, would show."""
    await live.start(chain(chip="skc6812-wwa", pixels=10), chain(name="next", universe=2))
    text = live.path.read_text()
    await unlock(page, live.server.url, "setup/chains/0")
    dialog, question = page.locator("dialog"), page.locator(".question")
    words = {
        "last": "The last pixel blinks",
        "more": "There are more pixels after it",
        "nothing": "Nothing blinks",
    }

    async def answer_one():
        before = await question.inner_text(), await dialog.get_by_role("button").count()
        if "colour" in before[0]:
            [slot] = [n for n in range(3) if live.frame()[n]]
            await press(dialog, ["Warm white", "Cool white", "Amber"][slot])
        else:
            await press(
                dialog,
                words[length_answer(await eventually(lambda: blinking_pixel(live.frame())), 37)],
            )
        for _ in range(750):
            if (await question.inner_text(), await dialog.get_by_role("button").count()) != before:
                break
            await page.wait_for_timeout(20)

    await press(page, "Check order and length")
    for _ in range(3):
        await answer_one()
    await press(dialog, "Cancel")
    await eventually(lambda: live.frame() == bytes(30))
    await expect(button(page, "Check order and length")).to_be_enabled()
    await expect(button(page, "Check order and length")).not_to_have_attribute(
        "data-state", "pending"
    )
    await press(page, "Check order and length")
    while "in WCA order" not in await question.inner_text():
        await answer_one()
    assert live.path.read_text() == text
    await press(dialog, "Save this result")
    await press(page.locator("#review"), "Move the others along")
    await expect(page.locator("#review")).to_contain_text("DDP channels now start at 112")
    await save(live, page)
    found = live.bridge.plan.chains[0]
    assert (found.segments[0].order, found.leds, len(await live.bridge.store.versions())) == (
        "WCA",
        37,
        2,
    )


@pytest.mark.parametrize("has_touch", [False, True])
async def test_a_double_tap_does_it_once_even_if_the_bridge_is_quicker(live, new_phone, has_touch):
    await live.start(chain(segments=[{"pixels": 1, "universe": 1}] * 4))
    page = await new_phone(has_touch=has_touch)
    await unlock(page, live.server.url, "setup/chains/0")
    remove = button(page, "Remove segment").first
    # The second tap comes after the bridge's answer, but with the time and count of a double tap.
    await remove.evaluate(
        """(button, isTouch) => { window.tap = detail => {
            const pointerType = isTouch ? 'touch' : 'mouse', bubbles = true;
            button.dispatchEvent(new PointerEvent('pointerdown', {pointerType, bubbles}));
            button.dispatchEvent(new PointerEvent('pointerup', {pointerType, bubbles}));
            const click = new MouseEvent('click', {detail: isTouch ? 1 : detail, bubbles});
            button.dispatchEvent(Object.defineProperty(click, 'timeStamp', {value: 200 * detail}));
        }; }""",
        has_touch,
    )
    await page.evaluate("tap(1)")
    await expect(page.locator(".segment")).to_have_count(3)
    await expect(remove).not_to_have_attribute("data-state", "pending")
    await page.evaluate("tap(2)")
    await save(live, page)
    assert len(live.bridge.plan.chains[0].segments) == 3
