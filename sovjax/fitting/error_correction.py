"""Predict a quote from its last one, by regressing the change on what has moved since.

The coefficients start from a prior and are learnt as the quotes arrive. So a short history needs no
other rule, and a later date changes no earlier value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

FIRST_VARIANCE = 0.2  # of a year's change in the log
_MEMORY = 5.0  # years: the half-life of what is learnt about the coefficients
_NOISE_MEMORIES = (12, 60)  # quotes: the half-lives of two estimates of the variance
_SURPRISE_SHARE = 0.25  # of a change's own surprise in its variance, which limits outliers' weight
_REVERSAL_SD = 0.2  # of the prior on how much of the last surprise is undone
_FEWEST_FOR_PLAIN = 12


class Regressor(NamedTuple):
    change: np.ndarray  # by date, since the anchor. NaN where it is not known
    prior_mean: float  # of its coefficient. It is zero if a regressor of a lower `rank` is known
    prior_sd: float
    rank: int = 0


class QuotePath(NamedTuple):
    """A series in units of `scale`, and through asinh, which is like a log but takes any sign.

    A date's anchor is the last earlier date whose quote it may know.
    """

    levels: np.ndarray
    years: np.ndarray
    anchors: np.ndarray  # by date, the place of its anchor, or -1 if it has none
    scale: float

    @classmethod
    def of(cls, quotes: pd.Series, scale: float, known: np.ndarray | None = None) -> "QuotePath":
        """`known` is the place of the last date that each may know: by default, the one before."""
        places = np.arange(len(quotes))
        levels = np.arcsinh(quotes.to_numpy(float) / scale)
        latest = np.append(np.maximum.accumulate(np.where(np.isnan(levels), -1, places)), -1)
        years = (quotes.index.to_numpy() - quotes.index.to_numpy()[0]) / np.timedelta64(365, "D")
        return cls(levels, years, latest[places - 1 if known is None else known], scale)

    @property
    def span(self) -> np.ndarray:
        """The years since each date's anchor."""
        return self.since_anchor(self.years)

    @property
    def last_quote(self) -> np.ndarray:
        return self.as_quotes(self.at_anchor(self.levels))

    def at_anchor(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[self.anchors]

    def since_anchor(self, values: np.ndarray) -> np.ndarray:
        return values - self.at_anchor(values)

    def as_levels(self, quotes: np.ndarray) -> np.ndarray:
        return np.arcsinh(np.where(np.isfinite(quotes), quotes, np.nan) / self.scale)

    def as_quotes(self, levels: np.ndarray) -> np.ndarray:
        return self.scale * np.sinh(levels)


def error_corrected(
    path: QuotePath, regressors: Sequence[Regressor], is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median and the deviation of the quote on the wanted dates, were it hidden."""
    is_known = np.isfinite([regressor.change for regressor in regressors]).reshape(
        -1, len(is_wanted)
    )
    patterns = 2 ** np.arange(len(regressors)) @ is_known
    patterns = np.where(is_wanted & (path.anchors >= 0), patterns, -1)
    change, variance = np.full((2, len(is_wanted)), np.nan)
    for pattern in np.unique(patterns[patterns >= 0]):
        dates = patterns == pattern
        known = [regressor for n, regressor in enumerate(regressors) if pattern >> n & 1]
        changes, variances, _ = _regression(path, known)
        change[dates], variance[dates] = changes[dates], variances[dates]
    level = path.at_anchor(path.levels) + change
    return path.as_quotes(level), path.scale * np.cosh(level) * np.sqrt(variance)


def last_coefficient(path: QuotePath, regressor: Regressor) -> float:
    """Return the coefficient of one regressor alone, as it has been learnt by the last date."""
    return regressor.prior_mean + _regression(path, [regressor])[2][-1, 0]


def plain_regression(path: QuotePath, regressors: Sequence[Regressor]) -> np.ndarray:
    """Predict the quote by least squares on the earlier changes, with no prior and no weights."""
    x = np.nan_to_num([regressor.change for regressor in regressors]).T
    y = path.since_anchor(path.levels)
    is_seen = np.isfinite(y)
    coefficients = _ridge(path, x, np.nan_to_num(y), is_seen.astype(float), np.full(x.shape, 1e-9))
    is_ready = path.at_anchor(is_seen.cumsum()) >= _FEWEST_FOR_PLAIN
    change = np.where(is_ready, np.sum(x * coefficients, axis=1), 0)
    return path.as_quotes(path.at_anchor(path.levels) + change)


def _regression(path: QuotePath, regressors: Sequence[Regressor]) -> tuple[np.ndarray, ...]:
    """Return the expected change, its variance, and the coefficients less the prior's.

    They are learnt from the dates that have all these regressors.
    """
    changes = [regressor.change for regressor in regressors]
    first = min((regressor.rank for regressor in regressors), default=0)
    usual = sum((r.prior_mean * r.change for r in regressors if r.rank == first), 0 * path.span)
    surprise = path.since_anchor(path.levels) - usual + sum(0 * change for change in changes)
    squares = surprise**2 / path.span
    # A stale or noisy quote makes the next change undo the last.
    x = np.nan_to_num([*changes, path.at_anchor(surprise)]).T
    variance = path.span * (
        (1 - _SURPRISE_SHARE) * _past_mean(path, squares) + _SURPRISE_SHARE * squares
    )
    growth = 2 ** (path.years / _MEMORY)
    weights = np.where(np.isfinite(surprise), growth / variance, 0)
    prior_sds = np.array([*(regressor.prior_sd for regressor in regressors), _REVERSAL_SD])
    coefficients = _ridge(path, x, np.nan_to_num(surprise), weights, growth[:, None] / prior_sds**2)
    learnt = np.sum(x * coefficients, axis=1)
    variance = path.span * _past_mean(path, (surprise - learnt) ** 2 / path.span)
    return usual + learnt, variance, coefficients


def _ridge(
    path: QuotePath, x: np.ndarray, y: np.ndarray, weights: np.ndarray, precisions: np.ndarray
) -> np.ndarray:
    """Return by date the coefficients of a ridge regression on the dates up to its anchor."""
    weighted = weights[:, None] * x
    gram = np.cumsum(weighted[:, :, None] * x[:, None], axis=0)
    gram += precisions[..., None] * np.eye(x.shape[1])
    moments = np.cumsum(weighted * y[:, None], axis=0)
    return np.linalg.solve(gram, moments[..., None])[path.anchors, :, 0]


def _past_mean(path: QuotePath, squares: np.ndarray) -> np.ndarray:
    series = pd.Series(np.append(FIRST_VARIANCE, squares))
    means = [series.ewm(halflife=memory, ignore_na=True).mean() for memory in _NOISE_MEMORIES]
    # A quote that never moves would otherwise have no error at all.
    return np.maximum(np.mean(means, axis=0)[1 + path.anchors], 1e-6)
