"""The dates of a standard CDS. The default holidays are weekends and Juneteenth, as ISDA has it."""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sovjax.errors import InputError
from sovjax.market.calendars import business_days
from sovjax.market.schedule import as_days

_DAY = np.timedelta64(1, "D")
_MONTH = np.timedelta64(1, "M")
_ROLLS = ("semiannual", "quarterly")
_FIRST_SEMIANNUAL = np.datetime64("2015-12-20")
_FIRST_JUNETEENTH = np.datetime64("2022-06-20")  # the first to move a premium date
_LONGEST = 100  # years
ROLL = 0.28  # years: more than any contract outlasts its tenor by


class Premiums(NamedTuple):
    """The periods that are still to be paid. Each accrues from its start up to before its end.

    Each field is periods x contracts. Empty periods at maturity pad the shorter contracts.
    """

    starts: np.ndarray
    ends: np.ndarray
    payments: np.ndarray


def standard_maturity(date: Any, tenor: str, *, roll: str | None = None) -> np.ndarray:
    """Return the maturity of a contract with a `tenor` such as "5y" that is traded on `date`.

    The result is a NumPy date, or an array with the shape of `date`. Under the "quarterly" `roll`
    maturities move on at each IMM date, and under the "semiannual" one on 20 March and 20
    September. The default is the rule in force on the day, which changed in December 2015.
    """
    if roll not in (None, *_ROLLS):
        raise InputError(f"roll is {roll!r}. Choose from: {', '.join(_ROLLS)}.")
    match = re.fullmatch(r"(\d{1,3})([my])", str(tenor).strip().lower())
    months = int(match[1]) * (12 if match[2] == "y" else 1) if match else 1
    if months % 3:
        raise InputError(f"The tenor is {tenor!r}. Give whole quarters, such as 6m or 5y.")
    days = as_days(date)
    last = _last_imm_month(days)
    semiannual = days >= _FIRST_SEMIANNUAL if roll is None else roll == "semiannual"
    skipped = semiannual & (last.astype(int) % 6 == 5)  # June and December
    return _twentieth(last + (months + 3 - 3 * skipped) * _MONTH)


def premiums(dates: np.ndarray, maturities: np.ndarray, calendar: str | None) -> Premiums:
    """Protection starts the day after each of the `dates`, and covers the day of maturity."""
    if (wrong := ~((dates < maturities) & (maturities < dates + 366 * _LONGEST * _DAY))).any():
        raise InputError(
            f"A CDS traded on {dates[wrong][0]} matures on {maturities[wrong][0]}. Give a later "
            f"maturity, within {_LONGEST} years."
        )
    first = _last_imm_month(dates) - 3 * _MONTH
    quarters = np.arange((maturities.astype("M8[M]") - first).max() // (3 * _MONTH) + 2)[:, None]
    due = _business_day(_twentieth(first + 3 * quarters * _MONTH), 0, "following", dates, calendar)
    running = due < maturities
    accruing = np.sum(running & (due <= dates + _DAY), axis=0) - 1
    counts = running.sum(axis=0) - accruing
    periods = quarters[: counts.max()]
    starts, following = (
        np.take_along_axis(due, np.minimum(accruing + periods + n, len(due) - 1), axis=0)
        for n in (0, 1)
    )
    last_payment = _business_day(maturities, 0, "following", dates, calendar)
    end = maturities + _DAY
    return Premiums(
        np.where(periods < counts, starts, end),
        np.where(periods < counts - 1, following, end),
        np.where(periods < counts - 1, following, np.where(periods < counts, last_payment, end)),
    )


def cash_settlement(dates: np.ndarray, calendar: str | None) -> np.ndarray:
    return _business_day(dates, 3, "preceding", dates, calendar)


def _business_day(
    days: np.ndarray, offset: int, roll: Any, traded: np.ndarray, calendar: str | None
) -> np.ndarray:
    """ISDA's model gained its one dollar holiday in 2022. Earlier trades were settled without."""
    moved = np.busday_offset(days, offset, roll, busdaycal=business_days(calendar))
    if calendar is not None:
        return moved
    since = np.busday_offset(days, offset, roll, busdaycal=_without_juneteenth())
    return np.where(traded >= _FIRST_JUNETEENTH, since, moved)


@cache
def _without_juneteenth() -> np.busdaycalendar:
    """New York's banks close on 19 June, or on the Monday after if that is a Sunday."""
    days = np.array([f"{year}-06-19" for year in range(2022, 2200)], "M8[D]")
    return np.busdaycalendar(holidays=np.busday_offset(days, 0, "following", "1111110"))


def _last_imm_month(days: Any) -> Any:
    """Return the month of the latest 20 March, June, September or December, unadjusted."""
    month = (days - 19 * _DAY).astype("M8[M]")
    return month - (month.astype(int) + 1) % 3 * _MONTH


def _twentieth(month: Any) -> Any:
    return month.astype("M8[D]") + 19 * _DAY
