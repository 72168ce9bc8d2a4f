"""Keeps the web page open in Chromium until SIGTERM. SIGUSR1 has the first page drag the master.

At the end it prints JSON: the bytes that a first paint took, and when the master was at each level.
"""

import asyncio
import json
import signal
import sys
import time

from playwright.async_api import Page, Request, async_playwright

from tests.support.browser import PHONE, QUIET, chromium

# An older release, which the benchmarks compare with, has `details` in place of buttons.
_OPEN_CHAINS = """() => {
    document.querySelectorAll('details.chain').forEach(chain => { chain.open = true; });
    document.querySelectorAll('.chain-head[aria-expanded=false]').forEach(head => head.click());
}"""
_NOTE_INPUTS = """() => {
    window.inputs = [];
    const note = event => inputs.push([Date.now() / 1000, event.target.value / 100]);
    addEventListener('input', note, true);
}"""
_DRAG_STEPS, _DRAG_INTERVAL = 90, 1 / 30


async def main(url: str, count: int) -> None:
    stop, drags = asyncio.Event(), list[asyncio.Task[None]]()
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        pages = [await browser.new_page(viewport=PHONE) for _ in range(count)]
        sizes = [await _open(page, url) for page in pages]
        loop.add_signal_handler(
            signal.SIGUSR1, lambda: drags.append(loop.create_task(_drag(pages[0])))
        )
        print(f"ready: {count} open", flush=True)
        await stop.wait()
        await asyncio.gather(*drags)
        ahead = time.time() - time.monotonic()
        inputs = [(at - ahead, level) for at, level in await pages[0].evaluate("inputs")]
        print(json.dumps({"first_paint_bytes": sizes[0], "master": inputs}), flush=True)
        await browser.close()


async def _open(page: Page, url: str) -> int:
    """Open the page and every chain on it. Return the bytes that came before chains were shown."""
    finished: list[Request] = []
    page.on("requestfinished", lambda request: finished.append(request))
    await page.goto(url)
    await page.wait_for_selector(".chain")
    sizes = [await request.sizes() for request in list(finished)]
    await page.evaluate(_OPEN_CHAINS)
    await page.wait_for_selector("canvas")
    await page.evaluate(_NOTE_INPUTS)
    return sum(size["responseHeadersSize"] + size["responseBodySize"] for size in sizes)


async def _drag(page: Page) -> None:
    """Drag the master from full to low, so that each level is under the one before."""
    box = await page.get_by_label("Master").bounding_box()
    assert box is not None
    right, middle = box["x"] + box["width"] - 15, box["y"] + box["height"] / 2
    await page.mouse.move(right, middle)
    await page.mouse.down()
    for step in range(1, _DRAG_STEPS):
        await page.mouse.move(right - (box["width"] - 30) * step / 100, middle)
        await asyncio.sleep(_DRAG_INTERVAL)
    await page.mouse.up()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
