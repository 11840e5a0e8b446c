"""Hui, Lo & Chau's model: the barrier, hazard and drift that best fit one period's spreads."""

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
from sovjax.recipes.barrier.likelihood import (
    BARRIER,
    LEAST_CDS_BP,
    PRICE,
    VOL,
    SlotQuotes,
    SlotTerms,
    clean_prices,
    last_spreads,
    slot_quotes,
    sparse_spread_errors,
    spread_errors,
)
from sovjax.runner.programs import Effort

HAZARD = Parameter("hazard", 0.0, 2.0, 0.005, (0.0, inf), (0.0005, 0.1))
# The drift's bounds are narrow because a freer one does worse out of sample.
DRIFT = Parameter("drift", -0.02, 0.02, 0.05, prior=(-0.05, 0.05))
SEARCHED = (BARRIER, HAZARD, DRIFT)
SHORT_RATE = (  # estimated first, from Treasury yields
    Parameter("kappa", 0.0, 1.0, 0.02),
    Parameter("variance", 1e-5, 0.1, 0.001, (0.0, inf)),
    Parameter("risk_price", -1.0, 1.0, 0.05),
)
SEARCHED_NAMES = [parameter.name for parameter in SEARCHED]
SHORT_RATE_NAMES = [parameter.name for parameter in SHORT_RATE]
# The correlation is measured, unless the user fixes it.
PARAMETERS = (*SEARCHED, *SHORT_RATE, VOL, Parameter("correlation", -1.0, 1.0, 1.0, (-1.0, 1.0)))
MARKET = ["fx", "vol", "correlation", "rate", "carry", "recovery"]
# Each has the barrier over the highest fx, the hazard and the drift.
_STARTS = np.array([(1.5, 0.005, 0.0), (1.1, 0.01, -0.01), (3.0, 0.0, 0.01)])
_BOND_SPREAD = "spread_"  # how the index's name begins, and those of the spreads by tenor
_FURTHEST_BARRIER = 100.0  # times the highest fx. Any further, and it prices nothing


class PeriodData(NamedTuple):
    """A lane's data beside its quotes."""

    market: Any  # days x `MARKET`, padded with the last day
    terms: SlotTerms
    grid: Any  # the years of the nodes of the terms' legs
    horizon: Any  # the years after which the pricing model is extrapolated, or 0 for never


class Period(NamedTuple):
    """A lane, prepared for the search."""

    data: PeriodData
    quotes: Quotes
    slots: SlotQuotes


@dataclass(frozen=True)
class TwoFactorLikelihood(LeastSquares):
    """Least squares in bp. A lane is one of a country's tenors in one period.

    Attributes:
        cds: The CDS columns among the problem's quotes.
    """

    cds: tuple[str, ...]
    signed_prefixes = (_BOND_SPREAD,)
    searched = slice(len(SEARCHED))
    effort = Effort.LARGE_SUMS

    @property
    def names(self) -> tuple[str, ...]:
        return (*SEARCHED_NAMES, *SHORT_RATE_NAMES)

    def prepare(self, quotes: Quotes, data: PeriodData) -> Period:
        # A lane quotes one tenor at most, so those of a kind share a slot.
        kinds = {"cds": self.cds, INDEX: [name for name in quotes if name.startswith(_BOND_SPREAD)]}
        shared = {
            kind: reduce(known_or, [quotes[name] for name in names])
            for kind, names in kinds.items()
            if names
        }
        return Period(data, quotes, slot_quotes({**quotes, **shared}, ["cds"], data.terms))

    def errors(self, values: Array, period: Period) -> Array:
        def block_errors(market: Array, weights: Array) -> Array:
            return 1e4 * sparse_spread_errors(model_on(market, values), weights, period.data.grid)

        days = period.data.market, period.slots.weights
        return in_quoted_blocks(block_errors, days, period.slots.is_quoted)

    def unbranched_errors(self, values: Array, period: Period) -> Array:
        model = model_on(period.data.market, values)
        return 1e4 * spread_errors(model, period.slots.weights, period.data.grid)

    def log_likelihood(self, values: Array, period: Period) -> Array:
        return self.terms_of(self.unbranched_errors(values, period), period)

    def is_quoted(self, period: Period) -> Array:
        return period.slots.is_quoted

    def quotes_with_errors(self, values: Array, period: Period, errors: Array) -> Quotes:
        return _moved_quotes(self.unbranched_errors(values, period) - errors, period)

    def outputs(self, values: Array, period: Period, key: Array | None = None) -> Outputs:
        errors = self.unbranched_errors(values, period)
        model = with_extrapolated_tail(model_on(period.data.market, values), period.data.horizon)
        names = ("fx", "vol", "correlation", "drift", "recovery", "horizon", "tail_step")
        return Outputs(
            model=model,
            fitted=_moved_quotes(errors, period),
            states={name: getattr(model, name) for name in names} | {"rate": model.rates.rate},
            residuals={"spreads": self.standardised(errors, period)},
            last_spreads=last_spreads(period.slots.spreads, errors, period.slots.is_quoted),
        )

    def last_model(self, values: Array, period: Period) -> TwoFactorBarrier:
        model = model_on(jnp.asarray(period.data.market)[-1], values)
        return with_extrapolated_tail(model, period.data.horizon)


def _moved_quotes(moves_bp: Array, period: Period) -> dict[str, Array]:
    """Return the lane's quotes with their spreads moved. Those of other tenors stay NaN."""
    spreads = period.slots.spreads + moves_bp / 1e4
    moved = {}
    for name, quotes in period.quotes.items():
        if name == PRICE:
            column = clean_prices(spreads, period.data.terms)
        elif name.startswith(_BOND_SPREAD):
            column = 1e4 * spreads[:, 0]
        else:
            column = jnp.maximum(1e4 * spreads[:, 0], LEAST_CDS_BP)
        moved[name] = jnp.where(jnp.isnan(quotes), jnp.nan, column)
    return moved


def model_on(market: Any, values: Any, method: str = "images") -> TwoFactorBarrier:
    """Return the model on days that have `MARKET` on their last axis."""
    fx, vol, correlation, rate, carry, recovery = market.T
    barrier, hazard, drift, *short_rate = values
    rates = DoubleSquareRoot(rate, *short_rate)
    return TwoFactorBarrier(
        fx, barrier, carry + drift, vol, correlation, rates, recovery, hazard, method
    )


def barrier_above(highest_fx: float, barrier: Parameter) -> Parameter:
    """Return the barrier's limits in a period. It had no default, so they lie above every fx."""
    limits = [highest_fx * (1 + 1e-6), highest_fx * _FURTHEST_BARRIER]
    lower, upper = np.clip(limits, barrier.lower, barrier.upper)
    return barrier._replace(lower=lower, upper=upper, prior=(highest_fx, 5 * highest_fx))


def starting_points(highest_fx: float, count: int) -> np.ndarray:
    """Return starts x parameters. The short rate's are held, and so start at their bounds."""
    widening = np.exp(0.3 * (np.arange(count) // len(_STARTS)))[:, None]
    searched = np.resize(_STARTS, (count, len(SEARCHED))) * widening * [highest_fx, 1, 1]
    return np.pad(searched, ((0, 0), (0, len(SHORT_RATE))))
