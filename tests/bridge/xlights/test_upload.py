"""xLights' Upload buttons, against a whole bridge."""

import random
import re
from xml.etree import ElementTree

import pytest
import yaml

from bridge.editing import upload_queue
from bridge.patch.load import load_plan, plan_from_text
from tests.support import packets
from tests.support.live import TOKEN, eventually
from tests.support.needs import reference
from tests.support.patches import chain, on_loopback
from tests.support.process import cli
from tests.support.shows import HOUSE, controller, model, network, write_show
from tests.support.stage import Stage
from tests.support.xlights import INPUTS, OTHER, STRINGS, Wired, Xlights, basic, universes

CHANNELS = random.Random(0).randbytes(10240)
BASIC = {"Authorization": basic("anyone", TOKEN)}
SPARE = chain(name="spare", universe=99)


def house_strings():
    """Each model runs up to the next one's start channel."""
    models = ElementTree.parse(reference("xlights/house-show") / "xlights_rgbeffects.xml")
    found = {int(m.get("StartChannel").split(":")[-1]): m for m in models.iterfind("models/model")}
    starts = sorted(found)
    for start, end in zip(starts, [*starts[1:], 10198], strict=True):
        plug = found[start].find("ControllerConnection").attrib
        settings = {key: plug[key] for key in ("colorOrder",) if key in plug}
        settings |= {key: int(plug[key]) for key in ("brightness",) if key in plug}
        yield Wired(
            found[start].get("name"), int(plug["Port"]), start, (end - start) // 3, settings
        )


def ports(live):
    chains = live.bridge.pipeline.plan.chains
    return {c.settings.xlights_port: c for c in chains if c.settings.xlights_port is not None}


def first_segment(live, port=1):
    return ports(live)[port].segments[0].settings


def on_disk(live):
    files = [live.path, *live.state.rglob("*.yaml")]
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files}


async def report(live):
    return (await live.status())["xlights_upload"]


async def start_from_files(live, show, *options):
    await live.start(SPARE)
    text = cli("import", "xlights", show, *options).stdout
    live.path.write_text(text + yaml.safe_dump(on_loopback()))
    assert await live.reload() is None


@pytest.mark.parametrize("how", ["outputs first", "inputs first", "artnet", "ddp"])
async def test_the_house_show_gives_the_wire_bytes_of_its_files_and_again_writes_nothing(live, how):
    await live.start(SPARE)
    xlights = Xlights(live, full_control=True)
    runs = [] if how == "ddp" else universes(count=20, size=512, kind=3 if how == "artnet" else 1)
    if how == "inputs first":
        await xlights.upload_input(runs)
    await xlights.upload_output(house_strings())
    if how in ("outputs first", "artnet"):
        await xlights.upload_input(runs)
    assert list(ports(live)) == list(HOUSE)

    stage = Stage(plan_from_text(cli("import", "xlights", reference("xlights/house-show")).stdout))
    stage.play(CHANNELS, 512)
    for universe, slots in packets.split(CHANNELS, 512):
        if how == "ddp":
            live.send("ddp", packets.ddp((universe - 1) * 512, slots, push=universe == 20))
        elif how == "artnet":
            live.send("artnet", packets.artdmx(universe, slots))
        else:
            live.send("sacn", packets.sacn(universe, slots))
    wanted = [stage.shown(index) for index in range(len(HOUSE))]
    await eventually(lambda: [bytes(live.frame(n + 1)) for n in range(len(HOUSE))] == wanted)

    await eventually(lambda: (live.state / "last-good.yaml").read_text() == live.path.read_text())
    before, plan = on_disk(live), live.bridge.pipeline.plan
    for _ in range(2):
        await xlights.upload_output(house_strings())
        await xlights.upload_input(runs)
    assert (on_disk(live), live.bridge.pipeline.plan) == (before, plan)
    assert {status for _, status in xlights.posts} == {200}
    assert "Upload Input" not in str(await report(live))


@pytest.mark.parametrize("full_control", [True, False])
async def test_an_upload_after_an_import_of_the_same_show_writes_nothing(live, full_control):
    await start_from_files(live, reference("xlights/house-show"), "--chip", "ws2811")
    before, xlights = live.path.read_text(), Xlights(live, full_control=full_control)
    await xlights.upload_output(house_strings())
    await xlights.upload_input(universes(count=20, size=512))
    assert (live.path.read_text(), (await report(live))["result"]) == (before, "unchanged")


async def test_the_users_chips_limits_orders_and_comments_stay(live, tmp_path):
    models = model("a", parm1=2), model("c", 61, 3)
    await start_from_files(live, write_show(tmp_path, models), "--chip", "ws2812b")
    own = "name: roof  # mine\n    max_current_ma: 900\n    order: BRG"
    live.path.write_text(live.path.read_text().replace("name: port 1", own))
    strings = [Wired("a-str-1", nodes=5), Wired("new", start=16, nodes=5), Wired("a-str-2", 2, 31)]
    await Xlights(live).upload_output([*strings, Wired("d", 4, 91)])
    roof = ports(live)[1]
    assert (roof.name, roof.settings.max_current_ma, roof.leds) == ("roof", 900, 10)
    assert [s.order for c in ports(live).values() for s in c.segments][:3] == ["BRG", "BRG", "GRB"]
    assert {chain.chip.name for chain in ports(live).values()} == {"ws2812b"}
    assert (list(ports(live)), "# mine" in live.path.read_text()) == ([1, 2, 4], True)
    assert "'port 4' has no current limit" in str(await report(live))
    versions = (await live.request("GET", "api/patch/versions", TOKEN))[1]["versions"]
    assert len(versions) == 2


