"""Descriptive tables of dated series. A statistic that the data cannot define is NaN."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_MOMENTS = ["count", "mean", "std", "autocorrelation"]


def describe(series: pd.DataFrame) -> pd.DataFrame:
    """Return each column's moments and persistence."""
    rows = [_moments(column) for column in series.to_numpy(float).T]
    table = pd.DataFrame(rows, series.columns.rename("series"), _MOMENTS)
    return table.assign(skewness=series.skew(), excess_kurtosis=series.kurt()).reset_index()


def pricing_errors(fitted: pd.DataFrame, order: Sequence[str] | None = None) -> pd.DataFrame:
    """Return the moments of market less model, for each country and series of a long table.

    The explained variation is one less the errors' variance over the market's. If the table has a
    column `predicted`, its RMS error and that of the last quote follow, on the same dates. Each
    country's series are in the given `order`, or else in that of their names.
    """
    country_codes, countries = fitted["country"].factorize()
    series_codes, names = fitted["series"].factorize(sort=True)
    if order is not None:
        series_codes = pd.Index(order).get_indexer(pd.Index(names))[series_codes]
        names = pd.Index(order)
    groups = country_codes * len(names) + series_codes
    rows_in_order = np.argsort(groups, kind="stable")
    codes, firsts = np.unique(groups[rows_in_order], return_index=True)
    sides = [name for name in ("market", "model", "predicted") if name in fitted]
    parts = np.split(fitted[sides].to_numpy(float)[rows_in_order], firsts[1:])
    rows = [
        (countries[code // len(names)], names[code % len(names)], *_errors_of_series(*part.T))
        for code, part in zip(codes, parts, strict=False)
    ]
    forecasts = ["rms_one_step", "rms_last_quote"] if "predicted" in fitted else []
    columns = ["country", "series", *_MOMENTS, "explained_variation", *forecasts]
    return pd.DataFrame(rows, columns=columns)


def correlations(series: pd.DataFrame, left: Sequence[str], right: Sequence[str]) -> pd.DataFrame:
    """Return that of each `left` column with each `right` one, on the dates that have both."""
    columns = dict(zip(series.columns.tolist(), series.to_numpy(float).T, strict=True))
    rows = []
    for first in left:
        for second in right:
            pair = np.array([columns[first], columns[second]])
            pair = pair[:, ~np.isnan(pair).any(axis=0)]
            rows.append((first, second, correlation(*pair), correlation(*np.diff(pair))))
    return pd.DataFrame(rows, columns=["series", "against", "levels", "differences"])


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return Pearson's correlation, or NaN for a series that is too short or never moves."""
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def rms(errors: np.ndarray | pd.Series) -> float:
    """Return the root mean square of the errors that are not NaN."""
    known = np.asarray(errors, float)[~np.isnan(np.asarray(errors, float))]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def rms_by(errors: pd.Series, groups: pd.Series) -> pd.Series:
    """Return `rms` for each value of `groups`."""
    return (errors**2).groupby(groups).mean() ** 0.5


def _errors_of_series(
    market: np.ndarray, model: np.ndarray, predicted: np.ndarray | None = None
) -> list[float]:
    moments = _moments(market - model)
    quoted = market[~np.isnan(market)]
    variance = quoted.var(ddof=1) if len(quoted) and np.ptp(quoted) else np.nan
    row = [*moments, 1 - moments[2] ** 2 / variance]
    if predicted is not None:
        errors = (market - predicted)[~np.isnan(market)][1:]
        row += [rms(errors), rms(np.diff(quoted)[~np.isnan(errors)])]
    return row


def _moments(series: np.ndarray) -> tuple[int, float, float, float]:
    known = series[~np.isnan(series)]
    mean = known.mean() if len(known) else np.nan
    deviation = known.std(ddof=1) if len(known) > 1 else np.nan
    return len(known), mean, deviation, correlation(known[1:], known[:-1])
