"""Each country's month-ends, and their rolling windows as one problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.calibration.problem import problem_of
from sovjax.calibration.reserves import START, Changes, Sheet
from sovjax.data.columns import columns_of, nearest
from sovjax.data.panel import Panel
from sovjax.errors import DataWarning, FitError, warn
from sovjax.estimation.dated import report
from sovjax.estimation.procedure import Request
from sovjax.estimation.solving import Posed, lanes_of
from sovjax.numerics.arrays import concatenate

_FEWEST_CHANGES, _WINDOWS_AT_ONCE = 20, 64
_CARRIED = ["reserves", "debt", "floating_share_pct", "duration", "spread_bp"]


class Country(NamedTuple):
    name: str
    months: pd.DataFrame  # by date
    blend: dict[str, float]  # of the rate columns, to the forward rate in decimals
    ends: pd.DatetimeIndex  # of the windows, a lane each


def read(country: str, panel: Panel, request: Request) -> Country:
    blend = _forward_blend(country, panel.history[country])
    months = _month_ends(country, panel.history[country], list(blend))
    return Country(
        country, months, blend, _window_ends(country, pd.DatetimeIndex(months.index), request)
    )


def pose(countries: Sequence[Country], request: Request) -> Posed:
    rates = tuple(c.name for c in columns_of({name for each in countries for name in each.blend}))
    length, parts, labels = _length(request), [], []
    for name, months, blend, ends in countries:
        cells = _numbers(ends)[:, None] - np.arange(length, -1, -1)
        table = months.set_axis(_numbers(months.index)).reindex(
            cells.ravel(), columns=["reserves", *rates]
        )
        quotes = {
            str(column): values.to_numpy().reshape(cells.shape) for column, values in table.items()
        }
        weights = np.tile([blend.get(rate, 0.0) for rate in rates], (len(ends), 1))
        reserves, debt, floating = months[_CARRIED[:3]].ffill().loc[ends].to_numpy(float).T
        parts.append((quotes, Sheet(weights, reserves, debt, floating / 100)))
        labels.append(
            lanes_of(name, months.index[np.searchsorted(_numbers(months.index), cells[:, 0])], ends)
        )
    lanes = pd.concat(labels, ignore_index=True)
    limits = [list(request.parameters.values())] * len(lanes)
    quotes, sheets = concatenate(parts)
    return Posed(problem_of(Changes(rates), quotes, sheets, limits, START), lanes, _WINDOWS_AT_ONCE)


def _length(request: Request) -> int:
    return round(12 * request.options["window"])


def _numbers(dates: pd.Index) -> np.ndarray:
    return dates.to_numpy().astype("M8[M]").astype(int)


def _month_ends(country: str, history: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    """Each month's last value of each series, dated as its reserves are."""
    rows = history.reindex(columns=["date", *_CARRIED, *rates])
    rows.loc[rows[rates].isna().any(axis="columns"), rates] = np.nan  # so both are of one day
    month = rows["date"].dt.to_period("M")
    months = rows.assign(date=rows["date"].where(rows["reserves"].notna())).groupby(month).last()
    unused = months[months["reserves"].isna() & months["debt"].notna()].index
    what = "a month starts that has debt but no reserves"
    report(country, pd.PeriodIndex(unused).start_time, what, "It is not priced")
    months = months.dropna(subset="reserves")
    lacking = months["date"][months[rates[0]].isna()]
    report(country, lacking, "the month has no dollar rate", "The change runs on to the next one")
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
        f"{country}: {far.name} stands in for the forward rate. To follow the paper, give "
        "usd_10y_pct and usd_30y_pct.",
        DataWarning,
    )
    return {far.name: 0.01}


def _window_ends(country: str, dates: pd.DatetimeIndex, request: Request) -> pd.DatetimeIndex:
    """The months from the first date on that have a whole window behind them."""
    length, number = _length(request), _numbers(dates)
    span = int(np.ptp(number)) if len(dates) else 0
    if span < length:
        raise FitError(
            f"reserves and dollar rates span {span} months, and the window needs {length}. Add "
            "earlier rows, or shorten it (--window, at least 2 years)."
        )
    ends = np.flatnonzero(
        (number - number[0] >= length) & (dates >= (request.first_date or dates[0]))
    )
    enough = ends - np.searchsorted(number, number[ends] - length) >= _FEWEST_CHANGES
    if not enough.any():
        raise FitError(
            f"no window in the period has {_FEWEST_CHANGES} changes. Give monthly or quarterly "
            "rows, or lengthen it (--window)."
        )
    what = f"the window has under {_FEWEST_CHANGES} changes"
    report(country, dates[ends[~enough]], what, "Nothing is estimated there")
    return dates[ends[enough]]