async def test_every_setting_of_a_string_means_what_it_does_in_the_files(live, tmp_path):
    wiring = {"nullNodes": 2, "endNullNodes": 3, "groupCount": 2, "gamma": "2.2", "ZigZag": 4}
    wiring |= {"colorOrder": "BGR", "Brightness": 30, "Reverse": 1}
    models = [model("a", wiring=wiring), model("b", 31), model("c", 61, 2, StringType="RGBW Nodes")]
    models += [model("d", 101, 3, StringType="Node Single Color")]
    files = plan_from_text(cli("import", "xlights", write_show(tmp_path, models)).stdout)
    settings = {"nullNodes": 2, "endNulls": 3, "groupCount": 2, "gamma": "2.2", "zigZag": 4}
    settings |= {"colorOrder": "BGR", "brightness": 30, "reverse": 1}
    strings = [Wired("a", settings=settings), Wired("b", start=31)]
    strings += [
        Wired("c", 2, 61, 10, {"colorOrder": "RGBW"}),
        Wired("d", 3, 101, 10, {"colorOrder": "W"}),
    ]
    await live.start(SPARE)
    await Xlights(live).upload_input(universes())
    await Xlights(live).upload_output(strings)
    assert [[s.settings for s in c.segments] for c in ports(live).values()] == [
        [s.settings for s in c.segments] for c in files.chains
    ]
    # After an edit the bridge answers from the patch, and xLights keeps what it leaves unset.
    live.path.write_text(before := live.path.read_text() + "# edited\n")
    await Xlights(live).upload_output([Wired(s.name, s.port, s.start) for s in strings])
    assert live.path.read_text() == before


async def test_inputs_alone_move_the_segments_and_a_half_that_does_not_fit_waits(live):
    await live.start(SPARE)
    xlights = Xlights(live)
    await xlights.upload_output([Wired("a", start=601)])
    assert first_segment(live).ddp_channel == 601
    await xlights.upload_input(universes(first=5, count=2, size=500))
    assert (first_segment(live).universe, first_segment(live).channel) == (6, 101)

    for steps, start, button in ((1, 2001, "Input"), (-1, 4001, "Output")):
        halves = [xlights.upload_output([Wired("a", start=start)])]
        halves += [xlights.upload_input(universes(first=start, start=start))]
        before = live.path.read_text()
        await halves[::steps][0]
        assert f"press Upload {button} too" in (await report(live))["error"]
        assert live.path.read_text() == before
        await halves[::steps][1]
        assert (first_segment(live).universe, (await report(live))["error"]) == (start, None)
    await xlights.upload_input([])
    assert (first_segment(live).ddp_channel, first_segment(live).universe) == (4001, 50008)


async def test_ddp_without_keep_channel_numbers_is_remembered_from_the_files(live, tmp_path):
    networks = [
        controller("gap", network(0, 1000, "NULL")),
        controller("pi", network(1, 99, "DDP")),
    ]
    await start_from_files(live, write_show(tmp_path, [model("a", 1001)], networks))
    await Xlights(live).upload_output([Wired("a", start=1301)])
    assert first_segment(live).ddp_channel == 301


async def test_a_first_release_patch_of_universes_waits_for_the_inputs(live, tmp_path):
    await start_from_files(live, write_show(tmp_path, [model("a")]))
    live.path.write_text(
        re.sub(r"(?m)^x-xlights-last.*\n|, ddp_channel: 1", "", live.path.read_text())
    )
    await Xlights(live).upload_output([Wired("a", nodes=20)])
    assert (first_segment(live).pixels, (await report(live))["result"]) == (10, "refused")
    await Xlights(live).upload_input(universes())
    assert (first_segment(live).pixels, first_segment(live).universe) == (20, 1)


async def test_a_bridge_with_no_chains_takes_a_first_layout(live):
    await live.start(keep_going=True)
    await Xlights(live).upload_input(universes())
    await Xlights(live).upload_output([Wired("a")])
    assert [(c.name, c.universes) for c in load_plan(live.path).chains] == [("port 1", (1,))]


@pytest.mark.parametrize(
    ("top", "outputs"),
    [({}, ["GPIO 5", "GPIO 6"]), ({"hat": "dpipixels-24"}, ["GPIO 23", "GPIO 15"])],
)
async def test_new_ports_get_the_outputs_that_the_service_can_drive(live, standin, top, outputs):
    live.root = standin("pi4").root
    (live.root / "dev/mem").unlink(missing_ok=True)
    await live.start(SPARE, **top)
    await Xlights(live).upload_output([Wired("a", 2), Wired("b", 4, 31)])
    assert [chain.settings.output.place for chain in ports(live).values()] == outputs
    assert "Apply and reboot" in (await report(live))["notes"][0]


