"""A dated bond, and its remaining cash flows. Dates stay outside JAX."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from sovjax.errors import InputError
from sovjax.market.bonds import CashFlows
from sovjax.market.calendars import business_days, following

DAY_COUNTS = ("30/360", "act/act", "30/360 US")
FREQUENCIES = (1, 2, 4, 12)
_DAY = np.timedelta64(1, "D")
_ROUNDING = 1.001e-3  # of a schedule of repayments that is meant to add up to 1
_MOST_REPAID = 2.0  # of the face. More is surely a percentage


@dataclass(frozen=True)
class Bond:
    """A bond may have a fixed coupon, step up or amortise. Dates are `date`s or YYYY-MM-DD.

    Args:
        coupon: A year's interest in decimals, or `{from this date: rate}` for a step-up.
        maturity: Coupon dates count back from it, unless they would miss `first_coupon`.
        frequency: Coupons a year.
        day_count: "30/360" (the bond basis), "30/360 US" or "act/act" (ICMA).
        issue: When interest starts. Needed only for a short or long first coupon.
        amortisation: `{coupon date: share of the original face repaid}`. The rest is repaid at
            maturity, unless that date has its own share, such as 1.04 for a redemption at 104.
            A negative share is interest that is added to the face, and does not accrue.
        end_of_month: Whether coupons fall on month-ends if the date they count from is one.
        first_coupon: Its date, for a long first coupon. If it is not on a date that counts back
            from maturity, the dates count forward from it and the last coupon is short.
        calendar: Such as "US" or "NYSE+GB". A payment that falls on a weekend or on one of its
            holidays is made on the next business day, with no more interest.
    """

    coupon: float | Mapping[Any, float]
    maturity: Any
    _: KW_ONLY
    frequency: int = 2
    day_count: str = "30/360"
    issue: Any = None
    amortisation: Mapping[Any, float] | None = None
    end_of_month: bool = True
    first_coupon: Any = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        if self.frequency not in FREQUENCIES:
            raise InputError(f"frequency is {self.frequency!r}. Choose from: {FREQUENCIES}.")
        if self.day_count not in DAY_COUNTS:
            raise InputError(f"day_count is {self.day_count!r}. Choose from: {DAY_COUNTS}.")
        rates = self.coupon.values() if isinstance(self.coupon, Mapping) else [self.coupon]
        if not (rates and all(0 <= rate < 1 for rate in rates)):
            raise InputError(f"coupon is {self.coupon!r}. Give it in decimals: 0.05 for 5%.")
        business_days(self.calendar)
        first = None if self.first_coupon is None else as_days(self.first_coupon)
        if first is not None and (
            self.issue is None or not as_days(self.issue) < first <= as_days(self.maturity)
        ):
            raise InputError("first_coupon needs an earlier issue date, and a maturity no earlier.")
        dates, _ = self._repayments()
        if first is not None and (dates < first).any():
            raise InputError(f"The first coupon, {first}, is after a repayment. Check those dates.")

    def cash_flows(self, settlement: Any) -> CashFlows:
        """Return the payments that a buyer receives, per unit of outstanding face.

        `settlement` is one date or an array of dates, whose shape becomes that of the batch.
        """
        day = as_days(settlement)[..., None]
        maturity = as_days(self.maturity)
        if (day >= maturity).any():
            raise InputError(f"The bond matures on {maturity}. Settle it before then.")
        issue = day.min() if self.issue is None else as_days(self.issue)
        if day.min() < issue:
            raise InputError(f"The bond is issued on {self.issue}. Settle it on or after then.")
        first = None if self.first_coupon is None else as_days(self.first_coupon)
        # Inside a long first period, the dates that pay nothing still measure the time.
        edges = self._coupon_dates(issue if first is not None and day.min() < first else day.min())
        starts = edges[:-1] if self.issue is None else np.maximum(edges[:-1], issue)
        ends = np.minimum(edges[1:], maturity)
        short = (starts > edges[:-1]) | (ends < edges[1:])
        periods = np.where(short, self._periods(starts, ends, np.diff(edges)), 1)
        current = np.searchsorted(edges, day, side="right") - 1
        passed = self._periods(starts[current], day, np.diff(edges)[current])
        earned = periods.copy()
        accrued = passed
        since = starts.copy()
        if first is not None and (skipped := np.sum(edges[1:] < first)):
            before = np.append(0, periods.cumsum())
            whole = before[skipped + 1]
            so_far = before[current] + passed
            if self.day_count != "act/act":
                whole, so_far = (self._thirty_days(issue, end) for end in (first, day))
            earned[:skipped] = 0
            earned[skipped] = whole
            since[: skipped + 1] = issue
            accrued = np.where(current <= skipped, so_far, passed)
        interest = self._rates(since) / self.frequency
        dates, shares = self._repayments()
        face = 1 - (dates <= edges[:-1, None]) @ shares
        repaid = face - np.append(face[1:], 0)
        payments = face * interest * earned + repaid
        payments[-1] += self._redemption_premium()
        in_cash = interest + np.minimum(repaid, 0) / (face * np.where(earned > 0, earned, 1))

        ahead = current + np.arange(len(starts))
        due = ahead < len(starts)
        index = np.minimum(ahead, len(starts) - 1)
        paid = ends if self.calendar is None else following(ends, self.calendar)
        shortfall = np.where(index > current, 1 - periods[index], 0)  # of a short last period
        return CashFlows(
            times=(paid[index] - day) / (365 * _DAY),
            amounts=due * payments[index] / face[current],
            face=due * face[index] / face[current],
            periods=periods[current] - passed + index - current - shortfall,
            accrued=(in_cash[current] * accrued)[..., 0],
            frequency=np.full(day.shape[:-1], float(self.frequency)),
        )

    def _coupon_dates(self, first: np.ndarray) -> np.ndarray:
        """Return the regular dates, from the last up to `first` to the first from maturity on."""
        backward = self._dates_around(as_days(self.maturity), first)
        if self.first_coupon is None:
            return backward
        first_coupon = as_days(self.first_coupon)
        if first_coupon in self._dates_around(as_days(self.maturity), first_coupon):
            return backward
        return self._dates_around(first_coupon, first)

    def _dates_around(self, anchor: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Return `_coupon_dates` that are whole periods before and after `anchor`."""
        maturity = as_days(self.maturity)
        step = 12 // self.frequency
        month = anchor.astype("datetime64[M]")
        earliest, latest = (
            int((day.astype("datetime64[M]") - month).astype(int)) // step
            for day in (first, maturity)
        )
        months = month + step * np.arange(earliest - 1, latest + 2).astype("timedelta64[M]")
        dates = _month_ends(months)
        if not (self.end_of_month and anchor == _month_ends(month)):
            dates = np.minimum(months + (anchor - month), dates)
        start = np.searchsorted(dates, first, side="right") - 1
        return dates[start : np.searchsorted(dates, maturity) + 1]

    def _periods(self, start: np.ndarray, end: np.ndarray, length: np.ndarray) -> np.ndarray:
        """Return the time from `start` to `end`, in coupon periods of this `length`."""
        if self.day_count == "act/act":
            return (end - start) / length
        return np.minimum(self._thirty_days(start, end), 1)

    def _thirty_days(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the same as `_periods`, in months of 30 days."""
        first_month, last_month = (date.astype("datetime64[M]") for date in (start, end))
        first = (start - first_month) / _DAY + 1
        last = (end - last_month) / _DAY + 1
        if self.day_count == "30/360 US":
            last = np.where(_ends_february(start) & _ends_february(end), 30, last)
            first = np.where(_ends_february(start), 30, first)
        last = np.where(first >= 30, np.minimum(last, 30), last)
        days = 30 * (last_month - first_month).astype(int) + last - np.minimum(first, 30)
        return days * self.frequency / 360

    def _rates(self, starts: np.ndarray) -> np.ndarray:
        if not isinstance(self.coupon, Mapping):
            return np.full(len(starts), self.coupon)
        dates = as_days(list(self.coupon))
        rates = np.array(list(self.coupon.values()))
        if starts[0] < dates.min():
            raise InputError(f"No coupon applies from {starts[0]}. Add a rate for that date.")
        order = np.argsort(dates)
        return rates[order][np.searchsorted(dates[order], starts, side="right") - 1]

    def _repayments(self) -> tuple[np.ndarray, np.ndarray]:
        maturity = as_days(self.maturity)
        given = self.amortisation or {}
        dates = as_days(list(given))
        shares = np.array(list(given.values()), float)
        payable = np.minimum(self._coupon_dates(np.append(dates, maturity).min()), maturity)
        if len(stray := np.setdiff1d(dates, payable)):
            raise InputError(
                f"The repayment on {stray[0]} is not on a coupon date. Move it to one."
            )
        if not shares[dates < maturity].sum() < 1:
            raise InputError("Nothing is left to repay at maturity. Give shares of 1, not percent.")
        if maturity in dates and not 1 - _ROUNDING <= shares.sum() <= _MOST_REPAID:
            raise InputError(
                f"The repayments add up to {100 * shares.sum():g}% of the face. Give shares of 1 "
                f"that add up to between 1 and {_MOST_REPAID:g}, or leave out the one at maturity, "
                "which then repays the rest."
            )
        return dates, shares

    def _redemption_premium(self) -> float:
        """Return what is paid at maturity beyond the outstanding face, per unit of original."""
        _, shares = self._repayments()
        excess = shares.sum() - 1
        is_rounding = len(shares) > 1 and excess <= _ROUNDING
        return 0.0 if is_rounding else max(excess, 0.0)


def _month_ends(months: np.ndarray) -> np.ndarray:
    return (months + np.timedelta64(1, "M")).astype("datetime64[D]") - _DAY


def _ends_february(date: np.ndarray) -> np.ndarray:
    month = (date + _DAY).astype("datetime64[M]")
    return (month == date + _DAY) & (month.astype(int) % 12 == 2)


def as_days(value: Any) -> np.ndarray:
    try:
        if np.size(value) and np.asarray(value).dtype.kind in "fiub":
            raise ValueError
        dates = np.asarray(value, "datetime64[D]")
        if np.isnat(dates).any():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"{str(value)[:40]!r} is not a date. Write it as YYYY-MM-DD.") from None
    return dates
