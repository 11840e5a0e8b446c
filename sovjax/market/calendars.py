"""Business days, by the `holidays` library's names for countries and exchanges."""

from functools import lru_cache
from typing import Any

import numpy as np

from sovjax.errors import InputError

_YEARS = range(1970, 2101)
# These countries' nationwide holidays leave out some on which their main market is closed.
_FINANCIAL_CENTRES = {"AU": "NSW", "CA": "ON", "CH": "ZH", "DE": "HE", "GB": "ENG", "UK": "ENG"}


@lru_cache(maxsize=64)
def business_days(calendar: str | None) -> np.busdaycalendar:
    """Return the calendar of a name such as "US", "NYSE" or "US+GB". None has only weekends."""
    if calendar is None:
        return np.busdaycalendar()
    days = []
    for name in str(calendar).upper().split("+"):
        country, _, part = name.strip().partition("-")
        try:
            days += _holidays_of(country, part or _FINANCIAL_CENTRES.get(country, ""))
        except NotImplementedError:
            raise InputError(
                f"calendar is {calendar!r}. Give a country's code or an exchange's, such as US, "
                "NYSE or GB-ENG, or several joined by +."
            ) from None
    return np.busdaycalendar(holidays=np.array(days, "M8[D]"))


def _holidays_of(name: str, part: str) -> list[Any]:
    import holidays  # which is slow to load

    if not (name.isalpha() and name.isascii()):
        raise NotImplementedError
    try:
        return list(holidays.financial_holidays(name, part or None, _YEARS))
    except NotImplementedError:
        return list(holidays.country_holidays(name, part or None, _YEARS))


def following(days: Any, calendar: str | None) -> np.ndarray:
    return np.busday_offset(days, 0, "following", busdaycal=business_days(calendar))
