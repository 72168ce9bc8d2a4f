"""Adds, renames and removes supplies, zones and looks, and updates whatever names them."""

import itertools

from ..base.errors import UsageError, quoted
from .draft_chains import as_keys, chain_names, chains_in, listed_keys, members_of
from .draft_editor import DraftEditor
from .intent_types import NamedSection
from .new_chains import FIRST_LIMIT_MA

_ONE_OF = {"supplies": "supply", "zones": "zone", "looks": "look"}
_FIRST_LOOK = {"kelvin": 2700, "level": "50%"}


def add_item(editor: DraftEditor, section: NamedSection, name: str) -> None:
    """Add an item that is valid as it is: a zone of the free chains, or a look of all zones."""
    name = _free_name(editor, section, name)
    value: object = {"max_current_ma": FIRST_LIMIT_MA}
    if section == "zones":
        value = {"chains": _chains_in_no_zone(editor) or chain_names(editor)}
    elif section == "looks":
        value = dict.fromkeys(as_keys(editor.get(("zones",))) or chain_names(editor), _FIRST_LOOK)
    editor.set((section, name), value)


def rename_item(editor: DraftEditor, section: NamedSection, old: str, new: str) -> None:
    _check_exists(editor, section, old)
    if new.strip() != old:
        editor.rename_key((section, old), new := _free_name(editor, section, new))
        _update_uses(editor, section, old, new)


def remove_item(editor: DraftEditor, section: NamedSection, name: str) -> None:
    _check_exists(editor, section, name)
    is_last = len(editor.get((section,))) == 1
    editor.set((section,) if is_last else (section, name), None)
    _update_uses(editor, section, name, None)


def add_schedule_entry(editor: DraftEditor) -> None:
    look = next(iter(as_keys(editor.get(("looks",)))), None) or dark_look(editor)
    entry = {"at": "18:00", "look": look}
    editor.insert(("schedule",), len(listed_keys(editor.get(("schedule",)))), entry)


def dark_look(editor: DraftEditor) -> str:
    """Return the name of a look in which every chain is dark. It is added if there is none."""
    dark = dict.fromkeys([*as_keys(editor.get(("zones",))), *_chains_in_no_zone(editor)], "off")
    names = itertools.chain(["Dark"], (f"Dark {number}" for number in itertools.count(2)))
    name = next(each for each in names if editor.get(("looks", each)) in (None, dark))
    editor.set(("looks", name), dark)
    return name


def remove_schedule_entry(editor: DraftEditor, index: int) -> None:
    count = len(listed_keys(editor.get(("schedule",))))
    if index >= count:
        raise UsageError(f"the schedule has no entry {index}; entries are counted from 0")
    if count == 1:
        editor.set(("schedule",), None)
    else:
        editor.remove(("schedule", index))


def update_uses_of_chain(editor: DraftEditor, old: str, new: str | None) -> None:
    """Change a chain's name in zones and looks. With no new name, take it out of them."""
    zones = as_keys(editor.get(("zones",)))
    # In a look, a zone's name means the zone, even if a chain has that name too.
    if old not in zones:
        _update_uses(editor, "zones", old, new)
    for zone, keys in zones.items():
        if old not in (members := members_of(keys)):
            continue
        if renamed := [name for each in members if (name := new if each == old else each)]:
            editor.set(("zones", zone, "chains"), renamed)
        else:
            remove_item(editor, "zones", zone)


def _update_uses(editor: DraftEditor, section: NamedSection, old: str, new: str | None) -> None:
    if section == "supplies":
        for index, chain in enumerate(chains_in(editor)):
            if chain.get("supply") == old:
                _change_supply(editor, index, new)
    elif section == "zones":
        for look, by_zone in as_keys(editor.get(("looks",))).items():
            if old not in as_keys(by_zone):
                continue
            if new:
                editor.rename_key(("looks", look, old), new)
            elif len(by_zone) > 1:
                editor.set(("looks", look, old), None)
            else:
                remove_item(editor, "looks", look)
    else:
        for index, entry in reversed(list(enumerate(listed_keys(editor.get(("schedule",)))))):
            if entry.get("look") == old and new:
                editor.set(("schedule", index, "look"), new)
            elif entry.get("look") == old:
                remove_schedule_entry(editor, index)


def _change_supply(editor: DraftEditor, chain: int, supply: str | None) -> None:
    editor.set(("chains", chain, "supply"), supply)
    # Losing its supply must not leave a chain with no limit at all.
    if supply is None and editor.get(("chains", chain, "max_current_ma")) is None:
        editor.set(("chains", chain, "max_current_ma"), FIRST_LIMIT_MA)


def _chains_in_no_zone(editor: DraftEditor) -> list[str]:
    grouped = {
        name for zone in as_keys(editor.get(("zones",))).values() for name in members_of(zone)
    }
    return [name for name in chain_names(editor) if name not in grouped]


def _check_exists(editor: DraftEditor, section: NamedSection, name: str) -> None:
    if name not in as_keys(editor.get((section,))):
        raise UsageError(f"there is no {_ONE_OF[section]} {quoted(name)}; choose one in the patch")


def _free_name(editor: DraftEditor, section: NamedSection, typed: str) -> str:
    if not (name := typed.strip()) or name == "<<":
        raise UsageError(f"give the {_ONE_OF[section]} a name")
    if name in as_keys(editor.get((section,))):
        raise UsageError(f"a {_ONE_OF[section]} is already named {quoted(name)}; give another name")
    if section == "zones" and name in chain_names(editor):
        raise UsageError(f"a chain is already named {quoted(name)}; give the zone another name")
    return name
