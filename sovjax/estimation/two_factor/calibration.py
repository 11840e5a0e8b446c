"""The barrier, hazard and drift that best fit one sample's spreads."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.parameters import Parameter
from sovjax.estimation.barrier.pricing import GRID, padding, quick_errors, quick_weights, slots
from sovjax.estimation.least_squares import Found, fit_errors
from sovjax.estimation.two_factor.samples import Sample
from sovjax.jobs import map_rows
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier

MARKET = ["fx", "vol", "correlation", "rate", "carry"]
# The barrier over the highest fx, the hazard and the drift.
_STARTS = np.array([(1.5, 0.005, 0.0), (1.1, 0.01, -0.01), (3.0, 0.0, 0.01)])
_FURTHEST = 100.0  # times the highest fx: any further and the barrier prices nothing
_DAYS_AT_ONCE = 256


class Pricer(NamedTuple):
    """What a country's samples share."""

    short_rate: np.ndarray  # kappa, variance, risk_price
    recovery: float

    def model(self, market: Any, values: Any, method: str = "images") -> TwoFactorBarrier:
        """`market` is dates x `MARKET`, and `values` are the barrier, hazard and drift."""
        (fx, vol, correlation, rate, carry), (barrier, hazard, drift) = market.T, values
        rates = DoubleSquareRoot(rate, *self.short_rate)
        return TwoFactorBarrier(
            fx, barrier, carry + drift, vol, correlation, rates, self.recovery, hazard, method
        )


class Calibration(NamedTuple):
    values: np.ndarray  # barrier, hazard, drift
    estimates: list[dict[str, Any]]
    from_first_half: np.ndarray  # the same, fitted to the first half of the dates alone


class Arrays(NamedTuple):
    """One sample, for `quick_errors`."""

    market: np.ndarray
    weights: np.ndarray
    grid: np.ndarray
    place: tuple[np.ndarray, np.ndarray]  # of each quote among the errors


def arrange(sample: Sample, pricer: Pricer) -> Arrays:
    place = slots(sample.quotes.table, pd.DatetimeIndex(sample.days.index))
    weights = padding(len(sample.days), 1 + place[1].max())
    weights[place] = quick_weights(sample.quotes, pricer.recovery, "treasury")
    # Only the part of the grid that these tenors need, in a few sizes.
    used = np.flatnonzero(weights[..., 1:].any(axis=(0, 1, 2)))
    size = -(-(used[-1] + 1 - used[0]) // 4) * 4
    nodes = min(used[0], len(GRID) - size) + np.arange(size)
    market = sample.days[MARKET].to_numpy()
    return Arrays(market, weights[..., np.r_[0, 1 + nodes]], GRID[nodes], place)


def above(highest: float, barrier: Parameter) -> Parameter:
    """There was no default, so the barrier is above the highest fx of the sample."""
    lower, upper = np.clip([highest * (1 + 1e-6), highest * _FURTHEST], *barrier[1:3])
    return barrier._replace(lower=lower, upper=upper)


def starting_points(highest: float, count: int) -> np.ndarray:
    spread = np.exp(0.3 * (np.arange(count) // len(_STARTS)))[:, None]
    return np.resize(_STARTS, (count, 3)) * spread * [highest, 1, 1]


def calibrate(sample: Sample, pricer: Pricer, limits: list[Parameter], starts: int) -> Calibration:
    market, weights, grid, _ = arrange(sample, pricer)

    def search(count: int, *, infer: bool) -> Found:
        days, highest = (market[:count], weights[:count]), market[:count, 0].max()
        return fit_errors(
            lambda x: map_rows(_errors_and_slopes, days, x, grid, pricer, size=_DAYS_AT_ONCE),
            [above(highest, limits[0]), *limits[1:]],
            starting_points(highest, starts),
            infer=infer,
        )

    early = search(len(market) // 2, infer=False)
    return Calibration(*search(len(market), infer=True), early.values)


@jax.jit
def _errors_and_slopes(
    days: tuple[Array, Array], values: Array, grid: Array, pricer: Pricer
) -> tuple[Array, Array]:
    market, weights = days

    def errors(values: Array) -> tuple[Array, Array]:
        return (1e4 * quick_errors(pricer.model(market, values), weights, grid),) * 2

    return jax.jacfwd(errors, has_aux=True)(values)[::-1]
