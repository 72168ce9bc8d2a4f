"""Does a three-way merge of one segment's keys.

The three sides are what xLights gave last time, what the patch has, and what xLights gives this
time. A key that only xLights or only the user has changed takes that change. Where both have
changed it, xLights decides the address and length, since the lights would otherwise read the wrong
channels. The user decides the rest, such as colour order and brightness.

With no record of last time, a key that xLights does not give is taken to be the user's.
"""

from dataclasses import dataclass, field

from ..config.writing import as_typed
from .addresses import ADDRESS_KEYS, Keys
from .imported_segment import IMPORTED_KEYS, ZIGZAG_KEYS

# Keys are merged in groups. The keys of a group only make sense together.
_XLIGHTS_WINS = (("pixels",), ADDRESS_KEYS)
_USER_WINS = [
    ZIGZAG_KEYS,
    *(
        (key,)
        for key in IMPORTED_KEYS
        if key not in ("name", "pixels", *ADDRESS_KEYS, *ZIGZAG_KEYS)
    ),
]


@dataclass
class Merged:
    """A segment's keys after a merge, and the conflicts that were settled."""

    keys: Keys
    # The user's values that xLights' values replaced.
    replaced: Keys = field(default_factory=dict)
    # The keys where the user's value was kept over xLights' value.
    kept: list[str] = field(default_factory=list)


def merge(last: Keys | None, in_patch: Keys, from_xlights: Keys) -> Merged:
    """Merge xLights' keys into the patch's. `last` is None if there is no record of last time."""
    merged = Merged(dict(in_patch))
    for group in (*_XLIGHTS_WINS, *_USER_WINS):
        last_values = _values_of(last or {}, group)
        patch_values = _values_of(in_patch, group)
        new_values = _values_of(from_xlights, group)
        if new_values == patch_values or (last and new_values == last_values):
            continue
        user_changed = patch_values != last_values
        if user_changed and group in _USER_WINS and (last or not new_values):
            merged.kept += [k for k in group if patch_values.get(k) != new_values.get(k)]
            continue
        is_lost = not patch_values.items() <= new_values.items()
        if user_changed and is_lost and (last or group in _USER_WINS):
            merged.replaced |= patch_values
        for key in group:
            merged.keys.pop(key, None)
        merged.keys |= {key: from_xlights[key] for key in new_values}
    return merged


def user_keys(last: Keys | None, in_patch: Keys) -> Keys:
    """Return the keys that the user has added or changed.

    With no record of last time, that is every key but the name, length and address.
    """
    imported = last or {key: in_patch.get(key) for key in ("name", "pixels", *ADDRESS_KEYS)}
    return {key: value for key, value in in_patch.items() if value != as_typed(imported.get(key))}


def _values_of(keys: Keys, group: tuple[str, ...]) -> Keys:
    """Return the keys of `group` that are set, with values as strings, as a patch is read."""
    return {key: as_typed(keys[key]) for key in group if keys.get(key) is not None}
