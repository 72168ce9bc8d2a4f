"""Setting a bridge up in real Chromium, with no shell."""

import asyncio
import itertools
import os
import re
import socket
from pathlib import Path

import pytest
from playwright.async_api import expect

from bridge.editing import store
from tests.support import packets
from tests.support.browser import DESKTOP, PHONE
from tests.support.live import TOKEN, eventually, record, recording
from tests.support.needs import reference
from tests.support.patches import chain
from tests.support.shows import HOUSE, controller, model, network, write_show
from tests.support.standin import CONFIG
from tests.support.xlights import Wired, Xlights

LIT = bytes([40, 50, 60])


async def picture(page, name):
    """Set SCREENSHOTS to a folder, to look at the page."""
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=Path(folder, f"{name}-{page.viewport_size['width']}.png"))


@pytest.fixture
async def stream(live):
    async def play():
        for seq in itertools.count():
            for universe in range(1, 31) if live.bridge and live.bridge.listener.ports else ():
                live.send("sacn", packets.sacn(universe, LIT * 170, seq))
            await asyncio.sleep(0.05)

    player = asyncio.create_task(play())
    yield
    player.cancel()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


async def press(within, name):
    await within.get_by_role("button", name=name, exact=True).click()


async def open_set_up(live, page):
    await page.goto(f"{live.server.url}#token={TOKEN}")
    await press(page, "Set up")
    await expect(page.locator("#setup")).to_be_visible()


async def settled(page):
    await expect(page.locator("body")).not_to_have_attribute("aria-busy", "true")


async def fill(form, **values):
    for label, value in values.items():
        field = form.get_by_label(label.replace("_", " "), exact=True).first
        await field.fill(str(value))
        await field.press("Tab")


async def save(live, page):
    before = live.path.read_text()
    await press(page, "Save")
    await eventually(lambda: live.path.read_text() != before)
    await expect(page.locator("#review")).to_be_hidden()


