"""Keeps the web page open in Chromium until SIGTERM, then prints its requests per second."""

import asyncio
import signal
import sys
import time

from playwright.async_api import Response, async_playwright

from tests.support.browser import QUIET, chromium


async def main(url: str, count: int) -> None:
    stop, responses = asyncio.Event(), list[Response]()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        for _ in range(count):
            page = await browser.new_page(viewport={"width": 390, "height": 800})
            page.on("response", lambda response: responses.append(response))
            await page.goto(url)
            await page.wait_for_selector(".chain")
            await page.evaluate("document.querySelectorAll('.chain').forEach(c => c.open = true)")
            await page.wait_for_selector("canvas")
        print(f"ready: {count} open", flush=True)
        responses.clear()
        began = time.monotonic()
        await stop.wait()
        print(round(len(responses) / (time.monotonic() - began)), flush=True)
        await browser.close()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
