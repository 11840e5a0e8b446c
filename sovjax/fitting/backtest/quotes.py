"""One country's predictions of its quotes, each beside the simple rules that apply."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.fitting import nowcast
from sovjax.fitting.backtest.folds import Fold
from sovjax.fitting.error_correction import QuotePath, error_corrected, plain_regression


def later_quotes(
    rows: pd.DataFrame, folds: Sequence[Fold], *, fitted_uses_own_quote: bool
) -> Iterator[pd.DataFrame]:
    """Predict each quote with its market hidden on that date, and with that whole date hidden."""
    names = {str(name) for fold in folds for name in fold.fitted.dropna(axis="columns", how="all")}
    is_scored = np.any([fold.holds(rows.index) for fold in folds], axis=0)
    for column in columns_of(names.intersection(rows.columns)):
        path = nowcast.path_of(rows, column)
        quotes = rows[column.name]
        is_wanted = is_scored & quotes.notna().to_numpy() & (path.anchors >= 0)
        now, at_anchor, forecast = _model_values(rows.index, column, folds, path)
        rules = {
            "last_quote": path.last_quote,
            "past_mean": path.at_anchor(quotes.expanding().mean().to_numpy()),
        }
        error = nowcast.last_error(at_anchor, path)
        tests = {"next date": ([nowcast.model_move(forecast, at_anchor, path), error], rules)}
        markets = nowcast.other_markets(rows, column, path)
        moves = nowcast.winsorised(markets, path)
        more_rules = {"regression": plain_regression(path, markets)}
        if not fitted_uses_own_quote:
            moves.append(nowcast.model_move(now, at_anchor, path))
            more_rules["last_gap"] = path.last_quote + np.nan_to_num(now - at_anchor)
        if np.isfinite([move.change for move in moves]).any():
            tests["hidden quotes"] = [*moves, error], rules | more_rules
        for test, (regressors, baselines) in tests.items():
            predicted = error_corrected(path, regressors, is_wanted)[0]
            columns = {"market": quotes, "predicted": predicted, **baselines}
            yield predictions_table(test, column, rows.index, folds, columns)[is_wanted]


def predictions_table(
    test: str, column: Column, dates: pd.Index, folds: Sequence[Fold], columns: dict[str, Any]
) -> pd.DataFrame:
    origins = dates.to_numpy().copy()  # the last date that each one's estimates knew
    for fold in folds:
        if fold.origin is not None:
            origins[fold.holds(dates)] = fold.origin
    labels = {"origin": origins, "test": test, "series": column.name}
    return pd.DataFrame(labels | columns, dates).reset_index()


def _model_values(
    dates: pd.Index, column: Column, folds: Sequence[Fold], path: QuotePath
) -> np.ndarray:
    """Return by date, from its own fold, the model's value, that at its anchor, and the forecast.

    The first fold also has the dates before it, which are learnt from but not scored.
    """

    def on_dates(table: pd.DataFrame | None) -> np.ndarray:
        if table is None or column.name not in table:
            return np.full(len(dates), np.nan)
        return table[column.name].reindex(dates).to_numpy()

    values = np.full((3, len(dates)), np.nan)
    for fold in (folds[0]._replace(origin=None), *folds[1:]):
        now = on_dates(fold.fitted)
        of_fold = [now, path.at_anchor(now), on_dates(fold.predicted)]
        values = np.where(fold.holds(dates), of_fold, values)
    return np.where(np.isfinite(values), values, np.nan)