async def retype(page, old, new):
    await settled(page)
    await page.get_by_label("Edit as text").check()
    text = page.locator("#text")
    assert old in await text.input_value()
    await text.fill((await text.input_value()).replace(old, new, 1))
    await expect(page.locator("#review")).to_be_visible()


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
async def test_from_a_fresh_bridge_through_mishaps_with_no_dark_frame(
    live, page, stream, size, monkeypatch
):
    monkeypatch.setattr(store, "CONFIRM_WITHIN", 2)
    tape = live.path.with_name("tape")
    web = {"bind": "127.0.0.1", "port": free_port()}
    await live.start(chain(name="strip", pixels=20, output=record(tape)), web=web)
    live.path.write_text(f"# mine\nx-mine: 1\n{live.path.read_text()}")
    await page.set_viewport_size(size)
    await open_set_up(live, page)

    for name, pixels in (("eave", 200), ("tree", 30)):
        await press(page, "Add chain")
        form = page.locator(".form[open]")
        await expect(form.locator("h3")).to_contain_text("chain")
        await fill(form, Name=name, Pixels=pixels, Current_limit="10A")
        await form.get_by_label("Chip").select_option("ws2811")
        await expect(form.locator(".figures")).to_contain_text(
            f"worst case {'12.2' if pixels > 99 else '1.83'} A"
        )
    await expect(form).to_contain_text("universe 4: channels 1\u201390")
    await form.get_by_label("Without data").select_option("blackout")
    await press(form, "Add segment")
    await fill(form.locator(".segment").last, Pixels=5, Brightness="50%")
    await expect(form.locator(".segment").last).to_contain_text("channels 91\u2013105")
    await form.locator(".segment").last.get_by_role("button", name="Up").click()
    await expect(form.locator(".segment").first).to_contain_text("channels 91\u2013105")
    await picture(page, "editor")
    assert await page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    await save(live, page)
    await eventually(lambda: live.frame(2) == bytes([20, 25, 30]) * 5 + LIT * 30)
    assert (live.frame(0), live.frame(1)) == (packets.grb(LIT) * 20, LIT * 200)
    three = live.path.read_text()
    assert three.startswith("# mine\nx-mine: 1\n")

    await fill(form, Current_limit="lots")
    await expect(form.locator("small", has_text="is not a number")).to_be_visible()
    await press(page, "Discard")
    await retype(page, "pixels: 200", "pixles: 200")
    line = three[: three.index("pixels: 200")].count("\n") + 1
    await expect(page.locator("#gutter .bad")).to_have_text(str(line))
    await press(page, "Save")
    await expect(page.locator("#outcome")).to_contain_text("Not saved")
    await press(page, f"Line {line}")
    await picture(page, "error")
    assert live.path.read_text() == three

    await retype(page, "pixles: 200", "pixels: 210")
    live.path.write_text(f"{three}# from nano\n")
    await press(page, "Save")
    await expect(page.locator("#conflict")).to_be_visible()
    await picture(page, "conflict")
    await press(page, "Compare with mine")
    await expect(page.locator("#diff")).to_contain_text("-# from nano")
    assert "nano" in live.path.read_text()
    await save(live, page)

    saved = live.path.read_text()
    await retype(page, "bind: 127.0.0.1\n  port", "bind: 127.0.0.9\n  port")
    await press(page, "Save")
    await expect(page.locator("#moved")).to_be_visible()
    await expect(page.locator("#verdict")).to_have_text("No contact")
    await picture(page, "locked-out")
    await expect(page.locator("#verdict")).to_have_text("All chains live")
    assert live.path.read_text() == saved
    await press(page, "Discard")

    await page.get_by_text("The last 20").click()
    # Anchored, since each row goes on with a time such as 12:05.
    await press(page.locator("#versions li", has_text=re.compile("^2: ")), "Restore")
    await expect(page.locator("#summary")).to_contain_text("210 LEDs become 200")
    await save(live, page)
    assert live.path.read_text() == three
    frames = [wire for _, wire in recording(tape)]
    assert set(itertools.dropwhile(lambda wire: not any(wire), frames)) == {packets.grb(LIT) * 20}


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
async def test_the_sample_show_is_imported_reviewed_and_listed(live, page, stream, size):
    files = sorted(reference("xlights/house-show").glob("xlights_*.xml"))
    await live.start(chain(name="strip"), name="house")
    await page.set_viewport_size(size)
    await open_set_up(live, page)
    await page.locator("#import-files").set_input_files(files)
    await expect(page.locator("#summary")).to_contain_text("Adds 'port 14': 800 x")
    await expect(page.locator("#summary")).to_contain_text("Removes 'strip'")
    await picture(page, "import")
    await save(live, page)
    assert [each.leds for each in live.bridge.pipeline.plan.chains] == [
        row[0] for row in HOUSE.values()
    ]
    await eventually(lambda: any(live.frame(10)))
    await page.locator("#import-files").set_input_files(files)
    await expect(page.locator("#outcome")).to_contain_text("up to date")
    await press(page, "Addresses")
    await expect(page.locator("#sheet tbody").last).to_contain_text("port 16")
    await picture(page, "sheet")
    async with page.expect_download() as download:
        await press(page, "Download CSV")
    assert "port 14" in Path(await (await download.value).path()).read_text()
    await page.emulate_media(media="print")
    await expect(page.locator("#bar")).to_be_hidden()
    await picture(page, "print")


async def test_a_show_with_two_controllers_asks_which(live, page, tmp_path):
    networks = [
        controller(name, network(n, address=f"192.0.2.{n}")) for n, name in ((1, "a"), (2, "b"))
    ]
    write_show(tmp_path, [model(), model("n", 511, nodes=7)], networks)
    await live.start(chain())
    await open_set_up(live, page)
    await page.locator("#import-files").set_input_files(sorted(tmp_path.glob("xlights_*")))
    await page.locator("#import-controller").select_option("b")
    await expect(page.locator("#summary")).to_contain_text("Adds 'port 1': 7 x")


@pytest.mark.parametrize(
    ("chip", "slots", "order", "pixels"),
    [
        ("ws2811", ["Blue", "Red", "Green"], "BRG", 37),
        ("skc6812-wwa", ["Warm white", "Cool white", "Amber"], "WCA", 3),
    ],
)
async def test_the_guided_check_finds_the_order_and_the_length(
    live, page, chip, slots, order, pixels
):
    """The answers come from what a real chain of that make would show."""
    await live.start(chain(chip=chip, pixels=10), chain(name="next", universe=None))
    await open_set_up(live, page)
    await page.locator(".form summary").first.click()
    await press(page.locator(".form[open]"), "Check order and length")
    while "Saved" not in await page.locator("#outcome").inner_text():
        if not await page.locator("#answers button").count():
            continue
        if "colour" in await page.locator("#question").inner_text():
            await picture(page, "guide")
            [slot] = [n for n in range(3) if live.frame()[n]]
            answer = slots[slot]
        else:
            wire = await eventually(lambda: max(live.frame()) > 8 and live.frame())
            marked = len(wire.rstrip(b"\0")[:-1]) // 3 + 1
            seen = ["There are dark pixels after it", "The last pixel blinks", "Nothing blinks"]
            answer = seen[(marked >= pixels) + (marked > pixels)]
        await press(page.locator("#guide"), answer)
    await eventually(lambda: live.bridge.pipeline.override is None)
    found, following = live.bridge.pipeline.plan.chains
    assert (found.segments[0].order, found.leds) == (order, pixels)
    assert following.segments[0].slots[0, 0] == 512 + 30


