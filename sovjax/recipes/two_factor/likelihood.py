"""Hui, Lo & Chau's model: the barrier, hazard and drift that best fit one sample's spreads."""

from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.data.columns import INDEX
from sovjax.fitting.likelihood import LeastSquares, Outputs, Quotes
from sovjax.fitting.parameters import Parameter
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.tail import with_extrapolated_tail
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.numerics.arrays import known_or
from sovjax.numerics.blocks import in_quoted_blocks
from sovjax.recipes.barrier import terms
from sovjax.recipes.barrier.terms import BARRIER, PRICE, VOL, SlotQuotes, Terms
from sovjax.runner.programs import Effort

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


class PeriodData(NamedTuple):
    market: Any  # days x `MARKET`. The last day pads them
    terms: Terms
    grid: Any  # the part of it that these tenors need
    horizon: Any  # after which the pricing model is extrapolated, or 0 for never


class Period(NamedTuple):
    data: PeriodData
    quotes: Quotes
    slots: SlotQuotes


@dataclass(frozen=True)
class TwoFactorLikelihood(LeastSquares):
    """A lane is a country's tenor in one period."""

    cds: tuple[str, ...]
    signed = (_BOND_SPREAD,)
    searched = slice(len(SEARCHED))
    effort = Effort.LARGE_SUMS

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in (*SEARCHED, *SHORT_RATE))

    def prepare(self, quotes: Quotes, data: PeriodData) -> Period:
        # A lane quotes one tenor at most, so those of a kind share a slot.
        kinds = {"cds": self.cds, INDEX: [name for name in quotes if name.startswith(_BOND_SPREAD)]}
        shared = {
            kind: reduce(known_or, [quotes[name] for name in names])
            for kind, names in kinds.items()
            if names
        }
        return Period(data, quotes, terms.slot_quotes({**quotes, **shared}, ["cds"], data.terms))

    def errors(self, values: Array, period: Period) -> Array:
        def of_days(market: Array, weights: Array) -> Array:
            return 1e4 * terms.sparse_errors(model_on(market, values), weights, period.data.grid)

        days = period.data.market, period.slots.weights
        return in_quoted_blocks(of_days, days, period.slots.is_quoted)

    def dense_errors(self, values: Array, period: Period) -> Array:
        model = model_on(period.data.market, values)
        return 1e4 * terms.quick_errors(model, period.slots.weights, period.data.grid)

    def log_likelihood(self, values: Array, period: Period) -> Array:
        return self.terms_of(self.dense_errors(values, period), period)

    def is_quoted(self, period: Period) -> Array:
        return period.slots.is_quoted

    def quotes_with_errors(self, values: Array, period: Period, errors: Array) -> Quotes:
        return _quotes(self.dense_errors(values, period) - errors, period)

    def outputs(self, values: Array, period: Period, key: Array | None = None) -> Outputs:
        data, errors = period.data, self.dense_errors(values, period)
        model = with_extrapolated_tail(model_on(data.market, values), data.horizon)
        names = ("fx", "vol", "correlation", "drift", "recovery", "horizon", "tail_step")
        return Outputs(
            model=model,
            fitted=_quotes(errors, period),
            states={name: getattr(model, name) for name in names} | {"rate": model.rates.rate},
            residuals={"spreads": self.standardised(errors, period)},
            last_spreads=terms.last_spreads(period.slots.spreads, errors, period.slots.is_quoted),
        )

    def last_model(self, values: Array, period: Period) -> TwoFactorBarrier:
        model = model_on(jnp.asarray(period.data.market)[-1], values)
        return with_extrapolated_tail(model, period.data.horizon)


def _quotes(moves_bp: Array, period: Period) -> dict[str, Array]:
    """Return the lane's quotes with their spreads moved. The other tenors' stay NaN."""
    spreads = period.slots.spreads + moves_bp / 1e4
    moved = {}
    for name, quote in period.quotes.items():
        if name == PRICE:
            value = terms.clean_prices(spreads, period.data.terms)
        else:
            value = 1e4 * spreads[:, 0]
        is_signed = name.startswith(_BOND_SPREAD)
        moved[name] = jnp.where(
            jnp.isnan(quote), jnp.nan, value if is_signed else value.clip(terms.LEAST_QUOTE)
        )
    return moved


def model_on(market: Any, values: Any, method: str = "images") -> TwoFactorBarrier:
    """Return the model on days that have `MARKET` on their last axis."""
    fx, vol, correlation, rate, carry, recovery = market.T
    barrier, hazard, drift, *short_rate = values
    rates = DoubleSquareRoot(rate, *short_rate)
    return TwoFactorBarrier(
        fx, barrier, carry + drift, vol, correlation, rates, recovery, hazard, method
    )


def above(highest: float, barrier: Parameter) -> Parameter:
    """There was no default, so the barrier is above the highest fx of the sample."""
    lower, upper = np.clip(
        [highest * (1 + 1e-6), highest * _FURTHEST], barrier.lower, barrier.upper
    )
    return barrier._replace(lower=lower, upper=upper, prior=(highest, 5 * highest))


def starting_points(highest: float, count: int) -> np.ndarray:
    """Return starts x parameters. The short rate's are held, and so start at their bounds."""
    spread = np.exp(0.3 * (np.arange(count) // len(_STARTS)))[:, None]
    searched = np.resize(_STARTS, (count, 3)) * spread * [highest, 1, 1]
    return np.pad(searched, ((0, 0), (0, len(SHORT_RATE))))
