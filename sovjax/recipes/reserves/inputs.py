"""Take each country's month-ends, and build a problem with a lane for each rolling window."""

from collections.abc import Sequence
from typing import NamedTuple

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
from sovjax.recipes.reserves.likelihood import START, ReservesLikelihood, WindowData
from sovjax.recipes.reserves.options import ReservesOptions

_FEWEST_CHANGES = 20
_PLAUSIBLE_COVER = (0.005, 200.0)  # reserves over debt
_MONTHLY_COLUMNS = ["reserves", "debt", "floating_share_pct", "duration", "spread_bp"]


class ReservesInputs(NamedTuple):
    """One country's data."""

    country: str
    months: pd.DataFrame  # by date
    rate_weights: dict[str, float]  # by rate column, in the forward rate in decimals
    window_ends: pd.DatetimeIndex  # the last date of each lane


def read_inputs(country: str, panel: Panel, options: ReservesOptions) -> ReservesInputs:
    """Return a country's inputs, or raise `FitError` if it has no whole window."""
    history = panel.history[country]
    rate_weights = _forward_rate_weights(country, history)
    months = _month_ends(country, history, list(rate_weights))
    ends = _window_ends(country, pd.DatetimeIndex(months.index), options)
    return ReservesInputs(country, months, rate_weights, ends)


def build_problem(countries: Sequence[ReservesInputs], options: ReservesOptions) -> Batch:
    """Return a lane for each window of each country."""
    names = {name for inputs in countries for name in inputs.rate_weights}
    rates = tuple(column.name for column in columns_of(names))
    quotes, data, first_dates = concatenate(
        [_windows(inputs, rates, options) for inputs in countries]
    )
    limits = list(options.limits.values())
    problem = Problem.from_arrays(
        ReservesLikelihood(rates), quotes, limits, data=data, starts=START
    )
    labels = [inputs.country for inputs in countries for _ in range(len(inputs.window_ends))]
    last_dates = np.concatenate([inputs.window_ends for inputs in countries])
    batch = Batch.of(problem, labels, last_dates[:, None])
    return batch._replace(lanes=batch.lanes.assign(start=first_dates))


def balance_sheets(inputs: ReservesInputs, options: ReservesOptions) -> pd.DataFrame:
    """Return the reserves, debt, floating share and term at the end of each window."""
    months = inputs.months.loc[inputs.window_ends]
    return months[["reserves", "debt"]].assign(
        floating_share=months["floating_share_pct"] / 100,
        term=options.duration or months["duration"],
    )


def warn_of_balance_sheets(country: str, sheets: pd.DataFrame) -> None:
    """Warn of debt that cannot be priced, and of numbers that seem to be in the wrong units."""
    priced = sheets.dropna()
    warn_on_dates(
        "debt_without_terms",
        country,
        sheets.index[sheets["debt"].notna()].difference(priced.index),
        "debt has no floating_share_pct or no duration",
        "Add them, or --duration, to price it",
    )
    if sheets["debt"].isna().all():
        message = (
            "no month with a whole window has debt, so there is no premium. Add debt, "
            "floating_share_pct and duration."
        )
        warn("no_debt", message, country=country)
    warn_on_dates(
        "reserves_and_debt_apart",
        country,
        priced.index[~(priced["reserves"] / priced["debt"]).between(*_PLAUSIBLE_COVER)],
        "reserves and debt are over 200 times apart",
        "Give them in one unit",
    )
    if 0 < priced["floating_share"].max() <= 0.01:
        message = (
            "floating_share_pct is at most 1, and is read as percent. If it is in decimals, "
            "multiply it by 100."
        )
        warn("floating_share_in_decimals", message, country=country)


