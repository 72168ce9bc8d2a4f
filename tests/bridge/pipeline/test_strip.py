"""A strip's account of its current, against every order in which its frames could arrive."""

from itertools import permutations

from hypothesis import given
from hypothesis import strategies as st

from bridge.pipeline.frame import CurrentRating, Frame
from bridge.pipeline.strip import Strip, Strips

RATING = CurrentRating(0, 1, frozenset({"psu"}))
wires = st.lists(st.sampled_from([0, 1, 100]), min_size=1, max_size=4).map(bytes)


def frame(wire):
    return Frame(wire, RATING)


def most_drawn(latched, coming):
    most = sum(latched)
    for order in permutations(coming):
        shown = latched
        for wire in order:
            shown = wire + shown[len(wire) :]
            most = max(most, sum(shown))
    return most


def strip_showing(*wires_sent):
    strip = Strip("roof")
    for each in map(frame, wires_sent):
        strip.end(each, strip.begin(each), 1.0, succeeded=True)
    return strip


@given(latched=wires, hung=st.lists(wires, max_size=2), offered=wires)
def test_the_load_covers_hung_writes_that_arrive_in_any_order(latched, hung, offered):
    strip = strip_showing(latched)
    for wire in hung:
        strip.begin(frame(wire))
    strip.offered, size = frame(offered), len(offered)
    load = strip.load(frame(bytes(size)), 2.0)
    assert load.max_ma >= most_drawn(latched, [*hung, offered])
    assert most_drawn(latched, hung) <= load.sent_ma <= strip.ma_from({"psu"}, 2.0)
    assert strip.quick_max_ma(size, 2.0) in (None, load.max_ma)
    assert strip.ma_from({"other"}, 2.0) == 0


@given(old=wires, new=wires)
def test_a_frame_counts_until_the_next_has_latched(old, new):
    strip = strip_showing(old, new)
    strip.offered, dark = strip.showing, frame(bytes(len(strip.showing.wire)))
    after = sum(new + old[len(new) :])
    assert strip.load(dark, 0.5).max_ma >= max(sum(old), after) <= strip.ma_from({"psu"}, 0.5)
    assert strip.load(dark, 1.0).max_ma == after == strip.ma_from({"psu"}, 1.0)
    assert strip.is_uncertain == any(old[len(new) :])


@given(old=wires, new=wires, overlaps=st.booleans())
def test_after_a_failed_or_overlapping_write_each_led_counts_at_its_brighter_value(
    old, new, overlaps
):
    strip, first, second = Strip("roof"), frame(old), frame(new)
    before_first = strip.begin(first)
    before_second = strip.begin(second) if overlaps else None
    strip.end(first, before_first, 1.0, succeeded=True)
    assert strip.is_uncertain == overlaps
    strip.end(second, before_second if overlaps else strip.begin(second), 1.0, succeeded=overlaps)
    brighter = bytes(map(max, old.ljust(4, b"\0"), new.ljust(4, b"\0")))
    assert (strip.showing.wire.ljust(4, b"\0"), strip.is_uncertain) == (brighter, True)
    assert strip.quick_max_ma(len(strip.showing.wire), 2.0) is None


def test_only_a_strip_that_is_unused_dark_and_latched_is_forgotten():
    strips = Strips()
    for name, wire, free_at in (("lit", 1, 0), ("latching", 0, 9), ("used", 0, 0), ("dark", 0, 0)):
        strip, sent = strips.for_data_line(name, name), frame(bytes([wire]))
        strip.end(sent, strip.begin(sent), free_at, succeeded=True)
    strips.forget_dark([strips.for_data_line("used", "used")], 1.0)
    assert [strip.name for strip in strips] == ["lit", "latching", "used"]