async def test_what_cannot_be_taken_is_named_and_changes_nothing(live, monkeypatch):
    await live.start(SPARE)
    xlights = Xlights(live)
    await xlights.upload_output([Wired("a"), Wired("b", 2, 31)])
    before = live.path.read_text()
    remotes = [Wired("a"), Wired("b", 2, 31, 99), Wired("c", 2, 999, key="virtualStringsB")]
    await xlights.upload_output(remotes, serial=[{"type": "DMX-Open"}])
    await xlights.ask("POST", "api/channel/output/channelOutputsJSON", {"channelOutputs": [{}]})
    notes = str((await report(live))["notes"])
    assert all(word in notes for word in ("serial ports", "port 2 has smart remotes", "LED panels"))
    await xlights.upload_output([])
    assert (live.path.read_text(), (await report(live))["result"]) == (before, "refused")
    monkeypatch.setattr(upload_queue, "REPORTED_TOGETHER", 0)
    await xlights.upload_output([Wired("a", nodes=9), Wired("b", 2, 31)])
    assert "serial" not in str(await report(live))
    assert (await live.request("POST", OTHER, headers=BASIC, json={"channelOutputs": []}))[0] == 200


async def test_a_bad_upload_is_refused_on_the_page(live):
    await live.start(chain(xlights_port=1, max_current_ma=100))
    before = live.path.read_text()
    string = {"startChannel": 0, "pixelCount": 1}
    bad = [{"pixelCount": -1}, {"colorOrder": "<b>"}, {"gamma": "nan"}, {"pixelCount": 5000}]
    bodies = [
        {"channelOutputs": [{"outputs": [{"portNumber": 0, "virtualStrings": [string | b]}]}]}
        for b in bad
    ]
    runs = [universes(size=513), universes(kind=7), universes(count=2048) * 2]
    for path, body in (
        *((STRINGS, each) for each in ([], {}, {"channelOutputs": []}, *bodies)),
        *((INPUTS, {"channelInputs": [{"universes": each}]}) for each in runs),
    ):
        status, answer = await live.request("POST", path, headers=BASIC, json=body)
        assert (status, "too much memory" in answer["error"]) == (422, False)
        assert answer["error"][:40] in (await report(live))["error"]
    assert live.path.read_text() == before


async def test_the_token_is_a_password_on_these_routes_alone_and_never_for_a_browser(live):
    await live.start(SPARE)
    body, before = {"channelInputs": [{"universes": universes()}]}, live.path.read_text()
    wrong = {"Authorization": basic(TOKEN, "guess")}
    for headers, options, status in (
        ({}, {"json": body}, 401),
        (wrong, {"json": body}, 401),
        ({"Authorization": "Basic \xe9"}, {"json": body}, 401),
        (BASIC | {"Origin": "http://other.example"}, {"json": body}, 403),
        (BASIC | {"Sec-Fetch-Site": "cross-site"}, {"json": body}, 403),
        (BASIC, {"data": str(body).replace("'", '"')}, 415),
    ):
        assert (await live.request("POST", INPUTS, headers=headers, **options))[0] == status
    async with live.http.get(live.server.url + STRINGS) as response:
        assert response.headers["WWW-Authenticate"].startswith("Basic")
    for method, path in (("GET", "api/patch"), ("POST", "api/reload")):
        assert (await live.request(method, path, headers=BASIC))[0] == 401
    info = (await live.request("GET", "api/system/info", headers=BASIC))[1]
    assert (info["Platform"], info["HostName"]) == ("pixelbridge", live.bridge.pipeline.plan.name)
    assert (live.path.read_text(), await report(live)) == (before, None)


async def test_what_only_the_files_can_tell_survives_an_upload(live, tmp_path):
    models = model("cut", 481, nodes=20), model("loose", 1, None)
    show = write_show(tmp_path, models, [controller("pi", network())])
    await start_from_files(live, show, "--chip", "sk6812-mini-e")
    before = live.path.read_text()
    await Xlights(live).upload_output([Wired("cut", start=481, nodes=20)])
    assert (live.path.read_text(), (await report(live))["result"]) == (before, "unchanged")


async def test_an_upload_follows_an_edit_before_it_or_in_the_middle_of_it(live, monkeypatch):
    await live.start(SPARE)
    first, xlights = live.path.read_text(), Xlights(live)
    await xlights.upload_output([Wired("a")])
    live.path.write_text(first)
    prepare = live.bridge.outputs.prepare

    async def meanwhile(*arguments, **options):
        monkeypatch.undo()
        live.path.write_text(f"# theirs\n{first}")
        return await prepare(*arguments, **options)

    monkeypatch.setattr(live.bridge.outputs, "prepare", meanwhile)
    await xlights.upload_output([Wired("a")])
    assert (list(load_plan(live.path).chains)[1].name, live.path.read_text()[:8]) == (
        "port 1",
        "# theirs",
    )
