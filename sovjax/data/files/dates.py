"""Parse a column of dates in any usual spelling, with one order of day and month for all of it."""

import datetime
import re
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from babel.dates import get_day_names, get_month_names
from pandas.tseries.offsets import MonthEnd

from sovjax.data.files.hints import hints, remark
from sovjax.data.files.words import words
from sovjax.errors import InputError

_LANGUAGES = ("en", "es", "pt")
_TIME = re.compile(
    r"(?:[ T]|, )\d{1,2}:\d\d[\d:.]*(?: ?[ap]\.?m\.?)?(?: ?(?:Z|UTC|[+-][\d:]+))?$", re.I
)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(?:(\d\d)(\d\d)?)?(?:\.0)?")
# Its 19 or 20 stands where `_COMPACT` has a month. A spreadsheet drops its leading zero.
_YEAR_LAST = re.compile(r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)(?:\.0)?")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?")
_MONTH = re.compile(r"(?P<y>\d{4}) ?[-/.:m] ?m?(?P<m>\d\d?)|(?P<n>\d\d?)[-/.](?P<z>\d{4})", re.I)
_QUARTER = re.compile(
    r"(?P<y>\d{4})[- :]?[qt](?P<m>[1-4])|[qt](?P<n>[1-4])[- /]?(?P<z>\d{4})", re.I
)
_EXCELS_ZERO = datetime.date(1899, 12, 30)
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day are


class Parts(NamedTuple):
    numbers: tuple[int, int, int]  # year, month and day, or else as written
    ordered: bool = True
    months: int = 0  # the length of a period, or 0 for a day


@lru_cache(maxsize=2**15)  # finding the table and reading it both ask
def parts_of(text: str) -> Parts | None:
    """Return the parts of a date, even an impossible one, or None if the text has no such form."""
    if len(text) > 60:
        return None
    text = _TIME.sub("", text.lstrip("'"))
    if match := _NUMERIC.fullmatch(text):
        return Parts((int(match[1]), int(match[3]), int(match[4])), len(match[1]) == 4)
    if match := _YEAR_LAST.fullmatch(text):
        return Parts((int(match[1]), int(match[2]), int(match[3])), ordered=False)
    if match := _COMPACT.fullmatch(text):
        months = 0 if match[3] else 1 if match[2] else 12
        return Parts((int(match[1]), int(match[2] or 1), int(match[3] or 1)), months=months)
    if match := _SERIAL.fullmatch(text):
        return Parts((_EXCELS_ZERO + datetime.timedelta(int(match[1]))).timetuple()[:3])
    for pattern, months in [(_MONTH, 1), (_QUARTER, 3)]:
        if match := pattern.fullmatch(text):
            # A spreadsheet shortens October's 1994.10 to 1994.1.
            period = 10 if text[4:] == ".1" else int(match["m"] or match["n"])
            return Parts(
                (int(match["y"] or match["z"]), months * (period - 1) + 1, 1), months=months
            )
    return _spelled(text) if any(map(str.isalpha, text)) else None


def _spelled(text: str) -> Parts | None:
    months, filler = _vocabulary()
    tokens = re.findall(r"\d+|[^\d ]+", words(text))
    # "mar" is both March and a Spanish Tuesday, which would come first.
    named = [months[token] for token in tokens if token in months]
    numbers = [token for token in tokens if token.isdecimal()]
    if not named or not all(t in months or t in filler or t in numbers for t in tokens):
        return None
    if len(numbers) == 1 and len(numbers[0]) in (2, 4):
        return Parts((int(numbers[0]), named[-1], 1), months=1)
    if len(numbers) == 2 and max(map(len, numbers)) in (2, 4):
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return Parts((int(year), named[-1], int(day)))
    return None


@cache
def _vocabulary() -> tuple[dict[str, int], set[str]]:
    months = {"sept": 9, "setiembre": 9}
    filler = {"de", "del", "of", "st", "nd", "rd", "th", "o"}
    for language in _LANGUAGES:
        for width in ("abbreviated", "wide"):
            months |= {words(x): n for n, x in get_month_names(width, locale=language).items()}
            filler |= set(words(" ".join(get_day_names(width, locale=language).values())).split())
    return months, filler


def _date(parts: Parts | None, order: str, ahead: bool = False) -> datetime.date | None:
    if parts is None:
        return None
    year, month, day = (parts.numbers[n] for n in _ORDERS["ymd" if parts.ordered else order])
    if year < 100:
        year += 2000 if ahead or 2000 + year <= datetime.date.today().year + 1 else 1900
    try:
        return datetime.date(year, month, day) if 1800 < year < 2300 else None
    except ValueError:
        return None


def plain_orders(texts: Iterable[str]) -> list[str]:
    """Return the orders that make the most dates valid, or all orders if it makes no difference."""
    ambiguous = [parts for parts in map(parts_of, texts) if parts and not parts.ordered]
    days = {o: [day.toordinal() for x in ambiguous if (day := _date(x, o))] for o in _ORDERS}
    best = [order for order in days if len(days[order]) == max(map(len, days.values()))]
    if ambiguous and "ymd" in best[1:] and hints().date_order != "ymd":
        # Few write a short year first. Reject it unless the dates then lie far closer together.
        spans = [np.ptp(days[order] or [0]) for order in best]
        best = best if 20 * spans[-1] < min(spans[:-1]) else best[:-1]
    return best


def parse_dates(texts: Iterable[str], name: str) -> dict[str, datetime.date | None]:
    """Return each text's date. A period is its first day, unless they differ in length."""
    parts = {text: parts_of(text) for text in texts}
    ahead = name in ("maturity", "first_coupon")
    orders = plain_orders(parts)
    readings = {o: {text: _date(p, o, ahead) for text, p in parts.items()} for o in orders}
    order = next((o for o in orders if o == hints().date_order), orders[0])
    if order != hints().date_order and any(dates != readings[order] for dates in readings.values()):
        gaps = {o: _unevenness(dates.values()) for o, dates in readings.items()}
        order, rival = sorted(gaps, key=gaps.__getitem__)[:2]
        if not gaps[order] < 6 < 20 < gaps[rival]:
            example = next(t for t in parts if readings[order][t] != readings[rival][t])
            raise InputError(
                f"column '{name}' could be day- or month-first, as in {example}. Say which: "
                f"--date-order {' or '.join(orders)}."
            )
        remark(
            "date_order_guessed",
            f"read '{name}' as {order}, which alone spaces it evenly. If not, give --date-order",
        )
    lengths = {text: p.months for text, p in parts.items() if p}
    if len(set(lengths.values())) < 2 or max(lengths.values()) < 3:
        return readings[order]
    # On its first day, a year could not be told from its first quarter.
    return {
        text: (day + MonthEnd(lengths[text])).date() if day and lengths[text] else day
        for text, day in readings[order].items()
    }


def _unevenness(dates: Iterable[datetime.date | None]) -> float:
    gaps = np.diff(sorted({day.toordinal() for day in dates if day}))
    return gaps.max() / np.median(gaps) if len(gaps) > 2 else np.inf
