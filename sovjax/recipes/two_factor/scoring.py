"""One sample's rows of the paper's Tables 2, 4, 5 and 6, and its errors out of sample."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import INDEX, columns_of, nearest
from sovjax.fitting import nowcast
from sovjax.fitting.error_correction import QuotePath, error_corrected
from sovjax.fitting.statistics import correlation
from sovjax.recipes.barrier.pricing import exact_spreads
from sovjax.recipes.two_factor.likelihood import MARKET, model_on
from sovjax.recipes.two_factor.samples import Sample

_CHECKED_QUOTES = 32  # of each sample, by the exact method
# Its batched solve waits on XLA's thread pool from inside it, so one on every core is a deadlock.
_one_exact_price = threading.Lock()


def priced_quotes(sample: Sample, choices: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The quotes with the model's spread at each set of parameters."""
    table = sample.quotes.table
    market = sample.days.loc[table["date"], MARKET].to_numpy()
    return table.assign(
        **{
            name: exact_spreads(model_on(market, values), sample.quotes, "treasury")
            if np.isfinite(values).all()
            else np.nan
            for name, values in choices.items()
        }
    )


def images_gap(sample: Sample, values: np.ndarray) -> float:
    """The most, in bp, that the exact method moves a zero-coupon spread, on sampled dates."""
    table = sample.quotes.table
    some = table.iloc[np.linspace(0, len(table) - 1, _CHECKED_QUOTES).astype(int)]
    market, years = sample.days.loc[some["date"], MARKET].to_numpy(), some["years"].to_numpy()
    with _one_exact_price:
        images, exact = (
            np.asarray(model_on(market, values, m).spread(years)) for m in ("images", "exact")
        )
    return float(1e4 * np.abs(images - exact).max())


def accuracy(quotes: pd.DataFrame) -> dict[str, float]:
    """RMS errors in bp. The baseline is the mean spread over the dates that were fitted."""
    dates = quotes["date"].drop_duplicates()
    later = quotes["date"] >= dates.iloc[len(dates) // 2]
    market = quotes["market"]
    errors = {
        "rms_bp": quotes["model"] - market,
        "baseline_rms_bp": market.mean() - market,
        "out_of_sample_rms_bp": (quotes["early"] - market)[later],
        "out_of_sample_baseline_rms_bp": market[~later].mean() - market[later],
    }
    return {name: 1e4 * (error**2).mean() ** 0.5 for name, error in errors.items()}


def corrected_accuracy(quotes: pd.DataFrame, history: pd.DataFrame) -> dict[str, float]:
    """Over the second half, from the first half's last quotes: carried forward, or repeated."""
    dates = pd.DatetimeIndex(quotes["date"].unique())
    places, rows, misses = np.arange(len(dates)), history.reindex(dates), []
    known, later = np.minimum(places - 1, len(dates) // 2 - 1), places >= len(dates) // 2
    for _, own in quotes.groupby("series"):
        both = 1e4 * own.set_index("date")[["market", "early"]].reindex(dates)
        path, model = (
            QuotePath.of(both["market"], nowcast.SCALES[INDEX], known),
            both["early"].to_numpy(),
        )
        moves = [
            *nowcast.winsorised(nowcast.other_markets(rows, columns_of([INDEX])[0], path), path),
            nowcast.model_move(model, path.at_anchor(model), path),
            nowcast.last_error(path.at_anchor(model), path),
        ]
        misses.append(
            np.array([error_corrected(path, moves, later)[0], path.last_quote])
            - both["market"].to_numpy()
        )
    sizes = pd.DataFrame(np.hstack(misses).T ** 2).dropna().mean() ** 0.5
    return {"out_of_sample_carried_rms_bp": sizes[0], "out_of_sample_last_quote_rms_bp": sizes[1]}


def errors_and_correlations(quotes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables 6 and 5. As there, an error is model less market."""
    errors, correlations = [], []
    for series, rows in quotes.groupby("series"):
        for barrier, column in {"calibrated": "model", "reference": "reference"}.items():
            key = {"series": series, "barrier": barrier}
            # On the day that fx is at the reference barrier, a CDS has no finite spread.
            pair = rows.loc[np.isfinite(rows[column]), ["market", column]]
            positive = pair[(pair > 0).all(axis="columns")].to_numpy().T
            miss = pair[column] - pair["market"]
            percent = 100 * miss / pair["market"].where(pair["market"] > 0)
            sizes = {"error_pct": percent, "absolute_error_pct": percent.abs()}
            moments = {
                f"{how}_{name}": size.agg(how)
                for name, size in sizes.items()
                for how in ("mean", "std")
            }
            errors.append(
                key | {"count": len(pair), "rms_bp": 1e4 * (miss**2).mean() ** 0.5} | moments
            )
            levels, changes = (
                correlation(*pair.to_numpy().T),
                correlation(*np.diff(np.log(positive))),
            )
            correlations.append(key | {"levels": levels, "log_changes": changes})
    return pd.DataFrame(errors), pd.DataFrame(correlations)


def regressions(quotes: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """Table 2: changes in the spread on those in fx and in the nearest Treasury yield."""
    from statsmodels.regression.linear_model import OLS  # slow to load

    treasuries = [c for c in columns_of(history.columns, "usd") if history[c.name].notna().any()]
    names, results = ["constant", "fx", "treasury"], []
    for series, rows in quotes.groupby("series"):
        treasury = nearest(treasuries, rows["years"].mean()).name
        levels = rows.set_index("date")[["market"]].assign(
            fx=history["fx"], treasury=history[treasury] / 100
        )
        changes = levels.dropna().diff().dropna().assign(constant=1.0)
        row: dict[str, Any] = {"series": series, "treasury_series": treasury, "count": len(changes)}
        row |= dict.fromkeys(
            [*(f"{name}{end}" for name in names for end in ("", "_t")), "adjusted_r2"], np.nan
        )
        if len(changes) > 5 and np.linalg.matrix_rank(changes) == 4:
            found = OLS(changes["market"], changes[names]).fit(cov_type="HC1")
            row |= {
                **found.params,
                **found.tvalues.add_suffix("_t"),
                "adjusted_r2": found.rsquared_adj,
            }
        results.append(row)
    return pd.DataFrame(results)
