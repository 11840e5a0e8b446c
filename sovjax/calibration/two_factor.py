"""Hui, Lo & Chau's model: the barrier, hazard and drift that best fit one sample's spreads."""

from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.blocks import in_quoted_blocks
from sovjax.calibration.fx_barrier import BARRIER, VOL
from sovjax.calibration.likelihood import LeastSquares, Quotes
from sovjax.calibration.parameters import Parameter
from sovjax.calibration.spreads import INDEX, Quoted, Terms, quick_errors, quoted, sparse_errors
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.tail import with_extrapolated_tail
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.numerics.arrays import known_or

HAZARD = Parameter("hazard", 0.0, 2.0, 0.005, (0.0, inf), (0.0005, 0.1))
# A freer drift does worse out of sample.
DRIFT = Parameter("drift", -0.02, 0.02, 0.05, prior=(-0.05, 0.05))
SEARCHED = (BARRIER, HAZARD, DRIFT)
SHORT_RATE = (  # estimated first, from Treasury yields
    Parameter("kappa", 0.0, 1.0, 0.02),
    Parameter("variance", 1e-5, 0.1, 0.001, (0.0, inf)),
    Parameter("risk_price", -1.0, 1.0, 0.05),
)
# The correlation is measured, unless the user fixes it.
PARAMETERS = (*SEARCHED, *SHORT_RATE, VOL, Parameter("correlation", -1.0, 1.0, 1.0, (-1.0, 1.0)))
MARKET = ["fx", "vol", "correlation", "rate", "carry", "recovery"]
# The barrier over the highest fx, the hazard and the drift.
_STARTS = np.array([(1.5, 0.005, 0.0), (1.1, 0.01, -0.01), (3.0, 0.0, 0.01)])
_BOND_SPREAD = "spread_"  # how the index's name begins, and those of the spreads by tenor
_FURTHEST = 100.0  # times the highest fx: any further and the barrier prices nothing


class Period(NamedTuple):
    market: Any  # days x `MARKET`. The last day pads them
    quotes: Any  # their `Terms`, or once prepared what is `Quoted`
    grid: Any  # the part of it that these tenors need
    horizon: Any  # after which the pricing model levels off; 0 for never


@dataclass(frozen=True)
class Barrier(LeastSquares):
    """A lane is a country's tenor in one period."""

    cds: tuple[str, ...]
    signed = (_BOND_SPREAD,)
    searched = slice(len(SEARCHED))
    long_sums = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in (*SEARCHED, *SHORT_RATE))

    def prepare(self, quotes: Quotes, period: Period) -> Period:
        terms: Terms = period.quotes
        # A lane quotes one tenor at most, so those of a kind share a slot.
        kinds = {"cds": self.cds, INDEX: [name for name in quotes if name.startswith(_BOND_SPREAD)]}
        shared = {
            kind: reduce(known_or, map(quotes.__getitem__, own))
            for kind, own in kinds.items()
            if own
        }
        quotes = {**quotes, **shared}
        return period._replace(quotes=quoted(quotes, ["cds"], terms))

    def errors(self, values: Array, period: Period) -> Array:
        def of_days(market: Array, weights: Array) -> Array:
            return 1e4 * sparse_errors(model_on(market, values), weights, period.grid)

        own: Quoted = period.quotes
        return in_quoted_blocks(of_days, (period.market, own.weights), own.present)

    def unskipped_errors(self, values: Array, period: Period) -> Array:
        model = model_on(period.market, values)
        return 1e4 * quick_errors(model, period.quotes.weights, period.grid)

    def counted(self, period: Period) -> Array:
        return period.quotes.present

    def model(self, values: Array, period: Period) -> TwoFactorBarrier:
        return with_extrapolated_tail(
            model_on(jnp.asarray(period.market)[-1], values), period.horizon
        )


def model_on(market: Any, values: Any, method: str = "images") -> TwoFactorBarrier:
    """`market` has `MARKET` on its last axis."""
    fx, vol, correlation, rate, carry, recovery = market.T
    barrier, hazard, drift, *short_rate = values
    rates = DoubleSquareRoot(rate, *short_rate)
    return TwoFactorBarrier(
        fx, barrier, carry + drift, vol, correlation, rates, recovery, hazard, method
    )


def above(highest: float, barrier: Parameter) -> Parameter:
    """There was no default, so the barrier is above the highest fx of the sample."""
    lower, upper = np.clip([highest * (1 + 1e-6), highest * _FURTHEST], *barrier[1:3])
    return barrier._replace(lower=lower, upper=upper, prior=(highest, 5 * highest))


def starting_points(highest: float, count: int) -> np.ndarray:
    """The short rate's parameters are held, and so start at their bounds."""
    spread = np.exp(0.3 * (np.arange(count) // len(_STARTS)))[:, None]
    searched = np.resize(_STARTS, (count, 3)) * spread * [highest, 1, 1]
    return np.pad(searched, ((0, 0), (0, len(SHORT_RATE))))
