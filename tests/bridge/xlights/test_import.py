import random

import pytest
import yaml

from bridge.patch.load import plan_from_text
from tests.support import packets
from tests.support.live import eventually
from tests.support.needs import reference
from tests.support.process import cli
from tests.support.shows import HOUSE, controller, house_wire, model, network, node, write_show
from tests.support.stage import Stage

CHANNELS = random.Random(0).randbytes(10240)


@pytest.fixture
def run(tmp_path):
    def run(*models, networks=None, options=()):
        result = cli("import", "xlights", write_show(tmp_path, models, networks), *options)
        if result.exit_code == 0:
            result.plan = plan_from_text(result.stdout)
            chains = yaml.safe_load(result.stdout)["chains"]
            result.ports = {chain["xlights_port"]: chain["segments"] for chain in chains}
        return result

    return run


def layout(result):
    """Each port's (pixels, absolute first channel), on universes of 510 from 1."""
    assert result.exit_code == 0, result.stderr
    return {
        port: [(s["pixels"], (s["universe"] - 1) * 510 + s["channel"]) for s in segments]
        for port, segments in result.ports.items()
    }


async def test_the_house_show_lights_every_port_from_the_right_channels(live, tmp_path):
    patch = tmp_path / "house.yaml"
    assert cli("import", "xlights", reference("xlights/house-show"), "-o", patch).exit_code == 0
    assert cli("check", patch).exit_code == 0
    chains = yaml.safe_load(patch.read_text())["chains"]
    assert [chain["name"] for chain in chains] == [f"port {port}" for port in HOUSE]
    await live.start(*chains)
    for universe, slots in packets.split(CHANNELS, 512):
        live.send("sacn", packets.sacn(universe, slots, cid="xLights"))
    await eventually(lambda: any(live.frame(10)))
    for index, port in enumerate(HOUSE):
        assert list(live.frame(index)) == pytest.approx(house_wire(CHANNELS, port), abs=0.501)


