"""The likely value of each empty cell of a panel, from what has moved since its last quote.

The priors on the coefficients are round figures from the monthly quotes of four emerging markets.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS, Column, columns_of
from sovjax.fitting.error_correction import (
    FIRST_VARIANCE,
    QuotePath,
    Regressor,
    error_corrected,
    last_coefficient,
)

# In a column's units. A change matters in absolute terms below this size, and in relative above.
SCALES = {"cds": 5.0, "spread_bp": 20.0, "spread": 20.0, "atm": 1.0, "rr": 2.0, "bf": 0.5}
_SAME_MARKET, _OTHER_MARKETS, _MODEL, _LAST_ERROR = range(4)  # the regressors' ranks
# A year's deviations at which a move stops counting: a collapse is not a crisis many times over.
_SPOT_LIMIT = 0.3
_MODEL_LIMIT = 1.5


def nowcast(
    rows: pd.DataFrame, modelled: pd.DataFrame, *, fitted_uses_own_quote: bool
) -> pd.DataFrame:
    """Fill the empty cells of a country's `rows` in the `modelled` columns. Both are by date."""
    parts = []
    for column in columns_of(modelled.columns, *SCALES):
        if not (is_empty := rows[column.name].isna().to_numpy()).any():
            continue
        path = path_of(rows, column)
        model = modelled[column.name].to_numpy(float)
        at_anchor = path.at_anchor(model)
        regressors = _same_market(rows, column, path)
        regressors += winsorised(other_markets(rows, column, path), path)
        if not fitted_uses_own_quote:
            regressors.append(model_move(model, at_anchor, path))
        expected, sd = error_corrected(path, [*regressors, last_error(at_anchor, path)], is_empty)
        # Before a series' first quote there is only the model.
        is_early = path.anchors < 0
        level = path.as_levels(model)
        expected[is_early] = path.as_quotes(level[is_early])
        sd[is_early] = path.scale * np.cosh(level[is_early]) * FIRST_VARIANCE**0.5
        parts.append(_table(rows.index[is_empty], column.name, expected[is_empty], sd[is_empty]))
    table = pd.concat(parts) if parts else _table(rows.index[:0], "", np.zeros(0), np.zeros(0))
    return table.sort_values("date", kind="stable", ignore_index=True)


def path_of(rows: pd.DataFrame, column: Column) -> QuotePath:
    return QuotePath.of(rows[column.name], SCALES[column.kind])


def other_markets(rows: pd.DataFrame, column: Column, path: QuotePath) -> list[Regressor]:
    """Return the currency's return, and then the options for credit or credit for the options."""
    log_fx = np.log(rows["fx"].to_numpy(float)) if "fx" in rows else np.full(len(rows), np.nan)
    spot = path.since_anchor(log_fx)
    if column.kind in CREDIT_KINDS:
        vol = _mean_change(rows, columns_of(rows.columns, "atm"), path)
        skew = _mean_change(rows, columns_of(rows.columns, "rr"), path)
        moves = [(spot, 2.2, 1.0), (vol, 0.2, 0.2), (skew, 0.1, 0.15)]
    else:
        credit = _mean_change(rows, columns_of(rows.columns, *CREDIT_KINDS), path)
        moves = [(spot, 1.5, 1.5), (credit, 0.3, 0.3)]
    return [Regressor(*move, _OTHER_MARKETS) for move in moves]


def winsorised(markets: Sequence[Regressor], path: QuotePath) -> list[Regressor]:
    """Return the `other_markets`, with the currency's return limited."""
    spot, *others = markets
    return [spot._replace(change=_limited(spot.change, _SPOT_LIMIT, path)), *others]


def move_with_the_currency(rows: pd.DataFrame, column: Column, quote: float) -> float:
    """Return how much a `quote` of this column has tended to rise for each unit of log fx."""
    path = path_of(rows, column)
    spot = winsorised(other_markets(rows, column, path), path)[0]
    return float(np.hypot(quote, path.scale)) * last_coefficient(path, spot)


def model_move(now: np.ndarray, at_anchor: np.ndarray, path: QuotePath) -> Regressor:
    """Return the model's own change. Its value `now` must not have seen the quote."""
    change = _limited(path.as_levels(now) - path.as_levels(at_anchor), _MODEL_LIMIT, path)
    return Regressor(change, 0.3, 0.3, _MODEL)


def last_error(at_anchor: np.ndarray, path: QuotePath) -> Regressor:
    """Return the pricing error at the anchor, which fades as far as the past says that it does."""
    error = np.nan_to_num(np.tanh(path.at_anchor(path.levels) - path.as_levels(at_anchor)))
    return Regressor(error * -np.expm1(-path.span), 0.0, 0.5, _LAST_ERROR)


def _same_market(rows: pd.DataFrame, column: Column, path: QuotePath) -> list[Regressor]:
    """Return the other quotes of the column's kind and, for a smile's wing, the straddles."""
    kinds = CREDIT_KINDS if column.kind in CREDIT_KINDS else (column.kind,)
    peers = [peer for peer in columns_of(rows.columns, *kinds) if peer != column]
    regressors = [Regressor(_mean_change(rows, peers, path), 0.8, 0.3, _SAME_MARKET)]
    if column.kind in ("rr", "bf"):
        straddles = _mean_change(rows, columns_of(rows.columns, "atm"), path)
        regressors.append(Regressor(straddles, 0.3, 0.4, _OTHER_MARKETS))
    return regressors


def _limited(change: np.ndarray, limit: float, path: QuotePath) -> np.ndarray:
    most = limit * np.sqrt(path.span)
    return most * np.tanh(change / most)


def _mean_change(rows: pd.DataFrame, columns: Sequence[Column], path: QuotePath) -> np.ndarray:
    levels = (np.arcsinh(rows[c.name].to_numpy(float) / SCALES[c.kind]) for c in columns)
    changes = np.reshape([path.since_anchor(series) for series in levels], (-1, len(rows)))
    count = np.isfinite(changes).sum(axis=0)
    return np.nansum(changes, axis=0) / np.where(count > 0, count, np.nan)


def _table(dates: pd.Index, series: str, expected: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": dates, "series": series, "expected": expected, "sd": sd})
