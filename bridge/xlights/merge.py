"""One segment's keys from three sides: what xLights gave last, the patch, and what it gives now.

A key that only one side has changed takes that change. Where both have, xLights decides the address
and length, since the show would otherwise be wrong, and the user decides the look. With no record
of the last time, a key that xLights does not give is taken to be the user's.
"""

from dataclasses import dataclass, field

from ..config.writing import as_typed
from .addresses import ADDRESS_KEYS, Keys
from .segments import OWNED_KEYS

_THEIRS = (("pixels",), ADDRESS_KEYS)
_MINE = [(key,) for key in OWNED_KEYS if key not in ("name", "pixels", *ADDRESS_KEYS)]


@dataclass
class Merged:
    keys: Keys
    # The user's values that gave way, and the keys where xLights' did.
    replaced: Keys = field(default_factory=dict)
    kept: list[str] = field(default_factory=list)


def merge(last: Keys | None, mine: Keys, theirs: Keys) -> Merged:
    merged = Merged(dict(mine))
    for group in (*_THEIRS, *_MINE):
        was, have, new = (_part(side, group) for side in (last or {}, mine, theirs))
        if new == have or (last and new == was):
            continue
        if have != was and group in _MINE and (last or not new):
            merged.kept += group
            continue
        if have != was and (last or group in _MINE):
            merged.replaced |= have
        for key in group:
            merged.keys.pop(key, None)
        merged.keys |= {key: theirs[key] for key in new}
    return merged


def own_keys(last: Keys | None, mine: Keys) -> Keys:
    """What the user has added or changed, as far as that can be told."""
    given = last or {key: mine.get(key) for key in ("name", "pixels", *ADDRESS_KEYS)}
    return {key: value for key, value in mine.items() if value != as_typed(given.get(key))}


def _part(keys: Keys, group: tuple[str, ...]) -> Keys:
    return {key: as_typed(keys[key]) for key in group if keys.get(key) is not None}
