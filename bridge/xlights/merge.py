"""One segment's keys from three sides: what xLights gave last, the patch, and what it gives now.

A key that only one side has changed takes that change. Where both have, xLights decides the address
and length, since the show would otherwise be wrong, and the user decides the look. With no record
of the last time, a key that xLights does not give is taken to be the user's.
"""

from dataclasses import dataclass, field

from ..config.writing import as_typed
from .addresses import ADDRESS_KEYS, Keys
from .segments import IMPORTED_KEYS

_XLIGHTS_WINS = (("pixels",), ADDRESS_KEYS)
_USER_WINS = [(key,) for key in IMPORTED_KEYS if key not in ("name", "pixels", *ADDRESS_KEYS)]


@dataclass
class Merged:
    keys: Keys
    # The user's values that gave way, and the keys where xLights' did.
    replaced: Keys = field(default_factory=dict)
    kept: list[str] = field(default_factory=list)


def merge(last: Keys | None, in_patch: Keys, from_xlights: Keys) -> Merged:
    merged = Merged(dict(in_patch))
    for group in (*_XLIGHTS_WINS, *_USER_WINS):
        last_values, patch_values, new_values = (
            _values_of(side, group) for side in (last or {}, in_patch, from_xlights)
        )
        if new_values == patch_values or (last and new_values == last_values):
            continue
        if patch_values != last_values and group in _USER_WINS and (last or not new_values):
            merged.kept += group
            continue
        if patch_values != last_values and (last or group in _USER_WINS):
            merged.replaced |= patch_values
        for key in group:
            merged.keys.pop(key, None)
        merged.keys |= {key: from_xlights[key] for key in new_values}
    return merged


def user_keys(last: Keys | None, in_patch: Keys) -> Keys:
    """What the user has added or changed, as far as that can be told."""
    imported = last or {key: in_patch.get(key) for key in ("name", "pixels", *ADDRESS_KEYS)}
    return {key: value for key, value in in_patch.items() if value != as_typed(imported.get(key))}


def _values_of(keys: Keys, group: tuple[str, ...]) -> Keys:
    return {key: as_typed(keys[key]) for key in group if keys.get(key) is not None}
