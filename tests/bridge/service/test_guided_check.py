"""The guided check, judged by the wire and by the file."""

import shutil
from contextlib import suppress

import pytest

from bridge.patch.lengthened import LengthenedPatch
from bridge.pipeline.guided_check import GuidedCheck
from bridge.service.components import check as check_component
from tests.support import packets
from tests.support.guided import blinking_pixel, length_answer
from tests.support.live import TOKEN, eventually, last_frame, record, recording
from tests.support.patches import chain, plan


@pytest.mark.parametrize("patched", [1, 7, 50])
@pytest.mark.parametrize("reach", [60, 8192])
def test_any_length_is_found_or_said_to_be_out_of_reach(patched, reach):
    [strip] = plan(chain(pixels=patched)).chains
    for real in range(1, 130):
        check = GuidedCheck(strip, 8192)
        check.answer("B")
        check.answer("R")
        while check.question:
            if check.pixel > reach:
                check.cannot_reach_pixel()
            else:
                check.answer(length_answer(check.pixel, real))
        assert check.step <= 2 + 2 * real.bit_length() + 2 * patched.bit_length()
        if real <= reach:
            assert (check.stage, check.order, check.pixel) == ("done", "BRG", real)
        else:
            assert f"more than {reach} pixels" in check.failure


def test_a_break_in_the_chain_is_found():
    check = GuidedCheck(plan(chain(pixels=50)).chains[0], 8192)
    check.answer("G")
    check.answer("R")
    while check.question:
        check.answer("more" if check.pixel <= 30 else "nothing")
    assert "stop at pixel 31" in check.failure


class Checker:
    def __init__(self, live):
        self.live = live

    async def start(self, name="a"):
        status, self.state = await self.live.request(
            "POST", "api/check", TOKEN, json={"chain": name}
        )
        return status

    async def call(self, action, **body):
        path = f"api/check/{self.state['id']}/{action}"
        status, self.state = await self.live.request("POST", path, TOKEN, json=body)
        assert status == 200, self.state
        return self.state

    async def answer(self, *values):
        for value in values:
            await self.call("answer", step=self.state["step"], answer=value)

    async def end(self):
        await self.live.request("DELETE", f"api/check/{self.state['id']}", TOKEN)


async def lengthened_check(live, **keys):
    tape = live.path.with_name("tape")
    await live.start(
        chain(name="a", pixels=10, output=record(tape), **keys), chain(name="b", universe=None)
    )
    checker = Checker(live)
    await checker.start()
    await checker.answer("G", "R", "more")
    await eventually(lambda: blinking_pixel(last_frame(tape)) == 20)
    return checker, tape


async def is_back_and_dark(live, tape):
    await eventually(lambda: len(last_frame(tape)) == 30 and not live.bridge.pipeline.override)
    longer = [wire for _, wire in recording(tape) if len(wire) > 30]
    return not any(longer[-1][30:])


@pytest.mark.parametrize(
    ("chip", "patched", "real"), [("ws2815", 50, 450), ("sk6812-mini-e", 510, 1024)]
)
async def test_it_finds_the_length_within_a_low_limit_and_saves_nothing(live, chip, patched, real):
    tape = live.path.with_name("tape")
    first = chain(
        name="a", chip=chip, pixels=patched, max_current_ma=2000, fps=60, output=record(tape)
    )
    await live.start(first, chain(name="b", universe=None), zones={"z": {"chains": ["a", "b"]}})
    text, checker, strip = live.path.read_text(), Checker(live), live.bridge.plan.chains[0]
    await checker.start()
    await checker.answer("G", "R")
    while checker.state["question"]:
        pixel = await eventually(lambda: blinking_pixel(live.frame()))
        assert f"Pixel {pixel} is" in checker.state["question"]
        await checker.answer(length_answer(pixel, real))
    assert (checker.state["order"], checker.state["pixels"]) == ("GRB", real)
    assert max(sum(wire) for _, wire in recording(tape)) * strip.ma_per_step + strip.idle_ma <= 2000
    assert (live.path.read_text(), await live.bridge.store.versions()) == (text, [])
    assert (live.bridge.plan.chains[0].leds, live.bridge.pipeline.override) == (patched, None)


