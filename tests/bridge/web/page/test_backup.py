"""The Backup screen, and the cards for `doctor` and the support file."""

import json

from playwright.async_api import expect

from tests.support.backups import archive, files_in, members
from tests.support.browser import accessibility_faults, picture, press, unlock
from tests.support.patches import chain

DRAW_CARDS = """async () => {
  const { openDialog } = await import("/core/dialogs.js");
  const { doctorCard, supportCard } = await import("/setup/doctor.js");
  openDialog("Cards", () => [doctorCard(), supportCard()]);
}"""


async def test_it_backs_up_restores_checks_and_saves_the_support_file(live, page, tmp_path):
    await live.start(chain(name="old"))
    await unlock(page, live.server.url, "setup/backup")
    async with page.expect_download() as started:
        await press(page, "Download a backup")
    saved = await started.value
    assert saved.suggested_filename.endswith("-backup.tar")
    assert files_in((await saved.path()).read_bytes())["patch.yaml"] == live.path.read_bytes()

    file, network = tmp_path / "spare.tar", {"hostname": "stage"}
    for content, words in (
        (b"a photo", "not a pixelbridge backup"),
        (archive(members(network=network)), "The backup is restored"),
    ):
        file.write_bytes(content)
        await page.get_by_label("Choose a backup").set_input_files(file)
        await press(page, "Restore")
        await expect(page.get_by_text(words)).to_be_visible()
    assert live.bridge.plan.chains[0].name == "new"
    await picture(page, "backup")
    assert not await accessibility_faults(page)
    # The Network screen takes them out of the storage at once.
    await page.evaluate("() => { Storage.prototype.setItem = (k, v) => { window[k] = v; }; }")
    await press(page, "Use the backup's network settings")
    assert page.url.endswith("#setup/network")
    assert json.loads(await page.evaluate("window['proposed-network']")) == network

    await page.evaluate(DRAW_CARDS)
    live.write(chain(pixels=2))
    cards = page.get_by_role("dialog")
    await press(cards, "Run the doctor")
    async with page.expect_download() as started:
        await press(cards, "Download the support file")
    assert (await started.value).suggested_filename.endswith("-support.zip")
    await expect(cards).to_contain_text("Fix: press Reload in Set-up")
    await picture(page, "doctor")