@pytest.mark.parametrize(
    ("kind", "attributes", "ports"),
    [
        *(
            (kind, {"parm1": 2, "parm2": 7, "parm3": 5}, {1: [(7, 1)], 2: [(7, 22)]})
            for kind in ("Single Line", "Circle", "Star", "Wreath", "Icicles")
        ),
        ("Single Line", {"NumStrings": 1, "NodesPerString": 9, "parm1": 4}, {1: [(9, 1)]}),
        *(
            (kind, {"parm1": 2, "parm2": 50, "parm3": 4}, {1: [(48, 1)], 2: [(48, 151)]})
            for kind in ("Vert Matrix", "Horiz Matrix", "Tree 360", "Tree Flat", "Sphere")
        ),
        ("Matrix", {"NumStrings": 1, "NodesPerString": 9, "StrandsPerString": 2}, {1: [(8, 1)]}),
        ("Arches", {"parm1": 3, "parm2": 20}, {1: [(60, 1)]}),
        ("Arches", {"NumArches": 3, "NodesPerArch": 20, "LayerSizes": "8,12"}, {1: [(20, 1)]}),
        ("Candy Canes", {"NumCanes": 4, "NodesPerCane": 18}, {1: [(72, 1)]}),
        (
            "Spinner",
            {"NumStrings": 2, "NodesPerArm": 5, "ArmsPerString": 3},
            {1: [(15, 1)], 2: [(15, 46)]},
        ),
        ("Cube", {"parm1": 2, "parm2": 3, "parm3": 4}, {1: [(24, 1)]}),
        (
            "Cube",
            {"CubeWidth": 2, "CubeHeight": 3, "CubeDepth": 4, "Strings": 2},
            {1: [(12, 1)], 2: [(12, 37)]},
        ),
        ("Window Frame", {"parm1": 5, "parm2": 7, "parm3": 4}, {1: [(23, 1)]}),
        ("Window Frame", {"TopNodes": 5, "SideNodes": 7, "BottomNodes": 0}, {1: [(19, 1)]}),
        ("Poly Line", {"NodesPerString": 33}, {1: [(33, 1)]}),
        ("Poly Line", {"parm2": 9, "DropPattern": "3,4"}, {1: [(10, 1)]}),
        (
            "Poly Line",
            {"NumPoints": 3, "Seg1": 2, "Seg2": 3, "Seg3": 9, "DropPattern": "3,-4"},
            {1: [(17, 1)]},
        ),
        (
            "Poly Line",
            {"PolyStrings": 2, "PolyNode1": 1, "PolyNode2": 4},
            {1: [(3, 1)], 2: [(7, 10)]},
        ),
        ("MultiPoint", {"NumPoints": 6}, {1: [(6, 1)]}),
        (
            "MultiPoint",
            {"NumPoints": 8, "MultiStrings": 3},
            {1: [(2, 1)], 2: [(3, 7)], 3: [(3, 16)]},
        ),
        ("Single Line", {"parm2": None}, {1: [(50, 1)]}),
        ("Label", {}, {1: [(1, 1)]}),
        ("Arches", {"parm1": 2, "parm2": 8, "StringType": "3 Channel RGB"}, {1: [(16, 1)]}),
        ("Candy Canes", {"parm1": 2, "StringType": "3 Channel RGB"}, {1: [(2, 1)]}),
        ("Arches", {"parm1": 2, "Advanced": 1, "String1": 1, "String2": 61}, {1: [(30, 1)]}),
        ("Single Line", {"parm1": 5, "wiring": {"ts": 2}}, {1: [(20, 1)], 2: [(20, 61)]}),
        ("Single Line", {"parm1": 3, "wiring": {"ts": 2}}, {1: [(30, 1)]}),
        (
            "Single Line",
            {"parm1": 4, "port": 3, "wiring": {"SmartRemote": 1, "SRMaxCascade": 2}},
            {1: [(10, 61)], 2: [(10, 91)], 3: [(10, 1)], 4: [(10, 31)]},
        ),
        (
            "Single Line",
            {
                "parm1": 3,
                "wiring": {"SmartRemote": 1, "SRMaxCascade": 2, "SRCascadeOnPort": "TRUE"},
            },
            {1: [(10, 1), (10, 31)], 2: [(10, 61)]},
        ),
        ("Custom", {"CustomModel": "1,,3;,12,|2,,"}, {1: [(12, 1)]}),
        ("Custom", {"CustomModelCompressed": "1,40,0;7,0,99,1", "CustomModel": "1"}, {1: [(7, 1)]}),
        (
            "Custom",
            {"CustomModel": "1,9", "CustomStrings": 2, "NodeStart2": 3},
            {1: [(2, 1)], 2: [(7, 7)]},
        ),
        (
            "Custom",
            {"CustomModel": "1,9", "CustomStrings": 2, "String2": 3},
            {1: [(2, 1)], 2: [(7, 7)]},
        ),
        ("Single Line", {"parm1": 2, "StringType": "3 Channel RGB"}, {1: [(1, 1)], 2: [(1, 4)]}),
        (
            "Single Line",
            {"parm1": 2, "Advanced": 1, "String1": 601, "String2": "#3:4"},
            {1: [(10, 601)], 2: [(10, 1024)]},
        ),
    ],
)
def test_every_model_type(run, kind, attributes, ports):
    assert layout(run(model(DisplayAs=kind, **attributes))) == ports


@pytest.mark.parametrize(
    ("start", "channel"),
    [
        ("700", 700),
        ("!pi:600", 600),
        ("#2:7", 517),
        ("#192.0.2.1:3:1", 1021),
        (">first one:1", 131),
        ("<first one:4", 134),
        ("@first one:4", 104),
        ("3:5", 1025),
    ],
)
def test_every_start_channel_form(run, start, channel):
    assert layout(run(model(start=start, port=2), model("first one", 101)))[2] == [(10, channel)]


def test_a_long_run_of_chained_models_resolves(run):
    models = [model(f"m{n}", f">m{n - 1}:1" if n else 1, nodes=1) for n in range(1500)]
    assert layout(run(*reversed(models)))[1][-1] == (1, 4498)


