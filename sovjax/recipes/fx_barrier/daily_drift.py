"""Each day's model: last week's shape, with the drift that reprices today's index."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sovjax.models.fx_barrier import FXBarrier
from sovjax.numerics.arrays import chosen
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Status
from sovjax.recipes.barrier.terms import quick_errors

_HIGHEST_HAZARD = 20.0
_WIDEST_TREND = 30.0  # deviations either side of the barrier


class Days(NamedTuple):
    """Each field has the dates on its first axis."""

    fx: Array  # real
    vol: Array
    spread: Array  # of the index
    duration: Array
    recovery: Array
    # Whether the index is the quotes' mean, to be matched by their mean model spread.
    # Otherwise it is matched as one zero-coupon bond. None, for no day, spares two root searches.
    by_mean: Any
    weights: Array  # of the quotes, for `quick_errors`
    quoted: Array  # 1 for a quote and 0 for padding

    def by_mean_only_where(self, allowed: Array) -> "Days":
        return self if self.by_mean is None else self._replace(by_mean=self.by_mean & allowed)


def whole_hazard(days: Days) -> tuple[Array, Array]:
    """The hazard that would match the index with no barrier at all, and a status."""

    def gap(hazard: Array) -> Array:
        no_barrier = FXBarrier(1.0, 1e9, 0.0, 0.01, days.recovery, hazard)
        return _mean_error(no_barrier, days, hazard)

    hazard = zero_hazard(days)
    reachable = jnp.exp(-days.spread * days.duration) > days.recovery
    if days.by_mean is not None:
        start = jnp.zeros_like(days.spread)
        found = increasing_root(gap, start, start, start + _HIGHEST_HAZARD)
        hazard, reachable = chosen(days.by_mean, found, (hazard, reachable))
    status = jnp.where(reachable, Status.OK, Status.TOO_WIDE)
    status = jnp.where(days.spread > 0, status, Status.TOO_TIGHT)
    return jnp.where(status == Status.OK, hazard, 0), status


def zero_hazard(days: Days) -> Array:
    """`whole_hazard` for an index that is matched as a zero-coupon bond."""
    defaulted = -jnp.expm1(-days.spread * days.duration) / (1 - days.recovery)
    return -jnp.log1p(-jnp.clip(defaulted, 0, 1 - 1e-12)) / days.duration


def matched_model(days: Days, barrier: Array, hazard: Array) -> tuple[FXBarrier, Array]:
    """The model whose drift matches the index, and a status. Gradients pass through the root."""

    def at(drift: Array) -> FXBarrier:
        return FXBarrier(days.fx, barrier, drift, days.vol, days.recovery, hazard)

    as_zero, status = at(jnp.zeros_like(days.fx)).implied_drift(days.spread, days.duration)
    as_zero = jnp.where(status == Status.OK, as_zero, 0)
    if days.by_mean is None:
        return at(as_zero), status
    # The unknown is the drift in deviations over the index's duration.
    unit, past = days.vol / jnp.sqrt(days.duration), days.fx >= barrier
    straight = jnp.log(barrier / days.fx) / days.duration / unit
    trend, found = increasing_root(
        lambda trend: _mean_error(at(trend * unit), days.by_mean_only_where(~past), trend),
        lax.stop_gradient(jnp.where(days.by_mean, as_zero / unit, 0)),
        -_WIDEST_TREND * (1 + 1 / jnp.abs(straight)),
        straight + _WIDEST_TREND,
    )
    by_mean = jnp.where(past, Status.PAST_BARRIER, jnp.where(found, Status.OK, Status.TOO_WIDE))
    drift = jnp.where(days.by_mean, trend * unit, as_zero)
    return at(drift), jnp.where(days.by_mean, by_mean, status)


def _mean_error(model: FXBarrier, days: Days, otherwise: Array) -> Array:
    errors = quick_errors(model, days.weights) * days.quoted
    mean = errors.sum(axis=-1) / jnp.maximum(days.quoted.sum(axis=-1), 1)
    return jnp.where(days.by_mean, mean, otherwise)
