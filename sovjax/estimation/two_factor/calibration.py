"""The barrier, hazard and drift that best fit one sample's spreads."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.estimation.barrier.pricing import GRID, padding, quick_errors, quick_weights, slots
from sovjax.estimation.batch import map_rows
from sovjax.estimation.least_squares import Found, fit_errors
from sovjax.estimation.parameters import Parameter
from sovjax.estimation.two_factor.samples import Sample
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


def calibrate(sample: Sample, pricer: Pricer, limits: list[Parameter], starts: int) -> Calibration:
    place = slots(sample.quotes.table, pd.DatetimeIndex(sample.days.index))
    weights = padding(len(sample.days), 1 + place[1].max())
    weights[place] = quick_weights(sample.quotes, pricer.recovery, "treasury")
    # Only the part of the grid that these tenors need, in a few sizes.
    used = np.flatnonzero(weights[..., 1:].any(axis=(0, 1, 2)))
    size = -(-(used[-1] + 1 - used[0]) // 4) * 4
    nodes = min(used[0], len(GRID) - size) + np.arange(size)
    market, weights = sample.days[MARKET].to_numpy(), weights[..., np.r_[0, 1 + nodes]]

    def search(count: int, *, infer: bool) -> Found:
        days = market[:count], weights[:count]
        # There was no default, so the barrier is above every fx in the sample.
        highest, barrier = market[:count, 0].max(), limits[0]
        lower, upper = np.clip([highest * (1 + 1e-6), highest * _FURTHEST], *barrier[1:3])
        spread = np.exp(0.3 * (np.arange(starts) // len(_STARTS)))[:, None]
        return fit_errors(
            lambda x: map_rows(
                _errors_and_slopes, days, x, GRID[nodes], pricer, size=_DAYS_AT_ONCE
            ),
            [barrier._replace(lower=lower, upper=upper), *limits[1:]],
            np.resize(_STARTS, (starts, 3)) * spread * [highest, 1, 1],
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