def test_absolute_channels_count_through_inactive_null_and_serial_outputs(run):
    networks = [
        controller("spare", network(50), ActiveState="Inactive"),
        controller("gap", network(0, 90, "NULL")),
        controller("dmx", network(250000, 400, "DMX", "COM3")),
        controller("pi", network(0, 300, "ArtNet"), network(1, 300, "ArtNet")),
    ]
    models = model(start=1301), model("elsewhere", 1)
    listing = run(*models, networks=networks)
    assert listing.exit_code == 2
    assert "spare (E131" in listing.stderr
    assert "pi (ArtNet" in listing.stderr
    [segment] = run(*models, networks=networks, options=["--controller", "PI"]).ports[1]
    assert (segment["universe"], segment["channel"], segment["universe_size"]) == (1, 1, 300)


def test_a_show_from_2017(run):
    networks = [
        network(10, NumUniverses=3),
        network(20, Description="roof"),
        node("e131sync", universe=99),
    ]
    attributes = {"DisplayAs": "Single Line", "parm1": 1, "parm2": 5}
    models = [
        node(
            "model",
            name=start,
            StartChannel=start,
            ControllerConnection=f"ws2811:{port}",
            **attributes,
        )
        for port, start in enumerate(("1021", "2:4", "!roof:31"), 1)
    ]
    result = run(*models, networks=networks)
    assert [(s["universe"], s["channel"]) for [s] in result.ports.values()] == [
        (12, 1),
        (20, 4),
        (20, 31),
    ]
    assert result.plan.rules.sync_universe == 99


def test_universes_of_unequal_size_with_gaps_in_their_numbers(run):
    sizes = {5: 100, 9: 512, 7: 50}
    networks = [controller("pi", *(network(*each) for each in sizes.items()))]
    stage = Stage(run(model(start=8, nodes=210), networks=networks).plan)
    for (universe, size), at in zip(sizes.items(), (0, 100, 612), strict=True):
        stage.sacn(universe, CHANNELS[at : at + size])
    assert stage.shown() == CHANNELS[7:637]


@pytest.mark.parametrize("keep", [0, 1])
def test_ddp_with_gaps_between_models(run, keep):
    networks = [
        controller("gap", network(0, 1000, "NULL")),
        controller("pi", network(1, 1400, "DDP", KeepChannelNumbers=keep)),
    ]
    models = model("a", 1901, 1), model("b", 1011, 2), model("c", 1501, 2)
    stage = Stage(run(*models, networks=networks).plan)
    stage.ddp(1000 * keep, CHANNELS[:1400])
    assert stage.shown(0) == CHANNELS[900:930]
    assert stage.shown(1) == CHANNELS[10:40] + CHANNELS[500:530]


@pytest.mark.parametrize(
    "names", [("Brightness", "Reverse", "ZigZag"), ("brightness", "reverse", "zigZag")]
)
def test_the_controllers_own_settings_carry_over(run, names):
    wiring = dict(zip(names, (30, 1, 4), strict=True))
    wiring |= {
        "nullNodes": 2,
        "endNullNodes": 3,
        "groupCount": 2,
        "gamma": "2.2",
        "colorOrder": "BGR",
    }
    result = run(model("a", wiring=wiring), model("b", ">a:1", wiring={"nullNodes": 1}))
    first, second = result.ports[1]
    expected = {"pixels": 20, "skip": 2, "group": 2, "reverse": True, "zigzag": 4, "order": "BGR"}
    assert first.items() >= (expected | {"brightness": "30%", "gamma": 2.2}).items()
    assert (second["skip"], second["channel"], "order" in second) == (4, 31, False)
    assert "'b' sets no order" in result.stderr


