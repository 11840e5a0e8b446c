"""A dollar curve for each of a panel's dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import iso_dates
from sovjax.data.panel import Panel, rows_by_country
from sovjax.market.curves import Curve
from sovjax.notices import capture_notices, warn


def dollar_curves(country: str, rows: pd.DataFrame) -> Curve:
    """Return a curve through each date's zero rates. A date with none takes the last curve."""
    columns = [c for c in columns_of(rows.columns, "usd") if rows[c.name].notna().any()]
    if not columns:
        message = (
            "there is no dollar rate, so nothing is discounted. Add a column such as usd_5y_pct."
        )
        warn("no_dollar_rate", message, country=country)
        return Curve(np.ones(1), np.zeros((len(rows), 1)))
    times = np.array([column.tenor for column in columns])
    rates = np.column_stack([rows[column.name] * column.scale for column in columns])
    forwards = pd.DataFrame(forward_rates(times, rates))
    if (gaps := forwards[0].isna().to_numpy()).any():
        warn(
            "dollar_rate_gaps",
            f"{gaps.sum()} dates have no dollar rate, the first "
            f"{rows['date'][gaps].iloc[0]:%Y-%m-%d}. Each takes the curve before it, or else the "
            "first one.",
            country=country,
            dates=iso_dates(rows["date"][gaps]),
        )
    return Curve(times, forwards.ffill().bfill().to_numpy())


def dollar_curves_on(table: pd.DataFrame, panel: Panel) -> Curve:
    """Return the latest dollar curve for each `country` and `date` of a table."""
    places = rows_by_country(table)
    dates = table["date"].to_numpy()
    with capture_notices():  # reading the quotes has warned of any gap in the rates
        curves = [dollar_curves(country, panel.countries[country]) for country in places]
    if not curves:
        return Curve(np.ones(1), np.zeros((0, 1)))
    knots, by_country = on_common_knots(curves)
    forwards = np.empty((len(table), len(knots)))
    for (country, rows), known in zip(places.items(), by_country, strict=True):
        latest = np.searchsorted(panel.countries[country]["date"].to_numpy(), dates[rows], "right")
        forwards[rows] = known[np.maximum(latest - 1, 0)]
    return Curve(knots, forwards)


def on_common_knots(curves: Sequence[Curve]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the knots of all these curves, and each curve's forward rates up to them."""
    knots = np.unique(np.concatenate([curve.times for curve in curves]))
    return knots, [
        np.asarray(curve.forwards)[:, np.searchsorted(np.asarray(curve.times)[:-1], knots)]
        for curve in curves
    ]


def discounts(curves: Curve, times: Any) -> np.ndarray:
    """Return dates x `times` of discounts, in NumPy so that a new length compiles nothing."""
    edges = np.r_[0, np.asarray(curves.times)[:-1], np.inf]
    spans = np.diff(np.minimum(edges, np.reshape(times, (-1, 1))), axis=1)
    return np.exp(-np.asarray(curves.forwards) @ spans.T)


def forward_rates(times: np.ndarray, zero_rates: np.ndarray) -> np.ndarray:
    """Return by date the forward rate up to each of `times`, from the zero rates that are known."""
    forwards = np.full_like(zero_rates, np.nan)
    patterns, kinds = np.unique(~np.isnan(zero_rates), axis=0, return_inverse=True)
    for n, known in enumerate(patterns):
        if known.any():
            dates = kinds.ravel() == n
            knots = times[known]
            between = np.diff(knots * zero_rates[dates][:, known], prepend=0) / np.diff(
                knots, prepend=0
            )
            forwards[dates] = between[:, np.minimum(np.searchsorted(knots, times), len(knots) - 1)]
    return forwards
