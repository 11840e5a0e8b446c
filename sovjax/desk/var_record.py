"""How often a standard book lost more than its value at risk, as that was known beforehand.

The book has a million dollars in a five-year zero-coupon bond of each country, priced at its
benchmark spread. So the record tests the scenarios, and does not depend on the model.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sovjax.desk import historical_simulation as simulation
from sovjax.desk.historical_simulation import FEWEST_CHANGES
from sovjax.desk.marks import BENCHMARK_TENOR
from sovjax.desk.risk_factors import benchmark_of, log_spreads
from sovjax.fitting.backtest.exceptions import christoffersen, kupiec
from sovjax.fitting.batch import Tables

SCORES = "var_backtest"
FORECASTS = "var_forecasts"
WHOLE_BOOK = "total"  # in place of a country
LEVELS = (0.95, 0.99)
FILTERED = "filtered"
PLAIN = "plain"
_HOLDING = 1e6  # dollars
_PLAIN_WINDOW = 250  # periods, as in the Basel rules
_REFIT_PROXIES = 26  # forecasts apart


def var_record(countries: Mapping[str, pd.DataFrame]) -> Tables:
    """Return the tables for each country's rows of a panel, and for all of them together.

    There are none if no history of spreads is long enough.
    """
    spreads = {name: log_spreads(rows) for name, rows in countries.items()}
    benchmarks = {name: x[[benchmark_of(x)]] for name, x in spreads.items() if x.count().any()}
    books = [(name, {name: x}) for name, x in benchmarks.items()]
    if len(benchmarks) > 1:
        books.append((WHOLE_BOOK, benchmarks))
    columns = ["date", "horizon", "level", "loss", FILTERED, PLAIN]
    parts = [
        pd.DataFrame(rows, columns=columns).assign(country=name)
        for name, book in books
        if (rows := list(_forecasts(book)))
    ]
    if not parts:
        return {}
    forecasts = pd.concat(parts, ignore_index=True)[["date", "country", *columns[1:]]]
    return {SCORES: pd.DataFrame(_scores(forecasts)), FORECASTS: forecasts}


def _forecasts(book: Mapping[str, pd.DataFrame]) -> Iterator[tuple[Any, ...]]:
    """Yield for each level the date on which a loss ended, the loss, and both values at risk."""
    step = simulation.step_of(book.values())
    # The horizon is a week, or one step if that is longer. The weeks do not overlap.
    steps = max(round(simulation.WEEK.days / step.days), 1)
    horizon = {"quarter": "3m", "day": "1w"}.get(step.name, f"1{step.name[0]}")
    table = simulation.by_period(pd.concat(book, axis="columns", sort=True), step)
    levels = table.to_numpy()
    vols = simulation.volatilities(table)
    moves = simulation.standardised(table, vols, steps)
    changes = table.diff(steps).to_numpy()
    counts = table.diff().notna().cumsum().to_numpy()
    origins = np.arange(0, len(table) - steps, steps)
    for block in (origins[n : n + _REFIT_PROXIES] for n in range(0, len(origins), _REFIT_PROXIES)):
        # Gaps up to the block's first date take proxies. A later scenario with one is passed over.
        known = slice(block[0] + 1)
        filled = moves.copy()
        filled[known] = simulation.with_proxies(moves[known], list(book), np.ones(len(book), bool))
        for now in block:
            # A country joins a book of several once it has proxies.
            is_ready = counts[block[0] if len(book) > 1 else now] >= FEWEST_CHANGES
            held = np.flatnonzero(is_ready & np.isfinite(changes[now + steps]))
            if not len(held):
                continue
            past = slice(now + 1)
            is_used = np.isfinite(moves[past, held]).any(axis=1)
            filtered = filled[past, held][is_used] * vols[now, held] * np.sqrt(steps)
            plain = changes[past, held]
            plain = plain[np.isfinite(plain).all(axis=1)][-_PLAIN_WINDOW:]
            spreads = np.exp(levels[now, held]) / 1e4
            loss = _losses(spreads, changes[now + steps, held])
            by_method = [np.sort(_losses(spreads, x))[::-1] for x in (filtered, plain)]
            by_method = [losses[np.isfinite(losses)] for losses in by_method]
            for level in LEVELS:
                if len(by_method[0]) >= steps * simulation.fewest_scenarios(level) and len(plain):
                    quantiles = (_quantile(losses, level) for losses in by_method)
                    yield table.index[now + steps], horizon, level, loss, *quantiles


def _losses(spreads: np.ndarray, log_moves: np.ndarray) -> np.ndarray:
    return -_HOLDING * np.expm1(-BENCHMARK_TENOR * spreads * np.expm1(log_moves)).sum(axis=-1)


def _quantile(worst_first: np.ndarray, level: float) -> float:
    weights = simulation.quantile_weights(len(worst_first), level)
    return float(weights @ worst_first[: len(weights)])


def _scores(forecasts: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for (country, level), rows in forecasts.groupby(["country", "level"], sort=False):
        for method in (FILTERED, PLAIN):
            is_exception = (rows["loss"] > rows[method]).to_numpy()
            yield {
                "country": country,
                "horizon": rows["horizon"].iloc[0],
                "level": level,
                "method": method,
                "count": len(rows),
                "exceptions": int(is_exception.sum()),
                "expected": len(rows) * (1 - rows["level"].iloc[0]),
                "kupiec_p": kupiec(is_exception, rows["level"].iloc[0]),
                "christoffersen_p": christoffersen(is_exception),
            }
