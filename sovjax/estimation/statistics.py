"""Descriptive tables of dated series. A statistic that the data cannot define is NaN."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def describe(series: pd.DataFrame) -> pd.DataFrame:
    """Each column's moments and persistence (Carr & Wu's Table 1)."""
    table = _moments(series).assign(skewness=series.skew(), excess_kurtosis=series.kurt())
    return table.reset_index()


def pricing_errors(market: pd.DataFrame, model: pd.DataFrame) -> pd.DataFrame:
    """Market less model, and one less the errors' variance over the market's (Table 3)."""
    errors = market - model[market.columns]
    table = _moments(errors)
    quoted = [x[~np.isnan(x)] for x in market.to_numpy().T]
    variances = [x.var(ddof=1) if len(x) and np.ptp(x) else np.nan for x in quoted]
    return table.assign(explained_variation=1 - table["std"] ** 2 / variances).reset_index()


def forecast_errors(market: pd.DataFrame, forecast: pd.DataFrame) -> pd.DataFrame:
    """Root mean square errors of `forecast`, and of the last quote, on the same dates."""
    last = market.ffill().shift()
    errors = {"rms_one_step": market - forecast[market.columns], "rms_last_quote": market - last}
    both = errors["rms_one_step"].notna() & last.notna()
    table = pd.DataFrame({name: (each[both] ** 2).mean() ** 0.5 for name, each in errors.items()})
    return table.rename_axis("series").reset_index()


def correlations(series: pd.DataFrame, left: Sequence[str], right: Sequence[str]) -> pd.DataFrame:
    """Each `left` column against each `right` one, on the dates that have both (Table 2)."""
    rows = []
    for first in left:
        for second in right:
            pair = np.array([series[first], series[second]], float)
            pair = pair[:, ~np.isnan(pair).any(axis=0)]
            rows.append((first, second, correlation(*pair), correlation(*np.diff(pair))))
    return pd.DataFrame(rows, columns=["series", "against", "levels", "differences"])


def _moments(series: pd.DataFrame) -> pd.DataFrame:
    observed = [x[~np.isnan(x)] for x in series.to_numpy(float).T]
    columns = {
        "count": [len(x) for x in observed],
        "mean": [x.mean() if len(x) else np.nan for x in observed],
        "std": [x.std(ddof=1) if len(x) > 1 else np.nan for x in observed],
        "autocorrelation": [correlation(x[1:], x[:-1]) for x in observed],
    }
    return pd.DataFrame(columns, series.columns.rename("series"))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, or NaN for a series that is too short or never moves."""
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])
