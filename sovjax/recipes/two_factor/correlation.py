"""Daily correlation of two series, by Engle and Sheppard's DCC-GARCH."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads its optimisers on first use


class DynamicCorrelation(NamedTuple):
    path: pd.Series  # each date's forecast, from the shocks before it
    news: float  # the weight of the last shock
    decay: float  # the weight of the last forecast
    converged: bool


def dcc_garch(changes: pd.DataFrame) -> DynamicCorrelation:
    """From two columns of changes with no gaps, in any units."""
    from arch import arch_model  # slow to load, as is the next
    from scipy.signal import lfilter

    # GARCH searches fail on small numbers, and a correlation does not depend on scale.
    scaled = changes / changes.std()
    # arch changes the warning filters as it fits.
    with warnings.catch_warnings():
        margins = [
            arch_model(scaled[name], rescale=False).fit(disp="off", show_warning=False)
            for name in scaled
        ]
    first, second = (np.asarray(margin.std_resid) for margin in margins)
    products = np.array([first**2, second**2, first * second])
    surprises = products - products.mean(axis=1, keepdims=True)

    def weights(x: np.ndarray) -> tuple[float, float]:
        return x[0] * x[1], x[0] * (1 - x[1])

    def path(x: np.ndarray) -> np.ndarray:
        news, decay = weights(x)
        q = products - surprises + lfilter([0, news], [1, -decay], surprises)
        return np.clip(q[2] / np.sqrt(q[0] * q[1]), -0.999, 0.999)

    def deviance(x: np.ndarray) -> float:
        rho = path(x)
        misfit = (products[0] + products[1] - 2 * rho * products[2]) / (1 - rho**2)
        return float(np.sum(np.log1p(-(rho**2)) + misfit))

    # The search is over the two weights' sum and the share of it that is news.
    starts = [(0.99, 0.02), (0.8, 0.05)]
    found = [
        scipy.optimize.minimize(deviance, x, method="Nelder-Mead", bounds=[(0, 0.9995), (0, 0.5)])
        for x in starts
    ]
    best = min(found, key=lambda result: result.fun)
    converged = best.success and not any(margin.convergence_flag for margin in margins)
    return DynamicCorrelation(
        pd.Series(path(best.x), changes.index), *weights(best.x), bool(converged)
    )
