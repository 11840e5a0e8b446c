"""The default curve that reprices one date's credit quotes, whatever kind they are."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sovjax.market.curves import Curve
from sovjax.market.standard_cds import StandardCDS, single
from sovjax.models.curve_shape import CurveShape, shaped
from sovjax.models.hazard_curve import HazardCurve, passed_over, strip

CONSOL_TENOR = 10.0  # years: the tenor whose spread a consol's is most like
_FOR_EVER = 1e6  # years


class Instruments(NamedTuple):
    """What a date's credit quotes are the spreads of: CDS, a consol, or else zero-coupon bonds."""

    years: Any  # to the end of each
    contracts: StandardCDS | None = None
    consol_rate: Any = None  # the riskless rate, for a consol

    def spread(self, model: Any, n: Array, usd: Curve) -> Array:
        """Return the `n`th one's spread, under a model with piecewise-flat `hazards`."""
        if self.contracts is not None:
            return single(self.contracts, n).par_spread(model, usd)
        if self.consol_rate is not None:
            return _consol_spread(model, self.consol_rate)
        years = jnp.asarray(self.years)[n]
        return -jnp.log1p(-(1 - model.recovery) * model.default_probability(years)) / years


def market_curve(
    instruments: Instruments, spreads: Array, recovery: Array, usd: Curve, shape: CurveShape | None
) -> tuple[HazardCurve, Array]:
    """Return the curve of this `shape` that has the `spreads`, and a status for each of them."""
    years = jnp.asarray(instruments.years)
    means, status = strip(
        lambda model, n: instruments.spread(model, n, usd), years, spreads, recovery, shape
    )
    return HazardCurve(shaped(years, means, ~passed_over(status), shape), recovery), status


def _consol_spread(model: Any, rate: Array) -> Array:
    """A consol loses 1 less the recovery of its coupons on default."""
    starts = jnp.append(0, model.hazards.times[:-1])
    hazards = model.hazards.forwards
    alive = 1 - model.default_probability(starts)
    decay = hazards + rate
    spans = jnp.diff(starts, append=_FOR_EVER)
    by_span = alive * jnp.exp(-rate * starts) * -jnp.expm1(-decay * spans)
    lost = (1 - model.recovery) * jnp.sum(by_span * hazards / decay)
    return rate * lost / (1 - lost)
