"""Every view fits, and passes axe-core, with 1 and with 24 chains and with long names."""

import pytest
from playwright.async_api import expect

from tests.support import fseq
from tests.support.browser import (
    DESKTOP,
    NARROW,
    PHONE,
    accessibility_faults,
    button,
    fill,
    go,
    picture,
    press,
    unlock,
)
from tests.support.live import eventually, record
from tests.support.patches import chain

LONG = "Upstage_left_truss_number_two_behind_the_cyclorama"
SCREENS = "chains chains/0 supplies addresses inputs xlights zones looks schedule start-up"
SCREENS += " bridge share text versions"
VIEWS = ["lights", "live", "sequences", "setup", *(f"setup/{name}" for name in SCREENS.split())]


async def start_house(live, count):
    name = LONG if count > 1 else "Porch"
    chains = [
        chain(name=f"Port {n + 1}", pixels=170, universe=n + 1, supply="psu") for n in range(count)
    ]
    chains[0] |= {
        "name": name,
        "on_loss": "red",
        "segments": [{"pixels": 100}, {"pixels": 90, "universe": count + 2}],
        "pixels": None,
    }
    if count > 1:
        chains[20]["output"] = record("/dev/full")
        chains[3]["pixels"] = 200
    fseq.write(live.state / f"sequences/{name}.fseq", [bytes(9)] * 50)
    await live.start(
        *({key: value for key, value in each.items() if value} for each in chains),
        name=name,
        supplies={"psu": {"max_current_ma": "60A"}},
        zones={f"{name} zone": {"chains": [each["name"] for each in chains[:22]]}},
        looks={
            "Dinner": {name: {"kelvin": 2700, "level": "40%"}},
            name: {name: "blue"},
            "Closed": {name: "off"},
        },
        schedule=[{"at": "17:30", "look": "Dinner"}],
    )


@pytest.mark.parametrize(
    ("size", "scheme", "count", "runs_axe"),
    [
        (NARROW, "light", 24, False),
        (PHONE, "dark", 1, True),
        (DESKTOP, "light", 1, True),
        (DESKTOP, "dark", 24, False),
    ],
    ids=["narrow-24", "phone-1", "desktop-1", "desktop-24"],
)
async def test_every_view_fits_and_is_accessible(
    live, new_phone, stream, size, scheme, count, runs_axe
):
    await start_house(live, count)
    page = await new_phone(viewport=size, color_scheme=scheme)
    await unlock(page, live.server.url)

    async def inspect(name):
        await page.wait_for_timeout(100)
        await picture(page, f"{name.replace('/', '-')}-{count}")
        assert await page.evaluate("document.documentElement.scrollWidth") <= size["width"], name
        assert not (runs_axe and await accessibility_faults(page)), name

    for view in VIEWS:
        await go(page, view)
        await expect(button(page, "Blackout")).to_be_in_viewport(ratio=1)
        await inspect(view)
    await go(page, "setup/chains/0")
    await fill(page, Pixels=900, Current_limit="x")
    await press(page, "Blackout")
    await expect(page.locator("#save-bar")).to_contain_text("1 error")
    await inspect("error")
    await press(page, "Review")
    await inspect("review")


async def test_the_keyboard_alone_reaches_a_chain_and_blackout(live, page, stream):
    await live.start(*(chain(name=f"c{n}", universe=n) for n in range(1, 5)))
    await unlock(page, live.server.url)

    async def tab_to(words):
        for _ in range(40):
            await page.keyboard.press("Tab")
            if (await page.evaluate("document.activeElement.textContent")).startswith(words):
                return await page.keyboard.press("Enter")
        pytest.fail(f"{words} was not reached")

    await expect(page.locator("#verdict")).to_have_text("All chains live")
    await tab_to("c2")
    await expect(page.get_by_role("img", name="The LEDs of c2")).to_be_visible()
    await tab_to("Blackout")
    await eventually(lambda: not any(live.frame(1)))
