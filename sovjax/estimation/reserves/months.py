"""One country's month-ends, and the rolling windows of changes between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.errors import DataWarning, FitError, warn
from sovjax.estimation.dated import report
from sovjax.estimation.procedure import Request

_FEWEST_CHANGES = 20
_CARRIED = ["reserves", "debt", "floating_share_pct", "duration", "spread_bp"]


class Windows(NamedTuple):
    """Windows x months. A month with no change has a step of zero."""

    steps: np.ndarray  # in years
    rate: np.ndarray  # the change in the forward rate
    reserves: np.ndarray  # the change in their log


def month_ends(country: str, history: pd.DataFrame) -> pd.DataFrame:
    """Each month's last value of each series, dated as its reserves are."""
    rows = history.reindex(columns=["date", *_CARRIED]).assign(forward=_forward(country, history))
    month = rows["date"].dt.to_period("M")
    months = rows.assign(date=rows["date"].where(rows["reserves"].notna())).groupby(month).last()
    unused = months[months["reserves"].isna() & months["debt"].notna()].index
    what = "a month starts that has debt but no reserves"
    report(country, pd.PeriodIndex(unused).start_time, what, "It is not priced")
    months = months.dropna(subset="reserves")
    lacking = months["date"][months["forward"].isna()]
    report(country, lacking, "the month has no dollar rate", "The change runs on to the next one")
    return months.dropna(subset="forward").set_index("date")


def _forward(country: str, history: pd.DataFrame) -> pd.Series:
    """The forward rate between the tenors nearest 10 and 30 years."""
    quoted = [c for c in columns_of(history.columns, "usd") if history[c.name].notna().any()]
    if not quoted:
        raise FitError("there is no dollar rate. Add the columns usd_10y_pct and usd_30y_pct.")
    far = nearest(quoted, 30.0)
    if shorter := [column for column in quoted if column.tenor < far.tenor]:
        near = nearest(shorter, 10.0)
        growth = far.tenor * history[far.name] - near.tenor * history[near.name]
        return growth / (far.tenor - near.tenor) / 100
    warn(
        f"{country}: {far.name} stands in for the forward rate. To follow the paper, give "
        "usd_10y_pct and usd_30y_pct.",
        DataWarning,
    )
    return history[far.name] / 100


def rolling_windows(
    country: str, months: pd.DataFrame, request: Request
) -> tuple[pd.DatetimeIndex, Windows]:
    """A window for each month from the first date on that has a whole one behind it."""
    length, dates = round(12 * request.options["window"]), pd.DatetimeIndex(months.index)
    number = (12 * dates.year + dates.month).to_numpy()
    span = int(np.ptp(number)) if len(dates) else 0
    if span < length:
        raise FitError(
            f"reserves and dollar rates span {span} months, and the window needs {length}. Add "
            "earlier rows, or shorten it (--window, at least 2 years)."
        )
    ends = np.flatnonzero(
        (number - number[0] >= length) & (dates >= (request.first_date or dates[0]))
    )
    starts = ends[:, None] - np.arange(length, 0, -1)
    inside = (starts >= 0) & (number[starts % len(dates)] >= number[ends, None] - length)
    levels = number / 12, months["forward"].to_numpy(), np.log(months["reserves"].to_numpy())
    windows = Windows(*(np.diff(level)[np.maximum(starts, 0)] * inside for level in levels))
    enough = inside.sum(axis=1) >= _FEWEST_CHANGES
    if not enough.any():
        raise FitError(
            f"no window in the period has {_FEWEST_CHANGES} changes. Give monthly or quarterly "
            "rows, or lengthen it (--window)."
        )
    what = f"the window has under {_FEWEST_CHANGES} changes"
    report(country, dates[ends[~enough]], what, "Nothing is estimated there")
    return dates[ends[enough]], Windows(*(field[enough] for field in windows))
