"""Each country's month-ends, and their rolling windows as one problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.data.dated import warn_on_dates
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.fitting.batch import Batch
from sovjax.fitting.problem import Problem
from sovjax.notices import warn
from sovjax.numerics.arrays import concatenate
from sovjax.recipes.reserves.likelihood import START, BalanceSheet, ReservesLikelihood

_FEWEST_CHANGES = 20
_USUAL_COVER = (0.005, 200.0)  # of reserves over debt
_BY_MONTH = ["reserves", "debt", "floating_share_pct", "duration", "spread_bp"]


class ReservesInputs(NamedTuple):
    country: str
    months: pd.DataFrame  # by date
    blend: dict[str, float]  # of the rate columns, to the forward rate in decimals
    ends: pd.DatetimeIndex  # of the windows, a lane each


def read_inputs(country: str, panel: Panel, options: Any) -> ReservesInputs:
    blend = _forward_blend(country, panel.history[country])
    months = _month_ends(country, panel.history[country], list(blend))
    return ReservesInputs(
        country, months, blend, _window_ends(country, pd.DatetimeIndex(months.index), options)
    )


def build_problem(countries: Sequence[ReservesInputs], options: Any) -> Batch:
    rates = [column.name for column in columns_of({name for x in countries for name in x.blend})]
    parts = []
    for inputs in countries:
        months, ends = inputs.months, inputs.ends
        cells = _numbers(ends)[:, None] - np.arange(_length(options), -1, -1)
        table = months.set_axis(_numbers(months.index)).reindex(
            cells.ravel(), columns=["reserves", *rates]
        )
        quotes = {
            str(name): column.to_numpy().reshape(cells.shape) for name, column in table.items()
        }
        blend = np.tile([inputs.blend.get(rate, 0.0) for rate in rates], (len(ends), 1))
        known = inputs._replace(months=months.ffill())
        sheet = BalanceSheet._make(
            [
                blend,
                *balance_sheets(known, options).to_numpy(float).T,
                months["spread_bp"][ends].to_numpy(float),
            ]
        )
        starts = months.index[np.searchsorted(_numbers(months.index), cells[:, 0])]
        parts.append(
            (quotes, sheet, np.full(len(ends), inputs.country), starts.to_numpy(), ends.to_numpy())
        )
    quotes, sheets, owners, starts, last_dates = concatenate(parts)
    likelihood, limits = ReservesLikelihood(tuple(rates)), list(options.limits.values())
    problem = Problem.from_arrays(likelihood, quotes, limits, data=sheets, starts=np.array(START))
    batch = Batch.of(problem, owners, last_dates[:, None])
    return batch._replace(lanes=batch.lanes.assign(start=starts))


def balance_sheets(inputs: ReservesInputs, options: Any) -> pd.DataFrame:
    """Return the reserves, debt, floating share and term at the end of each window."""
    months = inputs.months.loc[inputs.ends]
    return months[["reserves", "debt"]].assign(
        floating_share=months["floating_share_pct"] / 100,
        term=options.duration or months["duration"],
    )


def warn_of_balance_sheets(country: str, sheets: pd.DataFrame) -> None:
    priced = sheets.dropna()
    incomplete = sheets.index[sheets["debt"].notna()].difference(priced.index)
    finding = "debt has no floating_share_pct or no duration"
    warn_on_dates(
        "debt_without_terms", country, incomplete, finding, "Add them, or --duration, to price it"
    )
    if sheets["debt"].isna().all():
        message = (
            "no month with a whole window has debt, so there is no premium. Add debt, "
            "floating_share_pct and duration."
        )
        warn("no_debt", message, country=country)
    odd = priced.index[~(priced["reserves"] / priced["debt"]).between(*_USUAL_COVER)]
    finding = "reserves and debt are over 200 times apart"
    warn_on_dates("reserves_and_debt_apart", country, odd, finding, "Give them in one unit")
    if 0 < priced["floating_share"].max() <= 0.01:
        message = (
            "floating_share_pct is at most 1, and is read as percent. If it is in decimals, "
            "multiply it by 100."
        )
        warn("floating_share_in_decimals", message, country=country)


def _length(options: Any) -> int:
    return round(12 * options.window)


def _numbers(dates: pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("M8[M]").astype(int)


def _month_ends(country: str, history: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    """Each month's last value of each series, dated as its reserves are."""
    rows = history.reindex(columns=["date", *_BY_MONTH, *rates])
    rows.loc[rows[rates].isna().any(axis="columns"), rates] = np.nan  # so both are of one day
    month = rows["date"].dt.to_period("M")
    months = rows.assign(date=rows["date"].where(rows["reserves"].notna())).groupby(month).last()
    unused = months[months["reserves"].isna() & months["debt"].notna()].index
    what = "a month starts that has debt but no reserves"
    warn_on_dates(
        "debt_without_reserves",
        country,
        pd.PeriodIndex(unused).start_time,
        what,
        "It is not priced",
    )
    months = months.dropna(subset="reserves")
    lacking = months["date"][months[rates[0]].isna()]
    warn_on_dates(
        "month_without_rate",
        country,
        lacking,
        "the month has no dollar rate",
        "The change runs on to the next one",
    )
    return months.dropna(subset=rates).set_index("date")


def _forward_blend(country: str, history: pd.DataFrame) -> dict[str, float]:
    """The forward rate between the tenors nearest 10 and 30 years."""
    quoted = [c for c in columns_of(history.columns, "usd") if history[c.name].notna().any()]
    if not quoted:
        raise FitError("there is no dollar rate. Add the columns usd_10y_pct and usd_30y_pct.")
    far = nearest(quoted, 30.0)
    if shorter := [column for column in quoted if column.tenor < far.tenor]:
        near = nearest(shorter, 10.0)
        span = 100 * (far.tenor - near.tenor)
        return {near.name: -near.tenor / span, far.name: far.tenor / span}
    warn(
        "one_dollar_rate",
        f"{far.name} stands in for the forward rate. To follow the paper, give "
        "usd_10y_pct and usd_30y_pct.",
        country=country,
    )
    return {far.name: 0.01}


def _window_ends(country: str, dates: pd.DatetimeIndex, options: Any) -> pd.DatetimeIndex:
    """The months from the first date on that have a whole window behind them."""
    length, number = _length(options), _numbers(dates)
    span = int(np.ptp(number)) if len(dates) else 0
    if span < length:
        raise FitError(
            f"reserves and dollar rates span {span} months, and the window needs {length}. Add "
            "earlier rows, or shorten it (--window, at least 2 years)."
        )
    ends = np.flatnonzero(
        (number - number[0] >= length) & (dates >= (options.first_date or dates[0]))
    )
    enough = ends - np.searchsorted(number, number[ends] - length) >= _FEWEST_CHANGES
    if not enough.any():
        raise FitError(
            f"no window in the period has {_FEWEST_CHANGES} changes. Give monthly or quarterly "
            "rows, or lengthen it (--window)."
        )
    what = f"the window has under {_FEWEST_CHANGES} changes"
    warn_on_dates(
        "window_too_sparse", country, dates[ends[~enough]], what, "Nothing is estimated there"
    )
    return dates[ends[enough]]
