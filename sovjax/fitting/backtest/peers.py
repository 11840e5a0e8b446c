"""The backtest of a joint model: each quote from the other countries' quotes on its date."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.fitting import nowcast
from sovjax.fitting.backtest.folds import FIRST_ORIGIN, origins_in
from sovjax.fitting.batch import outputs_as_jobs, solve
from sovjax.fitting.error_correction import QuotePath, Regressor, plain_regression
from sovjax.fitting.joint import JointSpec


def predictions_from_peers(
    spec: JointSpec, inputs: Mapping[str, Any], options: Any, step: int | None
) -> dict[str, list[pd.DataFrame] | str]:
    """Return each country's tables of predictions, or why it has none."""
    batch = spec.build_problem(list(inputs.values()), options)
    dates = pd.DatetimeIndex(batch.dates[0], name="date").dropna()
    origins = pd.DatetimeIndex(origins_in(dates.to_series(), step))
    if not len(origins):
        reason = f"a backtest needs over {FIRST_ORIGIN} dates. Add some, or widen the period."
        return dict.fromkeys(inputs, reason)
    # Each origin is a lane, which has the whole panel with its later quotes hidden.
    batch = batch.take(np.zeros(len(origins), int))
    is_past = (batch.dates <= origins.to_numpy()[:, None])[..., None]
    past: Any = {name: np.where(is_past, x, np.nan) for name, x in batch.problem.quotes.items()}
    solved = solve(inputs, batch._replace(problem=replace(batch.problem, quotes=past)))
    fitted = outputs_as_jobs(
        batch.problem, solved.estimate.values, "Pricing the later dates"
    ).fitted
    lanes = origins.searchsorted(dates) - 1
    by_date: Any = {name: x[lanes, np.arange(len(dates))] for name, x in fitted.items()}
    origin = pd.Series(origins[lanes], dates).where(lanes >= 0)
    benchmarks = np.log(
        pd.DataFrame({name: x.quotes[x.benchmark] for name, x in inputs.items()}, dates)
    )
    return {
        country: list(
            _tables(
                series.quotes.reindex(dates),
                {name: x[:, n] for name, x in by_date.items()},
                np.delete(benchmarks, n, axis=1),
                origin,
            )
        )
        for n, (country, series) in enumerate(inputs.items())
    }


def _tables(
    rows: pd.DataFrame, predicted: Mapping[str, np.ndarray], peers: np.ndarray, origin: pd.Series
) -> Iterator[pd.DataFrame]:
    """Yield a table for each of a country's spreads. `peers` has the others' log benchmarks."""
    for column in columns_of(predicted.keys() & set(rows.columns)):
        path = nowcast.path_of(rows, column)
        quotes = rows[column.name]
        currency = nowcast.other_markets(rows, column, path)[0]
        columns = {
            "origin": origin,
            "test": "hidden quotes",
            "series": column.name,
            "market": quotes,
            "predicted": predicted[column.name],
            "last_quote": path.last_quote,
            "past_mean": path.at_anchor(quotes.expanding().mean().to_numpy()),
            "regression": plain_regression(path, [_mean_change(peers, path), currency]),
        }
        yield pd.DataFrame(columns, rows.index).dropna().reset_index()


def _mean_change(peers: np.ndarray, path: QuotePath) -> Regressor:
    changes = pd.DataFrame(peers - peers[path.anchors]).mean(axis="columns")
    return Regressor(changes.to_numpy(), prior_mean=1.0, prior_sd=np.inf)
