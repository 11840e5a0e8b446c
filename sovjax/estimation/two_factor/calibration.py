"""The barrier, hazard and drift that best fit one sample's spreads."""

from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy.optimize import least_squares

from sovjax.estimation.barrier.pricing import GRID, padding, quick_errors, quick_weights, slots
from sovjax.estimation.barrier.tables import estimate_row
from sovjax.estimation.batch import stop_if_abandoned
from sovjax.estimation.inference import sandwich_errors
from sovjax.estimation.parameters import Parameter, Space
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
    whole, early = (
        _search(market[:count], weights[:count], GRID[nodes], pricer, limits, starts)
        for count in (len(market), len(market) // 2)
    )
    return Calibration(*whole, early[0])


@jax.jit
def _errors_and_slopes(
    values: Array, market: Array, weights: Array, grid: Array, pricer: Pricer
) -> tuple[Array, Array]:
    def errors(values: Array) -> tuple[Array, Array]:
        return (1e4 * quick_errors(pricer.model(market, values), weights, grid),) * 2

    return jax.jacfwd(errors, has_aux=True)(values)[::-1]


def _search(
    market: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    pricer: Pricer,
    limits: list[Parameter],
    starts: int,
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    # There was no default, so the barrier is above every fx in the sample.
    highest, barrier = market[:, 0].max(), limits[0]
    lower, upper = np.clip(
        [highest * (1 + 1e-6), highest * _FURTHEST], barrier.lower, barrier.upper
    )
    limits = [barrier._replace(lower=lower, upper=upper), *limits[1:]]
    space = Space.of(limits)
    (least, most), count = space.box, len(market)
    free = least < most
    rows = np.minimum(np.arange(count + -count % _DAYS_AT_ONCE), count - 1).reshape(
        -1, _DAYS_AT_ONCE
    )
    chunks = jax.device_put([(market[chunk], weights[chunk], grid, pricer) for chunk in rows])
    memo: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def whole(x: np.ndarray) -> np.ndarray:
        point = least.copy()
        point[free] = x
        return point

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in memo:
            stop_if_abandoned()
            parts = [_errors_and_slopes(space.values(whole(x)), *chunk) for chunk in chunks]
            errors, slopes = (np.concatenate(each)[:count] for each in zip(*parts, strict=True))
            memo.clear()
            memo[x.tobytes()] = (
                errors.ravel(),
                (slopes * space.stretch(whole(x))).reshape(-1, 3)[:, free],
            )
        return memo[x.tobytes()]

    if not free.any():
        return space.lower, [estimate_row(p, p.lower, np.inf, True) for p in limits]
    spread = np.exp(0.3 * (np.arange(starts) // len(_STARTS)))[:, None]
    points = space.coordinates(np.resize(_STARTS, (starts, 3)) * spread * [highest, 1, 1])
    found = [
        least_squares(
            lambda x: evaluate(x)[0], x, lambda x: evaluate(x)[1], (least[free], most[free])
        )
        for x in np.clip(points, least + 1e-3 * (most - least), most - 1e-3 * (most - least))[
            :, free
        ]
    ]
    best = min(found, key=lambda result: result.cost)
    point = whole(best.x)
    point = np.select([point - least < 1e-5, most - point < 1e-5], [least, most], point)
    inside, errors = (least < point) & (point < most), np.full(3, np.inf)
    if inside.any():
        noise = max(2 * best.cost / len(best.fun), 1e-12)
        slopes = best.jac[:, inside[free]]
        scores = (slopes * best.fun[:, None]).reshape(count, -1, inside.sum()).sum(axis=1)
        errors[inside] = sandwich_errors(scores / noise, slopes.T @ slopes / noise)
    values = space.values(point)
    return values, [
        estimate_row(*row, bool(best.success))
        for row in zip(limits, values, errors * space.stretch(point), strict=True)
    ]
