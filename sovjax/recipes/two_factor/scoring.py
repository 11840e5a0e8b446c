"""One period's rows of the paper's Tables 2, 4, 5 and 6, and its errors out of sample.

The quotes have their spreads in decimals: the `market`'s, the `model`'s, the model's as fitted to
the `first_half` of the dates, and the model's at the paper's `reference` barrier.
"""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of, nearest
from sovjax.fitting import nowcast
from sovjax.fitting.error_correction import QuotePath, error_corrected
from sovjax.fitting.statistics import correlation, rms
from sovjax.recipes.barrier.pricing import exact_spreads
from sovjax.recipes.two_factor.inputs import TenorPeriod
from sovjax.recipes.two_factor.likelihood import MARKET, model_on

_CHECKED_QUOTES = 32  # of each period, which the exact method prices too
# That method's solve waits on XLA's thread pool from inside it, so one on every core deadlocks.
_exact_method_lock = threading.Lock()
_REGRESSORS = ["constant", "fx", "treasury"]


def priced_quotes(period: TenorPeriod, parameters: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return the quotes, with a column of the model's spreads for each set of `parameters`."""
    table = period.quotes.table
    market = period.days.loc[table["date"], MARKET].to_numpy()
    spreads = {
        name: exact_spreads(model_on(market, values), period.quotes, "treasury")
        for name, values in parameters.items()
        if np.isfinite(values).all()
    }
    return table.assign(**{name: spreads.get(name, np.nan) for name in parameters})


def images_gap(period: TenorPeriod, values: np.ndarray) -> float:
    """Return the most, in bp, that the exact method moves a zero-coupon spread on sampled dates."""
    table = period.quotes.table
    checked = table.iloc[np.linspace(0, len(table) - 1, _CHECKED_QUOTES).astype(int)]
    market = period.days.loc[checked["date"], MARKET].to_numpy()
    years = checked["years"].to_numpy()
    with _exact_method_lock:
        by_images = np.asarray(model_on(market, values, "images").spread(years))
        exact = np.asarray(model_on(market, values, "exact").spread(years))
    return float(1e4 * np.abs(by_images - exact).max())


def accuracy(quotes: pd.DataFrame) -> dict[str, float]:
    """Return RMS errors in bp. The baseline is the mean spread over the dates that were fitted."""
    dates = quotes["date"].drop_duplicates()
    is_later = quotes["date"] >= dates.iloc[len(dates) // 2]
    market = quotes["market"]
    return {
        "rms_bp": 1e4 * rms(quotes["model"] - market),
        "baseline_rms_bp": 1e4 * rms(market.mean() - market),
        "out_of_sample_rms_bp": 1e4 * rms((quotes["first_half"] - market)[is_later]),
        "out_of_sample_baseline_rms_bp": 1e4 * rms(market[~is_later].mean() - market[is_later]),
    }


def corrected_accuracy(quotes: pd.DataFrame, history: pd.DataFrame) -> dict[str, float]:
    """Return the second half's RMS errors in bp, given the first half's last quotes.

    One prediction moves each of those by error correction, and the other repeats it.
    """
    dates = pd.DatetimeIndex(quotes["date"].unique())
    rows = history.reindex(dates)
    positions = np.arange(len(dates))
    last_known = np.minimum(positions - 1, len(dates) // 2 - 1)
    is_later = positions >= len(dates) // 2
    (index_column,) = columns_of([INDEX])
    errors = []
    for _, series in quotes.groupby("series"):
        spreads_bp = 1e4 * series.set_index("date")[["market", "first_half"]].reindex(dates)
        path = QuotePath.of(spreads_bp["market"], nowcast.SCALES[INDEX], last_known)
        model = spreads_bp["first_half"].to_numpy()
        regressors = [
            *nowcast.winsorised(nowcast.other_markets(rows, index_column, path), path),
            nowcast.model_move(model, path.at_anchor(model), path),
            nowcast.last_error(path.at_anchor(model), path),
        ]
        corrected, _ = error_corrected(path, regressors, is_later)
        errors.append(np.array([corrected, path.last_quote]) - spreads_bp["market"].to_numpy())
    both = np.hstack(errors)
    corrected_errors, last_quote_errors = both[:, ~np.isnan(both).any(axis=0)]
    return {
        "out_of_sample_carried_rms_bp": rms(corrected_errors),
        "out_of_sample_last_quote_rms_bp": rms(last_quote_errors),
    }


def errors_and_correlations(quotes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of Tables 6 and 5. As in those, an error is model less market."""
    error_rows = []
    correlation_rows = []
    for series, rows in quotes.groupby("series"):
        for barrier, column in {"calibrated": "model", "reference": "reference"}.items():
            key = {"series": series, "barrier": barrier}
            # On the day that fx is at the reference barrier, a CDS has no finite spread.
            pair = rows.loc[np.isfinite(rows[column]), ["market", column]]
            errors = pair[column] - pair["market"]
            errors_pct = 100 * errors / pair["market"].where(pair["market"] > 0)
            moments = {
                "count": len(pair),
                "rms_bp": 1e4 * rms(errors),
                "mean_error_pct": errors_pct.mean(),
                "std_error_pct": errors_pct.std(),
                "mean_absolute_error_pct": errors_pct.abs().mean(),
                "std_absolute_error_pct": errors_pct.abs().std(),
            }
            error_rows.append(key | moments)
            logs = np.log(pair[(pair > 0).all(axis="columns")].to_numpy().T)
            correlations = {
                "levels": correlation(*pair.to_numpy().T),
                "log_changes": correlation(*np.diff(logs)),
            }
            correlation_rows.append(key | correlations)
    return pd.DataFrame(error_rows), pd.DataFrame(correlation_rows)


def regressions(quotes: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """Regress changes in the spread on those in fx and in the nearest Treasury yield (Table 2)."""
    from statsmodels.regression.linear_model import OLS  # slow to load

    treasuries = [
        column for column in columns_of(history.columns, "usd") if history[column.name].count()
    ]
    statistics = [*(f"{name}{end}" for name in _REGRESSORS for end in ("", "_t")), "adjusted_r2"]
    results = []
    for series, rows in quotes.groupby("series"):
        treasury = nearest(treasuries, rows["years"].mean()).name
        levels = rows.set_index("date")[["market"]].assign(
            fx=history["fx"], treasury=history[treasury] / 100
        )
        changes = levels.dropna().diff().dropna().assign(constant=1.0)
        row: dict[str, Any] = {"series": series, "treasury_series": treasury, "count": len(changes)}
        row |= dict.fromkeys(statistics, np.nan)
        if len(changes) > 5 and np.linalg.matrix_rank(changes) == changes.shape[1]:
            ols = OLS(changes["market"], changes[_REGRESSORS]).fit(cov_type="HC1")
            row |= {**ols.params, **ols.tvalues.add_suffix("_t"), "adjusted_r2": ols.rsquared_adj}
        results.append(row)
    return pd.DataFrame(results)
