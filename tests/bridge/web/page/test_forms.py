"""The forms for supplies, zones, looks, the schedule, start-up, inputs and xLights."""

from playwright.async_api import expect

from tests.support import fseq
from tests.support.browser import answer_prompt, button, fill, follow, go, press, save, unlock
from tests.support.live import eventually
from tests.support.needs import reference
from tests.support.patches import chain
from tests.support.shows import HOUSE, controller, model, network, write_show


async def add(page, screen, kind, name):
    await go(page, f"setup/{screen}")
    await press(page, f"Add a {kind}")
    await answer_prompt(page, name, "Add")
    return page.locator(f".{kind}-form", has=page.get_by_role("heading", name=name))


async def test_a_building_is_set_up_from_the_forms(live, page):
    live.root = live.path.with_name("root")
    (live.root / "run/systemd/timesync").mkdir(parents=True)
    (live.root / "run/systemd/timesync/synchronized").touch()
    await live.start(chain(name="a"), chain(name="b", universe=2), fade_time=0)
    await unlock(page, live.server.url)
    zone = await add(page, "zones", "zone", "bar")
    await zone.get_by_label("b", exact=True).uncheck()
    look = await add(page, "looks", "look", "dinner")
    await look.get_by_label("bar", exact=True).last.select_option("colour")
    await fill(look, Colour="red", Level="20%")
    await go(page, "setup/schedule")
    await press(page, "Add an entry")
    await fill(page, Time="sunset-30m")
    await expect(page.locator(".entry")).to_contain_text("depends on the place")
    await fill(page, Latitude=51.5, Longitude=-0.1)
    await page.get_by_label("Sun", exact=True).uncheck()
    await save(live, page)
    [entry] = live.bridge.plan.patch.schedule
    assert (entry.at, entry.days, entry.look) == ((-1800, "sunset"), (0, 1, 2, 3, 4, 5), "dinner")
    await eventually(lambda: (live.frame(0), live.frame(1)) == (bytes([0, 51, 0]), bytes(3)))
    await follow(page, "Lights")
    await expect(page.locator("#next-change")).to_contain_text("Next: dinner")
    await page.get_by_label("Brightness of b", exact=True).fill("40")
    await eventually(lambda: live.frame(1) == bytes([102] * 3))
    await go(page, "setup/looks")
    await press(page, "Keep what shows now")
    await answer_prompt(page, "late", "Save")
    await expect(page.locator(".look-form")).to_have_count(2)
    assert list(live.bridge.plan.looks["late"]) == ["a", "b"]
    await press(page, "Keep what shows now")
    await answer_prompt(page, "dinner", "Save")
    await press(page, "Replace")
    await eventually(lambda: "b" in live.bridge.plan.looks["dinner"])
    await follow(page, "Lights")
    await page.get_by_label("Brightness of b", exact=True).fill("100")
    await eventually(lambda: live.frame(1) == bytes([255] * 3))
    await press(page, "Back to automatic: b")
    await eventually(lambda: live.frame(1) == bytes([102] * 3))


async def test_a_supply_an_input_and_the_start_up_sequence(live, page):
    fseq.write(live.state / "sequences/show.fseq", [bytes([0] * 3 + [255] * 900)])
    await live.start(chain(name="a", pixels=300, max_current_ma=2000))
    await unlock(page, live.server.url)
    await fill(await add(page, "supplies", "supply", "psu"), Current_limit="20A")
    await add(page, "supplies", "supply", "psu")
    await expect(page.locator("dialog")).to_contain_text("already named 'psu'")
    await press(page, "Cancel")
    await go(page, "setup/chains/0")
    await page.get_by_label("Supply", exact=True).select_option("psu")
    await expect(page.locator("#limit")).to_contain_text("although its supply allows 20 A")
    await press(page, "Use only the supply's limit")
    await go(page, "setup/start-up")
    await page.get_by_label("Sequence", exact=True).select_option("show.fseq")
    await fill(page, First_channel=4)
    await go(page, "setup/inputs")
    await page.get_by_label("Listen for DDP").uncheck()
    await fill(page, Universe_offset=1)
    await save(live, page)
    await eventually(lambda: live.frame() == bytes([255] * 900))
    inputs = live.bridge.plan.patch.inputs
    assert (inputs.ddp, inputs.artnet.universe_offset) == (None, 1)


async def test_the_sample_show_is_imported_and_reviewed(live, page, stream):
    files = sorted(reference("xlights/house-show").glob("xlights_*.xml"))
    await live.start(chain(name="strip"))
    await unlock(page, live.server.url, "setup/xlights")
    await page.get_by_label("Choose the two files").set_input_files(files)
    await press(page, "Save")
    await expect(page.locator("#review")).to_contain_text("Adds 'port 14': 800 x")
    await save(live, page)
    assert [each.leds for each in live.bridge.plan.chains] == [row[0] for row in HOUSE.values()]
    await eventually(lambda: any(live.frame(10)))
    await page.get_by_label("Choose the two files").set_input_files(files)
    await expect(page.locator("#message")).to_contain_text("up to date")


async def test_the_chip_and_the_controller_can_be_chosen_after_the_files(live, page, tmp_path):
    networks = [
        controller(name, network(n, address=f"192.0.2.{n}")) for n, name in ((1, "a"), (2, "b"))
    ]
    write_show(tmp_path, [model(), model("n", 511, nodes=7)], networks)
    await live.start(chain(universe=9))
    await unlock(page, live.server.url, "setup/xlights")
    await page.get_by_label("Choose the two files").set_input_files(
        sorted(tmp_path.glob("xlights_*"))
    )
    for label, value, words in (
        ("Controller", "b", "7 x"),
        ("Chip, for new chains", "ws2815", "7 x ws2815"),
        ("Controller", "a", "10 x ws2815"),
    ):
        await page.get_by_label(label).select_option(value)
        await expect(page.locator("#save-bar")).to_contain_text(f"Adds 'port 1': {words}")
    await expect(button(page, "Save")).to_be_enabled()
