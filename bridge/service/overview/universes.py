"""Groups the universes that have the same sources, and says only what is true of them all."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from universes.terms import Protocol

from ...base.errors import spans
from ..status import LinkStatus, SourceStatus, Status, UniverseStatus
from .types import Label, SourceRow, UniverseGroup

_PROTOCOLS = {each.value: each.title_name for each in Protocol}
_SYNC_WORDS = {"free": "no sync", "synced": "in sync", "frozen": "frozen: sync lost"}
_SILENT_AFTER = 1.5


def universe_groups(status: Status) -> list[UniverseGroup]:
    groups: dict[object, list[UniverseStatus]] = {}
    for universe in status["universes"]:
        kinds = tuple(map(_kind_of, universe["sources"]))
        groups.setdefault((kinds, frozenset(universe["drops"])), []).append(universe)
    is_wanted = any(chain["trouble"] for chain in status["chains"])
    return [_group(members, is_wanted) for members in groups.values()]


def input_lines(status: Status) -> list[str]:
    return [
        _joined(
            _PROTOCOLS[protocol]
            + (" is off" if each["port"] is None else f" on port {each['port']}"),
            f"{each['packets']} packets",
            _counts("dropped", [each["drops"]]),
            _counts("tolerated", [each["tolerated"]]),
            f"{each['kernel_drops']} lost in the kernel" if each["kernel_drops"] else "",
        )
        for protocol, each in status["inputs"].items()
    ]


def _kind_of(source: SourceStatus) -> object:
    identity = source["name"], source["address"], source["protocol"], source["cid"]
    standing = source["priority"], source["per_address_priority"], source["winning"]
    return identity, standing, source["sync"], source["silent_s"] > _SILENT_AFTER


def _group(members: list[UniverseStatus], is_wanted: bool) -> UniverseGroup:
    numbers = [each["universe"] for each in members]
    sources = list(zip(*(each["sources"] for each in members), strict=True))
    note: Label | None = None
    if dropped := _counts("Dropped in all:", (each["drops"] for each in members)):
        note = {"text": dropped, "tone": "warn"}
    elif not sources:
        note = {"text": "No source", "tone": "warn" if is_wanted else "plain"}
    return {
        "title": spans(numbers, most=len(numbers)),
        "universes": numbers,
        "sources": [_source(on_each) for on_each in sources],
        "note": note,
    }


def _source(on_each: Sequence[SourceStatus]) -> SourceRow:
    first = on_each[0]
    is_silent = first["silent_s"] > _SILENT_AFTER
    pace = f"{_range(each['rate'] for each in on_each)} Hz"
    about = _joined(
        _PROTOCOLS.get(first["protocol"], first["protocol"]),
        first["address"] if first["name"] else "",
        "per-address priority"
        if first["per_address_priority"]
        else f"priority {first['priority']}",
        f"silent for {_range(each['silent_s'] for each in on_each)} s" if is_silent else pace,
        _SYNC_WORDS[first["sync"]],
        _counts("tolerated in all:", (each["tolerated"] for each in on_each)),
        _link_words([each["link"] for each in on_each]),
    )
    return {
        "name": first["name"] or first["address"],
        "is_winning": first["winning"],
        "about": {
            "text": about,
            "tone": "warn" if is_silent or first["sync"] == "frozen" else "plain",
        },
    }


def _link_words(links: Sequence[LinkStatus]) -> str:
    lost, late, reordered = (
        sum(link["lost"] for link in links),
        sum(link["late"] for link in links),
        sum(link["reordered"] for link in links),
    )
    if not (lost or late or reordered):
        return ""
    gap = max(link["longest_gap_s"] for link in links)
    return f"{lost} lost, {late} late, {reordered} reordered, longest gap {gap * 1000:.0f} ms"


def _range(figures: Iterable[float]) -> str:
    rounded = [round(figure) for figure in figures]
    return " to ".join(map(str, dict.fromkeys([min(rounded), max(rounded)])))


def _counts(lead: str, tables: Iterable[Mapping[str, int]]) -> str:
    total = Counter[str]()
    for table in filter(None, tables):
        total.update(table)
    words = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in total.items())
    return words and f"{lead} {words}"


def _joined(*parts: str) -> str:
    return " · ".join(filter(None, parts))
