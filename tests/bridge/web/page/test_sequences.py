"""The Sequences view, judged by the wire and by the stored files."""

from playwright.async_api import expect

from tests.support import fseq
from tests.support.browser import answer_prompt, button, press, slow_link, unlock
from tests.support.live import eventually
from tests.support.patches import chain


async def test_it_uploads_plays_captures_records_starts_up_and_deletes(live, page, tmp_path):
    await live.start(chain())
    await unlock(page, live.server.url, "sequences")
    await page.get_by_label("Upload").set_input_files(
        fseq.write(tmp_path / "<b>show.fseq", [bytes([1, 2, 3])] * 99)
    )
    show = page.locator("#sequences li", has_text="<b>show.fseq")
    await expect(show).to_contain_text("0:02 · 1 kB")
    await press(show, "Play")
    await eventually(lambda: live.frame() == bytes([2, 1, 3]))
    await press(page, "Capture a scene")
    await answer_prompt(page, "still", "Capture")
    await press(page, "Record")
    await answer_prompt(page, "take", "Record")
    for name in ("End recording", "Stop"):
        await expect(button(page, name)).to_be_in_viewport()
        await press(page, name)
    await eventually(lambda: not any(live.frame()))

    still = page.locator("#sequences li", has_text="still")
    await press(still, "At start-up")
    await expect(still).to_contain_text("Plays at start-up")
    assert "play: still.fseq" in live.path.read_text()
    await eventually(lambda: live.frame() == bytes([2, 1, 3]))
    await press(still, "Delete")
    await expect(page.locator("dialog")).to_contain_text("nothing will play after a power cut")
    await press(page.locator("dialog"), "Delete")
    await expect(page.locator("#sequences li")).to_have_count(2)
    assert sorted(path.name for path in (live.state / "sequences").glob("*.fseq")) == [
        "<b>show.fseq",
        "take.fseq",
    ]


async def test_a_slow_upload_shows_its_progress_and_asks_before_replacing_anothers(
    live, page, new_phone, tmp_path
):
    await live.start(chain(pixels=100))
    other = await new_phone()
    for phone in (page, other):
        await unlock(phone, live.server.url, "sequences")
        await expect(phone.get_by_text("None yet")).to_be_visible()
    set_speed = await slow_link(page, 20, 20_000)
    await page.get_by_label("Upload").set_input_files(
        fseq.write(tmp_path / "slow/a.fseq", [bytes(300)] * 1000)
    )
    await page.wait_for_function("() => document.querySelector('progress')?.value > 0")
    quick = fseq.write(tmp_path / "quick/a.fseq", [bytes([1] * 300)])
    await other.get_by_label("Upload").set_input_files(quick)
    await expect(page.locator("#sequences")).to_contain_text("Scene")
    await set_speed(5_000_000)
    await expect(page.locator("dialog")).to_contain_text("Replace a.fseq?")
    await press(page.locator("dialog"), "Cancel")
    assert (live.state / "sequences/a.fseq").read_bytes() == quick.read_bytes()
