"""One series' change since its last known quote, regressed on its drivers. Nothing looks ahead.

The slopes start from a prior and are learnt as the quotes arrive, so a short history needs no other
rule, and a later date changes no earlier value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_MEMORY = 5.0  # years: the half-life of what is learnt about the slopes
_NOISE_MEMORIES = (12, 60)  # quotes: the half-lives of two estimates of the variance
FIRST_VARIANCE = 0.2  # of a year's change in the log
_OWN_SHARE = 0.25  # of a change's own surprise in its variance, which tames outliers
_ECHO_DOUBT = 0.2
_FEWEST_FOR_PLAIN = 12


class Driver(NamedTuple):
    change: np.ndarray  # by date, since the anchor. NaN where it is not known
    slope: float  # the prior's mean, unless a driver of a lower `rank` is known too
    doubt: float  # the prior's deviation
    rank: int = 0


class Path(NamedTuple):
    """A series in units of `scale`, and through asinh: like a log, but for any sign."""

    levels: np.ndarray
    years: np.ndarray
    anchors: np.ndarray  # by date, the place of the last quote that it may know. -1 if none
    scale: float

    @classmethod
    def of(cls, quotes: pd.Series, scale: float, known: np.ndarray | None = None) -> "Path":
        """`known` is the place of the last date that each may know: by default the one before."""
        places, levels = np.arange(len(quotes)), np.arcsinh(quotes.to_numpy(float) / scale)
        latest = np.append(np.maximum.accumulate(np.where(np.isnan(levels), -1, places)), -1)
        years = (quotes.index.to_numpy() - quotes.index.to_numpy()[0]) / np.timedelta64(365, "D")
        return cls(levels, years, latest[places - 1 if known is None else known], scale)

    @property
    def span(self) -> np.ndarray:
        return self.since(self.years)

    @property
    def last_quote(self) -> np.ndarray:
        return self.as_quotes(self.then(self.levels))

    def then(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[self.anchors]

    def since(self, values: np.ndarray) -> np.ndarray:
        return values - self.then(values)

    def as_levels(self, quotes: np.ndarray) -> np.ndarray:
        return np.arcsinh(np.where(np.isfinite(quotes), quotes, np.nan) / self.scale)

    def as_quotes(self, levels: np.ndarray) -> np.ndarray:
        return self.scale * np.sinh(levels)


def carried(
    path: Path, drivers: Sequence[Driver], wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """On the `wanted` dates, the median and the deviation of the quote, were it hidden."""
    known = np.array([np.isfinite(each.change) for each in drivers]).reshape(-1, len(wanted))
    patterns = np.where(wanted & (path.anchors >= 0), 2 ** np.arange(len(drivers)) @ known, -1)
    change, variance = np.full((2, len(wanted)), np.nan)
    for pattern in np.unique(patterns[patterns >= 0]):
        own = patterns == pattern
        *found, _ = _regressed(path, [each for n, each in enumerate(drivers) if pattern >> n & 1])
        change[own], variance[own] = (each[own] for each in found)
    level = path.then(path.levels) + change
    return path.as_quotes(level), path.scale * np.cosh(level) * np.sqrt(variance)


def last_slope(path: Path, driver: Driver) -> float:
    """On one driver alone, as it has been learnt by the last date."""
    return driver.slope + _regressed(path, [driver])[2][-1, 0]


def plain_regression(path: Path, drivers: Sequence[Driver]) -> np.ndarray:
    """The quote by least squares on the earlier changes, with no prior and no weights."""
    x, y = np.nan_to_num([each.change for each in drivers]).T, path.since(path.levels)
    seen = np.isfinite(y)
    slopes = _slopes(path, x, np.nan_to_num(y), seen * 1.0, np.full((len(y), x.shape[1]), 1e-9))
    ready = path.then(seen.cumsum()) >= _FEWEST_FOR_PLAIN
    return path.as_quotes(path.then(path.levels) + ready * np.sum(x * slopes, axis=1))


def _regressed(path: Path, drivers: Sequence[Driver]) -> tuple[np.ndarray, ...]:
    """The expected change, its variance, and the slopes less the prior's.

    They are learnt from the dates that have all these drivers.
    """
    first = min((each.rank for each in drivers), default=0)
    usual = sum((each.slope * each.change for each in drivers if each.rank == first), 0 * path.span)
    surprise = path.since(path.levels) - usual + sum(0 * each.change for each in drivers)
    seen, squares = np.isfinite(surprise), surprise**2 / path.span
    # A stale or noisy quote makes the next change undo the last.
    x = np.nan_to_num([*(each.change for each in drivers), path.then(surprise)]).T
    variance = path.span * ((1 - _OWN_SHARE) * _past_mean(path, squares) + _OWN_SHARE * squares)
    growth = 2 ** (path.years / _MEMORY)
    weights = np.where(seen, growth / variance, 0)
    prior = growth[:, None] / np.array([*(each.doubt for each in drivers), _ECHO_DOUBT]) ** 2
    slopes = _slopes(path, x, np.nan_to_num(surprise), weights, prior)
    learnt = np.sum(x * slopes, axis=1)
    return (
        usual + learnt,
        path.span * _past_mean(path, (surprise - learnt) ** 2 / path.span),
        slopes,
    )


def _slopes(
    path: Path, x: np.ndarray, y: np.ndarray, weights: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """By date, those of a ridge regression on the dates up to its anchor."""
    weighted = weights[:, None] * x
    gram = np.cumsum(weighted[:, :, None] * x[:, None], axis=0) + prior[..., None] * np.eye(
        x.shape[1]
    )
    return np.linalg.solve(gram, np.cumsum(weighted * y[:, None], axis=0)[..., None])[
        path.anchors, :, 0
    ]


def _past_mean(path: Path, squares: np.ndarray) -> np.ndarray:
    series = pd.Series(np.append(FIRST_VARIANCE, squares))
    means = [series.ewm(halflife=each, ignore_na=True).mean() for each in _NOISE_MEMORIES]
    # A quote that never moves would otherwise have no error at all.
    return np.maximum(np.mean(means, axis=0)[1 + path.anchors], 1e-6)