@pytest.mark.parametrize(
    ("string_type", "order", "options", "wire"),
    [
        ("RGB Nodes", None, [], [1, 2, 3]),
        ("RGB Nodes", None, ["--chip", "sk6812-mini-e"], [2, 1, 3]),
        ("RGB Nodes", None, ["--chip", "ws2811"], [1, 2, 3]),
        ("RGB Nodes", "BRG", [], [3, 1, 2]),
        ("GRB Nodes", None, [], [1, 2, 3]),
        ("GRB Nodes", "RGB", [], [1, 2, 3]),
        ("RGBW Nodes", None, [], [1, 2, 3, 4]),
        ("RGBW Nodes", None, ["--chip", "sk6812-rgbw"], [2, 1, 3, 4]),
        ("WRGB Nodes", None, [], [1, 2, 3, 4]),
        ("RGBW Nodes", "BGR", [], [3, 2, 1, 4]),
        ("RGB Nodes", None, ["--chip", "sk6812-rgbw"], [1, 0, 2, 1]),
        ("Node Single Color", None, [], [1, 0, 0]),
    ],
)
def test_colours_are_reordered_once(run, string_type, order, options, wire):
    result = run(
        model(nodes=1, StringType=string_type, wiring={"colorOrder": order}), options=options
    )
    assert list(Stage(result.plan).play([1, 2, 3, 4])) == wire


@pytest.mark.parametrize(
    ("attributes", "reason"),
    [
        ({"StringType": "RGBWW Nodes"}, "no supported chip takes RGBWW"),
        ({"StringType": "Laser Nodes"}, "string type, 'Laser Nodes', is not known"),
        ({"DisplayAs": "Channel Block", "parm1": 30}, "not a string of pixels"),
        ({"StringType": "Superstring", "parm1": 1, "wiring": {"nullNodes": 9}}, "superstring"),
        ({"DisplayAs": "Hologram"}, "'Hologram' model"),
        ({"parm2": "ten"}, "not a whole number"),
        ({"start": ">gone:1", "ModelChain": ">a"}, "names a model that does not exist"),
        ({"start": "#99:1"}, "names a universe that no controller has"),
        ({"wiring": {"colorOrder": "XYZ"}}, "colour order"),
    ],
)
def test_a_model_that_cannot_be_imported_is_named_and_shifts_nothing(run, attributes, reason):
    after = 81 if "RGBWW" in reason else 61
    result = run(model("a"), model("odd", **{"start": 31} | attributes), model("c", after))
    assert [(s.name, s.first_led) for s in result.plan.chains[0].segments] == [("a", 0), ("c", 20)]
    for report in (result.stdout, result.stderr):
        assert "'odd' is not imported" in report
        assert reason in report


def test_models_with_no_port_go_in_channel_order_and_serial_ones_stay_out(run):
    dmx = model("par", 400, wiring={"Protocol": "DMX"})
    result = run(model("late", 301, None), model("early", 1, None), model("wired", 101), dmx)
    assert layout(result) == {1: [(10, 101)], 0: [(10, 1), (10, 301)]}
    assert "have no port" in result.stderr
    assert "'par' is not imported" in result.stderr


def test_a_model_after_an_image_or_a_superstring_starts_in_the_right_place(run):
    poster = model("poster", port=None, DisplayAs="Image", StringType="Single Color White")
    colours = {f"SuperStringColour{n}": "#ff0000" for n in range(5)}
    bush = model("bush", ">poster:1", None, StringType="Superstring", **colours)
    assert layout(run(poster, bush, model("kerb", ">bush:1"))) == {1: [(10, 7)]}


def test_a_custom_model_with_no_node_1_gets_the_room_that_xlights_gives_it(run):
    pump = model("pump", DisplayAs="Custom", CustomModel="5,6,,10")
    result = run(pump, model("trough", 19), model("next", ">pump:1", 2))
    assert layout(result) == {1: [(6, 1), (10, 19)], 2: [(10, 31)]}
    assert "'pump' has no node 1" in result.stderr


