"""Two phones, the text, versions and a moved page: no one's work is lost."""

from playwright.async_api import expect

from bridge.editing import store
from tests.support.browser import (
    button,
    fill,
    follow,
    free_port,
    go,
    press,
    retype,
    save,
    settled,
    slow_link,
    unlock,
)
from tests.support.live import eventually
from tests.support.patches import chain


async def test_a_save_while_another_phone_types_is_not_lost(live, page, new_phone):
    await live.start(chain(name="a"), chain(name="b", universe=2))
    other = await new_phone()
    await unlock(page, live.server.url, "setup/text")
    await unlock(other, live.server.url, "setup/chains/1")
    await fill(other, Name="renamed")
    await page.locator("textarea").press("Control+End")
    await page.keyboard.type("#")
    await press(other, "Save")
    for _ in range(300):
        await page.keyboard.type("x", delay=50)
        if "renamed" in live.path.read_text() and await page.locator("#save-bar").count():
            break
    await press(page, "Save")
    review = page.locator("#review")
    await expect(review).to_contain_text("Someone else has saved")
    await expect(review).to_contain_text("Renames 'renamed' to 'b'")
    await expect(button(page.locator("dialog"), "Save")).to_be_disabled()
    assert "renamed" in live.path.read_text()

    await press(review, "Keep mine")
    await save(live, page)
    assert "#x" in live.path.read_text()
    await expect(other.locator("#message")).to_contain_text("saved patch has changed")
    await expect(other.locator("#chain-list .name")).to_have_text(["a", "b"])


async def test_quick_edits_on_a_slow_link_all_arrive_and_a_late_conflict_is_caught(live, page):
    await live.start(chain())
    await unlock(page, live.server.url, "setup/chains/0")
    await slow_link(page, 400)
    await fill(page, Pixels=7, Universe=3, Gamma=2)
    await page.get_by_label("Runs backwards").check()
    await page.get_by_label("Brightness").fill("50%")
    await save(live, page)
    settings = live.bridge.plan.chains[0].settings
    assert (
        settings.pixels,
        settings.universe,
        settings.gamma,
        settings.reverse,
        settings.brightness,
    ) == (7, 3, 2, True, 0.5)
    await fill(page, Pixels=8)
    await settled(page)
    live.path.write_text(text := f"{live.path.read_text()}# from nano\n")
    await press(page, "Save")
    await press(page, "Start again from theirs")
    await expect(page.get_by_label("Pixels")).to_have_value("7")
    assert live.path.read_text() == text


async def test_an_error_is_shown_at_its_line_and_a_restore_asks_and_can_be_undone(live, page):
    await live.start(chain(pixels=200))
    first = live.path.read_text()
    await unlock(page, live.server.url)
    await retype(page, "pixels: 200", "pixles: 200")
    line = first[: first.index("pixels: 200")].count("\n") + 1
    await go(page, "setup")
    await press(page, "Save")
    await press(page, f"Line {line}")
    await expect(page.locator("#gutter .bad").last).to_have_text(str(line))
    await page.wait_for_function("() => getSelection().toString().includes('pixles')")
    await retype(page, "pixles: 200", "pixels: 210")
    await save(live, page)

    await retype(page, "pixels: 210", "pixels: 220")
    await go(page, "setup/versions")
    await press(page.get_by_role("group", name="Version 1"), "Restore")
    await press(page.locator("dialog"), "Restore")
    await expect(page.locator("#save-bar")).to_contain_text("210 LEDs become 200")
    await press(page, "Undo")
    await expect(page.locator("#save-bar")).to_contain_text("210 LEDs become 220")
    await press(page, "Review")
    await press(page, "Discard")
    await press(page.get_by_role("dialog", name="Discard your changes?"), "Discard")
    await expect(page.locator("#save-bar")).to_be_hidden()
    await press(page.get_by_role("group", name="Version 1"), "Restore")
    await save(live, page)
    assert live.path.read_text() == first


async def test_a_moved_page_is_undone_unless_it_is_kept_from_its_new_address(
    live, page, monkeypatch
):
    old, new = free_port(), free_port()
    await live.start(chain(on_start="white"), web={"bind": "127.0.0.1", "port": old})
    text = live.path.read_text()
    await unlock(page, live.server.url)
    await retype(page, f"port: {old}", f"port: {new}")
    with monkeypatch.context() as briefly:
        briefly.setattr(store, "CONFIRM_WITHIN", 3)
        await press(page, "Save")
        await expect(page.locator("#verdict")).to_have_text("No contact")
    await press(page.locator("dialog"), "Close")
    await expect(page.locator("#verdict")).to_have_text("Showing a look")
    assert live.path.read_text() == text
    await press(page, "Save")
    await follow(page, "Open the new address")
    await press(page, "Keep it")
    await eventually(lambda: f"port: {new}" in live.path.read_text())


async def test_a_change_never_lands_on_another_chain(live, page):
    a, b, c = (chain(name=name, universe=n) for n, name in enumerate("abc", 1))
    await live.start(a, b, c)
    await unlock(page, live.server.url, "setup/chains/1")
    await press(page, "Remove chain")
    await live.save(b, c)
    await expect(page.locator("#save-bar")).to_contain_text("Someone else has saved")
    await press(page.locator("dialog"), "Cancel")
    await expect(page).to_have_url(f"{live.server.url}#setup/chains/0")
    await settled(page)

    held = []
    await page.route("**/api/patch/draft", lambda route: held.append(route), times=1)
    await press(page, "Move down")
    await fill(page, Current_limit="20A")
    await expect(page.locator("#message")).to_contain_text("this one was not made")
    await (await eventually(lambda: held))[0].continue_()
    await expect(page).to_have_url(f"{live.server.url}#setup/chains/1")
    await save(live, page)
    assert [(each.name, each.settings.max_current_ma) for each in live.bridge.plan.chains] == [
        ("c", None),
        ("b", None),
    ]


async def test_typing_that_never_arrived_is_sent_again_and_a_hand_edit_is_reviewed(live, page):
    await live.start(chain())
    live.write(chain(universe=7))
    await unlock(page, live.server.url, "setup/chains/0")
    await expect(page.locator(".file-notes")).to_contain_text("has been edited")
    await settled(page)
    await page.route("**/api/patch/draft", lambda route: route.abort())
    await fill(page, Current_limit=500)
    await press(page, "Save")
    await expect(page.locator("#message")).to_contain_text("has not reached the bridge")
    await page.unroute("**/api/patch/draft")
    await press(page, "Save")
    await expect(page.locator("#review")).to_contain_text("universe 1 becomes 7")
    await save(live, page)
    assert live.bridge.plan.chains[0].settings.max_current_ma == 500
