"""The merge against a slot-by-slot model."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import packets
from tests.support.clock import Net

WIDTH = 6
priorities = st.sampled_from([0, 1, 100, 101, 200])
sources = st.fixed_dictionaries(
    {
        "levels": st.lists(st.integers(0, 255), min_size=1, max_size=WIDTH),
        "priority": priorities,
        "per_address": st.none() | st.lists(priorities, max_size=WIDTH),
        "fate": st.sampled_from(["stays", "stays", "falls silent", "terminates"]),
    }
)


def model(live):
    merged = []
    for slot in range(WIDTH):
        offers = []
        for source in live:
            priority = source["priority"]
            if source["per_address"] is not None:
                priority = [*source["per_address"], *[0] * WIDTH][slot] or None
            if priority is not None:
                offers.append((priority, [*source["levels"], *[0] * WIDTH][slot]))
        merged.append(max(offers, default=(0, 0))[1])
    return merged


@settings(max_examples=300)
@given(
    st.lists(sources, min_size=1, max_size=5), st.none() | sources, st.randoms(use_true_random=True)
)
def test_the_merge_matches_the_model_whatever_the_order_and_loss(desks, node, random):
    net = Net(artnet_priority=node["priority"] if node else 100)
    everyone = [source | {"cid": str(n)} for n, source in enumerate(desks)]
    if node:
        everyone.append(node | {"cid": None, "per_address": None, "fate": "stays"})

    def play(live, rounds):
        for turn in range(rounds):
            # Every fourth round is whole, so that loss alone never times a source out.
            for source in random.sample(live, len(live)):
                if turn % 4 != 3 and random.random() < 0.3:
                    continue
                fields = {"cid": source["cid"], "priority": source["priority"]}
                if source["cid"] is None:
                    net.artnet(1, source["levels"])
                    continue
                net.sacn(1, source["levels"], **fields)
                if source["per_address"] is not None:
                    net.sacn(1, source["per_address"], code=0xDD, **fields)
            net.wait(0.25)

    play(everyone, 12)
    assert net.levels(1, WIDTH) == model(everyone)
    for source in everyone:
        if source["fate"] == "terminates":
            net.sacn(1, [255] * WIDTH, cid=source["cid"], options=packets.TERMINATED)
    if staying := [source for source in everyone if source["fate"] == "stays"]:
        play(staying, 16)
        assert net.levels(1, WIDTH) == model(staying)


runs = st.lists(
    st.tuples(
        st.lists(st.integers(0, 255), min_size=1, max_size=WIDTH),
        priorities,
        st.booleans(),
        # Which of three eras it lasts into.
        st.integers(0, 2),
    ),
    min_size=1,
    max_size=5,
)


@settings(max_examples=200)
@given(runs, st.randoms(use_true_random=True))
def test_when_packets_stop_the_levels_settle_on_those_who_sent_last_despite_copies(runs, random):
    net = Net(artnet_priority=100)
    everyone = [
        {"levels": levels, "priority": 100 if node else priority, "per_address": None}
        | {"era": era, "node": node, "address": f"10.0.0.{n}"}
        for n, (levels, priority, node, era) in enumerate(runs)
        for node in [node and n < 2]
    ]
    last_era, seq, copies = max(source["era"] for source in everyone), 0, []
    for era in range(last_era + 1):
        # Longer than any repeat, and for Art-Net shorter than the timeout.
        for _ in range(20):
            seq += 1
            for source in (s for s in random.sample(everyone, len(everyone)) if s["era"] >= era):
                # Each frame differs, and ends on the source's own look.
                levels = source["levels"] if seq % 20 == 0 else [seq] * len(source["levels"])
                packet = (
                    ("artnet", packets.artdmx(1, levels, seq), source["address"])
                    if source["node"]
                    else (
                        "sacn",
                        packets.sacn(1, levels, seq, priority=source["priority"]),
                        source["address"],
                    )
                )
                net.send(*packet)
                copies += [packet] * random.randrange(3)
            random.shuffle(copies)
            while len(copies) > (0 if seq % 4 == 0 else 3):
                net.send(*copies.pop())
            net.wait(0.25)
    net.wait(15)
    assert net.levels(1, WIDTH) == model([s for s in everyone if s["era"] == last_era])