def test_a_ddp_controller_is_named_by_its_id_and_hears_no_others_multicast(run):
    networks = [
        controller("fence", network(address="MULTICAST")),
        controller("pi", network(64001, 90, "DDP")),
    ]
    models = model("a", "#192.0.2.1:64001:1", 1, 1), model("b", "#64001:61", 2)
    result = run(*models, networks=networks, options=["--controller", "pi"])
    assert [s["ddp_channel"] for [s] in result.ports.values()] == [1, 61]
    stage = Stage(result.plan)
    stage.stream(3, lambda: stage.ddp(0, [16, 0, 0] * 30), lambda: stage.sacn(1, [0, 0, 128]))
    assert stage.shown() == bytes([16, 0, 0])


def test_of_two_models_with_one_name_the_last_counts(run):
    result = run(model("peg", None, 3), model("peg", 61, 2), model("after", ">peg:1", 2))
    assert layout(result) == {2: [(10, 61), (10, 91)]}
    assert "'peg' appears twice" in result.stderr


@pytest.mark.parametrize(
    ("start", "nodes", "port"), [(1, 20, 1), (1, 5, 1), (31, 10, 1), (46, 6, 1), (4, 25, None)]
)
def test_a_model_drawn_over_another_takes_no_room(run, start, nodes, port):
    result = run(model("bell", nodes=20), model("rim", start, port, nodes), model("bow", 61))
    assert layout(result) == {1: [(20, 1), (10, 61)]}
    assert result.plan.chains[0].leds == 30
    assert "'rim' is not imported" in result.stderr


def test_the_longer_of_two_with_one_start_stays_and_other_ports_may_share_channels(run):
    result = run(model("short"), model("long", nodes=20), model("mirror", port=2))
    assert layout(result) == {1: [(20, 1)], 2: [(10, 1)]}


def test_a_model_keeps_only_the_nodes_that_are_sent_here(run):
    networks = [network(1, 30), network(9, 30, address="192.0.2.2"), network(2, 60)]
    models = model("rail", nodes=20), model("rope", 47, 2), model("post", 91, 2)
    result = run(*models, networks=networks, options=["--controller", "192.0.2.1"])
    found = [(s["pixels"], s["universe"], s["channel"]) for on in result.ports.values() for s in on]
    assert found == [(10, 1, 1), (5, 2, 2), (10, 2, 31)]
    assert [s.first_led for s in result.plan.chains[1].segments] == [0, 5]
    assert "'rail' runs past" in result.stderr
    assert "'rope' starts before" in result.stderr
    for port, gap in ((1, 10), (None, 0)):
        models = model("rail", 1, port, 20), model("post", 61, port)
        result = run(*models, networks=networks, options=["--controller", "192.0.2.1"])
        assert result.plan.chains[0].segments[1].settings.skip == gap


def test_each_port_has_a_chip_that_suits_it(run):
    models = [model(str(port), 99 * port, port) for port in (1, 2, 3)]
    models += [model("washer", port=4, StringType="WRGB Nodes")]
    models += [model("named", 999, 5, wiring={"Protocol": "WS2815"})]
    for options, chips in (
        ("--chip ws2811 --chip 2-3=WS2812B", "ws2811 ws2812b ws2812b sk6812-rgbw ws2811"),
        ("--chip 4=ws2814", "sk6812-mini-e " * 3 + "ws2814 ws2815"),
    ):
        plan = run(*models, options=options.split()).plan
        assert [chain.chip.name for chain in plan.chains] == chips.split()
    for option in ("x=ws2811", "1=nothing", "="):
        assert run(*models, options=["--chip", option]).exit_code == 2


@pytest.mark.parametrize("protocol", ["apa102", "ws2801", "TM1814", "ucs8903", "ws2811 slow"])
def test_a_port_of_other_pixels_is_driven_only_if_its_chip_is_given(run, protocol):
    models = model("a"), model("b", 31, 2, wiring={"Protocol": protocol})
    result = run(*models, options=["--chip", "sk6812-mini-e"])
    assert list(result.ports) == [1]
    assert f"port 2 is not imported: '{protocol.lower()}'" in result.stderr
    assert "port 1 is sent GRB," in result.stderr
    assert list(run(*models, options=["--chip", "2=ws2811"]).ports) == [1, 2]


