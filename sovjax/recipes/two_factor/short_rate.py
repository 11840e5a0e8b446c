"""The double square-root model's parameters, by two-step GMM on month-end Treasury yields.

The paper does not list its moments. Ours are each longer yield's pricing error, alone and times
sqrt(r), and the short rate's squared change less its variance. Without that last one the yields
pull the variance below zero.
"""

from collections.abc import Sequence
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

TABLE_3 = np.array([0.0176, 0.0072, -0.0686])  # the paper's estimates
_TENORS = (1.0, 10.0)  # of the longer yields, in years
_FEWEST_MONTHS = 24


class ShortRate(NamedTuple):
    """The fitted model of the dollar's short rate."""

    column: str  # of the panel, which stands for the short rate
    values: np.ndarray  # in the order of `SHORT_RATE`
    estimates: pd.DataFrame  # its rows of the table `parameters`
    yield_errors: pd.DataFrame


def estimate_short_rate(
    country: str, history: pd.DataFrame, limits: Sequence[Parameter]
) -> ShortRate:
    """Fit the model to the dollar rates of `history`, which is indexed by date."""
    columns = [
        column for column in columns_of(history.columns, "usd") if history[column.name].count()
    ]
    if not columns:
        raise FitError("there is no dollar rate. Add a column such as usd_3m_pct.")
    short, *longer = columns
    longer = sorted({nearest(longer, tenor) for tenor in _TENORS if longer})
    yields = history[[column.name for column in (short, *longer)]].dropna() / 100
    yields = yields.groupby(pd.DatetimeIndex(yields.index).to_period("M")).tail(1)
    bounds = Bounds(*np.array([(limit.lower, limit.upper, limit.scale) for limit in limits]).T)
    is_free = bounds.lower < bounds.upper
    values = np.clip(TABLE_3, bounds.lower, bounds.upper)
    errors = np.full(len(values), np.inf)
    converged = True
    if is_free.any() and longer and len(yields) >= _FEWEST_MONTHS:
        values[is_free], errors[is_free], converged = _gmm(yields, longer, values, bounds)
    elif is_free.any():
        message = (
            "the short-rate model takes the paper's estimates. To fit it, give "
            f"{_FEWEST_MONTHS} months of usd_3m_pct and usd_10y_pct."
        )
        warn("short_rate_from_paper", message, country=country)
        bounds = bounds._replace(lower=values, upper=values)
    estimates = pd.DataFrame({"parameter": [limit.name for limit in limits]}).assign(
        **estimate_columns(bounds, values, errors, converged)
    )
    names = pd.Index([column.name for column in longer], name="series")
    errors_bp = 1e4 * pd.DataFrame(_yield_errors(values, yields, longer), columns=names)
    summary = {
        "months": errors_bp.count(),
        "mean_bp": errors_bp.mean(),
        "rms_bp": (errors_bp**2).mean() ** 0.5,
    }
    return ShortRate(short.name, values, estimates, pd.DataFrame(summary).reset_index())


def _yield_errors(values: np.ndarray, yields: pd.DataFrame, longer: Sequence[Column]) -> np.ndarray:
    """Return months x longer yields of market less model."""
    market = yields.to_numpy()
    model = DoubleSquareRoot(np.maximum(market[:, :1], 0), *values)
    tenors = np.array([column.tenor for column in longer])
    return market[:, 1:] - np.asarray(model.zero_rate(tenors))


def _gmm(
    yields: pd.DataFrame, longer: Sequence[Column], start: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the free parameters' estimates and standard errors, and whether it converged."""
    is_free = bounds.lower < bounds.upper
    lower = bounds.lower[is_free]
    upper = bounds.upper[is_free]
    rate = np.maximum(yields.to_numpy()[:, :1], 0)
    steps = np.diff(yields.index.to_numpy())[:, None] / np.timedelta64(365, "D")
    root_rate = np.sqrt(rate[:-1])

    def moments(point: np.ndarray) -> np.ndarray:
        values = start.copy()
        values[is_free] = point
        errors = _yield_errors(values, yields, longer)[:-1]
        excess_variance = np.diff(rate, axis=0) ** 2 / steps - values[1] * rate[:-1]
        return np.hstack([errors, errors * (root_rate - root_rate.mean()), excess_variance])

    def whitened_means(point: np.ndarray, whitener: np.ndarray) -> np.ndarray:
        return whitener @ moments(point).mean(axis=0)

    point = start[is_free]
    for is_first_step in (True, False):
        by_month = moments(point)
        covariance = long_run_covariance(by_month - by_month.mean(axis=0)) / len(by_month) ** 2
        if is_first_step:
            covariance = np.diag(np.diag(covariance))
        ridge = np.diag(1e-10 * np.diag(covariance) + 1e-24)  # for rates that never move
        whitener = np.linalg.inv(np.linalg.cholesky(covariance + ridge))
        search = scipy.optimize.least_squares(
            whitened_means, point, bounds=(lower, upper), x_scale=0.01, args=(whitener,)
        )
        point = search.x
    point = np.select([point - lower < 1e-7, upper - point < 1e-7], [lower, upper], point)
    is_inside = (lower < point) & (point < upper)
    errors = np.full(len(point), np.inf)
    jacobian = search.jac[:, is_inside]
    if is_inside.any() and np.linalg.cond(jacobian) < 1e7:
        errors[is_inside] = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    return point, errors, bool(search.success)
