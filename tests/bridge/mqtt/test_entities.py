"""What Home Assistant sees and does, through a real broker."""

import pytest

from bridge.mqtt import session
from bridge.mqtt.entities import Entity, bridge_entities
from bridge.mqtt.requests import read_request
from bridge.mqtt.topics import entity_key
from bridge.service.commands import CaptureScene, PlaySequence, SetOverride, SetZone
from bridge.service.service import Service
from tests.support import fseq, packets
from tests.support.live import Live, eventually
from tests.support.patches import chain

ROOF, BAR = chain(name="roof"), chain(name="bar/#+", universe=2)
TOP = {
    "zones": {"all": {"chains": ["roof", "bar/#+"]}},
    "looks": {"dinner": {"roof": "blue"}},
    "fade_time": 0,
}
RED = {"r": 255, "g": 0, "b": 0}
FIXED = {"Sequence", "Blackout", "Console", "Fault", "Estimated current"}


@pytest.fixture
async def home(broker, live, monkeypatch):
    # Only an event can then bring a change.
    monkeypatch.setattr(session, "SENSOR_SECONDS", 600)
    broker.start()
    await live.start(ROOF, BAR, mqtt=broker.settings(), **TOP)
    await broker.sees("online")
    return broker


def red(brightness):
    return {"state": "ON", "brightness": brightness, "color_mode": "rgb", "color": RED}


def zone(live, name):
    return next(each for each in live.bridge.status()["zones"] if each["name"] == name)


async def test_a_light_is_set_and_returns_to_its_level(home, live):
    assert home.configs().keys() == {"roof", "bar/#+", "all", "dinner"} | FIXED
    assert home.configs()["roof"]["brightness"] is True
    home.command("roof", {"state": "ON", "color": RED, "brightness": 51})
    await home.shows("roof", red(51))
    await home.shows("all", red(51))
    assert zone(live, "roof")["level"] == 0.2
    home.command("roof", {"state": "OFF"})
    await eventually(lambda: home.state("roof")["state"] == "OFF" and not any(live.frame()))
    home.command("roof", {"state": "ON"})
    await home.shows("roof", red(51))
    home.command("roof", {"state": "ON", "color_temp": 2700, "transition": 600})
    white = {"state": "ON", "brightness": 51, "color_mode": "color_temp", "color_temp": 2700}
    await home.shows("roof", white)
    assert zone(live, "roof")["fade_left_s"] > 500


async def test_a_change_of_brightness_alone_is_reported(broker, live, monkeypatch):
    # The command is then carried out before the status is read again.
    monkeypatch.setattr(session, "_PUBLISH_REST", 0.4)
    broker.start()
    await live.start(chain(name="roof", on_start="red"), mqtt=broker.settings())
    await broker.shows("roof", red(255))
    broker.command("roof", {"state": "ON", "brightness": 51})
    await broker.shows("roof", red(51))


async def test_a_scene_the_switch_and_the_select_work(home, live):
    home.command("dinner", "ON")
    await eventually(lambda: zone(live, "roof")["look"] == "dinner")
    for state in ("ON", "OFF"):
        home.command("Blackout", state)
        await home.shows("Blackout", state)
        assert bool(live.bridge.status()["blackout"]) == (state == "ON")
    live.send("sacn", packets.sacn(1, [9] * 3))
    await eventually(lambda: live.bridge.receiver.universes[1].streams)
    await live.bridge.execute(CaptureScene(name="show"))
    await eventually(lambda: home.configs()["Sequence"]["options"] == ["Stopped", "show.fseq"])
    for state in ("show.fseq", "Stopped"):
        home.command("Sequence", state)
        await home.shows("Sequence", state)


async def test_state_follows_changes_from_elsewhere(home, live):
    await live.bridge.execute(SetZone(name="bar/#+", colour="red", level=1.0))
    await home.shows("bar/#+", red(255))
    await live.bridge.execute(SetOverride(pattern="blackout"))
    await home.shows("Blackout", "ON")