def test_what_is_parked_gets_one_line_and_another_controllers_faults_get_none(run):
    networks = [controller("pi", network()), controller("other", network(2))]
    parked = [model(f"spare {n}", 9000, None, Controller="No Controller") for n in range(20)]
    broken = model("theirs", ">gone:1", Controller="other")
    options = ["--controller", "pi", "--chip", "ws2811"]
    [note] = run(model(), broken, *parked, networks=networks, options=options).stderr.splitlines()
    assert "No Controller" in note


@pytest.mark.parametrize("address", ["192.0.2.1", "MULTICAST"])
def test_one_unicast_controller_cannot_be_shared_between_pis(run, address):
    models = [model(str(port), 30 * port, port) for port in (1, 2, 3)]
    networks = [controller("pi", network(address=address))]
    assert "a controller for each Pi" in run(*models, options=["--hat", "pihat"]).stderr
    notes = run(*models, networks=networks, options=["--ports", "3"]).stderr
    assert ("get nothing for port 1-2" in notes) == (address != "MULTICAST")


@pytest.mark.parametrize("name", ["no", "1", "a: b # c", "é \"'\\", "two\nlines", "*x"])
def test_any_name_stays_text(run, name):
    result = run(model(name), model(name + "!", 99, StringType="?"))
    assert result.plan.chains[0].segments[0].name == name.replace("\n", "\\n")


@pytest.mark.parametrize(("board", "outputs"), [("pi3", 3), ("pi4", 3), ("pi5", 6)])
def test_a_board_assigns_its_own_outputs_then_dpi_until_the_ports_outnumber_them(
    run, board, outputs
):
    models = [model(str(port), 30 * port, port) for port in range(1, 26)]
    refused = run(*models, options=["--board", board])
    assert refused.exit_code == 2
    assert "25 ports outnumber the 24 free outputs" in refused.stderr
    for count in (outputs + 1, 24):
        plan = run(*models, options=["--board", board, "--ports", f"1-{count}"]).plan
        assert [chain.settings.output.driver for chain in plan.chains] == ["dpi"] * count
    result = run(*models, options=["--board", board, "--ports", f"2-{outputs + 1}"])
    assert list(result.ports) == list(range(2, outputs + 2))
    assert "virtual" not in result.stdout
    assert "dpi" not in result.stdout


def test_on_a_hat_a_port_keeps_its_number_where_it_can(run):
    models = [model(str(port), 30 * port, port) for port in (2, 4, 17)]
    plan = run(*models, options=["--hat", "rPi-28D"]).plan
    assert [chain.settings.output.port for chain in plan.chains] == [2, 4, 1]
    assert (
        "outnumber the 2 free outputs of a PiHat" in run(*models, options=["--hat", "pihat"]).stderr
    )


@pytest.mark.parametrize("starts", [(">b:1", "@a:1"), (">a:1", "1")])
def test_a_circular_start_channel_is_an_error(run, starts):
    result = run(model("a", starts[0]), model("b", starts[1]))
    assert result.exit_code == 2
    assert "circular start channels: 'a'" in result.stderr


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (None, "cannot read"),
        (b"<xrgb><models>", "not valid XML"),
        (b"<other/>", "holds 'other'"),
        (b'<!DOCTYPE x [<!ENTITY e "boom">]><xrgb>&e;</xrgb>', "entities"),
        (65 << 20, "64 MiB"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, content, expected):
    file = write_show(tmp_path, []) / "xlights_rgbeffects.xml"
    file.unlink()
    if content:
        file.write_bytes(bytes(content))
    result = cli("import", "xlights", tmp_path)
    assert result.exit_code == 2
    assert expected in result.stderr
    assert file.name in result.stderr


def test_a_file_is_overwritten_only_by_force(run, tmp_path):
    patch = tmp_path / "patch.yaml"
    patch.write_text("mine")
    write_show(tmp_path, [model()])
    assert cli("import", "xlights", tmp_path, "-o", patch).exit_code == 2
    assert patch.read_text() == "mine"
    assert cli("import", "xlights", tmp_path, "-o", patch, "--force").exit_code == 0
    assert "port 1" in patch.read_text()