def _windows(
    inputs: ReservesInputs, rates: Sequence[str], options: ReservesOptions
) -> tuple[dict[str, np.ndarray], WindowData, np.ndarray]:
    """Return each window's quotes by month, its other data, and its first date."""
    months = inputs.months
    ends = inputs.window_ends
    numbers = _month_numbers(months.index)
    windows = _month_numbers(ends)[:, None] - np.arange(_window_months(options), -1, -1)
    table = months.set_axis(numbers).reindex(windows.ravel(), columns=["reserves", *rates])
    quotes = {str(name): table[name].to_numpy().reshape(windows.shape) for name in table}
    last_known = balance_sheets(inputs._replace(months=months.ffill()), options)
    weights = [inputs.rate_weights.get(rate, 0.0) for rate in rates]
    data = WindowData(
        rate_weights=np.tile(weights, (len(ends), 1)),
        spread_bp=months["spread_bp"][ends].to_numpy(float),
        **{str(name): column.to_numpy(float) for name, column in last_known.items()},
    )
    return quotes, data, months.index.to_numpy()[np.searchsorted(numbers, windows[:, 0])]


def _window_months(options: ReservesOptions) -> int:
    return round(12 * options.window)


def _month_numbers(dates: pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("M8[M]").astype(int)


def _month_ends(country: str, history: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    """Return each month's last value of each series, dated as its reserves are."""
    rows = history.reindex(columns=["date", *_MONTHLY_COLUMNS, *rates])
    rows.loc[rows[rates].isna().any(axis="columns"), rates] = np.nan  # so both are of one day
    month = rows["date"].dt.to_period("M")
    months = rows.assign(date=rows["date"].where(rows["reserves"].notna())).groupby(month).last()
    without_reserves = months.index[months["reserves"].isna() & months["debt"].notna()]
    warn_on_dates(
        "debt_without_reserves",
        country,
        pd.PeriodIndex(without_reserves).start_time,
        "a month starts that has debt but no reserves",
        "It is not priced",
    )
    months = months.dropna(subset="reserves")
    warn_on_dates(
        "month_without_rate",
        country,
        months["date"][months[rates[0]].isna()],
        "the month has no dollar rate",
        "The change runs on to the next one",
    )
    return months.dropna(subset=rates).set_index("date")


def _forward_rate_weights(country: str, history: pd.DataFrame) -> dict[str, float]:
    """Return the weights that give the forward rate between the tenors nearest 10 and 30 years."""
    quoted = [
        column for column in columns_of(history.columns, "usd") if history[column.name].count()
    ]
    if not quoted:
        raise FitError("there is no dollar rate. Add the columns usd_10y_pct and usd_30y_pct.")
    far = nearest(quoted, 30.0)
    if shorter := [column for column in quoted if column.tenor < far.tenor]:
        near = nearest(shorter, 10.0)
        divisor = 100 * (far.tenor - near.tenor)
        return {near.name: -near.tenor / divisor, far.name: far.tenor / divisor}
    message = (
        f"{far.name} stands in for the forward rate. To follow the paper, give usd_10y_pct and "
        "usd_30y_pct."
    )
    warn("one_dollar_rate", message, country=country)
    return {far.name: 0.01}


def _window_ends(
    country: str, dates: pd.DatetimeIndex, options: ReservesOptions
) -> pd.DatetimeIndex:
    """Return the months, from the first date on, that have a whole window behind them."""
    length = _window_months(options)
    numbers = _month_numbers(dates)
    span = int(np.ptp(numbers)) if len(dates) else 0
    if span < length:
        raise FitError(
            f"reserves and dollar rates span {span} months, and the window needs {length}. Add "
            "earlier rows, or shorten it (--window, at least 2 years)."
        )
    is_reported = dates >= (options.first_date or dates[0])
    ends = np.flatnonzero((numbers - numbers[0] >= length) & is_reported)
    has_enough = ends - np.searchsorted(numbers, numbers[ends] - length) >= _FEWEST_CHANGES
    if not has_enough.any():
        raise FitError(
            f"no window in the period has {_FEWEST_CHANGES} changes. Give monthly or quarterly "
            "rows, or lengthen it (--window)."
        )
    warn_on_dates(
        "window_too_sparse",
        country,
        dates[ends[~has_enough]],
        f"the window has under {_FEWEST_CHANGES} changes",
        "Nothing is estimated there",
    )
    return dates[ends[has_enough]]