async def test_the_next_chain_keeps_its_channels_meanwhile_and_a_restart_would_know_of_the_leds(
    live,
):
    checker, tape = await lengthened_check(live)
    live.send("sacn", packets.sacn(1, [0] * 30 + [7, 7, 7], 1))
    await eventually(lambda: live.frame(1) == bytes([7] * 3))
    records = [
        LengthenedPatch(path.read_text()).plan() for path in (live.state / "lit").glob("*.yaml")
    ]
    assert max(each.chains[0].leds for each in records) == 20
    await checker.end()
    assert await is_back_and_dark(live, tape)


async def test_it_ends_by_itself_when_the_phone_goes_away(live, monkeypatch):
    checker, tape = await lengthened_check(live)
    monkeypatch.setattr(check_component, "LEASE", 0.2)
    assert (await checker.call("renew"))["question"]
    assert await is_back_and_dark(live, tape)
    assert "page was away" in (await checker.call("renew"))["failure"]


@pytest.mark.parametrize(
    "body", [{"pattern": "blackout"}, {"pattern": "red", "chain": "b", "seconds": 0.1}]
)
async def test_a_blackout_or_another_test_ends_it_and_is_not_covered_again(live, body):
    checker, tape = await lengthened_check(live)
    await live.request("POST", "api/override", TOKEN, json=body)
    await checker.answer("more")
    assert "has ended the check" in checker.state["failure"]
    await eventually(lambda: last_frame(tape) == bytes(30))


async def test_someone_elses_save_ends_it_and_stays(live):
    checker, tape = await lengthened_check(live)
    await live.save(chain(name="renamed", pixels=10, output=record(tape)))
    saved = live.path.read_text()
    assert "changed the set-up" in (await checker.call("renew"))["failure"]
    await checker.end()
    assert await is_back_and_dark(live, tape)
    assert (live.path.read_text(), live.bridge.plan.chains[0].name) == (saved, "renamed")


async def test_an_answer_counts_once_and_a_second_check_must_wait(live):
    checker, _ = await lengthened_check(live)
    step = checker.state["step"]
    for _ in range(2):
        await checker.call("answer", step=step, answer="more")
    assert "Pixel 40 " in checker.state["question"]
    assert await Checker(live).start("b") == 412


async def test_it_names_a_failed_output_and_a_limit_that_leaves_nothing(live):
    await live.start(
        chain(name="a", output=record("/dev/full")), chain(name="b", pixels=100, max_current_ma=101)
    )
    await eventually(lambda: not live.bridge.status()["healthy"])
    checker = Checker(live)
    await checker.start()
    assert "Nothing can be sent to 'a'" in checker.state["failure"]
    assert (await checker.start("b"), "raise it first" in checker.state["error"]) == (422, True)


async def test_after_a_crash_in_mid_check_the_extra_leds_are_darkened(live, tmp_path):
    _, tape = await lengthened_check(live)
    (tmp_path / "as-it-crashed").mkdir()
    for path in list((live.state / "lit").iterdir()):
        # The bridge is still running, and may be removing the note of the patch before.
        with suppress(FileNotFoundError):
            shutil.copy(path, tmp_path / "as-it-crashed")
    await live.close()
    shutil.copytree(tmp_path / "as-it-crashed", live.state / "lit", dirs_exist_ok=True)
    tape.unlink()
    live.__init__(tmp_path)
    await live.start(
        chain(name="a", pixels=10, output=record(tape)), chain(name="b", universe=None)
    )
    assert bytes(60) in [wire for _, wire in recording(tape)]


async def test_it_names_a_supply_that_leaves_nothing(live):
    chains = (
        chain(name="a", pixels=10, supply="psu"),
        chain(name="b", pixels=985, universe=2, supply="psu"),
    )
    await live.start(*chains, supplies={"psu": {"max_current_ma": 995}})
    checker = Checker(live)
    assert (await checker.start(), "the supply 'psu'" in checker.state["error"]) == (422, True)
