"""What has moved since a series was last quoted, and how much each move usually matters.

The priors are round figures from the monthly quotes of four emerging markets.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sovjax.data.columns import Column, columns_of
from sovjax.estimation.carrying.regression import Driver, Path, last_slope

CREDIT = ("cds", "spread_bp", "spread")
# In a column's units. A change matters in absolute terms below this size, and in relative above.
SCALES = {"cds": 5.0, "spread_bp": 20.0, "spread": 20.0, "atm": 1.0, "rr": 2.0, "bf": 0.5}
_PEERS, _OTHER_MARKETS, _MODEL = range(3)
# A year's deviations at which a move stops counting: a collapse is not a crisis many times over.
_SPOT_LIMIT, _MODEL_LIMIT = 0.3, 1.5


def path_of(rows: pd.DataFrame, column: Column) -> Path:
    """`rows` are a country's, by date."""
    return Path.of(rows[column.name], SCALES[column.kind])


def other_markets(rows: pd.DataFrame, column: Column, path: Path) -> list[Driver]:
    """The currency's return; and its options for credit, or credit for its options."""
    spot = path.since(np.log(rows["fx"].to_numpy(float))) if "fx" in rows else path.span * np.nan
    if column.kind in CREDIT:
        vol, skew = (
            _mean_change(rows, columns_of(rows.columns, kind), path) for kind in ("atm", "rr")
        )
        moves = [(spot, 2.2, 1.0), (vol, 0.2, 0.2), (skew, 0.1, 0.15)]
    else:
        credit = _mean_change(rows, columns_of(rows.columns, *CREDIT), path)
        moves = [(spot, 1.5, 1.5), (credit, 0.3, 0.3)]
    return [Driver(*move, _OTHER_MARKETS) for move in moves]


def tamed(drivers: Sequence[Driver], path: Path) -> list[Driver]:
    """`other_markets`, with the currency's return limited."""
    spot, *others = drivers
    return [spot._replace(change=_limited(spot.change, _SPOT_LIMIT, path)), *others]


def move_with_the_currency(rows: pd.DataFrame, column: Column, quote: float) -> float:
    """How much a `quote` of this column has tended to rise for each unit of log fx."""
    path = path_of(rows, column)
    spot = tamed(other_markets(rows, column, path), path)[0]
    return float(np.hypot(quote, path.scale)) * last_slope(path, spot)


def same_market(rows: pd.DataFrame, column: Column, path: Path) -> list[Driver]:
    """The other quotes of its kind; and for a smile's wing, its straddles."""
    kinds = CREDIT if column.kind in CREDIT else (column.kind,)
    peers = [each for each in columns_of(rows.columns, *kinds) if each != column]
    found = [Driver(_mean_change(rows, peers, path), 0.8, 0.3, _PEERS)]
    if column.kind in ("rr", "bf"):
        straddles = _mean_change(rows, columns_of(rows.columns, "atm"), path)
        found.append(Driver(straddles, 0.3, 0.4, _OTHER_MARKETS))
    return found


def model_move(now: np.ndarray, then: np.ndarray, path: Path) -> Driver:
    """Only a value that did not see the quote may be `now`, or it would seem to foresee it."""
    change = _limited(path.as_levels(now) - path.as_levels(then), _MODEL_LIMIT, path)
    return Driver(change, 0.3, 0.3, _MODEL)


def last_error(then: np.ndarray, path: Path) -> Driver:
    """The pricing error on the anchor's date, which fades as far as the past says that it does."""
    error = np.nan_to_num(np.tanh(path.then(path.levels) - path.as_levels(then)))
    return Driver(error * -np.expm1(-path.span), 0.0, 0.5, _MODEL + 1)


def _limited(change: np.ndarray, limit: float, path: Path) -> np.ndarray:
    most = limit * np.sqrt(path.span)
    return most * np.tanh(change / most)


def _mean_change(rows: pd.DataFrame, columns: Sequence[Column], path: Path) -> np.ndarray:
    levels = (np.arcsinh(rows[c.name].to_numpy(float) / SCALES[c.kind]) for c in columns)
    changes = np.reshape([path.since(each) for each in levels], (-1, len(rows)))
    count = np.isfinite(changes).sum(axis=0)
    return np.nansum(changes, axis=0) / np.where(count > 0, count, np.nan)
