"""The double square-root model's parameters, by two-step GMM on month-end Treasury yields.

The paper does not list its moments. Ours are each longer yield's pricing error, alone and times
sqrt(r), and the short rate's squared change less its variance. Without that last one the yields
pull the variance below zero.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its optimisers on first use

from sovjax.data.columns import Column, columns_of, nearest
from sovjax.errors import FitError
from sovjax.fitting.inference import long_run_covariance
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.fitting.tables import estimate_columns
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.notices import warn

TABLE_3 = np.array([0.0176, 0.0072, -0.0686])
_TENORS = (1.0, 10.0)
_FEWEST_MONTHS = 24


class ShortRate(NamedTuple):
    column: str  # that stands for the short rate
    values: np.ndarray  # in the order of `SHORT_RATE`
    estimates: pd.DataFrame
    yield_errors: pd.DataFrame


def estimate_short_rate(country: str, history: pd.DataFrame, limits: list[Parameter]) -> ShortRate:
    """From the `usd` columns of `history`, which is indexed by date."""
    columns = [c for c in columns_of(history.columns, "usd") if history[c.name].notna().any()]
    if not columns:
        raise FitError("there is no dollar rate. Add a column such as usd_3m_pct.")
    short, *longer = columns
    longer = sorted({nearest(longer, tenor) for tenor in _TENORS if longer})
    yields = history[[c.name for c in (short, *longer)]].dropna() / 100
    yields = yields.groupby(pd.DatetimeIndex(yields.index).to_period("M")).tail(1)
    lower, upper = np.array([(p.lower, p.upper) for p in limits]).T
    values, errors, converged = np.clip(TABLE_3, lower, upper), np.full(3, np.inf), True
    if not longer or len(yields) < _FEWEST_MONTHS:
        if (lower < upper).any():
            warn(
                "short_rate_from_paper",
                f"the short-rate model takes the paper's estimates. To fit it, give "
                f"{_FEWEST_MONTHS} months of usd_3m_pct and usd_10y_pct.",
                country=country,
            )
        lower = upper = values
    elif (free := lower < upper).any():
        values[free], errors[free], converged = _gmm(yields, longer, values, free, (lower, upper))
    columns_of_rows = estimate_columns(
        Bounds(lower, upper, [p.scale for p in limits]), values, errors, converged
    )
    estimates = pd.DataFrame({"parameter": [p.name for p in limits]} | columns_of_rows)
    misses = 1e4 * pd.DataFrame(
        _yield_errors(values, yields, longer), columns=[c.name for c in longer]
    )
    table = pd.DataFrame(
        {"months": misses.count(), "mean_bp": misses.mean(), "rms_bp": (misses**2).mean() ** 0.5}
    )
    return ShortRate(short.name, values, estimates, table.rename_axis("series").reset_index())


def _yield_errors(values: np.ndarray, yields: pd.DataFrame, longer: list[Column]) -> np.ndarray:
    quoted = yields.to_numpy()
    model = DoubleSquareRoot(np.maximum(quoted[:, :1], 0), *values)
    return quoted[:, 1:] - np.asarray(model.zero_rate(np.array([c.tenor for c in longer])))


def _gmm(
    yields: pd.DataFrame,
    longer: list[Column],
    start: np.ndarray,
    free: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray, bool]:
    rate = np.maximum(yields.to_numpy()[:, :1], 0)
    steps = np.diff(yields.index.to_numpy())[:, None] / np.timedelta64(365, "D")
    root = np.sqrt(rate[:-1])

    def moments(x: np.ndarray) -> np.ndarray:
        values = start.copy()
        values[free] = x
        errors = _yield_errors(values, yields, longer)[:-1]
        surprise = np.diff(rate, axis=0) ** 2 / steps - values[1] * rate[:-1]
        return np.hstack([errors, errors * (root - root.mean()), surprise])

    def whitener(x: np.ndarray, *, first_step: bool) -> np.ndarray:
        by_month = moments(x)
        centred = by_month - by_month.mean(axis=0)
        spread = long_run_covariance(centred) / len(root) ** 2
        spread = np.diag(np.diag(spread)) if first_step else spread
        # The ridge is for rates that never move.
        ridge = np.diag(1e-10 * np.diag(spread) + 1e-24)
        return np.linalg.inv(np.linalg.cholesky(spread + ridge))

    x, (lower, upper) = start[free], (side[free] for side in box)
    for first_step in (True, False):
        weights = whitener(x, first_step=first_step)
        found = scipy.optimize.least_squares(
            lambda x, w=weights: w @ moments(x).mean(axis=0), x, bounds=(lower, upper), x_scale=0.01
        )
        x = found.x
    x = np.select([x - lower < 1e-7, upper - x < 1e-7], [lower, upper], x)
    inside, errors = (lower < x) & (x < upper), np.full(len(x), np.inf)
    slopes = found.jac[:, inside]
    if inside.any() and np.linalg.cond(slopes) < 1e7:
        errors[inside] = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    return x, errors, bool(found.success)
