import pytest

from tests.support import packets
from universes.survey import MAX_ROWS, Survey
from universes.terms import Protocol


def test_rows_give_source_priority_rate_and_errors_and_are_forgotten():
    survey = Survey()
    for n in (*range(40), 38):
        survey.receive(Protocol.SACN, packets.sacn(5, [1], n, priority=120), "10.0.0.1", n / 40)
    survey.receive(Protocol.ARTNET, packets.artdmx(0, [1]), "10.0.0.2", 0)
    survey.receive(Protocol.SACN, packets.sacn_discovery([700, 701]), "10.0.0.1", 0)
    survey.receive(Protocol.DDP, b"junk", "10.0.0.3", 0)
    node, desk = survey.rows(1.0)
    assert (node.universe, node.source.kind.name) == (0, "artnet")
    assert (desk.universe, desk.name, desk.priority, desk.errors) == (5, "desk", 120, 1)
    assert desk.rate == pytest.approx(40)
    assert survey.advertised == {700, 701}
    assert survey.drops == {("ddp", "truncated"): 1}
    assert not survey.rows(60)
    assert not survey.advertised


def test_the_table_is_bounded():
    survey = Survey()
    for universe in range(MAX_ROWS + 10):
        survey.receive(Protocol.ARTNET, packets.artdmx(universe, [1]), "10.0.0.2", 0)
    assert len(survey.rows(0)) == MAX_ROWS
