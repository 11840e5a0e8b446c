"""The default curve that has one country's spreads, on all of its dates at once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.cds import quoted_spread
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.curve_shape import HAZARDS, usual_log_hazards, years_in_spans
from sovjax.models.default_curve import DefaultCurve
from sovjax.models.domains import check_domains, number
from sovjax.numerics.arrays import Numbers, as_float
from sovjax.priors.cds_curve import TENORS, CDSCurvePrior

_ROUNDS = 4


class GridCurve(DefaultCurve):
    """The default intensity is flat up to each of eleven tenors, from six months to 30 years."""

    hazards: dict[str, Any]  # by the names in `HAZARDS`
    recovery: Numbers = number(0, 1)

    def __check_init__(self) -> None:
        check_domains(self)

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years."""
        spans = jnp.moveaxis(years_in_spans(as_float(t)), -1, 0)
        cumulative = sum(self.hazards[x] * years for x, years in zip(HAZARDS, spans, strict=True))
        return -jnp.expm1(-cumulative)

    @property
    def _knots(self) -> Array:
        return jnp.asarray(TENORS[:-1])


class Contracts(NamedTuple):
    """What one country's spreads are quoted on. All but the first are by date."""

    curve_times: Any
    forwards: Any  # of the dollar curve
    recovery: Any
    tenors: Any  # by credit column. An index has its duration
    years_to_run: Any  # likewise


def curve_through(
    spreads: Array, contracts: Contracts, is_index: np.ndarray, prior: CDSCurvePrior | None
) -> GridCurve:
    """Return curves of the prior's shape, bent to `spreads` of dates x columns in decimals.

    A spread of NaN is left out, and each date needs one that is not.
    """
    tenors = contracts.tenors
    is_known = ~jnp.isnan(spreads)
    targets = jnp.where(is_known, spreads, 1)
    shape = jnp.zeros(len(TENORS)) if prior is None else usual_log_hazards(prior, tenors, spreads)
    weights = _interpolation_weights(jnp.log(tenors), is_known)
    usd = Curve(contracts.curve_times, contracts.forwards)
    years = contracts.years_to_run.T

    def curve(bends: Array) -> GridCurve:
        means = jnp.exp(shape + jnp.sum(weights * bends[:, None], axis=-1))
        cumulative = lax.cummax(TENORS * jnp.minimum(means, HIGHEST_HAZARD), axis=1)
        hazards = jnp.diff(cumulative, prepend=0) / np.diff(TENORS, prepend=0)
        return GridCurve(dict(zip(HAZARDS, hazards.T, strict=True)), contracts.recovery)

    def improved(_: int, bends: Array) -> Array:
        # A spread is nearly proportional to the mean hazard up to its maturity.
        model = curve(bends)
        modelled = quoted_spread(model, years, usd, standard=True)
        if is_index.any():
            modelled = jnp.where(is_index[:, None], model.spread(years), modelled)
        return bends + jnp.where(is_known, jnp.log(targets / modelled.T), 0)

    return curve(lax.fori_loop(0, _ROUNDS, improved, jnp.log(targets)))


def _interpolation_weights(points: Array, is_known: Array) -> Array:
    """Return dates x `TENORS` x columns: linear between the known log tenors, and flat outside."""
    distances = points[:, None] - np.log(TENORS)[:, None]

    def nearness(gaps: Array) -> Array:
        gaps = jnp.where(is_known[:, None] & (gaps >= 0), gaps + 1e-9, jnp.inf)
        return jnp.where(gaps == gaps.min(axis=-1, keepdims=True), 1 / gaps, 0)

    weights = nearness(distances) + nearness(-distances)
    return weights / weights.sum(axis=-1, keepdims=True)
