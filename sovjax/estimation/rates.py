"""A dollar curve for each of a panel's dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.errors import DataWarning, warn
from sovjax.market.curves import Curve


def dollar_curves(country: str, rows: pd.DataFrame) -> Curve:
    """Each date's curve goes through that date's zero rates. A date with none takes the last."""
    columns = [c for c in columns_of(rows.columns, "usd") if rows[c.name].notna().any()]
    if not columns:
        warn(
            f"{country}: there is no dollar rate, so nothing is discounted. Add a column such as "
            "usd_5y_pct.",
            DataWarning,
        )
        return Curve(np.ones(1), np.zeros((len(rows), 1)))
    times = np.array([column.tenor for column in columns])
    rates = np.column_stack([rows[column.name] * column.scale for column in columns])
    forwards = pd.DataFrame(forward_rates(times, rates))
    if (gaps := forwards[0].isna().to_numpy()).any():
        warn(
            f"{country}: {gaps.sum()} dates have no dollar rate, the first "
            f"{rows['date'][gaps].iloc[0]:%Y-%m-%d}. Each takes the curve before it, or else the "
            "first one.",
            DataWarning,
        )
    return Curve(times, forwards.ffill().bfill().to_numpy())


def on_common_knots(curves: Sequence[Curve]) -> list[tuple[np.ndarray, np.ndarray]]:
    """The same curves as times and forwards, with the times of all."""
    knots = np.unique(np.concatenate([curve.times for curve in curves]))
    places = (np.searchsorted(np.asarray(curve.times)[:-1], knots) for curve in curves)
    return [(knots, np.asarray(c.forwards)[:, own]) for c, own in zip(curves, places, strict=True)]


def discounts(curves: Curve, times: Any) -> np.ndarray:
    """Dates x `times`. In NumPy, so that a new number of dates compiles nothing."""
    edges = np.r_[0, np.asarray(curves.times)[:-1], np.inf]
    spans = np.diff(np.minimum(edges, np.reshape(times, (-1, 1))), axis=1)
    return np.exp(-np.asarray(curves.forwards) @ spans.T)


def forward_rates(times: np.ndarray, zero_rates: np.ndarray) -> np.ndarray:
    """Dates x the forward rate up to each of `times`, from the zero rates that are not NaN."""
    forwards = np.full_like(zero_rates, np.nan)
    patterns, kinds = np.unique(~np.isnan(zero_rates), axis=0, return_inverse=True)
    for n, known in enumerate(patterns):
        if known.any():
            dates, knots = kinds.ravel() == n, times[known]
            between = np.diff(knots * zero_rates[dates][:, known], prepend=0) / np.diff(
                knots, prepend=0
            )
            forwards[dates] = between[:, np.minimum(np.searchsorted(knots, times), len(knots) - 1)]
    return forwards
