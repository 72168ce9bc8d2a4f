"""The times of sunrise and sunset at one place.

Each is searched for in the twelve hours on its side of solar noon. A calendar day can have two
sunsets or none when the sun sets near midnight, but a solar day has one at most.
"""

from bisect import bisect_left
from datetime import UTC, date, datetime
from functools import lru_cache

from astral import Observer, sun

from ..config.times import SunEvent

# The height of the sun's centre, in degrees, when refraction shows its top edge on the horizon.
_HORIZON = -0.833
_HALF_DAY = 12 * 3600


@lru_cache(maxsize=4096)
def sun_time(latitude: float, longitude: float, solar_day: date, event: SunEvent) -> int | None:
    """Return the event's time in seconds since 1970, or None if the day does not have it.

    In the polar night, sunset is at solar noon, so that lights still come on.
    """
    observer = Observer(latitude, longitude)
    noon = round(sun.noon(observer, solar_day).timestamp())
    direction = 1 if event == "sunset" else -1

    def is_dark(seconds_from_noon: int) -> bool:
        moment = datetime.fromtimestamp(noon + direction * seconds_from_noon, UTC)
        return sun.elevation(observer, moment, with_refraction=False) < _HORIZON

    if is_dark(0):
        return noon if event == "sunset" else None
    if not is_dark(_HALF_DAY):
        return None
    return noon + direction * bisect_left(range(_HALF_DAY), True, key=is_dark)