async def test_the_sensors(broker, live, monkeypatch):
    monkeypatch.setattr(session, "SENSOR_SECONDS", 0.02)
    monkeypatch.setattr(session, "_SENSOR_REST_RATIO", 0)
    broker.start()
    await live.start(chain(pixels=100), mqtt=broker.settings())
    await broker.shows("Console", "OFF")
    await broker.shows("Fault", {"state": "OFF", "faults": []})

    def is_lit_by_console():
        live.send("sacn", packets.sacn(1, [255] * 300))
        return broker.state("Console") == "ON" and float(broker.state("Estimated current") or 0) > 1

    await eventually(is_lit_by_console)
    status = Service.status
    monkeypatch.setattr(Service, "status", lambda self: status(self) | {"faults": ["disk full"]})
    await broker.shows("Fault", {"state": "ON", "faults": ["disk full"]})


async def test_retained_and_bad_commands_are_not_obeyed(broker, live, caplog):
    broker.start()
    broker.publish("pixelbridge/test/blackout/set", "ON", retain=True)
    await live.start(ROOF, BAR, mqtt=broker.settings(), **TOP)
    await broker.sees("online")
    broker.command("dinner", "ON", retain=True)
    on = {"state": "ON"}
    for bad in (b"\xff", "[]", "[" * 500, on | {"brightness": "x"}, " " * 100_000):
        broker.command("roof", bad)
    broker.command("all", on | {"color": [1]})
    broker.command("Sequence", "../x")
    broker.command("bar/#+", on | {"color": RED})
    await broker.shows("bar/#+", red(255))
    assert zone(live, "roof")["level"] is None
    assert live.bridge.status()["blackout"] is None
    assert caplog.text.count("it is retained") == 2
    assert "is not connected" not in caplog.text


async def test_removed_zones_disappear_even_if_the_bridge_was_off(home, live, tmp_path):
    await live.save(ROOF, BAR, mqtt=home.settings())
    await eventually(lambda: home.configs().keys() == {"roof", "bar/#+"} | FIXED)
    await live.close()
    await home.sees("offline")
    again = Live(tmp_path)
    try:
        await again.start(ROOF, mqtt=home.settings())
        await home.sees("online")
        await eventually(lambda: home.configs().keys() == {"roof"} | FIXED)
        await again.save(ROOF)
        await eventually(lambda: not home.kept)
    finally:
        await again.close()


async def test_entities_return_after_either_side_restarts(home, live):
    before = home.configs()
    home.kept.clear()
    home.publish("homeassistant/status", "online")
    await home.sees("online")
    assert home.configs() == before
    home.stop()
    await eventually(live.faults)
    home.start()
    await home.sees("online")
    await eventually(lambda: home.configs() == before and not live.faults())


async def test_a_sequence_is_not_a_console(home, live):
    fseq.write(live.state / "sequences/a.fseq", [b"\5\5\5"] * 400)
    await live.bridge.execute(PlaySequence(name="a"))
    await eventually(lambda: live.bridge.status()["universes"][0]["sources"])
    states = {each.key: each.state for each in bridge_entities(live.bridge.status(), ["a.fseq"])}
    assert (states["console"], states["sequence"]) == ("OFF", "a.fseq")


def test_similar_names_have_different_keys():
    assert len({entity_key("zone", name) for name in ("a b", "a/b", "A b", "é", "ü")}) == 5


def test_a_waiting_request_keeps_what_a_later_one_does_not_change():
    light = Entity("light", "key", "roof", {}, None)
    waiting = {"state": "ON", "brightness": 5, "color": RED, "transition": 9}
    later = read_request(light, b'{"state": "ON", "color_temp": 3000}', waiting)
    assert later == {"state": "ON", "brightness": 5, "color_temp": 3000}