async def test_a_moved_page_is_kept_from_its_new_address(live, page):
    await live.start(chain())
    await open_set_up(live, page)
    port = free_port()
    await retype(page, "bind: 127.0.0.1\n  port: 0", f"bind: 127.0.0.1\n  port: {port}")
    await press(page, "Save")
    await page.get_by_role("link", name="Open the new address").click()
    await press(page, "Keep it")
    await eventually(lambda: f"port: {port}" in live.path.read_text())
    await expect(page.locator("#trial")).to_be_hidden()


async def test_a_pi_offers_its_free_outputs_and_asks_root_for_the_boot_changes(live, page, standin):
    pi = standin("pi4")
    (pi.root / "dev/mem").unlink()
    live.root, live.boot_request = pi.root, live.path.with_name("boot-request")
    await live.start(chain(name="roof"))
    await open_set_up(live, page)
    await page.locator(".form summary").click()
    offered = await page.get_by_label("Output").locator("option").all_inner_texts()
    assert (len(offered), "ws281x" in str(offered)) == (26, False)
    await page.get_by_label("Output").select_option(label="dpi: GPIO 5, header pin 29")
    await expect(page.locator("#boot")).to_contain_text("+dtoverlay=pixelbridge-dpi")
    await expect(page.locator("#boot")).to_contain_text("costs the HDMI console")
    await page.locator("#reboot").scroll_into_view_if_needed()
    await picture(page, "boot")
    await press(page, "Apply and reboot")
    await eventually(live.boot_request.exists)
    assert "driver: dpi" in live.path.read_text()
    assert "dpi" not in (pi.root / CONFIG).read_text()


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desktop"])
async def test_24_chains_fit_with_the_fault_first_and_blackout_in_reach(
    live, page, stream, standin, size
):
    pi = standin("pi4")
    pi.put("sys/class/thermal/thermal_zone0/temp", "61200")
    pi.put("sys/class/hwmon/hwmon1/name", "rpi_volt")
    pi.put("sys/class/hwmon/hwmon1/in0_lcrit_alarm", "1")
    live.root = pi.root
    chains = [chain(name=f"port {n}", pixels=170, universe=n) for n in range(1, 25)]
    chains[20]["output"] = record("/dev/full")
    await live.start(*chains, name="house")
    await page.set_viewport_size(size)
    await page.goto(f"{live.server.url}#token={TOKEN}")
    await expect(page.locator(".chain h3").first).to_have_text("port 21")
    await expect(page.locator("#hints li").first).to_contain_text("port 21")
    await expect(page.locator("#machine")).to_contain_text("61 °C · under-voltage")
    await expect(page.locator("#universes summary b")).to_have_text("1\u201324")
    assert await page.evaluate("document.documentElement.scrollHeight") < 2400
    await page.locator(".chain summary").nth(1).focus()
    await page.keyboard.press("Enter")
    await expect(page.locator(".chain canvas")).to_have_count(1)
    await picture(page, "live")
    await page.keyboard.press("End")
    await expect(page.locator("#blackout")).to_be_in_viewport()
    await page.locator("#blackout").focus()
    await page.keyboard.press("Enter")
    await eventually(lambda: not any(live.frame(5)))


async def test_an_upload_from_xlights_is_told_on_the_page_as_text(live, page):
    await live.start(chain(name="<i>spare</i>"))
    await page.goto(live.server.url)
    await Xlights(live).upload_output([Wired("a")], serial=[{"type": "DMX-Open"}])
    for told in ("was saved", "serial ports are not driven", "'<i>spare</i>' has no xlights_port"):
        await expect(page.locator("#upload")).to_contain_text(told, use_inner_text=True)
    await picture(page, "upload")
